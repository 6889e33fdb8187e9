"""Closing the gap at the root, by enumerating the K-tuples of column sets that the duals leave open.

Let v(J) be the best profit of a block with the columns J under the duals. A solution weighs at most
``sum(duals)`` plus the v of its column sets. So one that beats a target uses only sets whose v is close
to the best, and the rows for any tuple of sets follow directly.
"""

import itertools
import math
from collections.abc import Generator
from typing import TYPE_CHECKING

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.blocks import Block, Floats, Mask, rounding_error
from mwsdsp.engine.run import Run
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.kernels import loading
from mwsdsp.kernels.tuple_search import EXHAUSTED, PAUSED, ColumnSets, TupleTree
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import CLOSING
from mwsdsp.tuning.schedules import ALLOWED, SLICE

if TYPE_CHECKING:
    from mwsdsp.user_models.repair import Repair

SOURCE = "root-enumeration"


def _conflicts(run: Run, sets: Mask) -> Mask:
    """For each two of the column sets, whether no row can join both."""
    return ((sets @ sets.T) | run.problem.rules.rows.exclusive) & ~np.eye(len(sets), dtype=bool)


def _assigned(run: Run, gains: Floats, conflicts: Mask) -> tuple[Mask | None, float]:
    """The best rows under limits on their number, by the MIP solver, and its bound on their gain."""
    from mwsdsp.models.assignment import assignment_model

    pairs = [tuple(pair) for pair in np.argwhere(np.triu(conflicts)).tolist()]
    arguments = (gains, pairs, *run.problem.rules.sizes(run.problem.shape)[:2])
    scale = solver_scale(max(gains.max(), run.problem.largest))
    task = Task(assignment_model, arguments, ("takes_row",), scale=scale, nonzeros=gains.size * len(gains))
    with run.timed("master", "assignment"):
        outcome = run.solvers.mip.solve(task, run.deadline)
    rows = outcome.values["takes_row"].reshape(-1, len(gains)).T > 0.5 if outcome.values else None
    return rows, outcome.bound


def _offer_allowed_rows(run: Run, repair: "Repair", sets: Mask, target: float | None) -> float:
    """Offer a heavy solution that the user's models allow, and return a bound on all that use every set.

    The whole MILP is solved only if a ``target`` is to be proven, and the LP lies above it.
    """
    solver, gap = run.solvers.mip, run.config.gap / 2
    deadline = run.deadline.within(math.inf if run.config.iterations else ALLOWED.short_call)
    from mwsdsp.problems.modelled import as_modelled

    floor = max(-math.inf if target is None else target, run.cutoff())
    quick = as_modelled(run.problem).quick_repair()
    if quick.responder and (bound := quick.relaxation(solver, sets, deadline, uses_all=True).bound) <= floor:
        return bound
    relaxed = repair.relaxation(solver, sets, deadline, uses_all=True)
    bound = relaxed.bound
    for solve in (repair.rounded, repair.exactly)[: 1 if target is None else 2]:
        if bound > max(floor, run.cutoff()):
            filled = solve(solver, relaxed, deadline, gap)
            run.problem.mark_allowed(filled.blocks if run.problem.knows_each else ())
            run.offer(filled.blocks, SOURCE)
            bound = min(bound, filled.bound)
            if filled.bound < math.inf:
                break
    return bound


def offer_best_rows(run: Run, sets: Mask) -> float:
    """Offer the heaviest solution with these column sets, and return a bound on its weight."""
    problem, rules = run.problem, run.problem.rules
    gains, conflicts = sets @ problem.finite.T - rules.row_cost, _conflicts(run, sets)
    subsets = np.array(list(itertools.product((False, True), repeat=len(sets))))
    subsets = subsets[~((subsets @ conflicts) & subsets).any(axis=1)]
    totals = subsets @ gains
    rows = subsets[totals.argmax(axis=0)].T
    bound = float(totals.max(axis=0).sum())
    if rules.rows.is_limited and not rules.rows.admits(np.sum(rows, axis=1)).all():
        rows, bound = _assigned(run, gains, conflicts)
    if rows is not None:
        run.offer(map(Block.where, rows, sets), SOURCE)
    return bound - rules.column_cost * int(sets.sum())


def _described(
    run: Run, pricing: PricingProblem, sets: Mask, values: Floats, dual_solution: DualSolution
) -> ColumnSets:
    """What the kernel needs to know of the sets. A price for each takes the place of any row limits."""
    problem, rules, (sums, constants) = run.problem, run.problem.rules, pricing.responses(sets)
    prices, refunds = pricing.limit_prices(sums)
    plain = problem.pricing(problem.finite).relaxed()
    weights, gains = plain.responses(sets)
    codes = np.packbits(np.pad(sets, ((0, 0), (0, -sets.shape[1] % 64))), axis=1).view(np.int64)
    return ColumnSets(
        codes=np.ascontiguousarray(codes),
        values=values - dual_solution.prices.block,
        profits=np.ascontiguousarray(sums - prices[:, None]),
        weights=np.ascontiguousarray(weights - prices[:, None]),
        extra_profits=refunds + constants - sets @ pricing.column_prices - dual_solution.prices.block,
        extra_weights=refunds
        + gains
        - sets @ plain.column_prices
        - problem.fees.block
        + problem.base_prices.dual_constant,
        dual_sum=dual_solution.dual_constant,
        exclusive_rows=rules.rows.exclusive,
        exclusive_columns=rules.columns.exclusive,
        repeats=rules.max_rows is not None or not run.problem.merges_rows,
    )


def search_tuples(
    run: Run, dual_solution: DualSolution, sets: Mask, target: float
) -> Generator[None, None, float]:
    """Offer the solutions above ``target`` that are made of ``sets``. Return a bound on all such, or inf."""
    problem, kernels = run.problem, loading.load(run.deadline, "search_tuples")
    pricing = run.problem.pricing(problem.finite - dual_solution.duals, dual_solution.prices).relaxed()
    values, error = pricing.values(sets), _error(run, dual_solution)
    order = np.argsort(-values, kind="stable")
    sets = sets[order := order[np.isfinite(values[order])]]
    listed = _described(run, pricing, sets, values[order], dual_solution)
    tree = TupleTree.root(problem.k, problem.shape[0], listed.codes.shape[1])
    is_proving, repair = target > -math.inf, problem.repair()
    while kernels and not run.deadline.expired() and target < math.inf:
        target = max(target, run.cutoff())
        length = kernels.search_tuples(listed, tree, target - error, SLICE.tuples)
        if length == EXHAUSTED:
            return target
        if length != PAUSED:
            chosen = sets[tree.next_set[:length] - 1]
            bound = (
                _offer_allowed_rows(run, repair, chosen, target if is_proving else None)
                if repair
                else offer_best_rows(run, chosen)
            )
            target = max(target, bound + 2 * error)
        if length == PAUSED or problem.rules.rows.is_limited or repair:
            yield
    return math.inf


def _error(run: Run, dual_solution: DualSolution) -> float:
    problem = run.problem
    # A forced row can lose, and a limit's price can gain, as much as the whole matrix holds.
    lines = 1 if problem.is_stock and not problem.rules.rows.is_limited else problem.shape[0]
    gains = problem.magnitude + (0 if problem.is_stock else dual_solution.prices.size)
    return rounding_error(problem.shape, abs(dual_solution.dual_constant) + 2 * problem.k * lines * gains)


def rule_out(
    run: Run, exact_pricer: ExactPricer, dual_solution: DualSolution, target: float
) -> Generator[None, None, bool]:
    """Find every solution above ``target``, and prove the better of it and the best found as a bound.

    Return False, having proven nothing, if there are too many column sets or the time ran out.
    """
    problem = run.problem
    rows, columns = problem.shape
    # This may be negative: a set with no profit under the duals can still be in the best solution.
    others = (problem.k - 1) * max(dual_solution.profit - dual_solution.prices.block, 0)
    floor = (
        target
        - dual_solution.dual_constant
        - others
        + dual_solution.prices.block
        - _error(run, dual_solution)
    )
    limit = min(CLOSING.most_cells // rows, 2**columns + 1)
    listing = run.problem.pricing(
        problem.finite - dual_solution.duals,
        dual_solution.prices,
        threshold=floor,
        limit=limit,
        deadline=run.deadline,
    )
    if (sets := (yield from exact_pricer.list_sets(listing))) is None:
        return False
    bound = yield from search_tuples(run, dual_solution, sets, target)
    run.prove(bound, SOURCE)
    run.record_round(None, len(sets), "listing")
    return bound < math.inf
