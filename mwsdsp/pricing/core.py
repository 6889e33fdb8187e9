"""Pricing on a reduced core: a solver decides the doubtful lines around a good block."""

from dataclasses import replace

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.engine.run import Run
from mwsdsp.pricing.alternation import alternate
from mwsdsp.pricing.problem import Priced, PricingProblem
from mwsdsp.pricing.solver_models import price_whole

ROWS_PER_COLUMN = 4


def fits_core(shape: tuple[int, ...], size: int) -> bool:
    """Whether the core would be the whole matrix."""
    return min(shape) <= size and max(shape) <= ROWS_PER_COLUMN * size


def _core_lines(margins: Floats, taken: Indices, count: int) -> list[Indices]:
    """The ``count`` lines closest to changing sides, each alone, and the other taken lines as one."""
    doubtful = np.argsort(np.abs(margins), kind="stable")[:count]
    settled = np.setdiff1d(taken, doubtful)
    return [*doubtful[:, None], settled] if len(settled) else list(doubtful[:, None])


def price_core(run: Run, problem: PricingProblem) -> Priced:
    """Let the pricing solver search the neighbourhood of a local optimum. It proves nothing."""
    centre = next(iter(alternate(replace(problem, limit=1)).candidates), None)
    if centre is None:
        return Priced()
    finite, size = problem.finite, run.config.pricing.core_size
    rows = _core_lines(finite[:, centre.columns].sum(axis=1), centre.rows, ROWS_PER_COLUMN * size)
    columns = _core_lines(finite[centre.rows].sum(axis=0), centre.columns, size)
    merged = np.array([problem.profits[lines].sum(axis=0) for lines in rows])
    core = np.column_stack([merged[:, lines].sum(axis=1) for lines in columns])
    found = list(price_whole(run, replace(problem, profits=core, rules=(), hints=())).candidates)
    sets = np.zeros((len(found), finite.shape[1]), bool)
    for chosen, block in zip(sets, found, strict=True):
        for index in block.columns:
            chosen[columns[index]] = True
    return Priced(problem.completed(sets))
