"""Compiled annealing over K sets of columns that a user's model may allow, with the rows at their best."""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import (
    Doubles,
    Doubles2,
    DoubleScalar,
    Flags2,
    Integers,
    Masks,
    Singles2,
    Singles3,
)
from mwsdsp.kernels.best_response import choose_blocks
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.local_search_state import ResponseWorkspace
from mwsdsp.kernels.propagation import (
    Domains,
    SideConstraints,
    measure_violation,
    propagate_root,
    repair_columns,
)
from mwsdsp.kernels.random_numbers import draw_integer, draw_uniform
from mwsdsp.kernels.row_subproblems import RowSubproblems, SubproblemWorkspace, solve_row_subproblems


class SetAnnealing(NamedTuple):
    """A set of columns for each slot, under prices that stand in for what a model asks of the rows.

    Attributes
    ----------
    columns
        The profits of each column: for each slot, or once for all.
    starts, prices, fees
        For each slot: each row's sum over no column, each column's price, and the price of being used.
    row_fine
        The price of missing a row that the model forces.
    sets, sums, scores, constants
        The sets being tried, each row's sum in them, what each row adds, and what they gain with no row.
    kept_sets, kept_sums, kept_scores, kept_constants
        The last that were accepted.
    best_sets, record
        The best sets met, and their value.
    wanted
        Scratch space.
    """

    columns: Singles3
    starts: Singles2
    prices: Doubles2
    fees: Doubles
    exclusive_rows: bool
    row_fine: float
    sets: Flags2
    sums: Singles2
    scores: Singles2
    constants: Doubles
    kept_sets: Flags2
    kept_sums: Singles2
    kept_scores: Singles2
    kept_constants: Doubles
    best_sets: Flags2
    record: DoubleScalar
    wanted: Masks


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
def _score(state: SetAnnealing, pieces: RowSubproblems, slate: SubproblemWorkspace, slot: int) -> None:
    sums, scores, adjusted = state.sums[slot], state.scores[slot], slate.sums
    for row in range(len(sums)):
        adjusted[row] = sums[row]
    if len(pieces.base):
        state.constants[slot] = solve_row_subproblems(
            pieces, slate, state.sets[slot], adjusted, state.row_fine, True
        )
    for row in range(len(sums)):
        scores[row] = adjusted[row]


@kernel
def _value(state: SetAnnealing, room: ResponseWorkspace) -> float:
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
            value += state.constants[slot] - state.fees[slot]
            room.conflicts[slot] |= used if state.exclusive_rows else 0
    return value + choose_blocks(used, state.scores, state.scores.shape[1], room, state.wanted)


@kernel
def _excess(state: SetAnnealing, master: SideConstraints, uses: Domains) -> float:
    """How far the sets are from what the ``master`` asks of the columns' uses and of their number."""
    slots, count = state.sets.shape
    if not len(master.limits):
        return 0.0
    for variable in range(len(master.low)):
        uses.low[0, variable], uses.high[0, variable] = master.low[variable], master.high[variable]
    for column in range(count + 1):
        use = 0
        for slot in range(slots):
            use += state.sets[slot, column] if column < count else _is_used(state, slot)
        uses.low[0, column] = uses.high[0, column] = use
    return measure_violation(master, uses)


@kernel
def _master_gain(master: SideConstraints, uses: Domains) -> float:
    """The most that the master's own variables add within the ranges that `_excess` has left."""
    total = 0.0
    for variable in range(len(master.gains)):
        gain = master.gains[variable]
        total += gain * (uses.high[0, variable] if gain > 0 else uses.low[0, variable] if gain < 0 else 0.0)
    return total


@kernel
def _changed_slots(state: SetAnnealing, column: int, rng: Integers) -> int:
    """The sets in which a move flips ``column``: one, two, or those that make it like another column."""
    slots, count = state.sets.shape
    ticket, changed = draw_integer(rng, 10), 1 << draw_integer(rng, slots)
    if ticket < 5:
        return changed
    if ticket < 7:
        return changed | 1 << draw_integer(rng, slots)
    other, changed = draw_integer(rng, count), changed if ticket == 9 else 0
    for slot in range(slots):
        changed ^= (state.sets[slot, column] != state.sets[slot, other]) << slot
    return changed


@kernel
def _copy_slots(state: SetAnnealing, changed: int, is_accepted: bool) -> None:
    sets, sums = (state.sets, state.sums) if is_accepted else (state.kept_sets, state.kept_sums)
    to_sets, to_sums = (state.kept_sets, state.kept_sums) if is_accepted else (state.sets, state.sums)
    scores, to_scores = (
        (state.scores, state.kept_scores) if is_accepted else (state.kept_scores, state.scores)
    )
    for slot in range(len(sets)):
        if changed >> slot & 1:
            constant = state.constants[slot] if is_accepted else state.kept_constants[slot]
            state.constants[slot] = state.kept_constants[slot] = constant
            for column in range(sets.shape[1]):
                to_sets[slot, column] = sets[slot, column]
            for row in range(sums.shape[1]):
                to_sums[slot, row], to_scores[slot, row] = sums[slot, row], scores[slot, row]


@kernel
def anneal_sets(
    state: SetAnnealing,
    pieces: RowSubproblems,
    slate: SubproblemWorkspace,
    room: ResponseWorkspace,
    guard: SideConstraints,
    ranges: Domains,
    master: SideConstraints,
    uses: Domains,
    rng: Integers,
    moves: int,
    heat: float,
    fine: float,
) -> None:
    """Mend the ``sets`` and try ``moves`` moves. Each unit of excess over the master's limits pays ``fine``.

    The best sets with no excess are kept, if they beat the ``record``.
    """
    slots, count = state.sets.shape
    if not propagate_root(guard, ranges):
        return
    for slot in range(slots):
        is_allowed = _is_used(state, slot) and repair_columns(guard, ranges, state.sets[slot], -1, rng)
        for row in range(state.sums.shape[1]):
            state.sums[slot, row] = state.starts[slot, row]
        for column in range(count):
            state.sets[slot, column] &= is_allowed
            if state.sets[slot, column]:
                _add_column(state, slot, column, 1.0)
        _score(state, pieces, slate, slot)
    _copy_slots(state, -1, True)
    worth = -math.inf
    for move in range(moves + 1):
        column, is_allowed = draw_integer(rng, count), True
        changed = _changed_slots(state, column, rng) if move else 0
        for slot in range(slots):
            if not (is_allowed and changed >> slot & 1):
                continue
            # An unused slot is no submatrix, so its empty set may break the guard anywhere.
            is_new = not _is_used(state, slot) and guard.first_uses[column] == guard.first_uses[column + 1]
            state.sets[slot, column] = not state.sets[slot, column]
            if _is_used(state, slot):
                is_allowed = repair_columns(guard, ranges, state.sets[slot], -1 if is_new else column, rng)
            for each in range(count):
                if is_allowed and state.sets[slot, each] != state.kept_sets[slot, each]:
                    _add_column(state, slot, each, 1.0 if state.sets[slot, each] else -1.0)
            if is_allowed:
                _score(state, pieces, slate, slot)
        if is_allowed and (changed or not move):
            value, excess = _value(state, room), _excess(state, master, uses)
            value += _master_gain(master, uses)
            is_allowed = value - fine * excess >= worth + heat * math.log(1 - draw_uniform(rng))
            if is_allowed:
                worth = value - fine * excess
            if excess == 0 and value > state.record[0]:
                state.record[0] = value
                for slot in range(slots):
                    for each in range(count):
                        state.best_sets[slot, each] = state.sets[slot, each]
        _copy_slots(state, changed, is_allowed)
