"""Starts for blocks that are too small a part of any row to be found from it.

In the centred matrix such a block stands out in the singular vectors. A start taken from them is sharpened
by keeping the lines whose sums stand out, first among the other lines and in the end above 0.
"""

import numpy as np

from mwsdsp.blocks import Floats, Mask, slabs
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.searches import SEARCH

#: The share of the mean cell that counts against a line, step by step.
MEAN_SHARES = np.linspace(0, 0.85, 7)


def _centred(profits: Floats, largest: float) -> tuple[Floats, float]:
    """The profits over the largest, less their mean, with forbidden cells at 0; and that mean."""
    if np.isfortran(profits):
        centred, mean = _centred(profits.T, largest)
        return centred.T, mean
    centred = np.empty(profits.shape, np.float32)
    total = allowed = 0.0
    for part in slabs(profits):
        kept = profits[part] > -np.inf
        centred[part] = np.maximum(profits[part], -2 * largest) / largest * kept
        total, allowed = total + float(centred[part].sum()), allowed + np.count_nonzero(kept)
    mean = float(total / allowed)
    for part in slabs(profits):
        centred[part] -= np.float32(mean) * (profits[part] > -np.inf)
    return centred, mean


def _spectral_sets(centred: Floats, count: int, rng: np.random.Generator) -> Mask:
    """Blocks of equal strength mix in the singular vectors. A column's neighbours in their span do not."""
    basis = rng.standard_normal((centred.shape[1], SEARCH.singular_vectors), dtype=np.float32)
    for _ in range(SEARCH.power_steps):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    leverage = (basis.astype(float) ** 2).sum(axis=1) ** 2
    likeness = basis[rng.choice(len(basis), count, p=leverage / leverage.sum())] @ basis.T
    return likeness > rng.uniform(0.1, 0.6, (count, 1)) * likeness.max(axis=1, keepdims=True)


def faint_starts(
    profits: Floats, largest: float, count: int, rng: np.random.Generator, deadline: Deadline
) -> Mask:
    """``count`` sets of columns, for ``profits`` whose highest is ``largest``."""
    centred, mean = _centred(profits, largest)
    sets = _spectral_sets(centred, count, rng)
    deviations = rng.uniform(*SEARCH.faint_deviations, (count, 1))

    def respond(matrix: Floats, sets: Mask, share: float) -> Mask:
        sums = sets.astype(np.float32) @ matrix.T
        break_even = -mean * sets.sum(axis=1, keepdims=True)
        unusual = sums.mean(axis=1, keepdims=True) + deviations * sums.std(axis=1, keepdims=True)
        return sums > np.maximum(share * break_even, np.minimum(unusual, break_even))

    for share in MEAN_SHARES:
        if deadline.expired():
            break
        following = respond(centred.T, respond(centred, sets, share), share)
        sets = np.where(following.any(axis=1, keepdims=True), following, sets)
    return sets
