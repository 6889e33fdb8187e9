"""Compiled annealing over K sets of columns that a user's model may allow, with the rows at their best."""

import math

import numpy as np

from mwsdsp.kernels.compiling import kernel
from mwsdsp.kernels.draws import below, uniform
from mwsdsp.kernels.propagating import admits, mend, open_root
from mwsdsp.kernels.response import choose_freely
from mwsdsp.kernels.states import Choosing, Guard, Integers, Ranges, SetAnnealing

#: What a row that a model bars adds to a submatrix.
BARRED = np.float32(-1e30)


@kernel
def _is_used(state: SetAnnealing, slot: int) -> bool:
    is_used = False
    for column in range(state.sets.shape[1]):
        is_used |= state.sets[slot, column]
    return is_used


@kernel
def _add_column(state: SetAnnealing, slot: int, column: int, sign: float) -> None:
    cells, sums, factor = state.columns[slot % len(state.columns), column], state.sums[slot], np.float32(sign)
    for row in range(len(sums)):
        sums[row] += factor * cells[row]


@kernel
def _sum_anew(state: SetAnnealing, slot: int, across: Guard, ranges: Ranges) -> bool:
    """Add up the rows of a set. Return False if the inequalities ``across`` both sides rule it out."""
    count, sums = state.sets.shape[1], state.sums[slot]
    for row in range(len(sums)):
        sums[row] = state.starts[slot, row]
    for column in range(count):
        if state.sets[slot, column]:
            _add_column(state, slot, column, 1.0)
    if not (len(across.limits) and _is_used(state, slot)):
        return True
    is_allowed = admits(across, ranges, state.sets[slot])
    for row in range(len(sums)):
        sums[row] = sums[row] if ranges.high[1, count + row] > 0 else BARRED
    return is_allowed


@kernel
def _value(state: SetAnnealing, room: Choosing) -> float:
    slots, count = state.sets.shape
    used, value = 0, 0.0
    for slot in range(slots):
        room.conflicts[slot] = 0
    for column in range(count):
        holders = 0
        for slot in range(slots):
            holders |= state.sets[slot, column] << slot
        used |= holders
        for slot in range(slots):
            if holders >> slot & 1:
                room.conflicts[slot] |= holders
                value -= state.prices[slot, column]
    for slot in range(slots):
        if used >> slot & 1:
            value -= state.fees[slot]
            room.conflicts[slot] |= used if state.exclusive_rows else 0
    return value + choose_freely(used, state.sums, state.sums.shape[1], room, state.wanted)


@kernel
def _excess(state: SetAnnealing) -> float:
    """By how much the sets together break what the master asks of the columns."""
    slots, count = state.sets.shape
    excess = 0.0
    for line in range(len(state.limits)):
        total = -state.limits[line]
        for slot in range(slots):
            total += state.shared[line, count] * _is_used(state, slot)
            for column in range(count):
                total += state.shared[line, column] * state.sets[slot, column]
        excess += total if total > 1e-9 else 0.0
    return excess


@kernel
def _changed_slots(state: SetAnnealing, column: int, rng: Integers) -> int:
    """The sets in which a move flips ``column``: one, two, or those that make it like another column."""
    slots, count = state.sets.shape
    ticket, changed = below(rng, 10), 1 << below(rng, slots)
    if ticket < 5:
        return changed
    if ticket < 7:
        return changed | 1 << below(rng, slots)
    other, changed = below(rng, count), changed if ticket == 9 else 0
    for slot in range(slots):
        changed ^= (state.sets[slot, column] != state.sets[slot, other]) << slot
    return changed


@kernel
def _copy_slots(state: SetAnnealing, changed: int, is_accepted: bool) -> None:
    sets, sums = (state.sets, state.sums) if is_accepted else (state.kept_sets, state.kept_sums)
    to_sets, to_sums = (state.kept_sets, state.kept_sums) if is_accepted else (state.sets, state.sums)
    for slot in range(len(sets)):
        if changed >> slot & 1:
            for column in range(sets.shape[1]):
                to_sets[slot, column] = sets[slot, column]
            for row in range(sums.shape[1]):
                to_sums[slot, row] = sums[slot, row]


@kernel
def anneal_sets(
    state: SetAnnealing,
    room: Choosing,
    guard: Guard,
    ranges: Ranges,
    across: Guard,
    across_ranges: Ranges,
    rng: Integers,
    moves: int,
    heat: float,
    fine: float,
) -> None:
    """Mend the ``sets`` and try ``moves`` moves. Each unit of excess over the master's limits pays ``fine``.

    The best sets with no excess are kept, if they beat the ``record``.
    """
    slots, count = state.sets.shape
    if not (open_root(guard, ranges) and open_root(across, across_ranges)):
        return
    for slot in range(slots):
        is_allowed = _is_used(state, slot) and mend(guard, ranges, state.sets[slot], -1, rng)
        if not (is_allowed and _sum_anew(state, slot, across, across_ranges)):
            for column in range(count):
                state.sets[slot, column] = False
            _sum_anew(state, slot, across, across_ranges)
    _copy_slots(state, -1, True)
    worth = -math.inf
    for move in range(moves + 1):
        column, is_allowed = below(rng, count), True
        changed = _changed_slots(state, column, rng) if move else 0
        for slot in range(slots):
            if not (is_allowed and changed >> slot & 1):
                continue
            # An unused slot is no submatrix, so its empty set may well break the guard.
            kept = (
                column
                if _is_used(state, slot) or guard.first_uses[column] < guard.first_uses[column + 1]
                else -1
            )
            state.sets[slot, column] = not state.sets[slot, column]
            is_allowed = not _is_used(state, slot) or mend(guard, ranges, state.sets[slot], kept, rng)
            if is_allowed and len(across.limits):
                is_allowed = _sum_anew(state, slot, across, across_ranges)
            elif is_allowed:
                for each in range(count):
                    if state.sets[slot, each] != state.kept_sets[slot, each]:
                        _add_column(state, slot, each, 1.0 if state.sets[slot, each] else -1.0)
        if is_allowed and (changed or not move):
            value, excess = _value(state, room), _excess(state)
            is_allowed = value - fine * excess >= worth + heat * math.log(1 - uniform(rng))
            if is_allowed:
                worth = value - fine * excess
            if excess == 0 and value > state.record[0]:
                state.record[0] = value
                for slot in range(slots):
                    for each in range(count):
                        state.best_sets[slot, each] = state.sets[slot, each]
        _copy_slots(state, changed, is_allowed)
