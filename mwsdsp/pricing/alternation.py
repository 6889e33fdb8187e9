"""Heuristic pricing in NumPy: best rows for the columns, best columns for the rows, from many starts."""

import numpy as np

from mwsdsp.blocks import Floats, Mask, memberships, positive_sums, select_best_lines
from mwsdsp.pricing.spectral_starts import draw_spectral_starts
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.rules import LineRules
from mwsdsp.tuning.searches import LOCAL_SEARCH

#: A random start keeps each positive cell of a row with probability 2 ** x, for an x drawn from this range.
LOG_DENSITY_RANGE = (-4, 1)

#: Of this many random starts, one is a single column.
STARTS_PER_SINGLE_COLUMN = 4

#: For this many random starts, one more comes from the singular vectors.
STARTS_PER_SPECTRAL_START = 4


def drop_duplicate_sets(sets: Mask) -> Mask:
    """Return the ``sets``, one to a row, without repeats and in order of first appearance."""
    index_by_content = {members.tobytes(): index for index, members in enumerate(sets)}
    return sets[list(index_by_content.values())]


def alternate(problem: PricingProblem) -> Priced:
    """Return the best local optima that alternation finds, without a bound."""
    largest = problem.profits.max()
    if largest <= 0:
        return Priced()
    starts = _collect_starts(problem, largest)
    matrix, unit = _to_single_precision(problem.finite, largest)
    row_prices = (problem.row_prices / unit).astype(np.float32)
    column_prices = (problem.column_prices / unit).astype(np.float32)

    moving = drop_duplicate_sets(starts)
    converged = []
    for _ in range(LOCAL_SEARCH.alternation_rounds):
        row_sets = _select_rows(matrix, moving, row_prices, problem.sizes.rows)
        following = _select_rows(matrix.T, row_sets, column_prices, problem.sizes.columns)
        is_unchanged = (following == moving).all(axis=1)
        converged.append(moving[is_unchanged])
        moving = drop_duplicate_sets(following[~is_unchanged])
        if not len(moving) or problem.deadline.expired():
            break

    column_sets = drop_duplicate_sets(np.vstack([*converged, moving]))
    row_sums = column_sets.astype(np.float32) @ matrix.T - row_prices
    values = (row_sums * problem.best_rows(row_sums)).sum(axis=1) - column_sets @ column_prices
    best = np.argsort(-values, kind="stable")[: problem.limit]
    return Priced(problem.completed(column_sets[best]))


def price_by_alternation(_: object, problem: PricingProblem) -> Priced:
    """Run the pricing stage ``alternation``, which needs nothing of the run."""
    return alternate(problem)


def _collect_starts(problem: PricingProblem, largest: float) -> Mask:
    """Return the column sets to start from: random ones, the hints, the best row's, and spectral ones."""
    profits = problem.profits
    min_starts, max_starts = LOCAL_SEARCH.alternation_start_range
    count = int(np.clip(LOCAL_SEARCH.alternation_work / profits.size, min_starts, max_starts))
    random_starts = _draw_random_starts(profits, count, problem.rng)
    _, hinted_starts = memberships(problem.hints, profits.shape)
    row_gains, _ = positive_sums(profits)
    best_row_start = profits[[row_gains.argmax()]] > 0
    starts = [random_starts, hinted_starts, best_row_start]
    if min(profits.shape) > 2 * LOCAL_SEARCH.singular_vectors:
        spectral_count = max(min_starts, count // STARTS_PER_SPECTRAL_START)
        starts.append(draw_spectral_starts(profits, largest, spectral_count, problem.rng, problem.deadline))
    return np.vstack(starts)


def _draw_random_starts(profits: Floats, count: int, rng: np.random.Generator) -> Mask:
    """Return ``count`` column sets: single columns, some positive cells of random rows, and all columns."""
    row_count, column_count = profits.shape
    draws = rng.random((count, column_count))
    densities = 2 ** rng.uniform(*LOG_DENSITY_RANGE, (count, 1))
    rows = rng.integers(row_count, size=count)
    starts = (draws < densities) & (profits[rows] > 0)
    single_columns = rng.permutation(column_count)[: count // STARTS_PER_SINGLE_COLUMN]
    starts[: len(single_columns)] = np.arange(column_count) == single_columns[:, None]
    starts[-1] = True
    return starts


def _to_single_precision(matrix: Floats, largest: float) -> tuple[Floats, float]:
    """Return the matrix in 32 bits, and the unit by which it was divided to fit."""
    if matrix.dtype == np.float32:
        return matrix, 1.0
    return np.divide(matrix, largest, out=np.empty_like(matrix, np.float32)), largest


def _select_rows(matrix: Floats, column_sets: Mask, prices: Floats, side: LineRules) -> Mask:
    """Return the best rows for each column set. Under prices one is kept, so that a small start can grow."""
    row_sums = column_sets.astype(np.float32) @ matrix.T
    if prices.any():
        return select_best_lines(row_sums - prices, side.least, side.most)
    return select_best_lines(row_sums, side.forced, side.most)
