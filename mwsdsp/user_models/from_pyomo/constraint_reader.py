"""Reading the constraints of a linear Pyomo model into a `System`."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core import expr as nodes
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn

from mwsdsp.errors import InputError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_pyomo.stock_model import place_of
from mwsdsp.user_models.from_pyomo.transformations import active
from mwsdsp.user_models.system import SystemBuilder

Terms = Mapping[int, float]

#: The classes of plain numbers, of sums and of products in an expression.
NUMBERS = (int, float, np.int64, np.float64)
SUMS = (nodes.LinearExpression, nodes.SumExpression)
PRODUCTS = (nodes.MonomialTermExpression, nodes.ProductExpression)


class PyomoReader:
    """States expressions in the variables of a system. A variable that was given no meaning is auxiliary."""

    def __init__(
        self, name: str, shape: tuple[int, ...], for_each: bool, deadline: Deadline | None = None
    ) -> None:
        self.name = name
        self.builder = SystemBuilder(shape, for_each)
        self._for_each = for_each
        self._deadline = deadline or Deadline()
        self._index_functions: dict[int, Callable[..., int]] = {}
        self._meanings: dict[int, Terms | Callable[[], Terms]] = {}

    def mean(self, variable: Any, terms: Terms | Callable[[], Terms]) -> None:
        """Have ``variable`` stand for the sum of these ``terms``, which may be made on demand."""
        self._meanings[id(variable)] = terms

    def mean_binaries(self, component: Any, index_of: Callable[..., int]) -> None:
        """Have each variable of a ``component`` stand for the line or the cell of its index.

        Any value or bound that the user gave one is kept.
        """
        self._index_functions[id(component)] = index_of
        for variable in component.values():
            if variable.bounds != (0, 1):
                self._restrict_binary(variable, *_range(*variable.bounds))
            if variable.fixed:
                self._restrict_binary(variable, *_range(variable.value, variable.value))

    def _restrict_binary(self, variable: Any, low: float, high: float) -> None:
        name = variable.parent_component().name
        if low > 0:
            self.builder.require(self._meaning(variable), low, math.inf, name)
        if high < 1:
            self.builder.require(self._meaning(variable), -math.inf, high, name)

    def forget(self, variables: Iterable[Any]) -> None:
        """Take back the meaning of these ``variables``."""
        for variable in variables:
            del self._meanings[id(variable)]

    def has_met(self, variable: Any) -> bool:
        """Return whether a variable was given a meaning, or has occurred in what was read."""
        return id(variable) in self._meanings

    def _meaning(self, variable: Any) -> Terms:
        meaning = self._meanings.get(id(variable))
        if meaning is None:
            meaning = {self._index_for(variable): 1.0}
            self.mean(variable, meaning)
        if callable(meaning):
            return meaning()
        return meaning

    def _index_for(self, variable: Any) -> int:
        index_of = self._index_functions.get(id(variable.parent_component()))
        if index_of is None:
            return self.builder.add_auxiliary(*_range(*variable.bounds), variable.is_integer())
        lines = variable.index()
        if isinstance(lines, tuple):
            return index_of(*lines)
        return index_of(lines)

    def refusal(self, owner: Any, fault: str) -> InputError:
        """Return the error for a ``fault`` in the component ``owner``, with its line if that is known."""
        return InputError(f"{place_of(owner, self.name)}: {owner.name} {fault}")

    def terms(self, expression: Any, owner: Any) -> tuple[dict[int, float], float]:
        """Return the terms and the constant of an expression in the component ``owner``.

        It raises `TimeoutError` once the time is up.
        """
        if self._deadline.expired():
            raise TimeoutError
        terms: dict[int, float] = {}
        constant = self._add_sum([expression], 1.0, terms, owner)
        if not math.isfinite(constant + sum(terms.values())):
            raise self.refusal(owner, "has a number that is not finite")
        return terms, float(constant)

    def _add_sum(self, summands: Iterable[Any], factor: float, terms: dict[int, float], owner: Any) -> float:
        """Add a multiple of the ``summands`` to the ``terms``, and return its constant.

        Most expressions are nested sums of multiples of variables. Pyomo takes far longer over those.
        """
        constant = 0.0
        for node in summands:
            kind = node.__class__
            if kind is VarData and not node.fixed:
                for index, coefficient in self._meaning(node).items():
                    terms[index] = terms.get(index, 0.0) + factor * coefficient
            elif kind in NUMBERS:
                constant += factor * node
            elif kind in SUMS:
                constant += self._add_sum(node.args, factor, terms, owner)
            elif kind is nodes.NegationExpression:
                constant += self._add_sum(node.args, -factor, terms, owner)
            elif kind in PRODUCTS and node.args[0].__class__ in NUMBERS and node.args[0]:
                constant += self._add_sum(node.args[1:], factor * node.args[0], terms, owner)
            else:
                constant += self._add_any_expression(node, factor, terms, owner)
        return constant

    def _add_any_expression(
        self, expression: Any, factor: float, terms: dict[Any, float], owner: Any
    ) -> float:
        try:
            form = generate_standard_repn(expression, quadratic=self._for_each)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise self.refusal(owner, f"cannot be evaluated: {error}") from error
        products = [self._product(first, second) for first, second in form.quadratic_vars]
        if form.nonlinear_expr is not None or None in products:
            fault = "is not linear"
            if self._for_each:
                fault += "; the one product allowed in a constraint is of a takes_row and a takes_col"
            raise self.refusal(owner, fault)
        for variable, multiple in zip(form.linear_vars, form.linear_coefs, strict=True):
            for index, coefficient in self._meaning(variable).items():
                terms[index] = terms.get(index, 0.0) + factor * multiple * coefficient
        for product, multiple in zip(products, form.quadratic_coefs, strict=True):
            terms[product] = terms.get(product, 0.0) + factor * multiple
        return float(factor * form.constant)

    def _product(self, first: Any, second: Any) -> int | None:
        indices = [*self._meaning(first), *self._meaning(second)]
        if len(indices) != 2:
            return None
        return self.builder.product(indices[0], indices[1])

    def read_constraints(self, model: Any, but: Collection[str] = ()) -> None:
        """Require every active constraint, ``but`` those of these names."""
        for component in model.component_objects(pyo.Constraint, active=True):
            if component.name not in but:
                self._read_component(component)
        for variable in active(model, pyo.Var):
            if variable.fixed or id(variable.parent_component()) not in self._index_functions:
                self._check_bounds(variable)

    def _read_component(self, component: Any) -> None:
        name = component.name
        for constraint in component.values():
            if constraint.active:
                lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
                terms, constant = self.terms(body, component)
                lower, upper = _range(lower, upper)
                self.builder.require(terms, lower - constant, upper - constant, name)

    def _check_bounds(self, variable: Any) -> None:
        low, high = _range(*variable.bounds)
        smallest = low
        if variable.fixed:
            smallest = variable.value
        elif variable.is_integer() and math.isfinite(low):
            smallest = math.ceil(low)
        if smallest is None or not low <= smallest <= high:
            raise self.refusal(variable, "can have no value within its bounds")


@contextmanager
def unfixed(variables: Iterable[Any]) -> Iterator[None]:
    """Keep the ``variables`` that are fixed from being read as constants."""
    fixed = [variable for variable in variables if variable.fixed]
    for variable in fixed:
        variable.unfix()
    yield
    for variable in fixed:
        variable.fix()


def _range(low: float | None, high: float | None) -> tuple[float, float]:
    """Return Pyomo's bounds with infinity for one that is absent."""
    if low is None:
        low = -math.inf
    if high is None:
        high = math.inf
    return low, high
