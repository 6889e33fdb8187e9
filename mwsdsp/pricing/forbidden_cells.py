"""Exact pricing by the compiled search that drops each row as soon as it can no longer gain.

Where many cells are forbidden, a few columns shut most rows out, so the tree is small without any bound. The
search runs twice: on the matrix, and on its transpose.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mwsdsp.blocks import Floats, Mask
from mwsdsp.kernels.forbidden_cell_search import ForbiddenCellTree
from mwsdsp.kernels.found_sets import FoundSets
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import SLICE_WORK


def has_many_forbidden_cells(profits: Floats, finite: Floats) -> bool:
    """Return whether many cells are forbidden, or so negative that `with_finite_weights` has raised them."""
    return bool((finite > profits).mean() >= PRICING.min_forbidden_fraction)


def suits_forbidden_cell_search(problem: PricingProblem) -> bool:
    """Return whether the search applies to ``problem`` and is likely to be fast.

    It counts no bonus, and it needs the best lines of either side to follow from those of the other.
    """
    if not problem.is_completable or problem.rules or not problem.column_constraints.is_empty:
        return False
    if problem.constant or problem.bonus or problem.threshold < 0:
        return False
    return problem.profits.max() > 0 and has_many_forbidden_cells(problem.profits, problem.finite)


def run_forbidden_cell_search(
    kernels: Kernels, problem: PricingProblem, evaluate: Callable[[Mask], float]
) -> Iterator[None]:
    """Search the matrix and its transpose, and yield after each slice of work.

    The column sets that may be the best go to ``evaluate``, which returns the cutoff from then on.
    """
    profits = np.where(problem.finite > problem.profits, -np.inf, problem.profits)
    no_sets = np.zeros((0, profits.shape[1]), bool)
    transposed = problem.transposed()

    def evaluate_row_sets(row_sets: Mask) -> float:
        column_sets = transposed.best_rows(transposed.row_sums(row_sets))
        return evaluate(column_sets)

    yield from _search_column_sets(kernels, problem, profits, evaluate(no_sets), evaluate)
    yield from _search_column_sets(kernels, transposed, profits.T, evaluate(no_sets), evaluate_row_sets)


def _search_column_sets(
    kernels: Kernels,
    problem: PricingProblem,
    profits: Floats,
    cutoff: float,
    evaluate: Callable[[Mask], float],
) -> Iterator[None]:
    """Run the kernel on one orientation of the matrix, and yield after each slice of work."""
    min_rows, _, min_columns, max_columns = problem.sizes.sizes(profits.shape)
    size_limits = (min_rows, min_columns, max_columns)
    tree = ForbiddenCellTree.root(profits, -problem.row_prices, problem.column_prices, size_limits)
    found = FoundSets.empty(1, profits.shape[1])
    is_done = False
    while not is_done:
        found.cutoff[0] = cutoff
        found.set_count[0] = 0
        is_done = kernels.search_with_forbidden_cells(tree, found, SLICE_WORK.forbidden_cell_search)
        cutoff = evaluate(found.sets[: found.set_count[0]])
        yield
