"""The compact MILPs: section 2.4 of the paper, and the tight formulation."""

import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import psutil

from mwsdsp.backends.linear import Outcome, Task, Termination, solver_scale
from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.config import Config
from mwsdsp.engine.problem import Problem
from mwsdsp.engine.run import Run
from mwsdsp.errors import InputError, ModelTooLargeError, SolverError
from mwsdsp.exact.single import price_by_mip
from mwsdsp.rules import Rules

#: Measured cost of one constraint, from building the model to the solver's first node.
SECONDS_PER_CONSTRAINT = 6e-5
BYTES_PER_CONSTRAINT = 3000

#: Models that load faster than this are never refused, however short the limit.
QUICK_SECONDS = 1.0

#: The most time for the warm start of the tight formulation.
WARM_START_SHARE = 0.2


def check_size(problem: Problem, config: Config) -> None:
    """Refuse a model that could not even be loaded within the time limit or the memory."""
    (rows, columns), k = problem.shape, problem.k
    cells = rows * columns
    if config.formulation != "tight":
        variables, constraints = k * (cells + 2 * rows + columns), cells + 2 * k * (cells + rows)
    else:
        variables, constraints = k * (cells + rows + columns), cells + 3 * k * cells + k - 1
    seconds, memory = constraints * SECONDS_PER_CONSTRAINT, constraints * BYTES_PER_CONSTRAINT
    if memory > (available := psutil.virtual_memory().available):
        obstacle = f"about {memory / 1e9:.0f} GB of memory, and {available / 1e9:.1f} GB are free"
    elif config.time_limit and seconds > max(config.time_limit, QUICK_SECONDS):
        obstacle = f"about {seconds:.0f} s just to load, and the time limit is {config.time_limit:g} s"
    else:
        return
    raise ModelTooLargeError(
        f"the {config.formulation} MILP for {rows} x {columns} with K={k} is too large: its {variables:,} "
        f"variables and {constraints:,} constraints need {obstacle}; use --method auto or --method cg"
    )


def milp_model(base: Callable[..., Any] | str, weights: Floats, k: int, rules: Rules) -> Any:
    """The stock formulation of that name or the user's, with the rules added."""
    from mwsdsp.models.big_m import big_m_model
    from mwsdsp.models.milp_rules import add_milp_rules
    from mwsdsp.models.tight import tight_model

    model = ({"big-m": big_m_model, "tight": tight_model}[base] if isinstance(base, str) else base)(
        weights, k
    )
    for name, count in zip(("takes_row", "takes_col"), weights.shape, strict=True):
        if list(model.component(name)) != list(itertools.product(range(count), range(k))):
            raise InputError(f"the formulation must index {name} by line and submatrix, both from 0")
    if not rules:
        return model
    exclusive = rules.rows.exclusive, rules.columns.exclusive
    return add_milp_rules(model, rules.sizes(weights.shape), exclusive, (rules.row_cost, rules.column_cost))


def _task(run: Run) -> tuple[Task, float]:
    """The MILP, and its objective for a weight of 1. A user's formulation gets the user's own units."""
    problem, config, user = run.problem, run.config, run.plugins.formulation
    scale = solver_scale(problem.largest)
    unit = problem.scale if user else scale
    rules = replace(
        problem.rules, row_cost=problem.rules.row_cost * unit, column_cost=problem.rules.column_cost * unit
    )
    arguments = (user or config.formulation, problem.finite * unit, problem.k, rules)
    settings: dict[str, Any] = {
        "scale": scale / unit,
        "gap": 0.9 * config.gap,
        "threads": config.threads or 1,
    }
    return Task(milp_model, arguments, ("takes_row", "takes_col"), **settings), unit


def _start_values(run: Run, blocks: list[Block]) -> dict[str, Floats]:
    problem = run.problem
    blocks = sorted(blocks, key=lambda block: -block.weight(problem.weights))
    blocks += [Block(np.zeros(0, int), np.zeros(0, int))] * (problem.k - len(blocks))
    rows, columns = (side.T.astype(float) for side in memberships(blocks, problem.shape))
    start = {"takes_row": rows, "takes_col": columns}
    if not run.plugins.formulation:
        start |= {"covers": rows[:, None] * columns} | ({"used": rows.max(axis=0)} if problem.rules else {})
    return start


def offer_if_feasible(run: Run, blocks: list[Block], source: str) -> None:
    """Offer ``blocks`` if the user's formulation allows them, heaviest first."""
    task = replace(_task(run)[0], start=_start_values(run, blocks), fixed=True)
    with suppress(SolverError):  # Some interfaces fail on a constraint that the fixed values alone break.
        if run.solvers.mip.solve(task, run.deadline.share(WARM_START_SHARE)).values:
            run.offer(blocks, source)


def _offer(run: Run, outcome: Outcome) -> float:
    problem = run.problem
    rows, columns = (
        outcome.values[name].reshape(-1, problem.k).T > 0.5 for name in ("takes_row", "takes_col")
    )
    blocks = list(map(Block.where, rows, columns))
    if not run.plugins.formulation:  # A solver whose options relax the model can answer with overlaps.
        blocks = [problem.rules.trimmed(block, problem.weights) for block in blocks]
        blocks = problem.rules.compatible(blocks, problem.shape, problem.k)
    return run.offer(blocks, "milp")


def milp(run: Run) -> str:
    """Give the whole problem to the MIP solver, and take each solution that it reports on the way."""
    task, unit = _task(run)
    if run.config.formulation == "tight":
        from mwsdsp.search.warm_start import warm_start

        warm_start(run, run.deadline.share(WARM_START_SHARE))
        task = replace(task, start=_start_values(run, run.solution))
    if run.over:
        return "finished"
    outcome = run.solvers.mip.solve(task, run.deadline, report=lambda interim: _offer(run, interim))
    value, user = _offer(run, outcome) if outcome.values else -math.inf, run.plugins.formulation
    if user and outcome.termination is Termination.INFEASIBLE:
        raise InputError(
            f"{user.name} has no solution{f' with {run.config.rules}' if run.config.rules else ''}"
        )
    tolerance = 1e-5 * max(abs(value), run.problem.largest) + run.config.gap * abs(value)
    if user and value > -math.inf and value > outcome.bound / unit + tolerance:
        run.warn(f"the objective of {user.name} is not the weight, so its bound is dropped")
    else:
        run.prove(outcome.bound / unit, "milp")
    if outcome.termination is Termination.FINISHED and not run.objective and not run.over:
        price_by_mip(run)
    return "time_limit" if outcome.termination is Termination.TIME_LIMIT else "finished"
