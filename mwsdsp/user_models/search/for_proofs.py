"""The step of the fix-and-optimise search, as pricing and root enumeration use it."""

import math
from dataclasses import replace

import numpy as np

from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, Mask, memberships
from mwsdsp.engine.run import Run
from mwsdsp.pricing.alternation import alternate
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.user_models.compact import CompactData, Neighbourhood
from mwsdsp.user_models.milp_optimiser import Answer, MilpOptimiser
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.search.row_optimiser import RowOptimiser
from mwsdsp.user_models.system import System, unconstrained

#: The search around a local optimum may take this fraction of the time for pricing.
CORE_TIME_FRACTION = 0.5


def alternate_allowed_sides(run: Run, pricing: PricingProblem, constraints: System) -> list[Block]:
    """Return blocks that keep the ``constraints``: from a local optimum, a MILP chooses each side in turn."""
    local_optima = list(alternate(replace(pricing, limit=1)).candidates)
    if not local_optima:
        return []
    optimiser = _optimiser_for_pricing(run, pricing, constraints)
    deadline = pricing.deadline.share(CORE_TIME_FRACTION).within(BUDGETS.heuristic_call_seconds)
    shape = pricing.profits.shape

    with_best_rows = optimiser.repair(local_optima[:1], deadline)
    blocks = list(with_best_rows.blocks)
    for _ in range(PRICING.model_steps):
        neighbourhood = Neighbourhood.with_free_columns(with_best_rows.blocks, shape)
        with_best_columns = optimiser.optimise(neighbourhood, deadline)
        if with_best_columns.value <= with_best_rows.value * (1 + PRICING.model_gap):
            break
        _, column_sets = memberships(with_best_columns.blocks, shape)
        with_best_rows = optimiser.optimise(Neighbourhood.with_free_rows(column_sets, shape), deadline)
        blocks.extend(with_best_columns.blocks)
        blocks.extend(with_best_rows.blocks)
    return blocks


def _optimiser_for_pricing(run: Run, pricing: PricingProblem, constraints: System) -> MilpOptimiser:
    solver = run.solvers.pricing
    if not isinstance(solver, LinearSolver):
        solver = run.solvers.mip
    data = CompactData(
        weights=np.where(np.isneginf(pricing.profits), -np.inf, pricing.finite),
        row_costs=pricing.row_prices,
        column_costs=pricing.column_prices,
        block_cost=0.0,
        rules=replace(pricing.sizes, overlap=False),
        pricing=constraints,
        master=unconstrained(pricing.profits.shape),
    )
    return MilpOptimiser(data, solver, PRICING.model_gap)


def offer_allowed_rows(run: Run, sets: Mask, target: float, source: str) -> float:
    """Offer a good solution with these column sets, and return a bound on all that use every set.

    The MILP of all rows is solved only if there is a ``target`` to prove, and the LP lies above it.
    """
    problem = as_modelled(run.problem)
    optimiser = problem.user_model.create_optimiser(problem, run.config.gap / 2)
    neighbourhood = Neighbourhood.with_free_rows(sets, problem.shape)
    deadline = run.deadline
    if not run.config.iterations:
        deadline = deadline.within(BUDGETS.short_call_seconds)

    def is_settled(bound: float) -> bool:
        return bound <= max(target, run.cutoff())

    def offer(answer: Answer) -> None:
        if problem.knows_each:
            problem.mark_allowed(answer.blocks)
        run.offer(answer.blocks, source)

    row_optimiser = RowOptimiser.relaxing(optimiser, problem)
    if row_optimiser:
        bound = row_optimiser.relax_using_all(row_optimiser.build_model(neighbourhood), deadline).bound
        if is_settled(bound):
            return bound

    relaxation = optimiser.relax_using_all(optimiser.build_model(neighbourhood), deadline)
    if is_settled(relaxation.bound):
        return relaxation.bound
    answer = optimiser.solve_core(relaxation, deadline)
    offer(answer)
    if answer.bound == math.inf and target > -math.inf and not is_settled(relaxation.bound):
        answer = optimiser.solve_exactly(relaxation.model, deadline)
        offer(answer)
    return min(relaxation.bound, answer.bound)
