"""Pricing on a reduced core: a solver decides the doubtful lines around a good block."""

from dataclasses import replace

import numpy as np

from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, Floats, Indices, memberships
from mwsdsp.engine.run import Run
from mwsdsp.pricing.alternation import alternate
from mwsdsp.pricing.solver_models import price_whole
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import ALLOWED


def fits_core(shape: tuple[int, ...], size: int) -> bool:
    """Whether the core would be the whole matrix."""
    return min(shape) <= size and max(shape) <= PRICING.core_rows_per_column * size


def _core_lines(margins: Floats, taken: Indices, count: int) -> list[Indices]:
    """The ``count`` lines closest to changing sides, each alone, and the other taken lines as one."""
    doubtful = np.argsort(np.abs(margins), kind="stable")[:count]
    settled = np.setdiff1d(taken, doubtful)
    return [*doubtful[:, None], settled] if len(settled) else list(doubtful[:, None])


def _merged_core(run: Run, problem: PricingProblem, centre: Block) -> list[Block]:
    """Merged lines cannot be counted, so the size limits are left to the check of the candidates."""
    finite, size = problem.finite, run.solvers.core_size
    row_margins = finite[:, centre.columns].sum(axis=1) - problem.row_prices
    rows = _core_lines(row_margins, centre.rows, PRICING.core_rows_per_column * size)
    columns = _core_lines(finite[centre.rows].sum(axis=0) - problem.column_prices, centre.columns, size)
    merged = np.array([problem.profits[lines].sum(axis=0) for lines in rows])
    core = PricingProblem(
        np.column_stack([merged[:, lines].sum(axis=1) for lines in columns]),
        max(problem.threshold, 0),
        problem.limit,
        problem.deadline,
        row_prices=[problem.row_prices[lines].sum() for lines in rows],
        column_prices=[problem.column_prices[lines].sum() for lines in columns],
    )
    found = list(price_whole(run, core).candidates)
    sets = np.zeros((len(found), finite.shape[1]), bool)
    for chosen, block in zip(sets, found, strict=True):
        for index in block.columns:
            chosen[columns[index]] = True
    if problem.sizes.columns.is_limited or problem.limits_rows:
        return [*problem.completed(sets), centre]
    return problem.completed(sets)


def _modelled_core(run: Run, problem: PricingProblem, centre: Block) -> list[Block]:
    """Under a user's model, a MIP solver chooses the rows for the columns, and the columns for the rows."""
    solver = run.solvers.pricing if isinstance(run.solvers.pricing, LinearSolver) else run.solvers.mip
    repair, deadline = run.problem.repair(problem), problem.deadline.share(0.5).within(ALLOWED.heuristic_call)
    assert repair
    found = [repair.mended(solver, [centre], deadline, PRICING.model_gap)]
    for _ in range(PRICING.model_steps):
        turned = repair.columns_for(solver, found[-1].blocks, deadline, PRICING.model_gap)
        if turned.value <= found[-1].value * (1 + PRICING.model_gap):
            break
        sets = memberships(turned.blocks, problem.profits.shape)[1]
        found += [turned, repair.rows_for(solver, sets, deadline, PRICING.model_gap)]
    return [block for each in found for block in each.blocks]


def price_core(run: Run, problem: PricingProblem) -> Priced:
    """Let the pricing solver search the neighbourhood of a local optimum. It proves nothing."""
    if not (problem.is_completable or run.problem.has_own_pricing):
        return Priced()
    centre = next(iter(alternate(replace(problem, limit=1)).candidates), None)
    if centre is None:
        return Priced()
    return Priced((_modelled_core if run.problem.has_own_pricing else _merged_core)(run, problem, centre))
