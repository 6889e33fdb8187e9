"""Dense HDF5 datasets, which often hold sparse data."""

from typing import Any

import numpy as np

from mwsdsp.support import limits

#: The cells that are read at a time, and the share of non-zeros below which a large dataset is held sparse.
SLAB_CELLS, SPARSE_SHARE = 2**23, 0.3

#: A dataset is scanned for its non-zeros if it has up to this many times the cells of a dense matrix.
SCANNED = 20


def read_dataset(dataset: Any) -> Any:
    """The cells as an array, or as a sparse matrix if they are many and mostly 0."""
    from scipy import sparse

    if (
        dataset.ndim == 2
        and dataset.dtype.kind in "biuf"
        and SLAB_CELLS < dataset.size <= SCANNED * limits.MAX_CELLS
    ):
        limits.check_entries(0, dataset.shape)
        chunk = (dataset.chunks or (1,))[0]
        step, count = max(1, SLAB_CELLS // dataset.shape[1] // chunk) * chunk, 0
        parts: list[Any] = []
        limits.check_shape((step, dataset.shape[1]))
        for first in range(0, dataset.shape[0], step):
            slab = dataset[first : first + step]
            if not parts and np.count_nonzero(slab) > SPARSE_SHARE * slab.size:
                break
            parts.append(sparse.csr_array(slab.astype(np.float32) if slab.dtype == np.float16 else slab))
            limits.check_entries(count := count + parts[-1].nnz, dataset.shape)
        else:
            return sparse.vstack(parts, format="csr")
    limits.check_shape(dataset.shape)
    return dataset[()]
