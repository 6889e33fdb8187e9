"""Linear sums with their ranges, and the conditions that can be stated about them."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

#: MiniZinc prints floats to about fifteen digits, so two coefficients that agree to this share cancel.
CANCELLATION = 1e-14


class Auxiliary:
    """A variable that enters the system only once an inequality holds it.

    Attributes
    ----------
    definition
        The function of other variables that it stands for, or None if it is free.
    origin
        The part of the model that it comes from.
    index
        Its index in the system, once it has one.
    tied_signs
        Holds 1 once it is kept from exceeding its definition, and -1 once it is kept from falling short.
    substitutions_left
        How many more inequalities may hold its definition in its place.
    """

    __slots__ = (
        "definition",
        "high",
        "index",
        "is_integer",
        "low",
        "origin",
        "substitutions_left",
        "tied_signs",
    )

    def __init__(self, low: float, high: float, is_integer: bool, definition: Any = None) -> None:
        self.low = low
        self.high = high
        self.is_integer = is_integer
        self.definition = definition
        self.origin: Any = None
        self.index: int | None = None
        self.tied_signs: tuple[int, ...] = ()
        self.substitutions_left = 0


#: A variable is a line or a cell, by its index in the system, or an auxiliary one.
Variable = int | Auxiliary


class Linear:
    """A constant plus multiples of variables. It is never changed once it is made.

    Attributes
    ----------
    low, high, is_integer
        What is known of the values that it takes in the model's solutions.
    """

    __slots__ = ("_negation", "constant", "high", "is_integer", "low", "terms")

    def __init__(
        self, terms: dict[Variable, float], constant: float, low: float, high: float, is_integer: bool
    ) -> None:
        self.terms = terms
        self.constant = constant
        self.low = low
        self.high = high
        self.is_integer = is_integer
        self._negation: Linear | None = None

    @classmethod
    def of_number(cls, number: float) -> "Linear":
        """Return the sum that has no variable."""
        return cls({}, number, number, number, number % 1 == 0)

    @classmethod
    def of_variable(cls, variable: Variable) -> "Linear":
        """Return the sum that is one variable."""
        if isinstance(variable, Auxiliary):
            return cls({variable: 1.0}, 0.0, variable.low, variable.high, variable.is_integer)
        return cls({variable: 1.0}, 0.0, 0.0, 1.0, True)

    @classmethod
    def of_terms(cls, terms: dict[Variable, float], constant: float = 0.0) -> "Linear":
        """Return the sum of these ``terms``, with the range that its variables give it."""
        low = high = constant
        is_integer = constant % 1 == 0
        for variable, coefficient in terms.items():
            ends = (0.0, coefficient)
            if isinstance(variable, Auxiliary):
                ends = (coefficient * variable.low, coefficient * variable.high)
                is_integer = is_integer and variable.is_integer
            low += min(ends)
            high += max(ends)
            is_integer = is_integer and coefficient % 1 == 0
        return cls(terms, constant, low, high, is_integer)

    @property
    def is_boolean(self) -> bool:
        """Whether it is always 0 or 1."""
        return self.is_integer and self.low >= 0 and self.high <= 1

    @property
    def is_discrete(self) -> bool:
        """Whether all of its variables are integers, whatever their coefficients are."""
        return all(isinstance(variable, int) or variable.is_integer for variable in self.terms)

    @property
    def sole_auxiliary(self) -> Auxiliary | None:
        """Its variable, if it has only one and that is auxiliary."""
        if len(self.terms) == 1:
            (variable,) = self.terms
            if isinstance(variable, Auxiliary):
                return variable
        return None

    def within(self, low: float, high: float) -> "Linear":
        """Return the same sum, now known to lie between ``low`` and ``high``."""
        if self.is_integer and math.isfinite(low):
            low = math.ceil(low)
        if self.is_integer and math.isfinite(high):
            high = math.floor(high)
        return Linear(self.terms, self.constant, max(self.low, low), min(self.high, high), self.is_integer)

    def scaled(self, factor: float, offset: float = 0.0) -> "Linear":
        """Return ``factor`` times the sum, plus ``offset``."""
        return combine([(factor, self)], offset)

    def minus(self, other: "Linear") -> "Linear":
        """Return the difference of the two sums."""
        return combine([(1.0, self), (-1.0, other)])

    def negated(self) -> "Linear":
        """Return the opposite of a sum that is 0 or 1."""
        if self._negation is None:
            self._negation = self.scaled(-1.0, 1.0)
        return self._negation


FALSE = Linear.of_number(0.0)
TRUE = Linear.of_number(1.0)


def combine(parts: Iterable[tuple[float, Linear]], constant: float = 0.0) -> Linear:
    """Return the ``constant`` plus each sum times its factor."""
    terms: dict[Variable, float] = {}
    low = high = constant
    is_integer = constant % 1 == 0
    has_cancelled = False
    for factor, part in parts:
        if not factor:
            continue
        constant += factor * part.constant
        if factor > 0:
            low += factor * part.low
            high += factor * part.high
        else:
            low += factor * part.high
            high += factor * part.low
        is_integer = is_integer and part.is_integer and factor % 1 == 0
        for variable, coefficient in part.terms.items():
            added = factor * coefficient
            if variable not in terms:
                terms[variable] = added
            elif abs(terms[variable] + added) > CANCELLATION * abs(added):
                terms[variable] += added
            else:
                del terms[variable]
                has_cancelled = True
    if has_cancelled:
        return Linear.of_terms(terms, constant).within(low, high)
    return Linear(terms, constant, low, high, is_integer)


class Comparison(NamedTuple):
    """The condition ``sign * total <= limit``, or ``<`` if it is strict."""

    total: Linear
    sign: int
    limit: float
    is_strict: bool

    @property
    def max_excess(self) -> float:
        """The most by which the left side can exceed the limit."""
        if self.sign > 0:
            return self.total.high - self.limit
        return -self.total.low - self.limit

    def negated(self) -> "Condition":
        """Return the condition that holds exactly if this one fails."""
        return compare(self.total, -self.sign, -self.limit, not self.is_strict)


class AllOf(NamedTuple):
    """The condition that all of the ``parts`` hold."""

    parts: Sequence["Condition"]

    def negated(self) -> "Condition":
        """Return the condition that holds exactly if this one fails."""
        return AnyOf([part.negated() for part in self.parts])


class AnyOf(NamedTuple):
    """The condition that at least one of the ``parts`` holds."""

    parts: Sequence["Condition"]

    def negated(self) -> "Condition":
        """Return the condition that holds exactly if this one fails."""
        return AllOf([part.negated() for part in self.parts])


class Equivalence(NamedTuple):
    """The condition that two sums, each 0 or 1, are equal."""

    first: Linear
    second: Linear

    def negated(self) -> "Condition":
        """Return the condition that holds exactly if this one fails."""
        return Equivalence(self.first, self.second.negated())


#: A sum that is 0 or 1 is a condition too, and is called a literal.
Condition = Linear | Comparison | AllOf | AnyOf | Equivalence


def compare(total: Linear, sign: int, limit: float, is_strict: bool = False) -> Condition:
    """Return the condition ``sign * total <= limit``. Integers need no strictness and may be settled now."""
    if not (total.is_integer and limit % 1 == 0):
        return Comparison(total, sign, limit, is_strict)
    if is_strict:
        limit -= 1
    smallest = sign * total.low
    largest = sign * total.high
    if sign < 0:
        smallest, largest = largest, smallest
    if largest <= limit:
        return TRUE
    if smallest > limit:
        return FALSE
    if largest - smallest == 1:
        return total.scaled(-sign, largest)
    return Comparison(total, sign, limit, False)


def between(total: Linear, low: float, high: float) -> Condition:
    """Return the condition that a sum lies between two finite numbers."""
    parts = [compare(total, -1, -low), compare(total, 1, high)]
    parts = [part for part in parts if part is not TRUE]
    if len(parts) == 1:
        return parts[0]
    return AllOf(parts)


def equal(first: Linear, second: Linear) -> Condition:
    """Return the condition that two sums are equal."""
    if first.is_boolean and second.is_boolean:
        return Equivalence(first, second)
    return between(first.minus(second), 0.0, 0.0)
