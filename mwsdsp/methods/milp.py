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
from mwsdsp.engine.run import GAP_SAFETY_FACTOR, Run
from mwsdsp.errors import InfeasibleError, ModelTooLargeError, SolverError
from mwsdsp.exact.single_submatrix import price_by_mip
from mwsdsp.problems.base import Problem
from mwsdsp.rules import Rules
from mwsdsp.tuning.schedules import BUDGETS

#: Measured cost of one constraint, from building the model to the solver's first node.
SECONDS_PER_CONSTRAINT = 6e-5
BYTES_PER_CONSTRAINT = 3000

#: Models that load faster than this are never refused, however short the limit.
QUICK_SECONDS = 1.0

#: A solver can take a coefficient for 0 if it is below this, or below this share of the largest.
TINY_COEFFICIENT = 1e-5
TINY_COEFFICIENT_SHARE = 1e-8

#: A solver's value for a solution is its weight if the two differ by less than this share.
VALUE_TOLERANCE = 1e-7

#: The variables that hold the solution in every formulation.
SOLUTION_VARIABLES = ("takes_row", "takes_col")


def model_size(name: str, shape: tuple[int, ...], k: int, rules: Rules) -> tuple[int, int]:
    """Return the numbers of variables and constraints of a stock formulation.

    Both are linear in the rows, in the columns and in K. So they are extrapolated from the eight models in
    which each of those is 1 or 2.
    """
    variables = 0
    constraints = 0
    for small_rows, small_columns, small_k in itertools.product((1, 2), repeat=3):
        model = milp_model(name, np.ones((small_rows, small_columns)), small_k, rules)
        factor = (
            _extrapolation_factor(small_rows, shape[0])
            * _extrapolation_factor(small_columns, shape[1])
            * _extrapolation_factor(small_k, k)
        )
        variables += factor * model.nvariables()
        constraints += factor * model.nconstraints()
    return variables, constraints


def _extrapolation_factor(small_size: int, size: int) -> int:
    """Return the factor of f(``small_size``) in f(``size``), for a linear f that is known at 1 and 2."""
    if small_size == 2:
        return size - 1
    return 2 - size


def check_size(problem: Problem, config: Config) -> None:
    """Refuse a model that could not even be loaded within the time limit or the memory."""
    rows, columns = problem.shape
    name = config.formulation if config.formulation in FORMULATIONS else "big-m"
    variables, constraints = model_size(name, problem.shape, problem.k, problem.rules)
    seconds = constraints * SECONDS_PER_CONSTRAINT
    memory = constraints * BYTES_PER_CONSTRAINT
    free_memory = psutil.virtual_memory().available
    if memory > free_memory:
        obstacle = f"about {memory / 1e9:.0f} GB of memory, and {free_memory / 1e9:.1f} GB are free"
    elif config.time_limit and seconds > max(config.time_limit, QUICK_SECONDS):
        obstacle = f"about {seconds:.0f} s just to load, and the time limit is {config.time_limit:g} s"
    else:
        return
    raise ModelTooLargeError(
        f"the {config.formulation} MILP for {rows} x {columns} with K={problem.k} is too large: "
        f"its {variables:,} variables and {constraints:,} constraints need {obstacle}; "
        "use --method auto or --method cg"
    )


def milp_model(name: str, weights: Floats, k: int, rules: Rules) -> Any:
    """Return the stock formulation of that name, with the rules added."""
    from mwsdsp.models.big_m import big_m_model
    from mwsdsp.models.coverage import coverage_model
    from mwsdsp.models.milp_rules import add_milp_rules
    from mwsdsp.models.tight import tight_model

    builders = {"big-m": big_m_model, "tight": tight_model, "coverage": coverage_model}
    model = builders[name](weights, k)
    if not rules.binds_lines:
        return model
    exclusive = (rules.rows.exclusive, rules.columns.exclusive)
    costs = (rules.row_cost, rules.column_cost)
    return add_milp_rules(model, rules.sizes(weights.shape), exclusive, costs)


def _build_task(run: Run) -> tuple[Task, float]:
    """Return the MILP, and its objective for a weight of 1. A user's formulation gets the user's units."""
    problem = run.problem
    config = run.config
    scale = solver_scale(problem.largest if problem.largest > 0 else 1)
    settings: dict[str, Any] = {"gap": GAP_SAFETY_FACTOR * config.gap, "threads": config.threads or 1}
    if problem.formulation:
        task = Task(
            problem.formulation.linear, (), SOLUTION_VARIABLES, scale=scale / problem.scale, **settings
        )
        return task, problem.scale
    rules = replace(
        problem.rules, row_cost=problem.rules.row_cost * scale, column_cost=problem.rules.column_cost * scale
    )
    arguments = (config.formulation, problem.finite * scale, problem.k, rules)
    return Task(milp_model, arguments, SOLUTION_VARIABLES, **settings), scale


def _overlooked_weight(run: Run, unit: float) -> float:
    """Return the weight that a solver may overlook, since the weights are coefficients of constraints too."""
    problem = run.problem
    magnitudes = np.abs(problem.weights[np.isfinite(problem.weights)])
    is_tiny = magnitudes < max(TINY_COEFFICIENT / unit, TINY_COEFFICIENT_SHARE * problem.largest)
    return problem.k * float(magnitudes.sum(where=is_tiny))


def _build_start(run: Run, blocks: list[Block]) -> dict[str, Floats]:
    """Return the values of the variables for these blocks, in the order that breaks the model's symmetry."""
    problem = run.problem
    if problem.is_additive:
        blocks = sorted(blocks, key=lambda block: -block.weight(problem.weights))
    else:
        blocks = sorted(blocks, key=lambda block: -len(block.columns))
    empty_block = Block(np.zeros(0, int), np.zeros(0, int))
    blocks += [empty_block] * (problem.k - len(blocks))
    rows, columns = memberships(blocks, problem.shape)
    takes_row = rows.T.astype(float)
    takes_column = columns.T.astype(float)
    start = {"takes_row": takes_row, "takes_col": takes_column}
    if not problem.formulation:
        start["covers"] = takes_row[:, None] * takes_column
        if problem.rules:
            start["used"] = takes_row.max(axis=0)
    return start


def offer_if_feasible(run: Run, blocks: list[Block], source: str) -> None:
    """Offer ``blocks`` if the user's formulation allows them, heaviest first."""
    task, unit = _build_task(run)
    _complete_and_offer(run, replace(task, start=_build_start(run, blocks)), unit, source)


def _complete_and_offer(run: Run, task: Task, unit: float, source: str) -> None:
    """Fix the start of the ``task``, let the solver find the best values for all else, and offer that."""
    with suppress(SolverError):  # Some interfaces fail on a constraint that the fixed values alone break.
        fixed_task = replace(task, fixed=True, gap=0)
        outcome = run.solvers.mip.solve(fixed_task, run.deadline.share(BUDGETS.start_fraction))
        if outcome.values:
            _offer_outcome(run, outcome, unit, source)


def _read_blocks(outcome: Outcome, k: int) -> list[Block]:
    """Return the submatrices of a solver's solution that are not empty."""
    rows = outcome.values["takes_row"].reshape(-1, k).T > 0.5
    columns = outcome.values["takes_col"].reshape(-1, k).T > 0.5
    return [block for block in map(Block.where, rows, columns) if block.size]


def _offer_outcome(run: Run, outcome: Outcome, unit: float, source: str = "milp") -> None:
    problem = run.problem
    blocks = _read_blocks(outcome, problem.k)
    if not problem.formulation:  # A solver whose options relax the model can answer with overlaps.
        blocks = [problem.rules.trimmed(block, problem.weights) for block in blocks]
        blocks = problem.rules.compatible(blocks, problem.shape, problem.k)
    bonus = 0.0
    if problem.has_own_objective:
        weight = problem.total(blocks)
        solver_value = outcome.objective / unit
        if not math.isclose(solver_value, weight, rel_tol=VALUE_TOLERANCE):
            bonus = solver_value - weight
    run.offer(blocks, source, bonus)


def milp(run: Run) -> str:
    """Give the whole problem to the MIP solver, and take each solution that it reports on the way."""
    task, unit = _build_task(run)
    if run.config.formulation == "tight":
        from mwsdsp.search.warm_start import warm_start

        warm_start(run, run.deadline.share(BUDGETS.start_fraction))
        task = replace(task, start=_build_start(run, run.solution))
    if run.is_over:
        return "finished"
    outcome = run.solvers.mip.solve(
        task, run.deadline, report=lambda interim: _offer_outcome(run, interim, unit)
    )
    if outcome.values:
        _offer_outcome(run, outcome, unit)
        if run.problem.has_own_objective:  # The variables that only count may still have slack.
            start = {name: values.round() for name, values in outcome.values.items()}
            _complete_and_offer(run, replace(task, start=start), unit, "milp")
    if run.problem.formulation and outcome.termination is Termination.INFEASIBLE:
        message = f"{run.config.formulation} has no solution"
        if run.config.rules:
            message += f" with {run.config.rules}"
        raise InfeasibleError(message)
    run.prove(outcome.bound / unit + _overlooked_weight(run, unit), "milp")
    # If nothing pays, only a bound of exactly 0 closes the gap, and one pricing can prove that.
    needs_exact_zero = not (run.objective or run.is_over or run.problem.has_own_objective)
    if outcome.termination is Termination.FINISHED and needs_exact_zero:
        price_by_mip(run)
    if outcome.termination is Termination.TIME_LIMIT:
        return "time_limit"
    return "finished"
