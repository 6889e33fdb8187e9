"""Driving the compiled search that drops dead rows, on both sides of the matrix."""

from collections.abc import Callable, Iterator

import numpy as np

from mwsdsp.blocks import Floats, Mask
from mwsdsp.kernels.alive_search import AliveTree
from mwsdsp.kernels.finds import Finds
from mwsdsp.kernels.loading import Kernels
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import SLICE


def rows_die_quickly(profits: Floats, finite: Floats) -> bool:
    """Whether many cells are forbidden, or so negative that `with_finite_weights` has raised them."""
    return bool((finite > profits).mean() >= PRICING.least_deadly)


def suits_alive_search(problem: PricingProblem) -> bool:
    """It knows no bonus, and it needs the best lines of either side to follow from the other."""
    is_plain = problem.is_completable and not (problem.rules or problem.propagator or problem.constant)
    has_gains = not problem.bonus and problem.threshold >= 0 and problem.profits.max() > 0
    return is_plain and has_gains and rows_die_quickly(problem.profits, problem.finite)


def alive_slices(kernels: Kernels, problem: PricingProblem, weigh: Callable[[Mask], float]) -> Iterator[None]:
    """Pass the sets of columns that may be the best to ``weigh``, which returns the floor from then on."""
    cells = np.where(problem.finite > problem.profits, -np.inf, problem.profits)
    for side in (problem, problem.transposed()):
        profits, count = cells if side is problem else cells.T, side.profits.shape[1]
        least_rows, _, least, most = side.sizes.sizes(profits.shape)
        tree = AliveTree.root(profits, -side.row_prices, side.column_prices, (least_rows, least, most))
        finds, is_done = Finds.empty(1, count), False
        floor = weigh(np.zeros((0, problem.profits.shape[1]), bool))
        while not is_done:
            finds.floor[0], finds.seen[0] = floor, 0
            is_done = kernels.search_alive(tree, finds, SLICE.alive)
            sets = finds.sets[: finds.seen[0]]
            floor = weigh(sets if side is problem else side.best_rows(side.row_sums(sets)))
            yield
