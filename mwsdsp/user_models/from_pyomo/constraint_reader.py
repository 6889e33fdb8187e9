"""Reading the constraints of a linear Pyomo model into a `System`."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from mwsdsp.errors import InputError
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_pyomo.transformations import active
from mwsdsp.user_models.system import SystemBuilder

Terms = Mapping[int, float]


class PyomoReader:
    """A variable that was given no meaning is one of the model's own."""

    def __init__(
        self, name: str, shape: tuple[int, ...], for_each: bool, deadline: Deadline | None = None
    ) -> None:
        self._name, self._for_each, self._deadline = name, for_each, deadline or Deadline()
        self._places: dict[int, Callable[..., int]] = {}
        self.builder = SystemBuilder(shape, for_each)
        self._meanings: dict[int, Terms | Callable[[], Terms]] = {}

    def mean(self, variable: Any, terms: Terms | Callable[[], Terms]) -> None:
        """Have ``variable`` stand for the sum of these ``terms``, which may be made on demand."""
        self._meanings[id(variable)] = terms

    def mean_binaries(self, variables: Any, place: Callable[..., int]) -> None:
        """Have each of a component's ``variables`` stand for the ``place`` of its index, from 0 to 1.

        Any value or bound that the user gave one is kept.
        """
        self._places[id(variables)] = place
        for each in variables.values():
            if each.fixed or each.bounds != (0, 1):
                for low, high in (_range(*each.bounds), *([(each.value,) * 2] if each.fixed else [])):
                    ends = low if low > 0 else -math.inf, high if high < 1 else math.inf
                    self.builder.require(self._meaning(each), *ends, variables.name)

    def forget(self, variables: Iterable[Any]) -> None:
        """Take back the meaning of these ``variables``."""
        for each in variables:
            del self._meanings[id(each)]

    def has_met(self, variable: Any) -> bool:
        """Whether it was given a meaning, or has occurred in what was read."""
        return id(variable) in self._meanings

    def _meaning(self, variable: Any) -> Terms:
        if id(variable) not in self._meanings:
            if place := self._places.get(id(variable.parent_component())):
                index = variable.index()
                self.mean(variable, {place(*index) if isinstance(index, tuple) else place(index): 1.0})
            else:
                self.mean(
                    variable,
                    {self.builder.add_auxiliary(*_range(*variable.bounds), variable.is_integer()): 1.0},
                )
        return meaning() if callable(meaning := self._meanings[id(variable)]) else meaning

    def terms(self, expression: Any, owner: str) -> tuple[dict[int, float], float]:
        """The terms and the constant of an expression in the component ``owner``.

        It raises `TimeoutError` once the time is up.
        """
        if self._deadline.expired():
            raise TimeoutError
        try:
            form = generate_standard_repn(expression, quadratic=self._for_each)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(f"{self._name}: {owner} cannot be evaluated: {error}") from error
        products = [self._product(*pair) for pair in form.quadratic_vars]
        if form.nonlinear_expr is not None or None in products:
            hint = "; the one product allowed is of a takes_row and a takes_col" if self._for_each else ""
            raise InputError(f"{self._name}: {owner} is not linear{hint}")
        terms: dict[Any, float] = defaultdict(float)
        for variable, factor in zip(form.linear_vars, form.linear_coefs, strict=True):
            for place, coefficient in self._meaning(variable).items():
                terms[place] += factor * coefficient
        for product, factor in zip(products, form.quadratic_coefs, strict=True):
            terms[product] += factor
        if not np.isfinite([form.constant, *terms.values()]).all():
            raise InputError(f"{self._name}: {owner} has a number that is not finite")
        return terms, float(form.constant)

    def _product(self, *factors: Any) -> int | None:
        meanings = [list(self._meaning(each)) for each in factors]
        return self.builder.product(*meanings[0], *meanings[1]) if {*map(len, meanings)} == {1} else None

    def read_constraints(self, model: Any, but: Collection[str] = ()) -> None:
        """Require every active constraint, ``but`` those of these names."""
        for component in model.component_objects(pyo.Constraint, active=True):
            name = component.name
            for each in () if name in but else component.values():
                if each.active:
                    lower, body, upper = each.to_bounded_expression(evaluate_bounds=True)
                    terms, constant = self.terms(body, name)
                    lower, upper = _range(lower, upper)
                    self.builder.require(terms, lower - constant, upper - constant, name)
        for variable in active(model, pyo.Var):
            if id(variable.parent_component()) in self._places and not variable.fixed:
                continue
            low, high = _range(*variable.bounds)
            is_whole = variable.is_integer() and math.isfinite(low)
            least = variable.value if variable.fixed else math.ceil(low) if is_whole else low
            if least is None or not low <= least <= high:
                raise InputError(f"{self._name}: {variable.name} can have no value within its bounds")


@contextmanager
def unfixed(variables: Iterable[Any]) -> Iterator[None]:
    """Keep the ``variables`` that are fixed from being read as constants."""
    fixed = [each for each in variables if each.fixed]
    for each in fixed:
        each.unfix()
    yield
    for each in fixed:
        each.fix()


def _range(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high
