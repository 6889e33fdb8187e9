"""Heuristic pricing in NumPy: best rows for the columns, best columns for the rows, from many starts."""

import numpy as np

from mwsdsp.blocks import Floats, Mask, memberships
from mwsdsp.deadline import Deadline
from mwsdsp.pricing.problem import Priced, PricingProblem

#: Starts times cells for one call, and the range that the number of starts is kept in.
WORK = 2e7
STARTS = (24, 192)
MOST_ROUNDS = 12

#: The shares of the mean cell that are taken out while a start looks for a faint block.
SHIFTS = (1.0, 0.9, 0.75, 0.6, 0.45, 0.3, 0.15)
SINGULAR_VECTORS = 12
POWER_STEPS = 3


def _respond(matrix: Floats, sets: Mask, shift: float = 0.0) -> Mask:
    """For each set of columns, the rows that gain from it when ``shift`` is added to every cell."""
    chosen = sets.astype(np.float32)
    return chosen @ matrix.T > -shift * chosen.sum(axis=1, keepdims=True)


def _plain_starts(matrix: Floats, count: int, rng: np.random.Generator) -> Mask:
    """The positive cells of random rows, thinned at random, and single columns."""
    rows, columns = matrix.shape
    kept = rng.random((count, columns)) < 2 ** rng.uniform(-4, 1, (count, 1))
    starts = kept & (matrix[rng.integers(rows, size=count)] > 0)
    singles = rng.permutation(columns)[: count // 4]
    starts[: len(singles)] = np.arange(columns) == singles[:, None]
    starts[-1] = True
    return starts


def _faint_starts(profits: Floats, count: int, rng: np.random.Generator, deadline: Deadline) -> Mask:
    """Starts for blocks that are too small a part of any row to be found from it.

    In the centred matrix such a block stands out in the singular vectors, and pulls in any start that
    touches it. Lowering the matrix again step by step then sheds the lines that do not belong.
    """
    largest = profits.max()
    centred = np.maximum(profits, -2 * largest).astype(np.float32)
    mean = float(centred.mean(where=profits > -np.inf))
    centred -= mean
    centred[profits == -np.inf] = 0
    basis = rng.standard_normal((profits.shape[1], SINGULAR_VECTORS), dtype=np.float32)
    for _ in range(POWER_STEPS):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    # Blocks of equal strength mix in the singular vectors. A column's neighbours in their span do not.
    anchors = rng.choice(len(basis), count, p=_shares((basis.astype(float) ** 2).sum(axis=1) ** 2))
    likeness = basis[anchors] @ basis.T
    sets = likeness > rng.uniform(0.1, 0.6, (count, 1)) * likeness.max(axis=1, keepdims=True)
    for share in SHIFTS:
        if deadline.expired():
            break
        shift = (1 - share) * mean
        following = _respond(centred.T, _respond(centred, sets, shift), shift)
        sets = np.where(following.any(axis=1, keepdims=True), following, sets)
    return sets


def _shares(amounts: Floats) -> Floats:
    return amounts / amounts.sum()


def distinct(sets: Mask) -> Mask:
    return sets[list({row.tobytes(): index for index, row in enumerate(sets)}.values())]


def alternate(problem: PricingProblem) -> Priced:
    """Return the best local optima found. It proves nothing."""
    profits, rng = problem.profits, problem.rng
    if (largest := profits.max()) <= 0:
        return Priced()
    matrix = (problem.finite / largest).astype(np.float32)
    count = int(np.clip(WORK / matrix.size, *STARTS))
    starts = [_plain_starts(matrix, count, rng), memberships(problem.hints, matrix.shape)[1]]
    starts.append(matrix[[np.maximum(matrix, 0).sum(axis=1).argmax()]] > 0)
    if min(matrix.shape) > 2 * SINGULAR_VECTORS:
        starts.append(_faint_starts(profits / largest, max(STARTS[0], count // 4), rng, problem.deadline))
    moving, settled = distinct(np.vstack(starts)), []
    for _ in range(MOST_ROUNDS):
        following = _respond(matrix.T, _respond(matrix, moving))
        same = (following == moving).all(axis=1)
        settled.append(moving[same])
        moving = distinct(following[~same])
        if not len(moving) or problem.deadline.expired():
            break
    sets = distinct(np.vstack([*settled, moving]))
    values = np.maximum(sets.astype(np.float32) @ matrix.T, 0).sum(axis=1)
    return Priced(problem.completed(sets[np.argsort(-values, kind="stable")[: problem.limit]]))
