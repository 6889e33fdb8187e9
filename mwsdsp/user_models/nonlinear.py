"""A submatrix's value as a nonlinear expression in a few linear sums, such as its weight and its sizes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.blocks import Floats


class Interval(NamedTuple):
    """The numbers from ``low`` to ``high``. The ends may be infinite, and it is empty if they cross."""

    low: float
    high: float

    def plus(self, other: "Interval") -> "Interval":
        """Return the range of a sum."""
        return Interval(self.low + other.low, self.high + other.high)

    def times(self, other: "Interval") -> "Interval":
        """Return the range of a product. An infinite end is never reached, so 0 times it is 0."""
        corners = [first * second if first and second else 0.0 for first in self for second in other]
        return Interval(min(corners), max(corners))


EMPTY = Interval(math.inf, -math.inf)
REALS = Interval(-math.inf, math.inf)
NON_NEGATIVE = Interval(0.0, math.inf)


class _Formula(NamedTuple):
    """A function and its derivative, both of a number and the curve's parameter."""

    value: Callable[[Any, float], Any]
    slope: Callable[[Any, float], Any]
    domain: Interval = REALS


#: Each function, and its derivative, is monotone on either side of 0. The periodic ones and the steps differ.
FORMULAS = {
    "power": _Formula(lambda x, p: np.power(x, p), lambda x, p: p * np.power(x, p - 1)),
    "exponential": _Formula(
        lambda x, base: np.power(base, x), lambda x, base: np.log(base) * np.power(base, x)
    ),
    "log": _Formula(lambda x, _: np.log(x), lambda x, _: 1 / x, NON_NEGATIVE),
    "sin": _Formula(lambda x, _: np.sin(x), lambda x, _: np.cos(x)),
    "cos": _Formula(lambda x, _: np.cos(x), lambda x, _: -np.sin(x)),
    "asin": _Formula(lambda x, _: np.arcsin(x), lambda x, _: (1 - x * x) ** -0.5, Interval(-1.0, 1.0)),
    "acos": _Formula(lambda x, _: np.arccos(x), lambda x, _: -((1 - x * x) ** -0.5), Interval(-1.0, 1.0)),
    "atan": _Formula(lambda x, _: np.arctan(x), lambda x, _: 1 / (1 + x * x)),
    "sinh": _Formula(lambda x, _: np.sinh(x), lambda x, _: np.cosh(x)),
    "cosh": _Formula(lambda x, _: np.cosh(x), lambda x, _: np.sinh(x)),
    "tanh": _Formula(lambda x, _: np.tanh(x), lambda x, _: 1 - np.tanh(x) ** 2),
    "asinh": _Formula(lambda x, _: np.arcsinh(x), lambda x, _: (1 + x * x) ** -0.5),
    "acosh": _Formula(lambda x, _: np.arccosh(x), lambda x, _: (x * x - 1) ** -0.5, Interval(1.0, math.inf)),
    "atanh": _Formula(lambda x, _: np.arctanh(x), lambda x, _: 1 / (1 - x * x), Interval(-1.0, 1.0)),
    "floor": _Formula(lambda x, _: np.floor(x), lambda x, _: 0 * x),
    "ceil": _Formula(lambda x, _: np.ceil(x), lambda x, _: 0 * x),
}
PERIODIC = ("sin", "cos")
STEPS = ("floor", "ceil")


class Curve(NamedTuple):
    """A function of one number, by its name in `FORMULAS`. The ``parameter`` is an exponent or a base."""

    name: str
    parameter: float = 0.0

    @property
    def domain(self) -> Interval:
        """The interval outside of which it is not defined."""
        if self.name == "power" and self.parameter % 1:
            return NON_NEGATIVE
        return FORMULAS[self.name].domain

    @property
    def keeps_integers(self) -> bool:
        """Whether its value at an integer is an integer."""
        return self.name in STEPS or (self.name == "power" and self.parameter >= 0 and not self.parameter % 1)

    def evaluate(self, points: Any) -> Any:
        """Return its value at each of the ``points``, and NaN where it has none."""
        with np.errstate(all="ignore"):
            values = FORMULAS[self.name].value(np.asarray(points, float), self.parameter)
        return np.where(np.isfinite(values), values, np.nan)

    def range_over(self, interval: Interval) -> Interval:
        """Return the range of its values on an interval."""
        low = max(interval.low, self.domain.low)
        high = min(interval.high, self.domain.high)
        if low > high or (low == high and np.isnan(self.evaluate(low))):
            return EMPTY
        return self._range_of(FORMULAS[self.name].value, low, high)

    def slopes_over(self, interval: Interval) -> Interval:
        """Return a range that holds the slope between any two of its points on an interval."""
        values = self.range_over(interval)
        if self.name in STEPS and values.low < values.high:
            return NON_NEGATIVE
        may_have_pole = interval.low < 0 < interval.high and self.name == "power" and self.parameter < 0
        if may_have_pole:
            return REALS
        if interval.low < self.domain.low or interval.high > self.domain.high:
            return REALS
        return self._range_of(FORMULAS[self.name].slope, *interval)

    def _range_of(self, formula: Callable[[Any, float], Any], low: float, high: float) -> Interval:
        points = [end for end in (low, high) if end]
        if self.name in PERIODIC:
            if high - low >= 2 * math.pi:
                return Interval(-1.0, 1.0)
            quarter = math.pi / 2
            points += [
                quarter * turn for turn in range(math.ceil(low / quarter), math.floor(high / quarter) + 1)
            ]
        # The sign of a zero says from which side a pole is approached.
        if low < 0 <= high:
            points.append(-0.0)
        if low <= 0 < high or low == high == 0:
            points.append(0.0)
        with np.errstate(all="ignore"):
            values = formula(np.array(points, float), self.parameter)
        if np.isnan(values).any():
            return REALS
        if values.min() == math.inf or values.max() == -math.inf:
            return REALS
        return Interval(float(values.min()), float(values.max()))


def power(exponent: float) -> Curve:
    """Return the curve that raises a number to this ``exponent``."""
    return Curve("power", float(exponent))


RECIPROCAL = power(-1)


class Enclosure(NamedTuple):
    """What an expression does on a box: the range of its values, and of its slope in each argument."""

    values: Interval
    slopes: dict[int, Interval]


class Expression:
    """A function of several arguments, which are numbered from 0."""

    def evaluate(self, point: Any) -> Any:
        """Return the value, or NaN if there is none. An argument may be an array, for many points at once."""
        raise NotImplementedError

    def enclose(self, box: Sequence[Interval]) -> Enclosure:
        """Return the ranges of the values and of the slopes where each argument lies in its interval."""
        raise NotImplementedError

    def interval(self, box: Sequence[Interval]) -> Interval:
        """Return a range that holds all values on the ``box``. It is `EMPTY` only if there are none."""
        return self.enclose(box).values

    def gradient(self, point: Sequence[float] | Floats) -> Floats:
        """Return the slope in each argument. At a kink it is the mean, and where there is none it is 0."""
        slopes = self.enclose([Interval(float(value), float(value)) for value in point]).slopes
        gradient = np.zeros(len(point))
        for argument, slope in slopes.items():
            if math.isfinite(slope.low) and math.isfinite(slope.high):
                gradient[argument] = (slope.low + slope.high) / 2
        return gradient


_UNDEFINED = Enclosure(EMPTY, {})


def _is_undefined(*enclosures: Enclosure) -> bool:
    return any(enclosure.values.low > enclosure.values.high for enclosure in enclosures)


def _chain_rule(parts: Sequence[tuple[Interval, Enclosure]]) -> dict[int, Interval]:
    """Return the slopes of a function from its slope in each operand, and that operand's own slopes."""
    slopes: dict[int, Interval] = {}
    for factor, operand in parts:
        for argument, slope in operand.slopes.items():
            slopes[argument] = slopes.get(argument, Interval(0.0, 0.0)).plus(factor.times(slope))
    return slopes


@dataclass(frozen=True)
class Argument(Expression):
    """One of the arguments."""

    number: int

    def evaluate(self, point: Any) -> Any:
        """Return the argument."""
        return point[self.number]

    def enclose(self, box: Sequence[Interval]) -> Enclosure:
        """Return its interval, and a slope of 1."""
        return Enclosure(box[self.number], {self.number: Interval(1.0, 1.0)})


@dataclass(frozen=True)
class Sum(Expression):
    """A constant plus each operand times its factor."""

    terms: tuple[tuple[float, Expression], ...]
    constant: float = 0.0

    def evaluate(self, point: Any) -> Any:
        """Return the sum."""
        return self.constant + sum(factor * operand.evaluate(point) for factor, operand in self.terms)

    def enclose(self, box: Sequence[Interval]) -> Enclosure:
        """Add up the ranges of the operands."""
        parts = [(Interval(factor, factor), operand.enclose(box)) for factor, operand in self.terms]
        values = Interval(self.constant, self.constant)
        for factor, operand in parts:
            if _is_undefined(operand):
                return _UNDEFINED
            values = values.plus(factor.times(operand.values))
        return Enclosure(values, _chain_rule(parts))


@dataclass(frozen=True)
class Product(Expression):
    """The product of two operands."""

    first: Expression
    second: Expression

    def evaluate(self, point: Any) -> Any:
        """Return the product."""
        return self.first.evaluate(point) * self.second.evaluate(point)

    def enclose(self, box: Sequence[Interval]) -> Enclosure:
        """Multiply the ranges, and apply the product rule."""
        first = self.first.enclose(box)
        second = self.second.enclose(box)
        if _is_undefined(first, second):
            return _UNDEFINED
        slopes = _chain_rule([(second.values, first), (first.values, second)])
        return Enclosure(first.values.times(second.values), slopes)


@dataclass(frozen=True)
class Maximum(Expression):
    """The largest of the operands."""

    operands: tuple[Expression, ...]

    def evaluate(self, point: Any) -> Any:
        """Return the maximum."""
        return np.max(np.broadcast_arrays(*(operand.evaluate(point) for operand in self.operands)), axis=0)

    def enclose(self, box: Sequence[Interval]) -> Enclosure:
        """The slope lies among those of the operands that can be the largest."""
        operands = [operand.enclose(box) for operand in self.operands]
        if _is_undefined(*operands):
            return _UNDEFINED
        low = max(operand.values.low for operand in operands)
        high = max(operand.values.high for operand in operands)
        contenders = [operand.slopes for operand in operands if operand.values.high >= low]
        slopes = {}
        for argument in set().union(*contenders):
            ends = [end for contender in contenders for end in contender.get(argument, (0.0,))]
            slopes[argument] = Interval(min(ends), max(ends))
        return Enclosure(Interval(low, high), slopes)


@dataclass(frozen=True)
class Applied(Expression):
    """A curve applied to an operand."""

    curve: Curve
    operand: Expression

    def evaluate(self, point: Any) -> Any:
        """Return the curve's value."""
        return self.curve.evaluate(self.operand.evaluate(point))

    def enclose(self, box: Sequence[Interval]) -> Enclosure:
        """Pass the operand's range through the curve, and apply the chain rule."""
        operand = self.operand.enclose(box)
        if _is_undefined(operand):
            return _UNDEFINED
        slopes = _chain_rule([(self.curve.slopes_over(operand.values), operand)])
        return Enclosure(self.curve.range_over(operand.values), slopes)
