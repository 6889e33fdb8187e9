"""Turning conditions into the inequalities of a system.

A variable that stands for a function, such as a maximum or the truth of a comparison, is tied to it only in
the direction in which some inequality pushes it. Where it only links one condition to another, its
definition takes its place. So an implication becomes the one big-M inequality that a modeller would write.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mwsdsp.user_models.linearisation.sums import (
    FALSE,
    AllOf,
    AnyOf,
    Auxiliary,
    Comparison,
    Condition,
    Equivalence,
    Linear,
    Variable,
    combine,
    compare,
)
from mwsdsp.user_models.system import SystemBuilder

#: A definition takes the place of a variable that is used several times if that repeats at most these terms.
MAX_REPEATED_TERMS = 128

#: A list of terms or conditions up to this length is short, so it may be repeated for each entry of another.
SHORT = 4

#: A real big M exceeds what is needed by this factor, so that it can be a short decimal and never ties.
BIG_M_MARGIN = 1.1

#: A range that is narrower than another by less than this share of its size differs only by rounding.
RANGE_TOLERANCE = 1e-12

#: The comparison 0 <= -1. To require it unless some literal holds is to require their clause.
_IMPOSSIBLE = Comparison(FALSE, 1, -1.0, False)


class Omission(NamedTuple):
    """A part of the model that the inequalities only relax, and why."""

    origin: Any
    reason: str


class Definition:
    """The function that an auxiliary variable stands for."""

    def tie(self, encoder: "Encoder", variable: Linear, sign: int) -> None:
        """Require that ``sign`` times the variable is at most ``sign`` times the function."""
        raise NotImplementedError

    def substituted(self, coefficient: float, rest: Linear, is_strict: bool) -> Condition | None:
        """Return the condition ``coefficient * function + rest <= 0`` without the variable, if possible."""
        return None

    def repeated_terms(self) -> float:
        """Return the number of terms that each substitution writes out."""
        return math.inf


class Truth(Definition):
    """Whether a condition holds. If it ``is_half`` reified, the variable may be 0 even so."""

    def __init__(self, condition: Condition, is_half: bool = False) -> None:
        self.condition = condition
        self.is_half = is_half

    def tie(self, encoder: "Encoder", variable: Linear, sign: int) -> None:
        """Have the variable imply the condition, or the condition imply the variable."""
        if sign > 0:
            encoder.require(self.condition, [variable.negated()])
        elif not self.is_half:
            encoder.require(self.condition.negated(), [variable])

    def repeated_terms(self) -> float:
        """Return the number of terms, if the condition holds nothing but comparisons."""
        parts = self.condition.parts if isinstance(self.condition, AllOf) else [self.condition]
        comparisons = [part for part in parts if isinstance(part, Comparison)]
        if self.is_half or len(comparisons) < len(parts):
            return math.inf
        return sum(len(comparison.total.terms) for comparison in comparisons)


class Encoder:
    """Adds to a `SystemBuilder` the inequalities that state conditions.

    Attributes
    ----------
    origin
        The part of the model that is being stated. The caller sets it, and finds it in the ``omissions``.
    omissions
        What could only be relaxed. If there is none, the system is exact.
    """

    def __init__(self, builder: SystemBuilder, name: str) -> None:
        self.builder = builder
        self.origin: Any = None
        self.omissions: list[Omission] = []
        self._name = name
        self._indicators: dict[Linear, list[Linear]] = {}
        # Definitions can be nested to any depth, so they wait here and not on Python's stack.
        self._pending: deque[tuple[Any, Callable[..., None], tuple[Any, ...]]] = deque()

    def new_variable(
        self, low: float, high: float, is_integer: bool, definition: Definition | None = None
    ) -> Linear:
        """Return a new auxiliary variable. Its range must hold all values of any ``definition``."""
        variable = Auxiliary(low, high, is_integer, definition)
        variable.origin = self.origin
        return Linear.of_variable(variable)

    def truth_of(self, condition: Condition) -> Linear:
        """Return a literal that is 1 exactly if the condition holds."""
        if isinstance(condition, Linear):
            return condition
        return self.new_variable(0.0, 1.0, True, Truth(condition))

    def expect_uses(self, result: Linear, uses: int) -> None:
        """Let the definition of a new variable take its place in all its ``uses``, if that repeats little."""
        variable = result.sole_auxiliary
        if variable is None or variable.definition is None or variable.origin is not self.origin:
            return
        if uses <= 1 or (uses - 1) * variable.definition.repeated_terms() <= MAX_REPEATED_TERMS:
            variable.substitutions_left = max(uses, 1)

    def omit(self, reason: str) -> None:
        """Note that the part being stated is only relaxed."""
        self.omissions.append(Omission(self.origin, reason))

    def require(self, condition: Condition, unless: Sequence[Linear] = ()) -> None:
        """Require the condition, unless one of the literals holds."""
        if not any(literal.low > 0 for literal in unless):
            unless = [literal for literal in unless if literal.high > 0]
            self._pending.append((self.origin, self._state, (condition, unless)))

    def restrict(self, total: Linear, low: float, high: float) -> Linear:
        """Require that a sum lies in a range, and return the sum with that knowledge."""
        if total.low >= low and total.high <= high:
            return total
        sizes = [abs(end) for end in (total.low, total.high) if math.isfinite(end)]
        rounding = 0.0 if total.is_integer else RANGE_TOLERANCE * max(sizes, default=0.0)
        if total.low < low - rounding:
            self.require(compare(total, -1, -low))
        if total.high > high + rounding:
            self.require(compare(total, 1, high))
        return total.within(low, high)

    def shortened(self, total: Linear) -> Linear:
        """Return a sum that is about to be repeated many times, as one variable if it is long."""
        if len(total.terms) <= SHORT:
            return total
        variable = self.new_variable(total.low, total.high, total.is_integer)
        difference = variable.minus(total)
        self.require(AllOf([Comparison(difference, sign, 0.0, False) for sign in (1, -1)]))
        return variable

    def indicators(self, count: Linear) -> list[Linear]:
        """Return a literal for each value of an integer sum, from its least to its greatest."""
        if count.high - count.low <= 1:
            is_greatest = count.scaled(1.0, -count.low)
            return [is_greatest.negated(), is_greatest][: int(count.high - count.low) + 1]
        if count not in self._indicators:
            self._indicators[count] = self._new_indicators(self.shortened(count))
        return self._indicators[count]

    def _new_indicators(self, count: Linear) -> list[Linear]:
        values = range(int(count.low), int(count.high) + 1)
        literals = [self.new_variable(0.0, 1.0, True) for _ in values]
        number_set = combine([(1.0, literal) for literal in literals], -1.0)
        difference = combine([*zip(values, literals, strict=True), (-1.0, count)])
        for sign in (1, -1):
            self.require(Comparison(number_set, sign, 0.0, False))
            self.require(Comparison(difference, sign, 0.0, False))
            # These are implied, but only with them does the propagation of bounds set the literals.
            for value, literal in zip(values, literals, strict=True):
                self.require(Comparison(count, sign, sign * value, False), [literal.negated()])
        return literals

    def index_terms(self, terms: dict[Variable, float], signs: Sequence[int]) -> dict[int, float]:
        """Return the ``terms`` by index. Each sign says that their sum times it is wanted to be large."""
        indexed = {}
        for variable, coefficient in terms.items():
            if isinstance(variable, int):
                indexed[variable] = coefficient
            elif coefficient:
                indexed[self._index_of(variable)] = coefficient
                for sign in signs:
                    self._tie(variable, sign if coefficient > 0 else -sign)
        return indexed

    def finish(self) -> None:
        """State all that is still pending."""
        while self._pending:
            self.origin, action, arguments = self._pending.popleft()
            action(*arguments)

    def _index_of(self, variable: Auxiliary) -> int:
        if variable.index is None:
            variable.index = self.builder.add_auxiliary(variable.low, variable.high, variable.is_integer)
            variable.substitutions_left = 0
        return variable.index

    def _tie(self, variable: Auxiliary, sign: int) -> None:
        if variable.definition is not None and sign not in variable.tied_signs:
            variable.tied_signs += (sign,)
            # The tie itself pushes the variable back, which must not count. So it gets a plain copy.
            plain = Auxiliary(variable.low, variable.high, variable.is_integer)
            plain.index = variable.index
            arguments = (self, Linear.of_variable(plain), sign)
            self._pending.append((variable.origin, variable.definition.tie, arguments))

    def _state(self, condition: Condition, unless: Sequence[Linear]) -> None:
        if isinstance(condition, Comparison):
            self._state_comparison(condition, unless)
        elif isinstance(condition, AllOf):
            for part in condition.parts:
                if isinstance(part, Comparison):
                    self._state_comparison(part, unless)
                else:
                    self.require(part, unless)
        elif isinstance(condition, Equivalence):
            self._state_clause([condition.first, condition.second.negated()], unless)
            self._state_clause([condition.first.negated(), condition.second], unless)
        else:
            self._state_clause([condition], unless)

    def _state_clause(self, options: list[Condition], unless: Sequence[Linear]) -> None:
        """Require one of the ``options``. One that is no literal is required unless another holds."""
        literals = list(unless)
        compound: list[tuple[Condition, Condition]] = []
        while options:
            option = options.pop()
            meaning = _substituted_literal(option)
            if isinstance(meaning, AnyOf):
                options.extend(meaning.parts)
            elif isinstance(meaning, Linear):
                if meaning.low > 0:
                    return
                if meaning.high > 0:
                    literals.append(meaning)
            else:
                compound.append((option, meaning))
        literals += [self.truth_of(option) for option, _ in compound[1:]]
        if not compound:
            self._add_inequality(_IMPOSSIBLE, literals)
            return
        option, meaning = compound[0]
        if isinstance(meaning, AllOf) and min(len(meaning.parts), len(literals)) > SHORT:
            self._add_inequality(_IMPOSSIBLE, [*literals, self.truth_of(option)])
        else:
            self._state(meaning, literals)

    def _state_comparison(self, comparison: Comparison, unless: Sequence[Linear]) -> None:
        if comparison.max_excess <= 0 and not comparison.is_strict:
            return
        substituted = _substituted_comparison(comparison)
        if substituted is not None:
            self.require(substituted, unless)
            return
        if comparison.is_strict and not comparison.total.is_discrete:
            self.omit("needs a strict inequality in a real variable, which no linear program can state")
            comparison = comparison._replace(is_strict=False)
        self._add_inequality(comparison, unless)

    def _add_inequality(self, comparison: Comparison, unless: Sequence[Linear]) -> None:
        total, sign, limit, is_strict = comparison
        terms = {variable: sign * coefficient for variable, coefficient in total.terms.items()}
        limit -= sign * total.constant
        if unless:
            if not math.isfinite(comparison.max_excess):
                self.omit("has a condition on a variable without bounds")
                return
            big_m = _big_m(comparison)
            for literal in unless:
                limit += big_m * literal.constant
                for variable, coefficient in literal.terms.items():
                    terms[variable] = terms.get(variable, 0.0) - big_m * coefficient
        self.builder.require(self.index_terms(terms, (-1,)), -math.inf, limit, self._name, is_strict)


def _big_m(comparison: Comparison) -> float:
    """Return a number by which the limit can be raised so that the comparison always holds."""
    if comparison.total.is_integer and comparison.limit % 1 == 0 and not comparison.is_strict:
        return comparison.max_excess
    smallest_coefficient = min(map(abs, comparison.total.terms.values()), default=1.0)
    return float(f"{BIG_M_MARGIN * max(comparison.max_excess, smallest_coefficient):.1e}")


def _substituted_literal(option: Condition) -> Condition:
    """Return the condition that a literal stands for, if that may take its place. Else return the option."""
    while isinstance(option, Linear):
        variable = option.sole_auxiliary
        if variable is None or not (variable.substitutions_left and isinstance(variable.definition, Truth)):
            break
        coefficient = option.terms[variable]
        if (coefficient, option.constant) == (1, 0):
            option = variable.definition.condition
        elif (coefficient, option.constant) == (-1, 1) and not variable.definition.is_half:
            option = variable.definition.condition.negated()
        else:
            break
        variable.substitutions_left -= 1
    return option


def _substituted_comparison(comparison: Comparison) -> Condition | None:
    """Return a short comparison with a definition in the place of its variable, if it has just one such."""
    total = comparison.total
    if len(total.terms) > SHORT:
        return None
    candidates = [term for term in total.terms if isinstance(term, Auxiliary) and term.substitutions_left]
    if len(candidates) != 1:
        return None
    (variable,) = candidates
    others = {
        other: comparison.sign * factor for other, factor in total.terms.items() if other is not variable
    }
    rest = Linear.of_terms(others, comparison.sign * total.constant - comparison.limit)
    coefficient = comparison.sign * total.terms[variable]
    condition = variable.definition.substituted(coefficient, rest, comparison.is_strict)
    if condition is not None:
        variable.substitutions_left -= 1
    return condition
