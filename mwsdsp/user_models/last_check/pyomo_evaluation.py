"""What a Pyomo model says once an answer is fixed in it, term by term and with its rounding errors.

The solve reads models by other code. Here a solver only proposes values for the variables that are left
open, and the model as the user wrote it is then evaluated.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.gdp import Disjunct, Disjunction
from scipy import sparse

from mwsdsp.backends import highs, pyomo_solvers
from mwsdsp.backends.conditioning import ROUNDING, condition_program
from mwsdsp.backends.linear import Task, Termination
from mwsdsp.backends.program import Program
from mwsdsp.errors import SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_pyomo.matrix_form import ranges_of
from mwsdsp.user_models.from_pyomo.transformations import linearise

#: How far a solver's value for a real variable may be off, as a share of its size: if linear, and if not.
LINEAR_ERROR, CURVED_ERROR = 1e-8, 2e-6

TIGHT = dict.fromkeys(("mip_feasibility_tolerance", "primal_feasibility_tolerance"), 1e-9)

#: A number, the most that it can be off, and the coefficient of each open variable by its place.
Form = tuple[float, float, dict[int, float]]

NO_TERMS: dict[int, float] = {}


class _CurvedError(Exception):
    """An expression is not linear in the open variables."""


class _Evaluator:
    """A variable is open unless it is fixed, or has a value and its error among the ``proposed``."""

    def __init__(self) -> None:
        self.open: dict[int, tuple[int, Any]] = {}
        self.proposed: dict[int, tuple[float, float]] = {}

    def form(self, node: Any) -> Form:
        """Whole numbers are exact, so a big M that is switched off leaves no error."""
        if node.__class__ in (int, float) or not hasattr(node, "is_expression_type"):
            return float(node), ROUNDING * abs(node) if math.isinf(node) or node % 1 else 0.0, NO_TERMS
        if not node.is_expression_type():
            return self._variable(node) if node.is_variable_type() else self.form(pyo.value(node))
        parts = [self.form(each) for each in node.args]
        if isinstance(node, nodes.SumExpression):
            return _sum(parts)
        if isinstance(node, nodes.ProductExpression):
            return _product(*parts)
        if node.is_named_expression_type():
            return parts[0]
        if isinstance(node, nodes.NegationExpression):
            return _product((-1.0, 0.0, NO_TERMS), parts[0])
        if isinstance(node, nodes.DivisionExpression) and not parts[1][2]:
            value, error, _ = parts[1]
            return _product(parts[0], (1 / value, (error / abs(value) + ROUNDING) / abs(value), NO_TERMS))
        if any(terms for _, _, terms in parts):
            raise _CurvedError
        ends = [[value + sign * error for value, error, _ in parts] for sign in (0, 1)]
        value, other = (float(pyo.value(node.create_node_with_local_data(tuple(each)))) for each in ends)
        return value, abs(value - other) + (ROUNDING * abs(value) if value % 1 else 0), NO_TERMS

    def _variable(self, variable: Any) -> Form:
        if variable.fixed:
            return self.form(variable.value)
        if known := self.proposed.get(id(variable)):
            return *known, NO_TERMS
        return 0.0, 0.0, {self.open.setdefault(id(variable), (len(self.open), variable))[0]: 1.0}

    def excesses(self, constraint: Any) -> Iterator[Form]:
        """What must be at most 0."""
        relation = constraint.expr
        sides = [self.form(each) for each in relation.args if each is not None]
        for first, second in itertools.pairwise(sides):
            if first[0] > -math.inf and second[0] < math.inf:
                yield (excess := _sum([first, _product((-1.0, 0.0, NO_TERMS), second)]))
                if isinstance(relation, nodes.EqualityExpression):
                    yield _product((-1.0, 0.0, NO_TERMS), excess)

    def breaks(self, constraint: Any) -> bool:
        return any(value > error for value, error, terms in self.excesses(constraint) if not terms)

    def propose(self, values: Any, errors: Any) -> None:
        for (_, variable), value, error in zip(self.open.values(), values, errors, strict=True):
            value = round(value) if variable.is_integer() else float(value)
            self.proposed[id(variable)] = value, 0.0 if variable.is_integer() else float(error)
            variable.set_value(value, skip_validation=True)


def _sum(parts: list[Form]) -> Form:
    terms: dict[int, float] = defaultdict(float)
    for _, _, each in parts:
        for place, factor in each.items():
            terms[place] += factor
    return math.fsum([each[0] for each in parts]), sum([each[1] for each in parts]), terms


def _product(first: Form, second: Form) -> Form:
    (a, a_error, a_terms), (b, b_error, b_terms) = first, second
    if a_terms and b_terms:
        raise _CurvedError
    factor, terms = (b, a_terms) if a_terms else (a, b_terms)
    scaled = {place: factor * each for place, each in terms.items()} if terms and factor else NO_TERMS
    return a * b, abs(a) * b_error + abs(b) * a_error, scaled


class Examiner:
    """Holds answers against one model.

    Attributes
    ----------
    worth, error
        The objective under the last answer that held, at its best, and how far that may be off.
    """

    def __init__(self, model: Any, name: str, objective: Any = None, solver: str = "highs") -> None:
        """The ``solver`` is for a model that is not linear in its open variables."""
        self._model, self._objective, self._solver = model, objective, solver
        self._logic = {id(block): _logic_of(block) for block in _blocks(model)}
        linearise(model, name)
        self._constraints = _constraints(model)
        self.worth = self.error = 0.0
        self.will_fix([])

    def will_fix(self, variables: list[Any]) -> None:
        """Name the variables that make an answer, and note the ranges that the user left to them."""
        self._answer, (self._low, self._high, _) = variables, ranges_of(variables)
        for place, each in enumerate(variables):
            if each.fixed:
                self._low[place] = self._high[place] = each.value

    def broken(self, values: Any, deadline: Deadline) -> str | None:
        """What an answer breaks: nothing, or a component by its name; None if that is not known."""
        for place in np.flatnonzero((values < self._low) | (values > self._high)):
            return f"the bounds on {self._answer[place].name}"
        for variable, value in zip(self._answer, map(int, values), strict=True):
            variable.fix(value, skip_validation=True)
        evaluator, rows, is_curved = _Evaluator(), [], False
        for count, each in enumerate(self._constraints):
            if not count % 1000 and deadline.expired():
                return None
            try:
                for excess in evaluator.excesses(each):
                    if excess[2]:
                        rows.append((each, excess))
                    elif excess[0] > excess[1]:
                        return str(each.name)
            except _CurvedError:
                is_curved = True
        try:
            gains = evaluator.form(self._objective.expr if self._objective is not None else 0)
        except _CurvedError:
            is_curved = True
        if evaluator.open:
            broken = (
                self._by_solver(evaluator, deadline)
                if is_curved
                else _by_highs(evaluator, rows, gains, deadline)
            )
            if broken != "":
                return broken
        self.worth, self.error, _ = evaluator.form(self._objective.expr if self._objective is not None else 0)
        return self._broken_logic(evaluator, self._model)

    def _by_solver(self, evaluator: _Evaluator, deadline: Deadline) -> str | None:
        """The solver changes the objective and loads its values, so it gets a model of references."""
        variables, view = [each for _, each in evaluator.open.values()], pyo.ConcreteModel()
        if self._solver == "highs":
            return None
        view.x, view.holds = pyo.Reference(variables), pyo.Reference(self._constraints)
        view.goal = pyo.Objective(expr=self._objective.expr, sense=pyo.maximize)
        try:
            outcome = pyomo_solvers.solve_with_pyomo(
                self._solver, Task(lambda: view, (), ("x",)), {}, deadline, None
            )
        except Exception:  # Each interface has its own way to fail.
            return None
        if not outcome.values:
            return "its constraints" if outcome.termination is Termination.INFEASIBLE else None
        evaluator.propose(values := outcome.values["x"], CURVED_ERROR * np.maximum(np.abs(values), 1))
        return next((str(each.name) for each in self._constraints if evaluator.breaks(each)), "")

    def _broken_logic(self, evaluator: _Evaluator, block: Any) -> str:
        """Evaluate what the solver knew only as it was made linear."""
        for each in self._logic[id(block)]:
            if each.ctype is Disjunct:
                broken = self._broken_logic(evaluator, each) if each.binary_indicator_var.value else ""
            elif each.ctype is pyo.Constraint:
                broken = each.name if evaluator.breaks(each) else ""
            else:
                broken = "" if _is_true(evaluator, each) else each.name
            if broken:
                return str(broken)
        return ""


def _blocks(model: Any) -> list[Any]:
    return [model, *model.component_data_objects(Disjunct, descend_into=(pyo.Block, Disjunct))]


def _constraints(block: Any) -> list[Any]:
    return list(block.component_data_objects(pyo.Constraint, active=True))


def _logic_of(block: Any) -> list[Any]:
    kinds = (pyo.LogicalConstraint, pyo.SOSConstraint, Disjunction, Disjunct)
    own = _constraints(block) if block.ctype is Disjunct else []
    return [*own, *block.component_data_objects(kinds, active=True)]


def _is_true(evaluator: _Evaluator, statement: Any) -> bool:
    if statement.ctype is Disjunction:
        count = sum(round(each.binary_indicator_var.value or 0) for each in statement.disjuncts)
        return count == 1 or (count > 1 and not statement.xor)
    if statement.ctype is pyo.SOSConstraint:
        forms = [evaluator.form(each) for each, _ in sorted(statement.get_items(), key=lambda item: item[1])]
        places = [place for place, (value, error, _) in enumerate(forms) if abs(value) > error]
        return not places or places[-1] - places[0] < statement.level
    for each in nodes.identify_variables(statement.expr):
        if each.ctype is pyo.BooleanVar and not each.fixed:
            each.set_value(bool(getattr(each.get_associated_binary(), "value", False)))
    return bool(pyo.value(statement.expr))


def _by_highs(
    evaluator: _Evaluator, rows: list[tuple[Any, Form]], gains: Form, deadline: Deadline
) -> str | None:
    variables, forms = [each for _, each in evaluator.open.values()], [form for _, form in rows]
    entries = [[each for form in forms for each in pick(form[2])] for pick in (dict.values, dict.keys)]
    ends = np.cumsum([0, *(len(form[2]) for form in forms)])
    matrix = sparse.csr_array((np.array(entries[0], float), entries[1], ends), (len(forms), len(variables)))
    limits = np.array([error - value for value, error, _ in forms])
    slopes = np.array([gains[2].get(place, 0.0) for place in range(len(variables))])
    program, units = condition_program(Program(slopes, matrix, limits, *ranges_of(variables)))
    try:
        outcome = highs.solve_with_highs(program.task(), TIGHT, deadline, None, [])
    except SolverError:
        return None
    if outcome.termination is Termination.INFEASIBLE:
        return " or ".join(list(dict.fromkeys(each.parent_component().name for each, _ in rows))[:3])
    if outcome.termination is not Termination.FINISHED:
        return None
    values = np.clip(outcome.values["x"], program.low, program.high)
    values = np.where(program.is_integer, values.round(), values) * units
    errors = LINEAR_ERROR * np.maximum(np.abs(values), units) * ~program.is_integer
    evaluator.propose(values, errors)
    is_broken = matrix @ values - limits > abs(matrix) @ (errors + ROUNDING * np.abs(values))
    return str(rows[is_broken.argmax()][0].name) if is_broken.any() else ""
