"""The library sizes of a dense or sparse table of counts, with genes as rows."""

from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.errors import InputError
from mwsdsp.support.sparse_storage import is_sparse, stored_entries

#: A gene is dominant if it takes more than this fraction of some library.
DOMINANT_FRACTION = 0.05

#: In a table with fewer genes than this, such a fraction is normal, so no gene is dominant.
MIN_GENES_FOR_DOMINANCE = 200

#: A library with fewer reads than this makes no gene dominant.
MIN_LIBRARY_FOR_DOMINANCE = 1000


def compute_library_sizes(counts: Any) -> Floats:
    """Return the total count of each sample."""
    stored = stored_entries(counts)
    if stored.min(where=np.isfinite(stored), initial=0) < 0:
        raise InputError("counts cannot be negative; give --values intensities or logs")
    if is_sparse(counts):
        reads = np.nan_to_num(counts.data, neginf=0)
        return np.bincount(counts.indices, weights=reads, minlength=counts.shape[1]).astype(float)
    return np.sum(counts, axis=0, where=np.isfinite(counts))


def find_dominant_genes(counts: Any) -> Indices:
    """Return the genes that take so much of a library that a change in them would shift all the others."""
    if counts.shape[0] < MIN_GENES_FOR_DOMINANCE:
        return np.zeros(0, np.intp)
    sizes = compute_library_sizes(counts)
    thresholds = np.where(sizes >= MIN_LIBRARY_FOR_DOMINANCE, DOMINANT_FRACTION * sizes, np.inf)
    if not is_sparse(counts):
        return np.flatnonzero((counts > thresholds).any(axis=1))

    # Few entries pass the lowest threshold, and only those are compared with that of their own sample.
    large_entries = np.flatnonzero(counts.data > thresholds.min())
    samples = counts.indices[large_entries]
    dominant_entries = large_entries[counts.data[large_entries] > thresholds[samples]]
    genes = counts.indptr.searchsorted(dominant_entries, "right") - 1
    return np.unique(genes)
