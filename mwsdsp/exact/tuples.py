"""Closing the gap at the root, by enumerating the K-tuples of column sets that the duals leave open.

Let v(J) be the best profit of a block with the columns J under the duals. A solution weighs at most
``sum(duals)`` plus the v of its column sets. So one that beats a target uses only sets whose v is close
to the best, and the rows for any tuple of sets follow directly.
"""

import itertools
from collections.abc import Generator

import numpy as np

from mwsdsp.blocks import Block, Floats, Mask, rounding_error
from mwsdsp.bounds.lagrangian import Centre
from mwsdsp.engine.problem import Problem
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.kernels.states import EXHAUSTED, PAUSED, ColumnSets, TupleTree
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.problem import PricingProblem

#: Limits on the submatrices, on the columns (a bit each), and on the sets times the rows.
MOST_K, MOST_COLUMNS, MOST_CELLS = 8, 62, 10_000_000
SLICE_WORK = 4e7


def is_applicable(problem: Problem) -> bool:
    """Whether the kernel can hold this many submatrices and columns."""
    return problem.k <= MOST_K and problem.shape[1] <= MOST_COLUMNS


def best_rows(weights: Floats, sets: Mask) -> list[Block]:
    """The heaviest disjoint blocks with these column sets: each row takes its best disjoint subset."""
    subsets = np.array(list(itertools.product((0, 1), repeat=len(sets))))
    subsets = subsets[(subsets @ sets).max(axis=1) <= 1]
    choice = (subsets @ (sets @ weights.T)).argmax(axis=0)
    return list(map(Block.where, subsets[choice].T, sets))


def rule_out(run: Run, centre: Centre, target: float) -> Generator[None, None, bool]:
    """Find every solution above ``target``, and prove the better of it and the best found as a bound.

    Return False, having proven nothing, if there are too many column sets or the time ran out.
    """
    problem, kernels = run.problem, loading.load(run.deadline)
    (rows, columns), k = problem.shape, problem.k
    profits, dual_sum = problem.finite - centre.duals, float(centre.duals.sum())
    error = rounding_error(problem.shape, dual_sum + 2 * k * problem.positive_sum)
    # This may be negative: a set with no profit under the duals can still be in the best solution.
    floor = target - dual_sum - (k - 1) * centre.profit - error
    limit = min(MOST_CELLS // rows, 2**columns + 1)
    listing = PricingProblem(profits, floor, limit, run.deadline)
    enumeration = Enumeration(listing, best_only=False)
    yield from enumeration.slices()
    sets, values = enumeration.found()
    if not (kernels and enumeration.complete) or len(sets) == limit:
        return False
    codes = sets @ (1 << np.arange(columns))
    listed = ColumnSets(codes, values, sets @ profits.T, sets @ problem.finite.T, dual_sum)
    tree = TupleTree.root(k, rows)
    while not run.deadline.expired():
        target = max(target, run.cutoff())
        length = kernels.search_tuples(listed, tree, target - error, SLICE_WORK)
        if length == EXHAUSTED:
            run.prove(target, "enumeration")
            return True
        if length != PAUSED:
            value = run.offer(best_rows(problem.finite, sets[tree.next_set[:length] - 1]), "enumeration")
            target = max(target, value + 2 * error)
        else:
            yield
    return False
