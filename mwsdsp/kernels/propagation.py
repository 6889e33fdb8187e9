"""Compiled propagation of bounds through a user's linear inequalities.

A level of the `Domains` holds what is left to each variable. Nothing that the inequalities allow is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Bytes2, Doubles, Doubles2, Flags, Flags2, Integers, IntegerScalar
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.random_numbers import draw_integer

#: An inequality is stretched by this much and by this share of its terms, which covers rounding.
STRETCH, RELATIVE_STRETCH = 2e-6, 1e-8

#: A real variable's range must shrink by this much to count, and each inequality is visited about so often.
LEAST_CHANGE, MOST_VISITS = 1e-3, 20


class SideConstraints(NamedTuple):
    """Inequalities ``factors @ variables <= limits``. The first variables are the columns of one submatrix.

    Attributes
    ----------
    starts
        Where each inequality's terms begin.
    first_uses, uses
        For each variable, the inequalities that have it, and where they begin.
    low, high, whole, gains
        Each variable's range, whether it is an integer, and what it adds to the objective.
    """

    starts: Integers
    variables: Integers
    coefficients: Doubles
    limits: Doubles
    first_uses: Integers
    uses: Integers
    low: Doubles
    high: Doubles
    is_integer: Flags
    gains: Doubles

    @classmethod
    def none(cls, columns: int) -> "SideConstraints":
        """The guard that allows everything."""
        places, numbers, ends = np.zeros(0, np.int64), np.zeros(0), np.zeros(columns + 1, np.int64)
        ranges = np.zeros(columns), np.ones(columns), np.ones(columns, bool), np.zeros(columns)
        return cls(ends[:1], places, numbers, numbers, ends, places, *ranges)


class Domains(NamedTuple):
    """What is left to a guard's variables at each level of a search, and a stack of inequalities to visit."""

    low: Doubles2
    high: Doubles2
    waiting: Integers
    is_waiting: Flags
    height: IntegerScalar

    @classmethod
    def of(cls, guard: SideConstraints, levels: int = 3) -> "Domains":
        """Room for so many levels."""
        count, low, high = (
            len(guard.limits),
            np.tile(guard.low, (levels, 1)),
            np.tile(guard.high, (levels, 1)),
        )
        return cls(low, high, np.zeros(count, np.int64), np.zeros(count, bool), np.zeros(1, np.int64))


@kernel
def _wake(guard: SideConstraints, ranges: Domains, variable: int) -> None:
    for use in range(guard.first_uses[variable], guard.first_uses[variable + 1]):
        line = guard.uses[use]
        if not ranges.is_waiting[line]:
            ranges.is_waiting[line], ranges.waiting[ranges.height[0]] = True, line
            ranges.height[0] += 1


@kernel
def _tighten(guard: SideConstraints, ranges: Domains, level: int, line: int) -> bool:
    """Narrow the ranges by one inequality, and return whether it can still hold."""
    low, high = ranges.low[level], ranges.high[level]
    room, size, unbounded = guard.limits[line], abs(guard.limits[line]), 0
    for term in range(guard.starts[line], guard.starts[line + 1]):
        factor, variable = guard.coefficients[term], guard.variables[term]
        least = factor * (low[variable] if factor > 0 else high[variable])
        if least == -math.inf:
            unbounded += 1
        else:
            room, size = room - least, size + abs(least)
    room += STRETCH + RELATIVE_STRETCH * size
    if unbounded > 1 or (room < 0 and not unbounded):
        return unbounded > 1
    for term in range(guard.starts[line], guard.starts[line + 1]):
        factor, variable = guard.coefficients[term], guard.variables[term]
        cheapest = low[variable] if factor > 0 else high[variable]
        if low[variable] == high[variable] or (unbounded and abs(cheapest) < math.inf):
            continue
        end = room / factor + (0.0 if unbounded else cheapest)
        if factor > 0 and end < high[variable] - LEAST_CHANGE:
            high[variable] = end // 1 if guard.is_integer[variable] else end
        elif factor < 0 and end > low[variable] + LEAST_CHANGE:
            low[variable] = -(-end // 1) if guard.is_integer[variable] else end
        else:
            continue
        _wake(guard, ranges, variable)
    return True


@kernel
def settle(guard: SideConstraints, ranges: Domains, level: int) -> bool:
    """Visit the waiting inequalities until none is left. Return whether all can still hold."""
    holds, visits = True, MOST_VISITS * len(guard.limits)
    while ranges.height[0]:
        ranges.height[0] -= 1
        line = ranges.waiting[ranges.height[0]]
        if holds and visits > 0:
            holds, visits = _tighten(guard, ranges, level, line), visits - 1
        ranges.is_waiting[line] = False
    return holds


@kernel
def measure_violation(guard: SideConstraints, ranges: Domains) -> float:
    """By how much the ranges of level 0 break the inequalities, as each in turn narrows them if it can.

    Each excess counts in units of the inequality's largest coefficient.
    """
    total = 0.0
    for line in range(len(guard.limits)):
        if not _tighten(guard, ranges, 0, line):
            excess, unit = -guard.limits[line], 1e-300
            for term in range(guard.starts[line], guard.starts[line + 1]):
                factor, variable = guard.coefficients[term], guard.variables[term]
                excess += factor * (ranges.low[0, variable] if factor > 0 else ranges.high[0, variable])
                unit = max(unit, abs(factor))
            total += excess / unit
    return total


@kernel
def copy_level(ranges: Domains, source: int, target: int) -> None:
    """Start one level from another."""
    for variable in range(ranges.low.shape[1]):
        ranges.low[target, variable] = ranges.low[source, variable]
        ranges.high[target, variable] = ranges.high[source, variable]


@kernel
def assign(guard: SideConstraints, ranges: Domains, level: int, column: int, is_taken: bool) -> bool:
    """Decide a column, if its range allows that. `settle` must follow."""
    value = 1.0 if is_taken else 0.0
    if ranges.low[level, column] == ranges.high[level, column]:
        return ranges.low[level, column] == value
    ranges.low[level, column] = ranges.high[level, column] = value
    _wake(guard, ranges, column)
    return True


@kernel
def propagate_root(guard: SideConstraints, ranges: Domains) -> bool:
    """Put in level 0 what holds before any decision, and return whether anything is allowed."""
    for variable in range(len(guard.low)):
        ranges.low[0, variable], ranges.high[0, variable] = guard.low[variable], guard.high[variable]
    for line in range(len(guard.limits)):
        ranges.is_waiting[line], ranges.waiting[line] = True, line
    ranges.height[0] = len(guard.limits)
    return settle(guard, ranges, 0)


@kernel
def _admits(guard: SideConstraints, ranges: Domains, taken: Flags) -> bool:
    """Decide all columns in level 1, and return whether that may be allowed."""
    copy_level(ranges, 0, 1)
    holds = True
    for column in range(len(taken)):
        holds &= assign(guard, ranges, 1, column, taken[column])
    return settle(guard, ranges, 1) and holds


@kernel
def screen(guard: SideConstraints, ranges: Domains, order: Integers, sets: Flags2, verdicts: Flags) -> None:
    """For each set, whose entries are for the columns in ``order``, note whether it may be allowed."""
    is_possible = propagate_root(guard, ranges)
    for number in range(len(sets)):
        copy_level(ranges, 0, 1)
        holds = is_possible
        for place in range(len(order)):
            holds &= assign(guard, ranges, 1, order[place], sets[number, place])
        verdicts[number] = settle(guard, ranges, 1) and holds


@kernel
def list_sets(
    guard: SideConstraints,
    ranges: Domains,
    order: Integers,
    sizes: tuple[int, int],
    nodes: int,
    path: Integers,
    packed: Bytes2,
) -> int:
    """Write each set of fit size that may be allowed, with eight columns to a byte, and return their number.

    The ``order`` begins with the columns in the guard, and the ``ranges`` have a level more than those.
    Return -1 if the sets need more room or more ``nodes``.
    """
    count, guarded, (least, most) = len(order), len(ranges.low) - 1, sizes
    # At each depth, 2 is untried, 1 takes the column and 0 leaves it out.
    depth, size, found, path[0] = 0 if propagate_root(guard, ranges) else -1, 0, 0, 2
    while depth >= 0:
        path[depth] -= 1
        if path[depth] < 0:
            depth -= 1
            continue
        size += 1 if path[depth] else -1
        is_last, holds = depth + 1 == count or size == most, size + count - depth - 1 >= least
        if holds and depth < guarded:
            copy_level(ranges, depth, depth + 1)
            for place in range(depth, guarded if is_last else depth + 1):
                holds &= assign(guard, ranges, depth + 1, order[place], place == depth and path[depth] > 0)
            holds, nodes = settle(guard, ranges, depth + 1) and holds, nodes - 1
        if nodes < 0 or found == len(packed):
            return -1
        if holds and is_last:
            for place in range(depth + 1):
                packed[found, order[place] >> 3] |= path[place] << (7 - (order[place] & 7))
            found += 1
        elif holds:
            depth += 1
            path[depth] = 2
    return found


@kernel
def repair_columns(guard: SideConstraints, ranges: Domains, taken: Flags, kept: int, rng: Integers) -> bool:
    """Change ``taken`` as far as the guard forces, but not the column ``kept``; -1 is none.

    The columns keep their values in turn, from a random one on. Return whether that led to a set.
    """
    is_free = kept >= 0 and guard.first_uses[kept] == guard.first_uses[kept + 1]
    if is_free or _admits(guard, ranges, taken):
        return True
    copy_level(ranges, 0, 1)
    if kept >= 0 and not (assign(guard, ranges, 1, kept, taken[kept]) and settle(guard, ranges, 1)):
        return False
    count, first = len(taken), draw_integer(rng, len(taken))
    for turn in range(count):
        column = (first + turn) % count
        if guard.first_uses[column] == guard.first_uses[column + 1]:
            continue
        if ranges.low[1, column] < ranges.high[1, column]:
            copy_level(ranges, 1, 2)
            if not (assign(guard, ranges, 1, column, taken[column]) and settle(guard, ranges, 1)):
                copy_level(ranges, 2, 1)
                if not (assign(guard, ranges, 1, column, not taken[column]) and settle(guard, ranges, 1)):
                    return False
        taken[column] = ranges.low[1, column] > 0
    return True
