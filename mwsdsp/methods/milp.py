"""The compact MILPs: section 2.4 of the paper, and the tight formulation."""

import itertools
import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import psutil

from mwsdsp.backends.linear import Outcome, Task, Termination, solver_scale
from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.config import FORMULATIONS, Config
from mwsdsp.engine.run import Run
from mwsdsp.errors import InfeasibleError, ModelTooLargeError, SolverError
from mwsdsp.exact.single_submatrix import price_by_mip
from mwsdsp.problems.base import Problem
from mwsdsp.rules import Rules
from mwsdsp.tuning.schedules import ALLOWED

#: Measured cost of one constraint, from building the model to the solver's first node.
SECONDS_PER_CONSTRAINT = 6e-5
BYTES_PER_CONSTRAINT = 3000

#: Models that load faster than this are never refused, however short the limit.
QUICK_SECONDS = 1.0


#: A solver can take a coefficient for 0 if it is below the first, or below that share of the largest.
FAINT, FAINT_SHARE = 1e-5, 1e-8

#: A solver's value for a solution is its weight if the two differ by less than this share.
SAME_VALUE = 1e-7


def model_size(name: str, shape: tuple[int, ...], k: int, rules: Rules) -> tuple[int, int]:
    """The variables and constraints of a stock formulation, from its eight smallest cases.

    Both numbers are linear in the rows, in the columns and in K.
    """
    counts = np.zeros(2, object)
    for corner in itertools.product((1, 2), repeat=3):
        model = milp_model(name, np.ones(corner[:2]), corner[2], rules)
        share = math.prod(
            size - 1 if end == 2 else 2 - size for end, size in zip(corner, (*shape, k), strict=True)
        )
        counts += share * np.array([model.nvariables(), model.nconstraints()], object)
    return counts[0], counts[1]


def check_size(problem: Problem, config: Config) -> None:
    """Refuse a model that could not even be loaded within the time limit or the memory."""
    (rows, columns), k = problem.shape, problem.k
    name = config.formulation if config.formulation in FORMULATIONS else "big-m"
    variables, constraints = model_size(name, problem.shape, k, problem.rules)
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


def milp_model(name: str, weights: Floats, k: int, rules: Rules) -> Any:
    """The stock formulation of that name, with the rules added."""
    from mwsdsp.models.big_m import big_m_model
    from mwsdsp.models.coverage import coverage_model
    from mwsdsp.models.milp_rules import add_milp_rules
    from mwsdsp.models.tight import tight_model

    model = {"big-m": big_m_model, "tight": tight_model, "coverage": coverage_model}[name](weights, k)
    if not rules.binds_lines:
        return model
    exclusive = rules.rows.exclusive, rules.columns.exclusive
    return add_milp_rules(model, rules.sizes(weights.shape), exclusive, (rules.row_cost, rules.column_cost))


def _task(run: Run) -> tuple[Task, float]:
    """The MILP, and its objective for a weight of 1. A user's formulation gets the user's own units."""
    problem, config = run.problem, run.config
    scale, variables = solver_scale(problem.largest if problem.largest > 0 else 1), ("takes_row", "takes_col")
    settings: dict[str, Any] = {"gap": 0.9 * config.gap, "threads": config.threads or 1}
    if problem.formulation:
        task = Task(problem.formulation.linear, (), variables, scale=scale / problem.scale, **settings)
        return task, problem.scale
    rules = replace(
        problem.rules, row_cost=problem.rules.row_cost * scale, column_cost=problem.rules.column_cost * scale
    )
    arguments = (config.formulation, problem.finite * scale, problem.k, rules)
    return Task(milp_model, arguments, variables, **settings), scale


def _hidden(run: Run, unit: float) -> float:
    """The weight that a solver may overlook, since the weights are coefficients of constraints too."""
    sizes = np.abs(run.problem.weights[np.isfinite(run.problem.weights)])
    return run.problem.k * float(
        sizes.sum(where=sizes < max(FAINT / unit, FAINT_SHARE * run.problem.largest))
    )


def _start_values(run: Run, blocks: list[Block]) -> dict[str, Floats]:
    problem = run.problem
    blocks = sorted(
        blocks,
        key=lambda block: -(block.weight(problem.weights) if problem.is_additive else len(block.columns)),
    )
    blocks += [Block(np.zeros(0, int), np.zeros(0, int))] * (problem.k - len(blocks))
    rows, columns = (side.T.astype(float) for side in memberships(blocks, problem.shape))
    start = {"takes_row": rows, "takes_col": columns}
    if not run.problem.formulation:
        start |= {"covers": rows[:, None] * columns} | ({"used": rows.max(axis=0)} if problem.rules else {})
    return start


def offer_if_feasible(run: Run, blocks: list[Block], source: str) -> None:
    """Offer ``blocks`` if the user's formulation allows them, heaviest first."""
    task, unit = _task(run)
    _offer_completed(run, replace(task, start=_start_values(run, blocks)), unit, source)


def _offer_completed(run: Run, task: Task, unit: float, source: str) -> None:
    """Fix the start of the ``task``, and let the solver find the best values for all else."""
    with suppress(SolverError):  # Some interfaces fail on a constraint that the fixed values alone break.
        outcome = run.solvers.mip.solve(
            replace(task, fixed=True, gap=0), run.deadline.share(ALLOWED.start_share)
        )
        if outcome.values:
            _offer(run, outcome, unit, source)


def _offer(run: Run, outcome: Outcome, unit: float, source: str = "milp") -> None:
    problem = run.problem
    rows, columns = (
        outcome.values[name].reshape(-1, problem.k).T > 0.5 for name in ("takes_row", "takes_col")
    )
    blocks = [block for block in map(Block.where, rows, columns) if block.size]
    if not run.problem.formulation:  # A solver whose options relax the model can answer with overlaps.
        blocks = [problem.rules.trimmed(block, problem.weights) for block in blocks]
        blocks = problem.rules.compatible(blocks, problem.shape, problem.k)
    weight, bonus = problem.total(blocks), 0.0
    if run.problem.has_own_objective and not math.isclose(
        outcome.objective / unit, weight, rel_tol=SAME_VALUE
    ):
        bonus = outcome.objective / unit - weight
    run.offer(blocks, source, bonus)


def milp(run: Run) -> str:
    """Give the whole problem to the MIP solver, and take each solution that it reports on the way."""
    task, unit = _task(run)
    if run.config.formulation == "tight":
        from mwsdsp.search.warm_start import warm_start

        warm_start(run, run.deadline.share(ALLOWED.start_share))
        task = replace(task, start=_start_values(run, run.solution))
    if run.over:
        return "finished"
    outcome = run.solvers.mip.solve(task, run.deadline, report=lambda interim: _offer(run, interim, unit))
    if outcome.values:
        _offer(run, outcome, unit)
        if run.problem.has_own_objective:  # The variables that only count may still have slack.
            start = {name: values.round() for name, values in outcome.values.items()}
            _offer_completed(run, replace(task, start=start), unit, "milp")
    if run.problem.formulation and outcome.termination is Termination.INFEASIBLE:
        rules = f" with {run.config.rules}" if run.config.rules else ""
        raise InfeasibleError(f"{run.config.formulation} has no solution{rules}")
    run.prove(outcome.bound / unit + _hidden(run, unit), "milp")
    if outcome.termination is Termination.FINISHED and not (
        run.objective or run.over or run.problem.has_own_objective
    ):
        price_by_mip(run)
    return "time_limit" if outcome.termination is Termination.TIME_LIMIT else "finished"
