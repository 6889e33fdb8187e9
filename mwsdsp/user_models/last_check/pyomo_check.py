"""Holding an answer against one Pyomo model.

A solver only proposes values for the variables that the answer leaves open. The model as the user wrote it
is then evaluated.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.gdp import Disjunct, Disjunction
from scipy import sparse

from mwsdsp.backends import highs, pyomo_solvers
from mwsdsp.backends.conditioning import ROUNDING, condition_program
from mwsdsp.backends.linear import Task, Termination
from mwsdsp.backends.program import Program
from mwsdsp.blocks import Floats
from mwsdsp.errors import SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_pyomo.matrix_form import ranges_of
from mwsdsp.user_models.from_pyomo.transformations import linearise
from mwsdsp.user_models.last_check.pyomo_evaluation import Evaluator, Form, NotLinearError, UndefinedError

#: How far a solver's value for a real variable may be off, as a share of its size: if linear, and if not.
LINEAR_ERROR = 1e-8
NONLINEAR_ERROR = 2e-6

TIGHT_TOLERANCES = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-9}

#: The clock is read once for so many constraints.
CONSTRAINTS_PER_CLOCK_READING = 1000

#: The most constraints that are named when they cannot hold together.
MAX_NAMED = 3

#: The most times that a nonlinear objective is replaced by its tangent, and the step that measures a slope.
MAX_TANGENTS = 8
SLOPE_STEP = 1e-6

#: A constraint, and a linear form in the open variables that it keeps at most 0.
Inequality = tuple[Any, Form]


class PyomoCheck:
    """Holds answers against one model.

    Attributes
    ----------
    value, error
        The objective under the last answer that held, and how far that may be off.
    is_maximum
        Whether no other values of the open variables give more.
    """

    def __init__(self, model: Any, name: str, objective: Any = None, solver: str = "highs") -> None:
        """The ``solver`` is for a model that is not linear in its open variables."""
        self._model = model
        self._objective = 0 if objective is None else objective.expr
        self._solver = solver
        self._logic = {id(block): _logic_of(block) for block in _blocks_of(model)}
        linearise(model, name)
        self._constraints = _constraints_of(model)
        self.value = 0.0
        self.error = 0.0
        self.is_maximum = True
        self.will_fix([])

    def will_fix(self, variables: list[Any]) -> None:
        """Name the variables that make an answer, and note the ranges that the user left to them."""
        self._answer = variables
        self._low, self._high, _ = ranges_of(variables)
        for index, variable in enumerate(variables):
            if variable.fixed:
                self._low[index] = self._high[index] = variable.value

    def find_broken(self, values: Any, deadline: Deadline) -> str | None:
        """Return what an answer breaks: a component by its name, or no text. None means that is not known."""
        outside = np.flatnonzero((values < self._low) | (values > self._high))
        if len(outside):
            return f"the bounds on {self._answer[outside[0]].name}"
        for variable, value in zip(self._answer, map(int, values), strict=True):
            variable.fix(value, skip_validation=True)
        self.is_maximum = True
        evaluator = Evaluator()
        try:
            broken = self._complete(evaluator, deadline)
            if broken != "":
                return broken
            self.value, self.error, _ = evaluator.form(self._objective)
        except UndefinedError:
            return "the domain of a function" if self.is_maximum else None
        return self._broken_logic(evaluator, self._model)

    def _complete(self, evaluator: Evaluator, deadline: Deadline) -> str | None:
        """Give the open variables their best values, or return what is broken."""
        inequalities: list[Inequality] = []
        has_nonlinear_constraint = False
        for count, constraint in enumerate(self._constraints):
            if not count % CONSTRAINTS_PER_CLOCK_READING and deadline.expired():
                return None
            try:
                for excess in evaluator.excesses(constraint.expr):
                    if excess.terms:
                        inequalities.append((constraint, excess))
                    elif excess.value > excess.error:
                        return str(constraint.name)
            except NotLinearError:
                has_nonlinear_constraint = True
        try:
            gains = evaluator.form(self._objective).terms
        except NotLinearError:
            gains = None
            for variable in identify_variables(self._objective, include_fixed=False):
                evaluator.form(variable)
        if not evaluator.open_variables:
            return ""
        if has_nonlinear_constraint:
            return self._complete_by_solver(evaluator, deadline)
        completion = _LinearCompletion(evaluator, inequalities, deadline)
        if gains is not None:
            return completion.maximise(np.array([gains.get(index, 0.0) for index in range(completion.size)]))
        if self._complete_by_solver(evaluator, deadline) == "":
            return ""
        return self._complete_by_tangents(evaluator, completion)

    def _complete_by_solver(self, evaluator: Evaluator, deadline: Deadline) -> str | None:
        """The solver changes the objective and loads its values, so it gets a model of references."""
        if self._solver == "highs":
            return None
        view = pyo.ConcreteModel()
        view.x = pyo.Reference(evaluator.open_variables)
        view.holds = pyo.Reference(self._constraints)
        view.goal = pyo.Objective(expr=self._objective, sense=pyo.maximize)
        try:
            task = Task(lambda: view, (), ("x",))
            outcome = pyomo_solvers.solve_with_pyomo(self._solver, task, {}, deadline, None)
        except Exception:  # Each interface has its own way to fail.
            return None
        if not outcome.values:
            return "its constraints" if outcome.termination is Termination.INFEASIBLE else None
        values = outcome.values["x"]
        evaluator.propose(values, NONLINEAR_ERROR * np.maximum(np.abs(values), 1))
        return next(
            (str(constraint.name) for constraint in self._constraints if evaluator.breaks(constraint)), ""
        )

    def _complete_by_tangents(self, evaluator: Evaluator, completion: "_LinearCompletion") -> str | None:
        """Maximise the objective's tangent, again and again. That finds the maximum of a monotone one."""
        self.is_maximum = False
        slopes: Floats = np.zeros(completion.size)
        best_slopes = slopes
        best_value = -math.inf
        for _ in range(MAX_TANGENTS):
            broken = completion.maximise(slopes)
            if broken != "":
                return broken
            value = self._objective_at(evaluator, completion.values)
            if value <= best_value > -math.inf:
                break
            best_value = value
            best_slopes = slopes
            slopes = self._slopes_at(evaluator, completion.values, value)
        return completion.maximise(best_slopes)

    def _objective_at(self, evaluator: Evaluator, values: Floats) -> float:
        evaluator.propose(values, np.zeros(len(values)), rounds=False)
        try:
            return evaluator.form(self._objective).value
        except UndefinedError:
            return -math.inf

    def _slopes_at(self, evaluator: Evaluator, values: Floats, objective: float) -> Floats:
        """Where the objective has no value, a step towards one counts as a slope of 1."""
        in_objective = {id(variable) for variable in identify_variables(self._objective, include_fixed=False)}
        slopes = np.zeros(len(values))
        for index, variable in enumerate(evaluator.open_variables):
            if id(variable) in in_objective:
                moved = values.copy()
                step = SLOPE_STEP * max(abs(values[index]), 1)
                moved[index] += step
                slopes[index] = (self._objective_at(evaluator, moved) - objective) / step
        return np.nan_to_num(slopes, nan=1, posinf=1, neginf=-1)

    def _broken_logic(self, evaluator: Evaluator, block: Any) -> str:
        """Evaluate what the solver knew only as it was made linear."""
        for statement in self._logic[id(block)]:
            if statement.ctype is Disjunct:
                broken = statement.binary_indicator_var.value and self._broken_logic(evaluator, statement)
                if broken:
                    return str(broken)
            elif not _is_true(evaluator, statement):
                return str(statement.name)
        return ""


class _LinearCompletion:
    """The linear constraints on the open variables, for which HiGHS proposes ``values``."""

    def __init__(self, evaluator: Evaluator, inequalities: list[Inequality], deadline: Deadline) -> None:
        self._evaluator = evaluator
        self._deadline = deadline
        self._constraints = [constraint for constraint, _ in inequalities]
        self.size = len(evaluator.open_variables)
        self.values = np.zeros(self.size)
        forms = [form for _, form in inequalities]
        coefficients = np.array([factor for form in forms for factor in form.terms.values()], float)
        indices = [index for form in forms for index in form.terms]
        ends = np.cumsum([0, *(len(form.terms) for form in forms)])
        self._matrix = sparse.csr_array((coefficients, indices, ends), (len(forms), self.size))
        self._limits = np.array([form.error - form.value for form in forms])

    def maximise(self, gains: Floats) -> str | None:
        """Propose the best values to the evaluator. Return what is broken, as `find_broken` does."""
        ranges = ranges_of(self._evaluator.open_variables)
        program, units = condition_program(Program(gains, self._matrix, self._limits, *ranges))
        try:
            outcome = highs.solve_with_highs(program.task(), TIGHT_TOLERANCES, self._deadline, None, [])
        except SolverError:
            return None
        if outcome.termination is Termination.INFEASIBLE:
            names = dict.fromkeys(constraint.parent_component().name for constraint in self._constraints)
            return " or ".join(list(names)[:MAX_NAMED])
        if outcome.termination is not Termination.FINISHED:
            return None
        values = np.clip(outcome.values["x"], program.low, program.high)
        self.values = np.where(program.is_integer, values.round(), values) * units
        errors = LINEAR_ERROR * np.maximum(np.abs(self.values), units) * ~program.is_integer
        self._evaluator.propose(self.values, errors)
        allowances = abs(self._matrix) @ (errors + ROUNDING * np.abs(self.values))
        is_broken = self._matrix @ self.values - self._limits > allowances
        if is_broken.any():
            return str(self._constraints[is_broken.argmax()].name)
        return ""


def _blocks_of(model: Any) -> list[Any]:
    return [model, *model.component_data_objects(Disjunct, descend_into=(pyo.Block, Disjunct))]


def _constraints_of(block: Any) -> list[Any]:
    return list(block.component_data_objects(pyo.Constraint, active=True))


def _logic_of(block: Any) -> list[Any]:
    """Return the statements of a block that are restated for a solver."""
    kinds = (pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction, Disjunct)
    statements = list(block.component_data_objects(kinds, active=True))
    if block.ctype is Disjunct:
        return _constraints_of(block) + statements
    return statements


def _is_true(evaluator: Evaluator, statement: Any) -> bool:
    if statement.ctype is pyo.Constraint:
        return not evaluator.breaks(statement)
    if statement.ctype is Disjunction:
        count = sum(round(disjunct.binary_indicator_var.value or 0) for disjunct in statement.disjuncts)
        return count == 1 or (count > 1 and not statement.xor)
    if statement.ctype is pyo.SOSConstraint:
        members = sorted(statement.get_items(), key=lambda item: item[1])
        forms = [evaluator.form(variable) for variable, _ in members]
        nonzero = [position for position, form in enumerate(forms) if abs(form.value) > form.error]
        return not nonzero or nonzero[-1] - nonzero[0] < statement.level
    for variable in identify_variables(statement.expr):
        if variable.ctype is pyo.BooleanVar and not variable.fixed:
            variable.set_value(bool(getattr(variable.get_associated_binary(), "value", False)))
    return bool(pyo.value(statement.expr))
