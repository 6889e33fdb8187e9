"""Evaluating Pyomo expressions term by term, with their rounding errors.

The solve reads models by other code.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core import expr as nodes

from mwsdsp.backends.conditioning import ROUNDING


class Form(NamedTuple):
    """A number, the most that it can be off, and the coefficient of each open variable by its index."""

    value: float
    error: float
    terms: dict[int, float]


NO_TERMS: dict[int, float] = {}
MINUS_ONE = Form(-1.0, 0.0, NO_TERMS)


class NotLinearError(Exception):
    """An expression is not linear in the open variables."""


class UndefinedError(Exception):
    """An expression has no value, as after a division by 0."""


class Evaluator:
    """Evaluates expressions. A variable is open unless it is fixed, or a value was proposed for it.

    Attributes
    ----------
    open_variables
        The open variables that were met so far. The terms of a `Form` count along this list.
    """

    def __init__(self) -> None:
        self.open_variables: list[Any] = []
        self._indices: dict[int, int] = {}
        self._known: dict[int, Form] = {}

    def form(self, node: Any) -> Form:
        """Evaluate an expression. Integers are exact, so a big M that is switched off leaves no error."""
        if node.__class__ in (int, float) or not hasattr(node, "is_expression_type"):
            return Form(float(node), _rounding_of(node), NO_TERMS)
        if node.is_variable_type():
            return self._variable(node)
        if not node.is_expression_type():
            return self.form(pyo.value(node))
        if isinstance(node, nodes.Expr_ifExpression):
            condition, if_true, if_false = node.args
            return self.form(if_true if self._holds(condition) else if_false)
        parts = [self._known.get(id(argument)) or self.form(argument) for argument in node.args]
        if isinstance(node, nodes.SumExpression):
            return _sum(parts)
        if isinstance(node, nodes.ProductExpression):
            return _product(*parts)
        if node.is_named_expression_type():
            return parts[0]
        if isinstance(node, nodes.NegationExpression):
            return _product(MINUS_ONE, parts[0])
        if isinstance(node, nodes.DivisionExpression) and not parts[1].terms:
            return _product(parts[0], _reciprocal(parts[1]))
        return _function(node, parts)

    def _variable(self, variable: Any) -> Form:
        if variable.fixed:
            self._known[id(variable)] = self.form(variable.value)
        if id(variable) in self._known:
            return self._known[id(variable)]
        if id(variable) not in self._indices:
            self._indices[id(variable)] = len(self.open_variables)
            self.open_variables.append(variable)
        return Form(0.0, 0.0, {self._indices[id(variable)]: 1.0})

    def _holds(self, condition: Any) -> bool:
        """Decide the condition of an if-then-else. A tie meets an inequality unless that is strict."""
        if not isinstance(condition, nodes.RelationalExpression):
            truth = self.form(condition)
            if truth.terms:
                raise NotLinearError
            return bool(truth.value)
        excesses = list(self.excesses(condition))
        if any(excess.terms for excess in excesses):
            raise NotLinearError
        strictness = getattr(condition, "strict", False)
        if isinstance(strictness, bool):
            strictness = [strictness] * len(excesses)
        for excess, is_strict in zip(excesses, strictness, strict=True):
            if excess.value > excess.error or (is_strict and excess.value >= -excess.error):
                return False
        return True

    def excesses(self, relation: Any) -> Iterator[Form]:
        """Yield what must be at most 0 for a relation to hold."""
        sides = [self.form(side) for side in relation.args if side is not None]
        for smaller, larger in itertools.pairwise(sides):
            if smaller.value > -math.inf and larger.value < math.inf:
                excess = _sum([smaller, _product(MINUS_ONE, larger)])
                yield excess
                if isinstance(relation, nodes.EqualityExpression):
                    yield _product(MINUS_ONE, excess)

    def breaks(self, constraint: Any) -> bool:
        """Return whether a constraint fails in a part that has no open variable."""
        return any(
            excess.value > excess.error for excess in self.excesses(constraint.expr) if not excess.terms
        )

    def propose(self, values: Iterable[float], errors: Iterable[float], rounds: bool = True) -> None:
        """Give each open variable a value, which for a real one may be off by its error."""
        for variable, value, error in zip(self.open_variables, values, errors, strict=True):
            proposed = Form(float(value), float(error), NO_TERMS)
            if rounds and variable.is_integer():
                proposed = Form(round(value), 0.0, NO_TERMS)
            self._known[id(variable)] = proposed
            variable.set_value(proposed.value, skip_validation=True)


def _rounding_of(number: float) -> float:
    if math.isinf(number) or number % 1:
        return ROUNDING * abs(number)
    return 0.0


def _sum(parts: Sequence[Form]) -> Form:
    terms: dict[int, float] = defaultdict(float)
    for part in parts:
        for index, factor in part.terms.items():
            terms[index] += factor
    return Form(math.fsum([part.value for part in parts]), sum([part.error for part in parts]), terms)


def _product(first: Form, second: Form) -> Form:
    if first.terms and second.terms:
        raise NotLinearError
    if first.terms:
        first, second = second, first
    terms = NO_TERMS
    if first.value and second.terms:
        terms = {index: first.value * factor for index, factor in second.terms.items()}
    error = abs(first.value) * second.error + abs(second.value) * first.error
    return Form(first.value * second.value, error, terms)


def _reciprocal(number: Form) -> Form:
    size = abs(number.value)
    if size <= number.error:
        raise UndefinedError
    return Form(1 / number.value, (number.error / size + ROUNDING) / size, NO_TERMS)


def _function(node: Any, parts: Sequence[Form]) -> Form:
    """Let Pyomo apply any other function. Its error is what the errors of its operands change."""
    if any(part.terms for part in parts):
        raise NotLinearError
    value = _applied(node, [part.value for part in parts])
    if math.isnan(value):
        raise UndefinedError
    error = abs(value - _applied(node, [part.value + part.error for part in parts]))
    if math.isnan(error):
        error = 0.0
    return Form(value, error + _rounding_of(value), NO_TERMS)


def _applied(node: Any, operands: Sequence[float]) -> float:
    """Return the value of a node for other operands, or NaN. Pyomo's own ``value`` would log a failure."""
    try:
        return float(node.create_node_with_local_data(tuple(operands))())
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
