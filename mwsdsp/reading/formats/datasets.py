"""Dense HDF5 datasets, which often hold sparse data."""

from typing import Any

import numpy as np

from mwsdsp.reading.layout.arrays import REAL_KINDS
from mwsdsp.support import limits

#: The number of cells that are read at a time.
SLAB_CELLS = 2**23

#: A large dataset is held sparse if at most this fraction of its first slab is not 0.
MAX_SPARSE_DENSITY = 0.3

#: A dataset is scanned for its non-zeros if it has up to this many times the cells of a dense matrix.
MAX_SCAN_FACTOR = 20


def read_dataset(dataset: Any) -> Any:
    """Return the cells as an array, or as a sparse matrix if they are many and mostly 0."""
    is_matrix = dataset.ndim == 2 and dataset.dtype.kind in REAL_KINDS
    if is_matrix and SLAB_CELLS < dataset.size <= MAX_SCAN_FACTOR * limits.MAX_CELLS:
        cells = _read_as_sparse(dataset)
        if cells is not None:
            return cells
    limits.check_shape(dataset.shape)
    return dataset[()]


def _read_as_sparse(dataset: Any) -> Any:
    """Read a dataset slab by slab into a CSR matrix, or return None if its first slab is too dense."""
    from scipy import sparse

    limits.check_entries(0, dataset.shape)
    row_count, column_count = dataset.shape
    # A slab consists of entire chunks, so that none is decompressed twice.
    chunk_rows = dataset.chunks[0] if dataset.chunks else 1
    slab_rows = max(1, SLAB_CELLS // column_count // chunk_rows) * chunk_rows
    limits.check_shape((slab_rows, column_count))

    sparse_slabs = []
    entry_count = 0
    for first_row in range(0, row_count, slab_rows):
        slab = dataset[first_row : first_row + slab_rows]
        if first_row == 0 and np.count_nonzero(slab) > MAX_SPARSE_DENSITY * slab.size:
            return None
        if slab.dtype == np.float16:  # SciPy has no sparse matrices of this type.
            slab = slab.astype(np.float32)
        sparse_slab = sparse.csr_array(slab)
        sparse_slabs.append(sparse_slab)
        entry_count += sparse_slab.nnz
        limits.check_entries(entry_count, dataset.shape)
    return sparse.vstack(sparse_slabs, format="csr")
