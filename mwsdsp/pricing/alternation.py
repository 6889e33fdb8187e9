"""Heuristic pricing in NumPy: best rows for the columns, best columns for the rows, from many starts."""

import numpy as np

from mwsdsp.blocks import Floats, Mask, best_lines, memberships, positive_sums
from mwsdsp.pricing.faint import faint_starts
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.rules import LineRules
from mwsdsp.tuning.searches import SEARCH


def _respond(matrix: Floats, sets: Mask, prices: Floats, side: LineRules) -> Mask:
    """For each set of columns, the best rows. Under prices one is kept, so that a small start can grow."""
    sums = sets.astype(np.float32) @ matrix.T
    return (
        best_lines(sums - prices, side.least, side.most)
        if prices.any()
        else best_lines(sums, side.forced, side.most)
    )


def _plain_starts(matrix: Floats, count: int, rng: np.random.Generator) -> Mask:
    """The positive cells of random rows, thinned at random, and single columns."""
    rows, columns = matrix.shape
    kept = rng.random((count, columns)) < 2 ** rng.uniform(-4, 1, (count, 1))
    starts = kept & (matrix[rng.integers(rows, size=count)] > 0)
    singles = rng.permutation(columns)[: count // 4]
    starts[: len(singles)] = np.arange(columns) == singles[:, None]
    starts[-1] = True
    return starts


def distinct(sets: Mask) -> Mask:
    """The sets, one to a line, without repeats and in order of first appearance."""
    return sets[list({row.tobytes(): index for index, row in enumerate(sets)}.values())]


def alternate(problem: PricingProblem) -> Priced:
    """Return the best local optima found. It proves nothing."""
    profits, rng = problem.profits, problem.rng
    if (largest := profits.max()) <= 0:
        return Priced()
    count = int(np.clip(SEARCH.alternation_work / profits.size, *SEARCH.alternation_starts))
    starts = [_plain_starts(profits, count, rng), memberships(problem.hints, profits.shape)[1]]
    starts.append(profits[[positive_sums(profits)[0].argmax()]] > 0)
    if min(profits.shape) > 2 * SEARCH.singular_vectors:
        starts.append(
            faint_starts(
                profits, largest, max(SEARCH.alternation_starts[0], count // 4), rng, problem.deadline
            )
        )
    matrix, unit = problem.finite, 1.0
    if matrix.dtype != np.float32:
        matrix, unit = np.divide(matrix, largest, out=np.empty_like(matrix, np.float32)), largest
    rows = (problem.row_prices / unit).astype(np.float32), problem.sizes.rows
    columns = (problem.column_prices / unit).astype(np.float32), problem.sizes.columns
    moving, settled = distinct(np.vstack(starts)), []
    for _ in range(SEARCH.alternation_rounds):
        following = _respond(matrix.T, _respond(matrix, moving, *rows), *columns)
        same = (following == moving).all(axis=1)
        settled.append(moving[same])
        moving = distinct(following[~same])
        if not len(moving) or problem.deadline.expired():
            break
    sets = distinct(np.vstack([*settled, moving]))
    sums = sets.astype(np.float32) @ matrix.T - rows[0]
    values = (sums * problem.best_rows(sums)).sum(axis=1) - sets @ columns[0]
    return Priced(problem.completed(sets[np.argsort(-values, kind="stable")[: problem.limit]]))


def price_by_alternation(_: object, problem: PricingProblem) -> Priced:
    """The stage, which needs nothing of the run."""
    return alternate(problem)
