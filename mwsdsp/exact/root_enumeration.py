"""Root enumeration, which closes the gap by trying the K-tuples of column sets that the duals leave open.

Let v(J) be the best profit of a block with the columns J under the duals. A solution weighs at most
``sum(duals)`` plus the v of its column sets. So one that beats a target uses only sets whose v is close
to the best, and the rows for any tuple of sets follow directly.
"""

import itertools
import math
from collections.abc import Generator

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.blocks import Block, Floats, Mask, rounding_error
from mwsdsp.engine.run import Run
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.tuple_search import EXHAUSTED, PAUSED, ColumnSets, TupleTree
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import GAP_CLOSING
from mwsdsp.tuning.schedules import SLICE_WORK

SOURCE = "root-enumeration"

#: The kernel holds a set of columns in words of so many bits.
WORD_BITS = 64


def _find_conflicts(run: Run, sets: Mask) -> Mask:
    """Return, for each two of the column sets, whether no row can join both."""
    share_a_column = sets @ sets.T
    are_different = ~np.eye(len(sets), dtype=bool)
    return (share_a_column | run.problem.rules.rows.exclusive) & are_different


def _assign_rows_by_mip(run: Run, gains: Floats, conflicts: Mask) -> tuple[Mask | None, float]:
    """Return the best rows under limits on their number, and the MIP solver's bound on their gain."""
    from mwsdsp.models.assignment import assignment_model

    problem = run.problem
    conflicting_pairs = [tuple(pair) for pair in np.argwhere(np.triu(conflicts)).tolist()]
    min_rows, max_rows, _, _ = problem.rules.sizes(problem.shape)
    arguments = (gains, conflicting_pairs, min_rows, max_rows)
    scale = solver_scale(max(gains.max(), problem.largest))
    task = Task(assignment_model, arguments, ("takes_row",), scale=scale, nonzeros=gains.size * len(gains))
    with run.timed("master", "assignment"):
        outcome = run.solvers.mip.solve(task, run.deadline)
    if not outcome.values:
        return None, outcome.bound
    rows = outcome.values["takes_row"].reshape(-1, len(gains)).T > 0.5
    return rows, outcome.bound


def offer_best_rows(run: Run, sets: Mask) -> float:
    """Offer the heaviest solution with these column sets, and return a bound on its weight."""
    problem = run.problem
    rules = problem.rules
    gains = sets @ problem.finite.T - rules.row_cost
    conflicts = _find_conflicts(run, sets)
    subsets = np.array(list(itertools.product((False, True), repeat=len(sets))))
    has_conflict = ((subsets @ conflicts) & subsets).any(axis=1)
    subsets = subsets[~has_conflict]
    subset_gains = subsets @ gains
    rows = subsets[subset_gains.argmax(axis=0)].T
    bound = float(subset_gains.max(axis=0).sum())
    if rules.rows.is_limited and not rules.rows.admits(np.sum(rows, axis=1)).all():
        rows, bound = _assign_rows_by_mip(run, gains, conflicts)
    if rows is not None:
        run.offer(map(Block.where, rows, sets), SOURCE)
    return bound - rules.column_cost * int(sets.sum())


def _pack_into_words(sets: Mask) -> np.ndarray:
    padding = -sets.shape[1] % WORD_BITS
    packed = np.packbits(np.pad(sets, ((0, 0), (0, padding))), axis=1)
    return np.ascontiguousarray(packed.view(np.int64))


def _describe_sets(
    run: Run, pricing: PricingProblem, sets: Mask, values: Floats, dual_solution: DualSolution
) -> ColumnSets:
    """Return what the kernel needs to know of the sets. A price for each replaces any row limits."""
    problem = run.problem
    rules = problem.rules
    block_price = dual_solution.prices.block
    row_profits, profit_constants = pricing.responses(sets)
    row_prices, limit_constants = pricing.limit_prices(row_profits)
    unpriced = problem.pricing(problem.finite).relaxed()
    row_weights, weight_constants = unpriced.responses(sets)
    set_profits = limit_constants + profit_constants - sets @ pricing.column_prices - block_price
    set_weights = limit_constants + weight_constants - sets @ unpriced.column_prices - problem.fees.block
    return ColumnSets(
        column_bits=_pack_into_words(sets),
        values=values - block_price,
        profits=np.ascontiguousarray(row_profits - row_prices[:, None]),
        weights=np.ascontiguousarray(row_weights - row_prices[:, None]),
        extra_profits=set_profits,
        extra_weights=set_weights + problem.base_prices.dual_constant,
        dual_constant=dual_solution.dual_constant,
        exclusive_rows=rules.rows.exclusive,
        exclusive_columns=rules.columns.exclusive,
        may_repeat=rules.max_rows is not None or not problem.merges_rows,
    )


def search_tuples(
    run: Run, dual_solution: DualSolution, sets: Mask, target: float
) -> Generator[None, None, float]:
    """Offer the solutions above ``target`` that are made of ``sets``. Return a bound on all such, or inf."""
    problem = run.problem
    kernels = kernel_loader.load(run.deadline, "search_tuples")
    pricing = problem.pricing(problem.finite - dual_solution.duals, dual_solution.prices).relaxed()
    values = pricing.values(sets)
    error = _bound_rounding_error(run, dual_solution)
    order = np.argsort(-values, kind="stable")
    order = order[np.isfinite(values[order])]
    sets = sets[order]
    description = _describe_sets(run, pricing, sets, values[order], dual_solution)
    tree = TupleTree.root(problem.k, problem.shape[0], description.column_bits.shape[1])
    is_proving = target > -math.inf
    while kernels and not run.deadline.expired() and target < math.inf:
        target = max(target, run.cutoff())
        length = kernels.search_tuples(description, tree, target - error, SLICE_WORK.tuple_search)
        if length == EXHAUSTED:
            return target
        if length == PAUSED:
            yield
            continue
        chosen_sets = sets[tree.next_set[:length] - 1]
        bound = run.choose_rows(chosen_sets, target if is_proving else -math.inf, SOURCE)
        may_have_called_solver = bound is not None or problem.rules.rows.is_limited
        if bound is None:
            bound = offer_best_rows(run, chosen_sets)
        target = max(target, bound + 2 * error)
        if may_have_called_solver:
            yield
    return math.inf


def _bound_rounding_error(run: Run, dual_solution: DualSolution) -> float:
    """Return more than the rounding error in the value of a tuple under these duals."""
    problem = run.problem
    magnitude = problem.magnitude + dual_solution.prices.size
    # A forced row can lose, and a limit's price can gain, as much as the whole matrix holds.
    rows_are_free = not (problem.forces_rows or problem.rules.rows.is_limited)
    terms = 1 if rows_are_free else problem.shape[0]
    return rounding_error(problem.shape, abs(dual_solution.dual_constant) + 2 * problem.k * terms * magnitude)


def min_useful_profit(dual_solution: DualSolution, k: int, target: float) -> float:
    """Return the profit that each block of a solution above ``target`` exceeds, rounding aside.

    It may be negative: a block with no profit under the duals can still be in the best solution.
    """
    block_price = dual_solution.prices.block
    profit_of_others = (k - 1) * max(dual_solution.profit - block_price, 0)
    return target - dual_solution.dual_constant - profit_of_others + block_price


def rule_out(
    run: Run, exact_pricer: ExactPricer, dual_solution: DualSolution, target: float
) -> Generator[None, None, bool]:
    """Find every solution above ``target``, and prove the better of it and the best found as a bound.

    Return False, having proven nothing, if there are too many column sets or the time ran out.
    """
    problem = run.problem
    rows, columns = problem.shape
    error = _bound_rounding_error(run, dual_solution)
    threshold = min_useful_profit(dual_solution, problem.k, target) - error
    listing = problem.pricing(
        problem.finite - dual_solution.duals,
        dual_solution.prices,
        threshold=threshold,
        limit=min(GAP_CLOSING.max_enumeration_cells // rows, 2**columns + 1),
        deadline=run.deadline,
    )
    sets = yield from exact_pricer.list_sets(listing)
    if sets is None:
        return False
    bound = yield from search_tuples(run, dual_solution, sets, target)
    run.prove(bound, SOURCE)
    run.record_round(None, len(sets), "listing")
    return bound < math.inf
