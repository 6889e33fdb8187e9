"""Starts for blocks that are too small a part of any row to be found from it.

In the centred matrix such a block stands out in the singular vectors. A start taken from them is sharpened
by keeping the lines whose sums stand out, first among the other lines and in the end above 0.
"""

import numpy as np

from mwsdsp.blocks import Floats, Mask, slabs
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.searches import LOCAL_SEARCH

#: The fraction of the mean cell that counts against a line, in each step of sharpening.
MEAN_FRACTIONS = np.linspace(0, 0.85, 7)

#: A loss counts at most this many times the largest profit, so that a few cells cannot set the spectrum.
MAX_RELATIVE_LOSS = 2

#: A start takes the columns whose similarity to its seed is above a fraction of the highest, from this range.
SIMILARITY_RANGE = (0.1, 0.6)


def draw_spectral_starts(
    profits: Floats, largest: float, count: int, rng: np.random.Generator, deadline: Deadline
) -> Mask:
    """Return ``count`` column sets for ``profits`` whose highest is ``largest``."""
    centred, mean = _subtract_mean(profits, largest)
    column_sets = _draw_similar_columns(centred, count, rng)
    deviations = rng.uniform(*LOCAL_SEARCH.faint_deviation_range, (count, 1))

    def select_outstanding_rows(matrix: Floats, sets: Mask, mean_fraction: float) -> Mask:
        sums = sets.astype(np.float32) @ matrix.T
        break_even = -mean * sets.sum(axis=1, keepdims=True)
        unusual = sums.mean(axis=1, keepdims=True) + deviations * sums.std(axis=1, keepdims=True)
        return sums > np.maximum(mean_fraction * break_even, np.minimum(unusual, break_even))

    for mean_fraction in MEAN_FRACTIONS:
        if deadline.expired():
            break
        row_sets = select_outstanding_rows(centred, column_sets, mean_fraction)
        sharpened = select_outstanding_rows(centred.T, row_sets, mean_fraction)
        column_sets = np.where(sharpened.any(axis=1, keepdims=True), sharpened, column_sets)
    return column_sets


def _subtract_mean(profits: Floats, largest: float) -> tuple[Floats, float]:
    """Return the profits divided by ``largest`` and centred, and their mean. Forbidden cells become 0."""
    if np.isfortran(profits):  # The slabs below should be contiguous in memory.
        centred, mean = _subtract_mean(profits.T, largest)
        return centred.T, mean
    centred = np.empty(profits.shape, np.float32)
    total = 0.0
    allowed_count = 0.0
    for slab in slabs(profits):
        is_allowed = profits[slab] > -np.inf
        centred[slab] = np.maximum(profits[slab], -MAX_RELATIVE_LOSS * largest) / largest * is_allowed
        total += float(centred[slab].sum())
        allowed_count += np.count_nonzero(is_allowed)
    mean = float(total / allowed_count)
    for slab in slabs(profits):
        centred[slab] -= np.float32(mean) * (profits[slab] > -np.inf)
    return centred, mean


def _draw_similar_columns(centred: Floats, count: int, rng: np.random.Generator) -> Mask:
    """Return ``count`` sets, each of the columns near a random seed in the span of the top singular vectors.

    Blocks of equal strength mix in the vectors themselves, but a column's neighbours in their span do not.
    """
    basis = rng.standard_normal((centred.shape[1], LOCAL_SEARCH.singular_vectors), dtype=np.float32)
    for _ in range(LOCAL_SEARCH.power_steps):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    squared_leverage = (basis.astype(float) ** 2).sum(axis=1) ** 2
    seeds = rng.choice(len(basis), count, p=squared_leverage / squared_leverage.sum())
    similarity = basis[seeds] @ basis.T
    fractions = rng.uniform(*SIMILARITY_RANGE, (count, 1))
    return similarity > fractions * similarity.max(axis=1, keepdims=True)
