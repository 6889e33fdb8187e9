"""Bound propagation through the side constraints on the columns of one block.

A level of the `Domains` holds the range that is left to each variable. Propagation never removes a value that
the constraints allow. On it rest the screening, the listing and the repair of column sets.
"""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Bytes2, Doubles, Doubles2, Flags, Flags2, Integers, IntegerScalar
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.random_numbers import draw_integer
from mwsdsp.support import narrowing
from mwsdsp.support.narrowing import VIOLATED

#: A limit is raised by this much, and by this fraction of the size of its terms, which covers rounding.
ABSOLUTE_TOLERANCE = 2e-6
RELATIVE_TOLERANCE = 1e-8

#: A range must shrink by more than this for the constraints on its variable to be visited again.
MIN_CHANGE = 1e-3

#: One propagation makes at most so many visits for each constraint.
MAX_VISITS = 20

#: The levels of the domains outside a tree search: before any decision, with some, and a copy for undoing.
ROOT_LEVEL = 0
TRIAL_LEVEL = 1
SAVED_LEVEL = 2

#: The states of a column on the path of `list_sets`, in the order in which it goes through them.
UNTRIED = 2
TAKEN = 1
LEFT_OUT = 0

#: What `list_sets` returns if it runs out of space or of nodes.
TOO_MANY_SETS = -1

#: A violation is measured in units of at least this, so that a constraint without terms has one too.
MIN_VIOLATION_UNIT = 1e-300


class SideConstraints(NamedTuple):
    """Linear inequalities ``A @ x <= limits``. The first variables are the columns of one block.

    Attributes
    ----------
    starts, variables, coefficients
        The matrix A in compressed sparse rows.
    first_uses, uses
        For each variable, where its list begins in ``uses``, which names the constraints that have it.
    low, high, is_integer, gains
        Each variable's range, whether it is an integer, and its objective coefficient.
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
        """Return the side constraints that allow every set of so many ``columns``."""
        return cls(
            starts=np.zeros(1, np.int64),
            variables=np.zeros(0, np.int64),
            coefficients=np.zeros(0),
            limits=np.zeros(0),
            first_uses=np.zeros(columns + 1, np.int64),
            uses=np.zeros(0, np.int64),
            low=np.zeros(columns),
            high=np.ones(columns),
            is_integer=np.ones(columns, bool),
            gains=np.zeros(columns),
        )


class Domains(NamedTuple):
    """The state of propagation in one thread.

    Attributes
    ----------
    low, high
        The range of each variable at each level of a search.
    waiting, height, is_waiting
        The stack of constraints to visit, its height, and whether each constraint is on it.
    narrowed
        The variables that the last visit narrowed.
    """

    low: Doubles2
    high: Doubles2
    waiting: Integers
    is_waiting: Flags
    height: IntegerScalar
    narrowed: Integers

    @classmethod
    def of(cls, constraints: SideConstraints, levels: int = SAVED_LEVEL + 1) -> "Domains":
        """Return the stated ranges of the variables at each of so many ``levels``."""
        constraint_count = len(constraints.limits)
        return cls(
            low=np.tile(constraints.low, (levels, 1)),
            high=np.tile(constraints.high, (levels, 1)),
            waiting=np.zeros(constraint_count, np.int64),
            is_waiting=np.zeros(constraint_count, bool),
            height=np.zeros(1, np.int64),
            narrowed=np.zeros(len(constraints.low), np.int64),
        )


# Propagation.

narrow = kernel(narrowing.narrow)


@kernel
def maximise_term(coefficient: float, low: float, high: float) -> float:
    """Return the largest value of ``coefficient`` times a variable whose range may be infinite."""
    if coefficient > 0:
        return coefficient * high
    if coefficient < 0:
        return coefficient * low
    return 0.0


@kernel
def _is_constrained(constraints: SideConstraints, variable: int) -> bool:
    return constraints.first_uses[variable] < constraints.first_uses[variable + 1]


@kernel
def _wake(constraints: SideConstraints, domains: Domains, variable: int) -> None:
    """Put the constraints that have ``variable`` on the stack."""
    for use in range(constraints.first_uses[variable], constraints.first_uses[variable + 1]):
        constraint = constraints.uses[use]
        if not domains.is_waiting[constraint]:
            domains.is_waiting[constraint] = True
            domains.waiting[domains.height[0]] = constraint
            domains.height[0] += 1


@kernel
def _visit(constraints: SideConstraints, domains: Domains, level: int, constraint: int) -> int:
    """Narrow the ranges of one ``level`` by one ``constraint``, and return what `narrow` does."""
    start = constraints.starts[constraint]
    stop = constraints.starts[constraint + 1]
    return narrow(
        constraints.variables[start:stop],
        constraints.coefficients[start:stop],
        constraints.limits[constraint] + ABSOLUTE_TOLERANCE,
        constraints.is_integer,
        domains.low[level],
        domains.high[level],
        domains.narrowed,
        RELATIVE_TOLERANCE,
        MIN_CHANGE,
    )


@kernel
def settle(constraints: SideConstraints, domains: Domains, level: int) -> bool:
    """Visit the waiting constraints until none is left. Return whether all can still hold."""
    is_feasible = True
    visits_left = MAX_VISITS * len(constraints.limits)
    while domains.height[0]:
        domains.height[0] -= 1
        constraint = domains.waiting[domains.height[0]]
        if is_feasible and visits_left > 0:
            visits_left -= 1
            narrowed_count = _visit(constraints, domains, level, constraint)
            is_feasible = narrowed_count != VIOLATED
            for index in range(narrowed_count):
                _wake(constraints, domains, domains.narrowed[index])
        domains.is_waiting[constraint] = False
    return is_feasible


@kernel
def copy_level(domains: Domains, source: int, target: int) -> None:
    """Give the ``target`` level the ranges of the ``source`` level."""
    for variable in range(domains.low.shape[1]):
        domains.low[target, variable] = domains.low[source, variable]
        domains.high[target, variable] = domains.high[source, variable]


@kernel
def assign(constraints: SideConstraints, domains: Domains, level: int, column: int, is_taken: bool) -> bool:
    """Fix a column, and return whether its range allows that. A call of `settle` must follow."""
    value = 0.0
    if is_taken:
        value = 1.0
    if domains.low[level, column] == domains.high[level, column]:
        return domains.low[level, column] == value
    domains.low[level, column] = value
    domains.high[level, column] = value
    _wake(constraints, domains, column)
    return True


@kernel
def propagate_root(constraints: SideConstraints, domains: Domains) -> bool:
    """Put in the root level what holds before any decision, and return whether anything may be allowed."""
    for variable in range(len(constraints.low)):
        domains.low[ROOT_LEVEL, variable] = constraints.low[variable]
        domains.high[ROOT_LEVEL, variable] = constraints.high[variable]
    for constraint in range(len(constraints.limits)):
        domains.is_waiting[constraint] = True
        domains.waiting[constraint] = constraint
    domains.height[0] = len(constraints.limits)
    return settle(constraints, domains, ROOT_LEVEL)


@kernel
def measure_violation(constraints: SideConstraints, domains: Domains) -> float:
    """Let each constraint in turn narrow the root level, and return the total excess of those that cannot.

    Each excess counts in units of the constraint's largest coefficient.
    """
    total = 0.0
    for constraint in range(len(constraints.limits)):
        if _visit(constraints, domains, ROOT_LEVEL, constraint) != VIOLATED:
            continue
        excess = -constraints.limits[constraint]
        unit = MIN_VIOLATION_UNIT
        for term in range(constraints.starts[constraint], constraints.starts[constraint + 1]):
            variable = constraints.variables[term]
            coefficient = constraints.coefficients[term]
            low = domains.low[ROOT_LEVEL, variable]
            high = domains.high[ROOT_LEVEL, variable]
            excess -= maximise_term(-coefficient, low, high)
            unit = max(unit, abs(coefficient))
        total += excess / unit
    return total


# Screening and listing.


@kernel
def screen(
    constraints: SideConstraints, domains: Domains, order: Integers, sets: Flags2, verdicts: Flags
) -> None:
    """Write to ``verdicts`` whether each set may be allowed. Its entries are for the columns in ``order``."""
    is_root_feasible = propagate_root(constraints, domains)
    for index in range(len(sets)):
        copy_level(domains, ROOT_LEVEL, TRIAL_LEVEL)
        is_feasible = is_root_feasible
        for position in range(len(order)):
            is_feasible &= assign(constraints, domains, TRIAL_LEVEL, order[position], sets[index, position])
        verdicts[index] = settle(constraints, domains, TRIAL_LEVEL) and is_feasible


@kernel
def _decide(
    constraints: SideConstraints, domains: Domains, order: Integers, depth: int, is_taken: bool, stop: int
) -> bool:
    """Fix the column at ``depth`` in the next level, leave out those after it up to ``stop``, and settle."""
    level = depth + 1
    copy_level(domains, depth, level)
    is_feasible = assign(constraints, domains, level, order[depth], is_taken)
    for position in range(depth + 1, stop):
        is_feasible &= assign(constraints, domains, level, order[position], False)
    return settle(constraints, domains, level) and is_feasible


@kernel
def list_sets(
    constraints: SideConstraints,
    domains: Domains,
    order: Integers,
    sizes: tuple[int, int],
    max_nodes: int,
    path: Integers,
    packed: Bytes2,
) -> int:
    """Write to ``packed`` each set within the ``sizes`` that may be allowed, with eight columns to a byte.

    The ``order`` begins with the constrained columns, and the ``domains`` have one level more than there are
    of those. Return the number of sets, or `TOO_MANY_SETS`.
    """
    if not propagate_root(constraints, domains):
        return 0
    min_size, max_size = sizes
    constrained_count = len(domains.low) - 1
    set_count = 0
    nodes = 0
    size = 0
    depth = 0
    path[0] = UNTRIED
    while depth >= 0:
        if path[depth] == LEFT_OUT:
            depth -= 1
            continue
        if path[depth] == UNTRIED:
            path[depth] = TAKEN
            size += 1
        else:
            path[depth] = LEFT_OUT
            size -= 1
        undecided_count = len(order) - depth - 1
        is_leaf = undecided_count == 0 or size == max_size
        is_feasible = size + undecided_count >= min_size
        if is_feasible and depth < constrained_count:
            stop = depth + 1
            if is_leaf:
                stop = constrained_count
            is_feasible = _decide(constraints, domains, order, depth, path[depth] == TAKEN, stop)
            nodes += 1
        if nodes > max_nodes or set_count == len(packed):
            return TOO_MANY_SETS
        if is_feasible and is_leaf:
            for position in range(depth + 1):
                if path[position] == TAKEN:
                    column = order[position]
                    packed[set_count, column >> 3] |= 0x80 >> (column & 7)
            set_count += 1
        elif is_feasible:
            depth += 1
            path[depth] = UNTRIED
    return set_count


# Repair.


@kernel
def _admits(constraints: SideConstraints, domains: Domains, taken: Flags) -> bool:
    """Fix all columns in the trial level, and return whether that set may be allowed."""
    copy_level(domains, ROOT_LEVEL, TRIAL_LEVEL)
    is_feasible = True
    for column in range(len(taken)):
        is_feasible &= assign(constraints, domains, TRIAL_LEVEL, column, taken[column])
    return settle(constraints, domains, TRIAL_LEVEL) and is_feasible


@kernel
def _try_value(constraints: SideConstraints, domains: Domains, column: int, is_taken: bool) -> bool:
    """Fix one column in the trial level, and return whether the constraints can still hold."""
    if not assign(constraints, domains, TRIAL_LEVEL, column, is_taken):
        return False
    return settle(constraints, domains, TRIAL_LEVEL)


@kernel
def repair_columns(
    constraints: SideConstraints, domains: Domains, taken: Flags, kept: int, rng: Integers
) -> bool:
    """Change ``taken`` as far as the constraints force, but not the column ``kept``, unless that is negative.

    The columns keep their values in turn, from a random one on. Return whether that led to a set. If ``kept``
    is a column, the set must have been allowed before that column was flipped.
    """
    if kept >= 0 and not _is_constrained(constraints, kept):
        return True
    if _admits(constraints, domains, taken):
        return True
    copy_level(domains, ROOT_LEVEL, TRIAL_LEVEL)
    if kept >= 0 and not _try_value(constraints, domains, kept, taken[kept]):
        return False
    first = draw_integer(rng, len(taken))
    for turn in range(len(taken)):
        column = (first + turn) % len(taken)
        if not _is_constrained(constraints, column):
            continue
        if domains.low[TRIAL_LEVEL, column] < domains.high[TRIAL_LEVEL, column]:
            copy_level(domains, TRIAL_LEVEL, SAVED_LEVEL)
            if not _try_value(constraints, domains, column, taken[column]):
                copy_level(domains, SAVED_LEVEL, TRIAL_LEVEL)
                if not _try_value(constraints, domains, column, not taken[column]):
                    return False
        taken[column] = domains.low[TRIAL_LEVEL, column] > 0
    return True
