"""Linear models over the samples: design matrices for traits and groups, and the residuals of a fit."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask

#: A singular value of a design counts as 0 unless it exceeds this fraction of the largest one.
RANK_TOLERANCE = 1e-9

#: The same fraction for the eigenvalues of a matrix of cross products.
PSEUDO_INVERSE_TOLERANCE = 1e-10


def encode_groups(labels: Indices) -> Floats:
    """Return an indicator column for each group. A sample with a negative label is in no group."""
    groups = np.arange(labels.max() + 1)
    return (labels[:, None] == groups).astype(float)


def encode_trait(trait: Mapping[str, Any]) -> Floats:
    """Return an indicator column for each level of a category, or one standardised column for a number."""
    values = np.array(trait["values"], float)
    if trait["levels"] is not None:
        return encode_groups(values.astype(np.intp))
    standardised = (values - values.mean()) / values.std()
    return standardised[:, None]


def build_basis(sample_count: int, columns: Iterable[Floats]) -> Floats:
    """Return an orthonormal basis that spans a constant and the given columns."""
    design = np.hstack([np.ones((sample_count, 1)), *columns])
    vectors, singular_values, _ = np.linalg.svd(design, full_matrices=False)
    return vectors[:, singular_values > RANK_TOLERANCE * singular_values[0]]


def compute_residuals(cells: Floats, basis: Floats | None) -> Floats:
    """Return the rows less their least-squares fit on the ``basis``, with their means kept.

    Missing cells are left out of the fit. With no basis, the cells are returned as they are.
    """
    if basis is None:
        return cells
    present = ~np.isnan(cells)
    present_counts = np.maximum(present.sum(axis=1), 1)
    means = cells.sum(axis=1, where=present, keepdims=True) / present_counts[:, None]
    effects = np.where(present, cells - means, 0) @ basis

    # The basis is not orthonormal on a subset of the samples, so these rows solve their normal equations.
    incomplete_rows = np.flatnonzero(~present.all(axis=1))
    if len(incomplete_rows):
        inverses = pseudo_invert(compute_cross_products(present[incomplete_rows], basis))
        effects[incomplete_rows] = np.einsum("gij,gj->gi", inverses, effects[incomplete_rows])
    return cells - effects @ basis.T


def compute_cross_products(present: Mask, design: Floats) -> Floats:
    """Return for each row of ``present`` the cross products of the design's columns over its samples."""
    products = [design[samples].T @ design[samples] for samples in present]
    column_count = design.shape[1]
    return np.reshape(products, (len(present), column_count, column_count))


def pseudo_invert(products: Floats) -> Floats:
    """Return the pseudo-inverse of a matrix of cross products, or of each one in a stack."""
    return np.asarray(np.linalg.pinv(products, PSEUDO_INVERSE_TOLERANCE, hermitian=True))
