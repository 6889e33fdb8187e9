"""Compiled annealing over the memberships of the columns, with the rows always at their best.

A move gives one column a new mask. It is weighed on one chunk of rows after another, and given up as soon
as the chunks so far make it hopeless. The rows must be in random order for that.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Bits, Doubles, Flags, Integers, Integers2, Singles2, Singles3
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.draws import below, uniform
from mwsdsp.kernels.instructions import lowest
from mwsdsp.kernels.sides import Choosing

#: A move is given up when it falls short by this many standard deviations of what the other chunks could add.
DOUBT = 2.0

#: The rows that annealing weighs at a time.
CHUNK = 128


class Annealing(NamedTuple):
    """The memberships of the columns, and what follows from them for each chunk of rows.

    Attributes
    ----------
    columns, spread
        The weights of each column by chunk, and how much one row's gain varies when that column moves.
    stretch, doubt
        After each chunk, what scales a change up to all rows, and a spread up to the error of that.
    least, most, column_cost, exclusive_rows, exclusive_columns
        The rules.
    masks, best_masks
        For each column, bit k says that submatrix k holds it: now, and in the best solution met.
    sizes, shared
        The number of columns of each submatrix, and of those that two of them share.
    sums, gains, trial
        For each chunk, each row's sum in each submatrix, their best total, and that total under a move.
    partial
        Scratch space: a line for each depth of a plan, the first all 0, and one for the best set.
    """

    columns: Singles3
    spread: Doubles
    stretch: Doubles
    doubt: Doubles
    least: int
    most: int
    column_cost: float
    exclusive_rows: bool
    exclusive_columns: bool
    masks: Bits
    best_masks: Bits
    sizes: Integers
    shared: Integers2
    sums: Singles3
    gains: Doubles
    trial: Doubles
    partial: Singles2


class Plan(NamedTuple):
    """The maximal sets of submatrices without conflict, as the steps of a walk through their tree.

    A step adds one ``slot`` to the set of its ``depth``. It may complete a set, and a part of the graph.
    """

    slot: Integers
    depth: Integers
    ends_set: Flags
    ends_component: Flags

    @classmethod
    def empty(cls, steps: int) -> "Plan":
        """Room for this many steps."""
        return cls(
            np.zeros(steps, np.int64), np.zeros(steps, np.int64), np.zeros(steps, bool), np.zeros(steps, bool)
        )


class Change(IntEnum):
    """How a column's mask changes. The values are where the tickets of each end, out of ten."""

    TOGGLE = 4
    COPY = 6
    ONLY = 7
    TOGGLE_TWO = 8
    COPY_AND_TOGGLE = 10


@kernel
def _proposal(state: Annealing, column: int, rng: Integers) -> int:
    slots, ticket = len(state.sizes), below(rng, Change.COPY_AND_TOGGLE.value)
    bit, other = 1 << below(rng, slots), state.masks[below(rng, len(state.masks))]
    if state.exclusive_columns:
        return 0 if ticket == 0 else bit
    if ticket < Change.TOGGLE:
        return state.masks[column] ^ bit
    if ticket < Change.COPY:
        return other
    if ticket < Change.ONLY:
        return bit
    if ticket < Change.TOGGLE_TWO:
        return state.masks[column] ^ bit ^ 1 << below(rng, slots)
    return other ^ bit


@kernel
def _count(state: Annealing, mask: int, amount: int) -> None:
    """Add a column with this mask to the sizes, and to the shared columns of each two submatrices."""
    left = mask
    while left:
        k = lowest(left)
        left ^= 1 << k
        state.sizes[k] += amount
        others = mask
        while others:
            other = lowest(others)
            others ^= 1 << other
            state.shared[k, other] += amount


@kernel
def _find_conflicts(state: Annealing, room: Choosing) -> bool:
    """Fill in the conflicts among the submatrices that keep the size limits; return whether they changed."""
    slots, alive, changed = len(state.sizes), 0, False
    for k in range(slots):
        alive |= (state.least <= state.sizes[k] <= state.most) << k
    for k in range(slots):
        conflicts = 0
        for other in range(slots):
            conflicts |= (state.shared[k, other] > 0 or state.exclusive_rows) << other
        conflicts &= alive * (alive >> k & 1)
        changed |= conflicts != room.conflicts[k]
        room.conflicts[k] = conflicts
    return changed


@kernel
def _plan(room: Choosing, plan: Plan) -> int:
    """List the maximal sets without conflict as `response` does, as steps; return their number, or -1."""
    conflicts, left, steps = room.conflicts, 0, 0
    for k in range(len(conflicts)):
        left |= conflicts[k]
    while left:
        component, known = left & -left, 0
        while component != known:
            k = lowest(component & ~known)
            known |= 1 << k
            component |= conflicts[k]
        left &= ~component
        room.possible[0], room.excluded[0], depth = component, 0, 0
        room.untried[0] = component & conflicts[lowest(component)]
        while depth >= 0:
            if not room.untried[depth]:
                depth -= 1
                continue
            k = lowest(room.untried[depth])
            possible, excluded = room.possible[depth] & ~conflicts[k], room.excluded[depth] & ~conflicts[k]
            room.possible[depth] ^= 1 << k
            room.excluded[depth] |= 1 << k
            room.untried[depth] ^= 1 << k
            untried = possible & conflicts[lowest(excluded if excluded else possible)] if possible else 0
            if untried or not (possible or excluded):
                if steps == len(plan.slot):
                    return -1
                plan.slot[steps], plan.depth[steps] = k, depth
                plan.ends_set[steps], plan.ends_component[steps] = not possible, False
                steps += 1
            if untried:
                depth += 1
                room.possible[depth], room.excluded[depth], room.untried[depth] = possible, excluded, untried
        plan.ends_component[steps - 1] = True
    return steps


@kernel
def _weigh_chunk(state: Annealing, plan: Plan, steps: int, chunk: int, column: int, new: int) -> float:
    """The gain of one chunk's rows if ``column`` had the mask ``new``."""
    old, cells, total = state.masks[column], state.columns[column, chunk], np.float32(0)
    best, zero = state.partial[len(state.sizes)], np.float32(0)
    for step in range(steps):
        k, depth = plan.slot[step], plan.depth[step]
        sign, sums, before = (
            np.float32((new >> k & 1) - (old >> k & 1)),
            state.sums[chunk, k],
            state.partial[depth],
        )
        if plan.ends_set[step]:
            for i in range(CHUNK):
                best[i] = max(best[i], before[i] + max(sums[i] + sign * cells[i], zero))
        else:
            after = state.partial[depth + 1]
            for i in range(CHUNK):
                after[i] = before[i] + max(sums[i] + sign * cells[i], zero)
        if plan.ends_component[step]:
            for i in range(CHUNK):
                total += best[i]
                best[i] = 0
    return float(total)


@kernel
def _charge(state: Annealing) -> float:
    total = 0
    for k in range(len(state.sizes)):
        total += state.sizes[k] * (state.least <= state.sizes[k] <= state.most)
    return total * state.column_cost


@kernel
def _apply(state: Annealing, column: int, new: int) -> None:
    flipped = state.masks[column] ^ new
    while flipped:
        k = lowest(flipped)
        flipped ^= 1 << k
        sign = np.float32(1 if new >> k & 1 else -1)
        for chunk in range(len(state.gains)):
            sums, cells = state.sums[chunk, k], state.columns[column, chunk]
            for i in range(CHUNK):
                sums[i] += sign * cells[i]
    state.masks[column] = new


@kernel
def anneal(
    state: Annealing,
    room: Choosing,
    plan: Plan,
    rng: Integers,
    moves: int,
    first_heat: float,
    last_heat: float,
) -> float:
    """Try ``moves`` moves from the ``best_masks`` while the temperature falls; return the best weight met.

    The ``masks`` are left at the last solution. They, and all that follows from them, start empty.
    """
    chunks, count = len(state.gains), len(state.masks)
    for column in range(count):
        _count(state, state.best_masks[column], 1)
        _apply(state, column, state.best_masks[column])
    _find_conflicts(state, room)
    steps, value = _plan(room, plan), -_charge(state)
    for chunk in range(chunks):
        state.gains[chunk] = _weigh_chunk(state, plan, steps, chunk, 0, state.masks[0])
        value += state.gains[chunk]
    record = value
    for move in range(moves):
        column = below(rng, count)
        old, new = state.masks[column], _proposal(state, column, rng)
        if new == old:
            continue
        heat = first_heat + (last_heat - first_heat) * move / moves
        saved = _charge(state)
        _count(state, old, -1)
        _count(state, new, 1)
        steps = _plan(room, plan) if _find_conflicts(state, room) else steps
        saved -= _charge(state)
        needed, change, hopeful = heat * math.log(1 - uniform(rng)) - saved, 0.0, steps >= 0
        for chunk in range(chunks):
            if not hopeful:
                break
            state.trial[chunk] = _weigh_chunk(state, plan, steps, chunk, column, new)
            change += state.trial[chunk] - state.gains[chunk]
            hopeful = (
                change * state.stretch[chunk] + DOUBT * state.spread[column] * state.doubt[chunk] >= needed
            )
        if not hopeful:
            _count(state, new, -1)
            _count(state, old, 1)
            continue
        _apply(state, column, new)
        for chunk in range(chunks):
            state.gains[chunk] = state.trial[chunk]
        value += change + saved
        if value > record:
            record = value
            for each in range(count):
                state.best_masks[each] = state.masks[each]
    return record
