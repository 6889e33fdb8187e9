"""Maxima, products, quotients and other functions of linear sums.

Each is stated exactly if one of its operands takes few enough values to tell the cases apart.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.user_models.linearisation.encoder import Definition, Encoder
from mwsdsp.user_models.linearisation.sums import (
    AllOf,
    AnyOf,
    Auxiliary,
    Comparison,
    Condition,
    Linear,
    Variable,
    between,
    combine,
    compare,
)
from mwsdsp.user_models.nonlinear import RECIPROCAL, Curve, Interval, power
from mwsdsp.user_models.system import variable_slices

#: The most values of an operand that are told apart.
MAX_CASES = 2000

#: The powers of a sum are listed for a variable exponent up to this one.
MAX_EXPONENT = 30

#: The chords of a function repeat its operand up to this many terms in all. Past that it gets a variable.
MAX_CHORD_TERMS = 10_000

#: Two numbers that agree to this share count as equal when sums are compared or a curvature is judged.
ROUNDING = 1e-13

#: An end of a range that misses a whole number of steps by this much is rounded to that number.
STEP_TOLERANCE = 1e-6

#: A literal, and the value that some function has if it holds.
Case = tuple[Linear, Linear]


class Table(NamedTuple):
    """A function of an integer sum: its value, or NaN, for each value of that from the least on."""

    operand: Linear
    values: Floats


class Maximum(Definition):
    """The largest of several sums."""

    def __init__(self, operands: Sequence[Linear]) -> None:
        self.operands = operands

    def tie(self, encoder: Encoder, variable: Linear, sign: int) -> None:
        """Keep the variable above all operands, or below one of them."""
        encoder.require(self.substituted(-sign, variable.scaled(sign), False))

    def substituted(self, coefficient: float, rest: Linear, is_strict: bool) -> Condition:
        """Return the comparison for all operands if the maximum is wanted small, and else for one."""
        excesses = [combine([(coefficient, operand), (1.0, rest)]) for operand in self.operands]
        parts = [compare(excess, 1, 0.0, is_strict) for excess in excesses]
        if coefficient > 0:
            return AllOf(parts)
        return AnyOf(parts)

    def repeated_terms(self) -> float:
        """Return the number of terms in the operands."""
        return _repeated_terms(self.operands)


class Selection(Definition):
    """One of several sums, as literals choose of which exactly one holds."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self.cases = cases

    def tie(self, encoder: Encoder, variable: Linear, sign: int) -> None:
        """Compare the variable with the sum that is chosen."""
        _tie_to_cases(encoder, variable, sign, self.cases)


class Product(Definition):
    """The product of two sums."""

    def __init__(self, first: Linear, second: Linear) -> None:
        self.first = first
        self.second = second

    def tie(self, encoder: Encoder, variable: Linear, sign: int) -> None:
        """Tell apart the values of the factor that has fewer."""
        options = [(tabulate(self.first), self.second), (tabulate(self.second), self.first)]
        usable = [(table, other) for table, other in options if table]
        if not usable:
            encoder.omit(f"multiplies two terms that both take more than {MAX_CASES} values")
            return
        table, other = min(usable, key=lambda option: len(option[0].values))
        _tie_to_cases(encoder, variable, sign, _multiples(encoder, table, other))


class Quotient(Definition):
    """One sum divided by another."""

    def __init__(self, numerator: Linear, denominator: Linear) -> None:
        self.numerator = numerator
        self.denominator = denominator

    def tie(self, encoder: Encoder, variable: Linear, sign: int) -> None:
        """Tell apart the values of the denominator."""
        table = tabulate(self.denominator)
        if table is None:
            encoder.omit(f"divides by a term that takes more than {MAX_CASES} values")
            return
        reciprocals = Table(table.operand, RECIPROCAL.evaluate(table.values))
        _tie_to_cases(encoder, variable, sign, _multiples(encoder, reciprocals, self.numerator))

    def substituted(self, coefficient: float, rest: Linear, is_strict: bool) -> Condition | None:
        """A fixed limit on a ratio is linear once it is multiplied by the denominator."""
        if rest.terms or self.denominator.low < 0:
            return None
        excess = combine([(coefficient, self.numerator), (rest.constant, self.denominator)])
        return compare(excess, 1, 0.0, is_strict)


class Function(Definition):
    """A function of one sum. It has a formula, a table of its values, or both."""

    def __init__(self, operand: Linear, curve: Curve | None, table: Table | None) -> None:
        self.operand = operand
        self.curve = curve
        self.table = table

    def has_chords(self, sign: int) -> bool:
        """Return whether ``sign`` times the function is concave, so that its chords state it exactly."""
        if self.table is None:
            return False
        values = sign * self.table.values
        return bool(
            (np.diff(values, 2) <= ROUNDING * np.abs(values[1:-1])).all() and np.isfinite(values).all()
        )

    def tie(self, encoder: Encoder, variable: Linear, sign: int) -> None:
        """Use the chords if they are exact, and else a literal for each value of the operand."""
        if self.table is None:
            encoder.omit(f"has a nonlinear function of a term that takes more than {MAX_CASES} values")
        elif self.has_chords(sign):
            _tie_to_chords(encoder, variable, sign, self.table)
        else:
            values = np.nan_to_num(self.table.values).tolist()
            function = combine(zip(values, encoder.indicators(self.table.operand), strict=True))
            encoder.require(Comparison(variable.minus(function), sign, 0.0, False))


def _repeated_terms(operands: Sequence[Linear]) -> float:
    """Count the terms. A definition that holds others is never repeated, since the repeats would multiply."""
    variables = [variable for operand in operands for variable in operand.terms]
    if any(isinstance(variable, Auxiliary) and variable.definition for variable in variables):
        return math.inf
    return len(variables)


def _multiples(encoder: Encoder, factors: Table, total: Linear) -> list[Case]:
    """Return the cases of a sum times a tabulated factor."""
    if len(factors.values) > 2:
        total = encoder.shortened(total)
    pairs = zip(encoder.indicators(factors.operand), factors.values.tolist(), strict=True)
    return [(literal, total.scaled(factor)) for literal, factor in pairs if math.isfinite(factor)]


def _tie_to_cases(encoder: Encoder, variable: Linear, sign: int, cases: Sequence[Case]) -> None:
    """For the product with a literal, these are McCormick's inequalities."""
    for number, (literal, value) in enumerate(cases):
        otherwise = cases[1 - number][1] if len(cases) == 2 else variable
        big_m = Comparison(otherwise.minus(value), sign, 0.0, False).max_excess
        if not math.isfinite(big_m):
            encoder.omit("multiplies or selects a variable without bounds")
            return
        excess = combine([(sign, variable), (-sign, value), (-big_m, literal.negated())])
        encoder.require(Comparison(excess, 1, 0.0, False))


def _tie_to_chords(encoder: Encoder, variable: Linear, sign: int, table: Table) -> None:
    count = table.operand
    if len(count.terms) * len(table.values) > MAX_CHORD_TERMS:
        count = encoder.shortened(count)
    values = table.values.tolist()
    for step, slope in enumerate(np.diff(table.values).tolist()):
        intercept = values[step] - slope * (count.low + step)
        encoder.require(Comparison(variable.minus(count.scaled(slope, intercept)), sign, 0.0, False))


def tabulate(total: Linear) -> Table | None:
    """Return a sum as a function of an integer sum that takes few values, if it is one."""
    variable = total.sole_auxiliary
    if variable is not None and isinstance(variable.definition, Function) and variable.definition.table:
        inner = variable.definition.table
        return Table(inner.operand, total.terms[variable] * inner.values + total.constant)
    count = total
    step = 1.0
    offset = 0.0
    if not total.is_integer and total.terms:
        step = min(map(abs, total.terms.values()))
        offset = total.constant
        steps = {term: coefficient / step for term, coefficient in total.terms.items()}
        if any(abs(number - round(number)) > ROUNDING * abs(number) for number in steps.values()):
            return None
        count = Linear.of_terms({term: float(round(number)) for term, number in steps.items()})
        count = count.within(
            (total.low - offset) / step - STEP_TOLERANCE, (total.high - offset) / step + STEP_TOLERANCE
        )
    if not (count.is_integer and 0 <= count.high - count.low < MAX_CASES):
        return None
    return Table(count, step * np.arange(count.low, count.high + 1) + offset)


def maximum(encoder: Encoder, operands: Sequence[Linear]) -> Linear:
    """Return the largest of the sums."""
    if all(operand.is_boolean for operand in operands):
        return encoder.truth_of(AnyOf(operands))
    flattened: list[Linear] = []
    for operand in operands:
        variable = operand.sole_auxiliary
        is_plain = variable is not None and operand.terms[variable] == 1 and not operand.constant
        if variable is not None and is_plain and isinstance(variable.definition, Maximum):
            flattened.extend(variable.definition.operands)
        else:
            flattened.append(operand)
    low = max(operand.low for operand in operands)
    high = max(operand.high for operand in operands)
    is_integer = all(operand.is_integer for operand in operands)
    return encoder.new_variable(low, high, is_integer, Maximum(list(dict.fromkeys(flattened))))


def minimum(encoder: Encoder, operands: Sequence[Linear]) -> Linear:
    """Return the smallest of the sums."""
    if all(operand.is_boolean for operand in operands):
        return encoder.truth_of(all_of(encoder, operands))
    return maximum(encoder, [operand.scaled(-1.0) for operand in operands]).scaled(-1.0)


def absolute(encoder: Encoder, operand: Linear) -> Linear:
    """Return the absolute value of a sum."""
    opposite = operand.scaled(-1.0)
    if operand.low >= 0:
        return operand
    if opposite.low >= 0:
        return opposite
    high = max(operand.high, opposite.high)
    return encoder.new_variable(0.0, high, operand.is_integer, Maximum([operand, opposite]))


def all_of(encoder: Encoder, literals: Sequence[Linear]) -> Condition:
    """Return the condition that all of the ``literals`` hold. That of a row and a column is their cell."""
    if len(literals) == 2:
        cells = _product_of_lines(encoder, *literals)
        if cells is not None:
            return cells
    return AllOf(literals)


def select(encoder: Encoder, count: Linear, options: Sequence[Linear]) -> Linear:
    """Return one of the ``options``, which are for the values of an integer sum from its least on."""
    if not any(option.terms for option in options):
        return _tabulated(
            encoder, count, None, Table(count, np.array([option.constant for option in options]))
        )
    low = min(option.low for option in options)
    high = max(option.high for option in options)
    is_integer = all(option.is_integer for option in options)
    cases = list(zip(encoder.indicators(count), options, strict=True))
    return encoder.new_variable(low, high, is_integer, Selection(cases))


def multiply(encoder: Encoder, first: Linear, second: Linear) -> Linear:
    """Return the product of two sums."""
    if not first.terms:
        return second.scaled(first.constant)
    if not second.terms:
        return first.scaled(second.constant)
    if first.is_boolean and second.is_boolean:
        return encoder.truth_of(all_of(encoder, [first, second]))
    cells = _product_of_lines(encoder, first, second)
    if cells is not None:
        return cells
    ratio = _ratio_of_terms(second, first)
    if ratio is not None:
        square = apply(encoder, power(2), first)
        return combine([(ratio, square), (second.constant - ratio * first.constant, first)])
    first = in_any_submatrix(encoder, first)
    second = in_any_submatrix(encoder, second)
    low, high = Interval(first.low, first.high).times(Interval(second.low, second.high))
    return encoder.new_variable(low, high, first.is_integer and second.is_integer, Product(first, second))


def _product_of_lines(encoder: Encoder, first: Linear, second: Linear) -> Linear | None:
    """Return a product as a sum of lines and cells, if it is one."""
    terms: dict[Variable, float] = {}
    for one, coefficient in first.terms.items():
        for other, factor in second.terms.items():
            if not (isinstance(one, int) and isinstance(other, int)):
                return None
            product = encoder.builder.product(one, other)
            if product is None:
                return None
            terms[product] = terms.get(product, 0.0) + coefficient * factor
    result = Linear.of_terms(terms)
    if first.constant or second.constant:
        parts = [(1.0, result), (first.constant, second), (second.constant, first)]
        result = combine(parts, -first.constant * second.constant)
    return result.within(*Interval(first.low, first.high).times(Interval(second.low, second.high)))


def _ratio_of_terms(first: Linear, second: Linear) -> float | None:
    """Return the number by which the terms of the second sum must be multiplied to give the first's."""
    if first.terms.keys() != second.terms.keys():
        return None
    ratios = [coefficient / second.terms[variable] for variable, coefficient in first.terms.items()]
    if max(ratios) - min(ratios) > ROUNDING * abs(ratios[0]):
        return None
    return ratios[0]


def divide(encoder: Encoder, numerator: Linear, denominator: Linear) -> Linear:
    """Return the quotient of two sums. The denominator must not be 0."""
    if not denominator.terms and denominator.constant:
        return numerator.scaled(1 / denominator.constant)
    if not numerator.terms:
        return apply(encoder, RECIPROCAL, denominator).scaled(numerator.constant)
    denominator = _without_zero(encoder, in_any_submatrix(encoder, denominator))
    reciprocals = RECIPROCAL.range_over(Interval(denominator.low, denominator.high))
    if denominator.is_integer:
        reciprocals = Interval(max(reciprocals.low, -1.0), min(reciprocals.high, 1.0))
    low, high = Interval(numerator.low, numerator.high).times(reciprocals)
    return encoder.new_variable(low, high, False, Quotient(numerator, denominator))


def _without_zero(encoder: Encoder, total: Linear) -> Linear:
    if not total.low <= 0 <= total.high:
        return total
    if total.is_integer and total.low == 0:
        return encoder.restrict(total, 1.0, math.inf)
    encoder.require(between(total, 0.0, 0.0).negated())
    return total


def divide_integers(encoder: Encoder, numerator: Linear, denominator: Linear) -> tuple[Linear, Linear] | None:
    """Return the quotient, rounded towards 0, and the remainder. Return None if there are too many cases."""
    denominator = _without_zero(encoder, denominator)
    if not 0 <= denominator.high - denominator.low < MAX_CASES:
        return None
    if denominator.low < denominator.high:
        numerator = encoder.shortened(numerator)
    is_negative = encoder.truth_of(compare(numerator, 1, -1.0))
    quotients = []
    remainders = []
    for divisor in range(int(denominator.low), int(denominator.high) + 1):
        size = max(abs(divisor), 1)  # A divisor of 0 was ruled out, so any value serves for it.
        low, high = np.trunc([numerator.low / size, numerator.high / size]).tolist()
        quotient = encoder.new_variable(low, high, True)
        remainder = combine([(1.0, numerator), (-size, quotient)])
        encoder.require(between(combine([(1.0, remainder), (size - 1, is_negative)]), 0.0, size - 1.0))
        quotients.append(quotient.scaled(math.copysign(1.0, divisor)))
        remainders.append(remainder.within(max(1 - size, min(numerator.low, 0)), size - 1))
    if len(quotients) == 1:
        return quotients[0], remainders[0]
    return select(encoder, denominator, quotients), select(encoder, denominator, remainders)


def apply(encoder: Encoder, curve: Curve, operand: Linear) -> Linear:
    """Return a function of a sum. The sum must lie where the function is defined."""
    operand = encoder.restrict(in_any_submatrix(encoder, operand), *curve.domain)
    if not np.isfinite(curve.evaluate(0.0)) and curve.domain.low <= 0:
        operand = _without_zero(encoder, operand)
    table = tabulate(operand)
    if table is not None:
        values = curve.evaluate(table.values)
        if np.isfinite(values).any():
            return _tabulated(encoder, operand, curve, Table(table.operand, values))
    low, high = curve.range_over(Interval(operand.low, operand.high))
    if low > high:
        encoder.require(AnyOf([]))
        return Linear.of_number(0.0)
    is_integer = operand.is_integer and curve.keeps_integers
    return encoder.new_variable(low, high, is_integer, Function(operand, curve, None))


def raise_to(encoder: Encoder, base: Linear, exponent: Linear) -> Linear | None:
    """Return a power, or None if the exponent takes many values and the base need not be positive."""
    if not exponent.terms:
        return apply(encoder, power(exponent.constant), base)
    if not base.terms and base.constant > 0:
        return apply(encoder, Curve("exponential", base.constant), exponent)
    if exponent.is_integer and 0 <= exponent.low <= exponent.high <= MAX_EXPONENT:
        degrees = range(int(exponent.low), int(exponent.high) + 1)
        return select(encoder, exponent, [apply(encoder, power(degree), base) for degree in degrees])
    if in_any_submatrix(encoder, base).low <= 0:
        return None
    logarithm = apply(encoder, Curve("log"), base)
    return apply(encoder, Curve("exponential", math.e), multiply(encoder, exponent, logarithm))


def tangent(encoder: Encoder, operand: Linear) -> Linear:
    """Return the tangent of a sum."""
    return divide(encoder, apply(encoder, Curve("sin"), operand), apply(encoder, Curve("cos"), operand))


def _tabulated(encoder: Encoder, operand: Linear, curve: Curve | None, table: Table) -> Linear:
    values = table.values[np.isfinite(table.values)]
    if len(values) == len(table.values) <= 2:
        slope = float(values[-1] - values[0])
        return table.operand.scaled(slope, float(values[0]) - slope * table.operand.low)
    is_integer = bool((values % 1 == 0).all())
    definition = Function(operand, curve, table)
    return encoder.new_variable(float(values.min()), float(values.max()), is_integer, definition)


def in_any_submatrix(encoder: Encoder, total: Linear) -> Linear:
    """Narrow the range of a sum by the fact that a submatrix has a row, a column and a cell."""
    plain = Linear.of_terms(total.terms, total.constant)
    low = plain.low
    high = plain.high
    slices = variable_slices(encoder.builder.shape)
    indexed = [(index, factor) for index, factor in total.terms.items() if isinstance(index, int)]
    for kind in (slices.rows, slices.columns, slices.cells):
        coefficients = [factor for index, factor in indexed if kind.start <= index < kind.stop]
        if len(coefficients) == kind.stop - kind.start:
            low += max(min(coefficients), 0.0)
            high += min(max(coefficients), 0.0)
    if low <= total.low and high >= total.high:
        return total
    return total.within(low, high)
