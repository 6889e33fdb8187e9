"""The compact MILPs: section 2.4 of the paper, and the tight formulation."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import psutil

from mwsdsp.backends.linear import Outcome, Task, Termination, solver_scale
from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.config import FORMULATIONS, Config
from mwsdsp.engine.run import GAP_SAFETY_FACTOR, Run
from mwsdsp.errors import ModelTooLargeError
from mwsdsp.exact.single_submatrix import price_by_mip
from mwsdsp.problems.base import Problem
from mwsdsp.rules import Rules
from mwsdsp.support.registry import selects_part
from mwsdsp.tuning.schedules import BUDGETS

#: Measured cost of one constraint, from building the model to the solver's first node.
SECONDS_PER_CONSTRAINT = 6e-5
BYTES_PER_CONSTRAINT = 3000

#: A formulation has about this many nonzero coefficients for each cell of each submatrix.
NONZEROS_PER_CELL = 10

#: Models that load faster than this are never refused, however short the limit.
QUICK_SECONDS = 1.0

#: A solver can take a coefficient for 0 if it is below this, or below this share of the largest.
TINY_COEFFICIENT = 1e-5
TINY_COEFFICIENT_SHARE = 1e-8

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
    obstacle = find_size_obstacle(constraints, config.time_limit)
    if obstacle:
        raise ModelTooLargeError(
            f"the {config.formulation} MILP for {rows} x {columns} with K={problem.k} is too large: "
            f"its {variables:,} variables and {constraints:,} constraints need {obstacle}; "
            "use --method auto or --method cg"
        )


def find_size_obstacle(constraints: int, time_limit: float | None) -> str | None:
    """Return what so many ``constraints`` need beyond the memory or the time limit, or None if they fit."""
    seconds = constraints * SECONDS_PER_CONSTRAINT
    memory = constraints * BYTES_PER_CONSTRAINT
    free_memory = psutil.virtual_memory().available
    if memory > free_memory:
        return f"about {memory / 1e9:.0f} GB of memory, and {free_memory / 1e9:.1f} GB are free"
    if time_limit and seconds > max(time_limit, QUICK_SECONDS):
        return f"about {seconds:.0f} s just to load, and the time limit is {time_limit:g} s"
    return None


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


def milp(run: Run) -> str:
    """Give the whole problem to the MIP solver, and take each solution that it reports on the way."""
    return Milp(run).solve()


def finish_milp(run: Run, termination: Termination) -> str:
    """Return the stop reason of a run whose MILP has ended with this ``termination``."""
    # If nothing pays, only a bound of exactly 0 closes the gap, and one pricing can prove that.
    if termination is Termination.FINISHED and not (run.objective or run.is_over):
        price_by_mip(run)
    if termination is Termination.TIME_LIMIT:
        return "time_limit"
    return "finished"


class Milp:
    """The run of one formulation in the MIP solver. A subclass puts another model in its place.

    Attributes
    ----------
    task, unit
        The model for the solver, and its objective for a weight of 1.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        largest = run.problem.largest
        task, self.unit = self._build_task(solver_scale(largest if largest > 0 else 1))
        self.task = replace(
            task,
            gap=GAP_SAFETY_FACTOR * run.config.gap,
            threads=run.config.threads or 1,
            nonzeros=NONZEROS_PER_CELL * run.problem.weights.size * run.problem.k,
        )

    def solve(self) -> str:
        """Solve the model, prove the solver's bound, and return the stop reason."""
        run = self.run
        task = self.task
        if run.config.formulation == "tight" and selects_part(run.config.parts, "local-search"):
            from mwsdsp.search.warm_start import warm_start

            warm_start(run, run.deadline.share(BUDGETS.start_fraction))
            task = replace(task, start=self._build_start(run.solution))
        if run.is_over:
            return "finished"
        outcome = run.solvers.mip.solve(task, run.deadline, report=self._offer)
        if outcome.values:
            self._offer(outcome)
        run.prove(outcome.bound / self.unit + self._find_overlooked_weight(), "milp")
        return self._finish(outcome)

    def _build_task(self, scale: float) -> tuple[Task, float]:
        """Return the model with its objective multiplied by ``scale``, and its unit."""
        problem = self.run.problem
        rules = problem.rules
        rules = replace(rules, row_cost=rules.row_cost * scale, column_cost=rules.column_cost * scale)
        arguments = (self.run.config.formulation, problem.finite * scale, problem.k, rules)
        return Task(milp_model, arguments, SOLUTION_VARIABLES), scale

    def _finish(self, outcome: Outcome) -> str:
        return finish_milp(self.run, outcome.termination)

    def _find_overlooked_weight(self) -> float:
        """Return the weight that a solver may overlook, since weights are coefficients of constraints too."""
        problem = self.run.problem
        magnitudes = np.abs(problem.weights[np.isfinite(problem.weights)])
        is_tiny = magnitudes < max(TINY_COEFFICIENT / self.unit, TINY_COEFFICIENT_SHARE * problem.largest)
        return problem.k * float(magnitudes.sum(where=is_tiny))

    def _build_line_values(self, blocks: list[Block]) -> dict[str, Floats]:
        """Return the values of the lines for these blocks, in the order that breaks the model's symmetry."""
        problem = self.run.problem
        if problem.is_additive:
            blocks = sorted(blocks, key=lambda block: -block.weight(problem.weights))
        else:
            blocks = sorted(blocks, key=lambda block: -len(block.columns))
        empty_block = Block(np.zeros(0, int), np.zeros(0, int))
        blocks += [empty_block] * (problem.k - len(blocks))
        rows, columns = memberships(blocks, problem.shape)
        return {"takes_row": rows.T.astype(float), "takes_col": columns.T.astype(float)}

    def _build_start(self, blocks: list[Block]) -> dict[str, Floats]:
        """Return the values of all variables for these blocks."""
        start = self._build_line_values(blocks)
        start["covers"] = start["takes_row"][:, None] * start["takes_col"]
        if self.run.problem.rules:
            start["used"] = start["takes_row"].max(axis=0)
        return start

    def _read_blocks(self, outcome: Outcome) -> list[Block]:
        """Return the submatrices of a solver's solution that are not empty."""
        k = self.run.problem.k
        rows = outcome.values["takes_row"].reshape(-1, k).T > 0.5
        columns = outcome.values["takes_col"].reshape(-1, k).T > 0.5
        return [block for block in map(Block.where, rows, columns) if block.size]

    def _offer(self, outcome: Outcome) -> None:
        """Offer a solution. A solver whose options relax the model can answer with overlaps."""
        problem = self.run.problem
        blocks = [problem.rules.trimmed(block, problem.weights) for block in self._read_blocks(outcome)]
        self.run.offer(problem.rules.compatible(blocks, problem.shape, problem.k), "milp")
