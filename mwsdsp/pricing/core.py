"""Pricing on a reduced core: a solver decides the marginal lines around a good block."""

from dataclasses import replace

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices
from mwsdsp.engine.run import Run
from mwsdsp.pricing.alternation import alternate
from mwsdsp.pricing.solver_models import price_whole
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.tuning.proofs import PRICING


def fits_core(shape: tuple[int, ...], size: int) -> bool:
    """Return whether a core of ``size`` columns would be the entire matrix."""
    return min(shape) <= size and max(shape) <= PRICING.core_rows_per_column * size


def price_core(run: Run, problem: PricingProblem) -> Priced:
    """Let the pricing solver search the neighbourhood of a local optimum. This proves no bound."""
    blocks = run.search_core(problem)
    if blocks is not None:
        return Priced(blocks)
    if not problem.is_completable:
        return Priced()
    local_optima = list(alternate(replace(problem, limit=1)).candidates)
    if not local_optima:
        return Priced()
    return Priced(_solve_core(run, problem, local_optima[0]))


def _group_lines(margins: Floats, taken: Indices, count: int) -> list[Indices]:
    """Return the groups of lines that become the lines of the core.

    Each of the ``count`` lines closest to changing sides is a group, and the other taken lines form one.
    """
    marginal = np.argsort(np.abs(margins), kind="stable")[:count]
    groups = list(marginal[:, None])
    settled = np.setdiff1d(taken, marginal)
    if len(settled):
        groups.append(settled)
    return groups


def _solve_core(run: Run, problem: PricingProblem, start: Block) -> list[Block]:
    """Return the blocks that the pricing solver finds in the core around ``start``.

    Merged lines cannot be counted, so the size limits are left to the check of the candidates.
    """
    core_size = run.solvers.core_size
    row_margins = problem.finite[:, start.columns].sum(axis=1) - problem.row_prices
    column_margins = problem.finite[start.rows].sum(axis=0) - problem.column_prices
    row_groups = _group_lines(row_margins, start.rows, PRICING.core_rows_per_column * core_size)
    column_groups = _group_lines(column_margins, start.columns, core_size)
    merged_rows = np.array([problem.profits[rows].sum(axis=0) for rows in row_groups])
    core = PricingProblem(
        profits=np.column_stack([merged_rows[:, columns].sum(axis=1) for columns in column_groups]),
        threshold=max(problem.threshold, 0),
        limit=problem.limit,
        deadline=problem.deadline,
        row_prices=[problem.row_prices[rows].sum() for rows in row_groups],
        column_prices=[problem.column_prices[columns].sum() for columns in column_groups],
    )

    core_blocks = list(price_whole(run, core).candidates)
    column_sets = np.zeros((len(core_blocks), problem.profits.shape[1]), bool)
    for column_set, core_block in zip(column_sets, core_blocks, strict=True):
        for group in core_block.columns:
            column_set[column_groups[group]] = True
    blocks = problem.completed(column_sets)
    if problem.sizes.columns.is_limited or problem.limits_rows:
        blocks.append(start)
    return blocks
