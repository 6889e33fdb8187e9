"""Pricing on a reduced core: a solver decides the doubtful lines around a good block."""

from dataclasses import replace

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, memberships
from mwsdsp.engine.run import Run
from mwsdsp.pricing.alternation import alternate
from mwsdsp.pricing.problem import Priced, PricingProblem
from mwsdsp.pricing.solver_models import price_whole, solve_model
from mwsdsp.rules import Rules

ROWS_PER_COLUMN = 4

#: How often a user's model chooses the columns for the rows, which then follow.
MODEL_STEPS = 3


def fits_core(shape: tuple[int, ...], size: int) -> bool:
    """Whether the core would be the whole matrix."""
    return min(shape) <= size and max(shape) <= ROWS_PER_COLUMN * size


def _core_lines(margins: Floats, taken: Indices, count: int) -> list[Indices]:
    """The ``count`` lines closest to changing sides, each alone, and the other taken lines as one."""
    doubtful = np.argsort(np.abs(margins), kind="stable")[:count]
    settled = np.setdiff1d(taken, doubtful)
    return [*doubtful[:, None], settled] if len(settled) else list(doubtful[:, None])


def _merged_core(run: Run, problem: PricingProblem, centre: Block) -> list[Block]:
    """Merged lines cannot be counted, so the size limits are left to the check of the candidates."""
    finite, size = problem.finite, run.solvers.core_size
    row_margins = finite[:, centre.columns].sum(axis=1) - problem.row_prices
    rows = _core_lines(row_margins, centre.rows, ROWS_PER_COLUMN * size)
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
    return problem.completed(sets) + [centre] * (problem.sizes.columns.is_limited or problem.limits_rows)


def _modelled_core(run: Run, problem: PricingProblem, centre: Block) -> list[Block]:
    """A user's model needs every column in its place. With the rows fixed, the columns have only prices."""
    found: list[Block] = []
    sizes = Rules(min_columns=problem.sizes.min_columns, max_columns=problem.sizes.max_columns)
    for _ in range(MODEL_STEPS):
        prices = problem.column_prices - problem.finite[centre.rows].sum(axis=0)
        choice = PricingProblem(
            np.zeros(problem.profits.shape), -2 * np.abs(prices).sum(), 1, problem.deadline
        )
        blocks = solve_model(
            run, run.solvers.pricing, replace(choice, column_prices=prices, sizes=sizes)
        ).candidates
        completed = problem.completed(memberships(list(blocks), problem.profits.shape)[1])
        if not completed or (found and completed[0].key == centre.key):
            break
        found.append(centre := completed[0])
    return found


def price_core(run: Run, problem: PricingProblem) -> Priced:
    """Let the pricing solver search the neighbourhood of a local optimum. It proves nothing."""
    if not problem.is_completable:
        return Priced()
    centre = next(iter(alternate(replace(problem, limit=1)).candidates), None)
    if centre is None:
        return Priced()
    return Priced((_modelled_core if run.plugins.has_pricing_model else _merged_core)(run, problem, centre))
