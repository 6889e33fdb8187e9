"""Compiled annealing over K sets of columns that a user's model may allow, with the rows at their best.

Each set has a *slot*, and an integer with one bit for each slot stands for several of them.
"""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import (
    Doubles,
    Doubles2,
    DoubleScalar,
    Flags,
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

#: The probabilities that a move flips a column in one set, and in two. Any other move puts it in the same
#: sets as another column, with this probability of one set differing.
ONE_FLIP_PROBABILITY = 0.5
TWO_FLIPS_PROBABILITY = 0.2
INEXACT_COPY_PROBABILITY = 1 / 3

#: The probability that a column which enters a set replaces one of its members.
EXCHANGE_PROBABILITY = 0.25

ALL_SLOTS = -1
NO_COLUMN = -1


class ScoredSets(NamedTuple):
    """A column set for each slot, and what follows from it.

    Attributes
    ----------
    sums, scores
        Each row's sum in each set, and what the row adds once the model's constraints on it are counted.
    constants
        What each set gains with no row.
    """

    sets: Flags2
    sums: Singles2
    scores: Singles2
    constants: Doubles

    @classmethod
    def of(cls, sets: Flags2, row_count: int) -> "ScoredSets":
        """Return a copy of the ``sets`` that is yet to be scored."""
        sums = np.zeros((len(sets), row_count), np.float32)
        return cls(sets.copy(), sums, sums.copy(), np.zeros(len(sets)))


class SetAnnealing(NamedTuple):
    """The data and the state of the annealing. Prices stand in for the constraints that tie rows.

    Attributes
    ----------
    profits
        The cells of each column, less their prices: for each slot, or once for all.
    shared_weights
        The cells of each column if submatrices may overlap, and otherwise an empty array.
    row_gains, column_prices, set_prices
        For each slot: each row's sum over no column, each column's price, and the price of being used.
    row_penalty
        The penalty for missing a row that the model forces.
    trial, accepted
        The sets being tried, and the last that were accepted.
    best_sets, best_value
        The best sets met that keep the master's constraints, and their value.
    row_slots
        A workspace for the slots that each row joins.
    """

    profits: Singles3
    shared_weights: Singles2
    row_gains: Singles2
    column_prices: Doubles2
    set_prices: Doubles
    exclusive_rows: bool
    row_penalty: float
    trial: ScoredSets
    accepted: ScoredSets
    best_sets: Flags2
    best_value: DoubleScalar
    row_slots: Masks


@kernel
def _count_columns(column_set: Flags) -> int:
    count = 0
    for column in range(len(column_set)):
        count += column_set[column]
    return count


@kernel
def _find_holders(sets: Flags2, column: int) -> int:
    """Return the slots whose sets have ``column``."""
    holders = 0
    for slot in range(len(sets)):
        holders |= sets[slot, column] << slot
    return holders


@kernel
def _add_column(state: SetAnnealing, slot: int, column: int, sign: float) -> None:
    cells = state.profits[slot % len(state.profits), column]
    sums = state.trial.sums[slot]
    factor = np.float32(sign)
    for row in range(len(sums)):
        sums[row] += factor * cells[row]


@kernel
def _score_rows(
    state: SetAnnealing, subproblems: RowSubproblems, workspace: SubproblemWorkspace, slot: int
) -> None:
    sums = state.trial.sums[slot]
    scores = state.trial.scores[slot]
    adjusted = workspace.sums
    for row in range(len(sums)):
        adjusted[row] = sums[row]
    if len(subproblems.base):
        # With overlap a row may gain although its sum is negative, so none may be skipped.
        is_lazy = len(state.shared_weights) == 0
        state.trial.constants[slot] = solve_row_subproblems(
            subproblems, workspace, state.trial.sets[slot], adjusted, state.row_penalty, is_lazy
        )
    for row in range(len(sums)):
        scores[row] = adjusted[row]


@kernel
def _choose_overlapping_sets(state: SetAnnealing, used: int, response: ResponseWorkspace) -> float:
    """Return the gain if each row joins each ``used`` slot in turn where that pays. A cell counts once."""
    sets = state.trial.sets
    row_slots = state.row_slots
    gains = response.gain
    for row in range(len(row_slots)):
        row_slots[row] = 0
    total = 0.0
    for slot in range(len(sets)):
        if not used >> slot & 1:
            continue
        scores = state.trial.scores[slot]
        for row in range(len(row_slots)):
            gains[row] = scores[row]
        bit = np.int32(1 << slot)
        for column in range(sets.shape[1]):
            if not sets[slot, column]:
                continue
            earlier_holders = np.int32(_find_holders(sets, column) & (bit - 1))
            if earlier_holders:
                cells = state.shared_weights[column]
                for row in range(len(row_slots)):
                    is_covered = (row_slots[row] & earlier_holders) != 0
                    gains[row] -= cells[row] * np.float32(is_covered)
        for row in range(len(row_slots)):
            row_slots[row] |= bit * np.int32(gains[row] > 0)
            total += max(gains[row], np.float32(0))  # type: ignore[assignment]
    return total


@kernel
def _compute_value(state: SetAnnealing, response: ResponseWorkspace) -> float:
    """Return the value of the trial sets when each row makes its own choice among them."""
    trial = state.trial
    slot_count, column_count = trial.sets.shape
    used = 0
    value = 0.0
    for slot in range(slot_count):
        response.conflicts[slot] = 0
    for column in range(column_count):
        holders = _find_holders(trial.sets, column)
        used |= holders
        for slot in range(slot_count):
            if holders >> slot & 1:
                response.conflicts[slot] |= holders
                value -= state.column_prices[slot, column]
    for slot in range(slot_count):
        if used >> slot & 1:
            value += trial.constants[slot] - state.set_prices[slot]
            if state.exclusive_rows:
                response.conflicts[slot] |= used
    if len(state.shared_weights):
        return value + _choose_overlapping_sets(state, used, response)
    return value + choose_blocks(used, trial.scores, trial.scores.shape[1], response, state.row_slots)


@kernel
def _measure_master_violation(sets: Flags2, master: SideConstraints, uses: Domains) -> float:
    """Return how far the ``sets`` are from what the ``master`` asks of the columns' uses and their number."""
    slot_count, column_count = sets.shape
    if not len(master.limits):
        return 0.0
    low = uses.low[0]
    high = uses.high[0]
    for variable in range(len(master.low)):
        low[variable] = master.low[variable]
        high[variable] = master.high[variable]
    for column in range(column_count):
        use = 0
        for slot in range(slot_count):
            use += sets[slot, column]
        low[column] = use
        high[column] = use
    used_count = 0
    for slot in range(slot_count):
        used_count += _count_columns(sets[slot]) > 0
    low[column_count] = used_count
    high[column_count] = used_count
    return measure_violation(master, uses)


@kernel
def _bound_master_gain(master: SideConstraints, uses: Domains) -> float:
    """Return the most that the master's auxiliary variables gain within the domains that are left to them."""
    total = 0.0
    for variable in range(len(master.gains)):
        gain = master.gains[variable]
        if gain > 0:
            total += gain * uses.high[0, variable]
        elif gain < 0:
            total += gain * uses.low[0, variable]
    return total


@kernel
def _draw_changed_slots(sets: Flags2, column: int, rng: Integers) -> int:
    """Return the slots in which a move flips ``column``."""
    slot_count, column_count = sets.shape
    one_slot = 1 << draw_integer(rng, slot_count)
    kind = draw_uniform(rng)
    if kind < ONE_FLIP_PROBABILITY:
        return one_slot
    if kind < ONE_FLIP_PROBABILITY + TWO_FLIPS_PROBABILITY:
        return one_slot | 1 << draw_integer(rng, slot_count)
    differing = _find_holders(sets, column) ^ _find_holders(sets, draw_integer(rng, column_count))
    if draw_uniform(rng) < INEXACT_COPY_PROBABILITY:
        return differing ^ one_slot
    return differing


@kernel
def _remove_member(column_set: Flags, rank: int) -> None:
    """Remove the member of the set that has ``rank`` members before it."""
    for column in range(len(column_set)):
        rank -= column_set[column]
        if rank < 0:
            column_set[column] = False
            return


@kernel
def _flip_column(
    column_set: Flags, column: int, constraints: SideConstraints, domains: Domains, rng: Integers
) -> bool:
    """Flip ``column``, and change others as far as the ``constraints`` force. Return whether that worked."""
    size = _count_columns(column_set)
    is_exchange = size > 0 and not column_set[column] and draw_uniform(rng) < EXCHANGE_PROBABILITY
    if is_exchange:
        _remove_member(column_set, draw_integer(rng, size))
    column_set[column] = not column_set[column]
    if size == 1 and not column_set[column]:
        return True  # An unused slot is no submatrix, so no constraint holds for it.

    # The repair would pass over a set whose flipped column is in no constraint, as if it had been allowed.
    is_unconstrained = constraints.first_uses[column] == constraints.first_uses[column + 1]
    kept = column
    if is_unconstrained and (is_exchange or size == 0):
        kept = NO_COLUMN
    return repair_columns(constraints, domains, column_set, kept, rng)


@kernel
def _copy_slots(source: ScoredSets, target: ScoredSets, slots: int) -> None:
    for slot in range(len(source.sets)):
        if slots >> slot & 1:
            target.constants[slot] = source.constants[slot]
            for column in range(source.sets.shape[1]):
                target.sets[slot, column] = source.sets[slot, column]
            for row in range(source.sums.shape[1]):
                target.sums[slot, row] = source.sums[slot, row]
                target.scores[slot, row] = source.scores[slot, row]


@kernel
def _update_sums(state: SetAnnealing, slot: int) -> None:
    """Bring the trial sums of a slot from its accepted set to its trial set."""
    for column in range(state.trial.sets.shape[1]):
        is_taken = state.trial.sets[slot, column]
        if is_taken != state.accepted.sets[slot, column]:
            _add_column(state, slot, column, 1.0 if is_taken else -1.0)


@kernel
def _start_slot(
    state: SetAnnealing, slot: int, constraints: SideConstraints, domains: Domains, rng: Integers
) -> None:
    """Repair the trial set of a slot, or else empty it, and compute its sums anew."""
    column_set = state.trial.sets[slot]
    is_allowed = _count_columns(column_set) > 0
    if is_allowed:
        is_allowed = repair_columns(constraints, domains, column_set, NO_COLUMN, rng)
    for row in range(state.trial.sums.shape[1]):
        state.trial.sums[slot, row] = state.row_gains[slot, row]
    for column in range(len(column_set)):
        column_set[column] &= is_allowed
        if column_set[column]:
            _add_column(state, slot, column, 1.0)


@kernel
def _record_best(state: SetAnnealing, value: float) -> None:
    state.best_value[0] = value
    for slot in range(state.best_sets.shape[0]):
        for column in range(state.best_sets.shape[1]):
            state.best_sets[slot, column] = state.trial.sets[slot, column]


@kernel
def anneal_sets(
    state: SetAnnealing,
    subproblems: RowSubproblems,
    workspace: SubproblemWorkspace,
    response: ResponseWorkspace,
    constraints: SideConstraints,
    domains: Domains,
    master: SideConstraints,
    uses: Domains,
    rng: Integers,
    moves: int,
    temperature: float,
    penalty: float,
) -> None:
    """Repair the trial sets, and try ``moves`` moves at one ``temperature``.

    Each set keeps the ``constraints``. Each unit by which the sets break the ``master`` pays the ``penalty``.
    """
    trial = state.trial
    slot_count, column_count = trial.sets.shape
    if not propagate_root(constraints, domains):
        return
    for slot in range(slot_count):
        _start_slot(state, slot, constraints, domains, rng)
        _score_rows(state, subproblems, workspace, slot)

    # The first turn only evaluates the start.
    accepted_value = -math.inf
    changed = ALL_SLOTS
    _copy_slots(trial, state.accepted, changed)
    for move in range(moves + 1):
        is_allowed = True
        if move:
            column = draw_integer(rng, column_count)
            changed = _draw_changed_slots(trial.sets, column, rng)
            for slot in range(slot_count):
                if is_allowed and changed >> slot & 1:
                    is_allowed = _flip_column(trial.sets[slot], column, constraints, domains, rng)
                    if is_allowed:
                        _update_sums(state, slot)
                        _score_rows(state, subproblems, workspace, slot)

        is_accepted = False
        if is_allowed and changed:
            violation = _measure_master_violation(trial.sets, master, uses)
            value = _compute_value(state, response) + _bound_master_gain(master, uses)
            if violation == 0 and value > state.best_value[0]:
                _record_best(state, value)
            value -= penalty * violation
            is_accepted = value >= accepted_value + temperature * math.log(1 - draw_uniform(rng))
            if is_accepted:
                accepted_value = value
        if is_accepted:
            _copy_slots(trial, state.accepted, changed)
        else:
            _copy_slots(state.accepted, trial, changed)
