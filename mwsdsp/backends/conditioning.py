"""Restating a program so that a solver's tolerances, which are absolute, cannot change its solutions.

Decimal coefficients become whole numbers, a big M shrinks to what it needs, and real variables and
inequalities get units near 1. Each step keeps the integer solutions, but for ties within `ROUNDING`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.backends.program import Program
from mwsdsp.blocks import Floats, Mask

#: Two sums that differ by less than this share of the size of their terms are a tie.
ROUNDING = 2.0**-46

#: A ``step_slack`` for limits that were added up from larger numbers, with an error that is not known.
STEP_SLACK = 1e-10

#: Coefficients count as decimals with up to so many digits after the first of the smallest one.
MOST_DIGITS, LARGEST_WHOLE = 6, 1e11

#: A coefficient is a big M if it is so many times larger than it needs to be.
EXCESS = 16.0

#: How often ranges and units are passed on from one variable to the next.
PASSES = 4

#: A unit within this factor of 1 stays 1.
PLAIN_UNIT = 256.0


class _Terms:
    """The coefficients of a program, each with its inequality and its variable. They change in place."""

    def __init__(self, program: Program) -> None:
        self.matrix: Any = program.matrix.astype(float)
        self.matrix.eliminate_zeros()
        self.limits, self.is_integer = program.limits.astype(float), program.is_integer
        self.low, self.high = program.low.astype(float), program.high.astype(float)
        self.line = np.repeat(np.arange(len(self.limits)), np.diff(self.matrix.indptr))
        self.variable, self.factors = self.matrix.indices, self.matrix.data

    def total(self, values: Any) -> Floats:
        return np.bincount(self.line, values, len(self.limits)).astype(float)

    def folded(self, operation: Any, values: Any, start: Any) -> Any:
        result = np.full(len(self.limits), start)
        operation.at(result, self.line, values)
        return result

    def smallest(self, values: Any = 1.0) -> Floats:
        """The size of each inequality's smallest term that is not 0 at these ``values``, or 1."""
        sizes = np.abs(self.factors * values)
        sizes = self.folded(np.minimum, np.where(sizes > 0, sizes, np.inf), np.inf)
        return np.where(np.isfinite(sizes), sizes, 1.0)

    def ends(self, sign: int) -> Floats:
        """For each term, the value of its variable that makes it least, or for ``sign`` 1 most."""
        ends = np.where(sign * self.factors > 0, self.high[self.variable], self.low[self.variable])
        return np.where(self.factors != 0, ends, 0.0)

    def narrow(self, is_movable: Mask) -> None:
        """Cut the ranges down to what the inequalities leave."""
        first_low, first_high, rises = self.low.copy(), self.high.copy(), self.factors > 0
        for _ in range(PASSES):
            least = self.factors * self.ends(-1)
            is_endless = np.isinf(least)
            least[is_endless] = 0
            others = self.total(least)[self.line] - least
            size = (np.abs(self.limits) + self.total(np.abs(least)))[self.line]
            ends = (self.limits[self.line] - others + ROUNDING * size) / self.factors
            ends = np.where(
                self.is_integer[self.variable], np.where(rises, np.floor(ends), np.ceil(ends)), ends
            )
            counts = (self.total(is_endless)[self.line] == is_endless) & is_movable[self.variable]
            low, high = self.low.copy(), self.high.copy()
            np.minimum.at(high, self.variable[counts & rises], ends[counts & rises])
            np.maximum.at(low, self.variable[counts & ~rises], ends[counts & ~rises])
            # Ends that cross mean no solution, which the inequalities still show.
            low, high = (np.clip(pick(low, high), first_low, first_high) for pick in (np.minimum, np.maximum))
            if np.array_equal(low, self.low) and np.array_equal(high, self.high):
                return
            self.low, self.high = low, high

    def count_in_steps(self, is_strict: Mask, step_slack: float) -> Mask:
        """Give whole coefficients to the inequalities in integers that can have them. Return which."""
        is_open, smallest = self.total(~self.is_integer[self.variable]) == 0, self.smallest()
        was_open, decade = is_open.copy(), 10.0 ** np.floor(np.log10(smallest))
        for step in (smallest, *(decade / 10**digits for digits in range(MOST_DIGITS + 1))):
            if not is_open.any():
                break
            counts = self.factors / step[self.line]
            is_off = (np.abs(counts - counts.round()) > ROUNDING * np.abs(counts)) | (
                np.abs(counts) > LARGEST_WHOLE
            )
            fits = is_open & (self.total(is_off) == 0)
            counts = np.where(fits[self.line], counts, 0).round().astype(np.int64)
            divisors = np.maximum(self.folded(np.gcd, counts, 0), 1)
            limits = self.limits / step / divisors
            slack = step_slack + ROUNDING * np.abs(limits)
            limits = np.where(is_strict, np.ceil(limits - slack) - 1, np.floor(limits + slack))
            self.factors[fits[self.line]] = (counts // divisors[self.line])[fits[self.line]]
            self.limits[fits], is_open = limits[fits], is_open & ~fits
        return was_open & ~is_open

    def shrink(self, sign: int, is_exact: Mask, is_strict: Mask) -> None:
        """Shrink the integers' coefficients of which one step breaks an inequality, or for 1 relaxes it."""
        ends = self.ends(sign)
        terms = self.factors * ends
        reach = sign * (self.total(terms) - self.limits)
        # A big M leaves its rounding error in the limit, and that must not cut off a solution.
        error = np.where(is_exact, 0, 2.0**-51 * (self.total(np.abs(terms)) + np.abs(self.limits)))
        reach -= sign * error
        sizes = np.where(self.is_integer, 1, np.abs([self.low, self.high]).max(axis=0))[self.variable]
        needed = np.maximum(np.where(is_strict | (sign < 0), 2, 1) * reach, self.smallest(sizes))
        is_big = self.is_integer[self.variable] & (np.abs(self.factors) > EXCESS * needed[self.line])
        is_big &= np.isfinite(reach)[self.line]
        self.factors[is_big] = np.copysign(needed[self.line], self.factors)[is_big]
        changed = self.total(is_big) > 0
        self.limits[changed] = (self.total(self.factors * ends) - sign * reach)[changed]

    def units(self) -> Floats:
        """For each real variable, about the least by which another one moves it, or else its size."""
        sizes = np.abs([self.low, self.high])
        largest = np.where(sizes.max(axis=0) > 0, sizes.max(axis=0), np.inf)
        units = np.where(self.is_integer, 1.0, np.inf)
        for _ in range(PASSES):
            known = np.where(np.isfinite(units), units, 0)[self.variable]
            pulls, found = self.folded(np.maximum, np.abs(self.factors) * known, 0.0)[self.line], units.copy()
            counts = (known == 0) & (pulls > 0) & (self.factors != 0)
            np.minimum.at(found, self.variable[counts], pulls[counts] / np.abs(self.factors[counts]))
            units = np.where(np.isfinite(found) & ~self.is_integer, np.minimum(found, largest), found)
        units = np.where(np.isfinite(units), units, np.where(np.isfinite(sizes), sizes, 0).max(axis=0))
        is_plain = (units == 0) | ((units >= 1 / PLAIN_UNIT) & (units <= PLAIN_UNIT))
        return 2.0 ** np.round(np.log2(np.where(is_plain, 1, units)))

    def balance(self) -> None:
        """Leave no inequality whose coefficients are all tiny or all huge."""
        largest = self.folded(np.maximum, np.abs(self.factors), 0.0)
        # With no variable, the sign of the limit is all that counts.
        largest = np.where(largest > 0, largest, np.where(self.limits != 0, np.abs(self.limits), 1))
        scales = 2.0 ** -np.round(np.log2(np.minimum(np.maximum(1, self.smallest()), largest)))
        self.factors *= scales[self.line]
        self.limits *= scales


def implied_ranges(program: Program) -> tuple[Floats, Floats]:
    """The ends of each variable, as far as the inequalities show them one at a time."""
    terms = _Terms(program)
    with np.errstate(all="ignore"):
        terms.narrow(np.ones(len(program.low), bool))
    return terms.low, terms.high


def conditioned(
    program: Program, is_movable: Mask | None = None, is_strict: Mask | None = None, step_slack: float = 0.0
) -> tuple[Program, Floats]:
    """The restated program, and the unit of each of its variables. The inequalities keep their places.

    Only a variable that ``is_movable`` gets a narrower range. An inequality that ``is_strict`` excludes ties.
    A limit that misses a whole number of steps by no more than ``step_slack`` is that number.
    """
    terms = _Terms(program)
    is_strict = np.zeros(len(program.limits), bool) if is_strict is None else is_strict
    with np.errstate(all="ignore"):
        is_exact = terms.count_in_steps(is_strict, step_slack)
        is_strict = is_strict & ~is_exact
        terms.narrow(np.ones(len(program.low), bool) if is_movable is None else is_movable)
        for sign in (1, -1):
            terms.shrink(sign, is_exact, is_strict)
        is_strict &= ~terms.count_in_steps(is_strict, step_slack)
        units = terms.units()
        terms.factors *= units[terms.variable]
        terms.limits -= is_strict * 4 * ROUNDING * (terms.total(np.abs(terms.factors)) + np.abs(terms.limits))
        terms.balance()
    changes = {"matrix": terms.matrix, "limits": terms.limits, "low": terms.low / units}
    return replace(program, gains=program.gains * units, high=terms.high / units, **changes), units
