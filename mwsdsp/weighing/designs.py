"""Linear models over the samples: the columns that stand for traits and groups, and what they leave."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices


def indicators(labels: Indices) -> Floats:
    """A column for each group, with 1 for its samples. A negative label is no group."""
    return (labels[:, None] == np.arange(labels.max() + 1)).astype(float)


def trait_columns(trait: Mapping[str, Any]) -> Floats:
    """A column for each level of a category, or a number's standard scores as one column."""
    values = np.array(trait["values"], float)
    if trait["levels"] is not None:
        return indicators(values.astype(np.intp))
    return ((values - values.mean()) / values.std())[:, None]


def basis(samples: int, columns: Iterable[Floats]) -> Floats:
    """Orthonormal columns that span a constant and the given ones."""
    vectors, sizes, _ = np.linalg.svd(np.hstack([np.ones((samples, 1)), *columns]), full_matrices=False)
    return vectors[:, sizes > 1e-9 * sizes[0]]


def residuals(cells: Floats, known: Floats | None) -> Floats:
    """The rows less what the basis ``known`` explains, with their means kept. A missing cell has no say."""
    if known is None:
        return cells
    present = ~np.isnan(cells)
    means = cells.sum(axis=1, where=present, keepdims=True) / np.maximum(present.sum(axis=1), 1)[:, None]
    effects = np.where(present, cells - means, 0) @ known
    if len(gappy := np.flatnonzero(~present.all(axis=1))):
        effects[gappy] = np.einsum(
            "gij,gj->gi", inverted(cross_products(present[gappy], known)), effects[gappy]
        )
    return cells - effects @ known.T


def cross_products(present: Any, design: Floats) -> Floats:
    """For each row of ``present``, the cross products of the design's columns over its samples."""
    products = [design[each].T @ design[each] for each in present]
    return np.reshape(products, (len(present), design.shape[1], design.shape[1]))


def inverted(products: Floats) -> Floats:
    """The inverses of `cross_products`, as far as they exist."""
    return np.asarray(np.linalg.pinv(products, 1e-10, hermitian=True))
