"""The compiled annealing of the blocks that each column lies in, with the rows always at their best.

A move gives one column a new mask. It is evaluated on one chunk of rows after another, and abandoned as soon
as the chunks so far make its acceptance unlikely. The rows must be in random order for that.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Doubles, Flags, Integers, Integers2, Masks, Singles2, Singles3
from mwsdsp.kernels.conflict_graph import find_branches, find_component
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.intrinsics import lowest_bit
from mwsdsp.kernels.local_search_state import ResponseWorkspace
from mwsdsp.kernels.random_numbers import draw_integer, draw_uniform

#: A move is abandoned when it falls short by this many standard deviations of what the other chunks can add.
REJECTION_DEVIATIONS = 2.0

#: The number of rows that are evaluated at a time.
CHUNK_SIZE = 128

#: What stands for the number of steps of a plan that is too long for its arrays.
PLAN_TOO_LONG = -1


class AnnealingState(NamedTuple):
    """The blocks that each column lies in, and what follows from them for each chunk of rows.

    Attributes
    ----------
    columns
        The weights of each column, by chunk.
    deviations
        For each column, the standard deviation of the change in one row's gain when that column moves.
    extrapolation
        For each chunk, the factor that scales the change in the rows so far up to all rows.
    error_factors
        For each chunk, the factor that turns a column's deviation into the standard error of that estimate.
    min_columns, max_columns, column_cost, exclusive_rows, exclusive_columns
        The rules.
    masks, best_masks
        For each column, bit k says that block k holds it: now, and in the best solution so far.
    sizes
        The number of columns of each block.
    shared_columns
        The number of columns that each two blocks share.
    sums
        For each chunk, each row's sum in each block.
    gains, trial_gains
        For each chunk, the total gain of its rows: now, and under the move that is being tried.
    partial_gains
        Workspace for the rows of one chunk. It holds their gains at each depth of a plan, which are 0 at
        the first, and then their gains from their best sets.
    """

    columns: Singles3
    deviations: Doubles
    extrapolation: Doubles
    error_factors: Doubles
    min_columns: int
    max_columns: int
    column_cost: float
    exclusive_rows: bool
    exclusive_columns: bool
    masks: Masks
    best_masks: Masks
    sizes: Integers
    shared_columns: Integers2
    sums: Singles3
    gains: Doubles
    trial_gains: Doubles
    partial_gains: Singles2


class EvaluationPlan(NamedTuple):
    """The maximal independent sets of the conflict graph, as the steps of a depth-first enumeration.

    Attributes
    ----------
    block, depth
        For each step, the block that it adds, and the number of blocks in the set that it adds that to.
    ends_set, ends_component
        For each step, whether it completes a maximal set, and whether it is the last in its component.
    """

    block: Integers
    depth: Integers
    ends_set: Flags
    ends_component: Flags

    @classmethod
    def empty(cls, max_steps: int) -> "EvaluationPlan":
        """Return the arrays for a plan of up to so many steps."""
        return cls(
            block=np.zeros(max_steps, np.int64),
            depth=np.zeros(max_steps, np.int64),
            ends_set=np.zeros(max_steps, bool),
            ends_component=np.zeros(max_steps, bool),
        )


class MaskMove(IntEnum):
    """The ways in which a column's mask changes. The values are cumulative probabilities, in tenths."""

    TOGGLE_BLOCK = 4
    COPY_COLUMN = 6
    SINGLE_BLOCK = 7
    TOGGLE_TWO_BLOCKS = 8
    COPY_AND_TOGGLE = 10


@kernel
def _propose_mask(state: AnnealingState, column: int, rng: Integers) -> int:
    """Return a random new mask for a ``column``."""
    block_count = len(state.sizes)
    draw = draw_integer(rng, MaskMove.COPY_AND_TOGGLE.value)
    bit = 1 << draw_integer(rng, block_count)
    other_mask = state.masks[draw_integer(rng, len(state.masks))]
    if state.exclusive_columns:
        if draw == 0:
            return 0
        return bit
    if draw < MaskMove.TOGGLE_BLOCK:
        return state.masks[column] ^ bit
    if draw < MaskMove.COPY_COLUMN:
        return other_mask
    if draw < MaskMove.SINGLE_BLOCK:
        return bit
    if draw < MaskMove.TOGGLE_TWO_BLOCKS:
        second_bit = 1 << draw_integer(rng, block_count)
        return state.masks[column] ^ bit ^ second_bit
    return other_mask ^ bit


@kernel
def _update_counts(state: AnnealingState, mask: int, amount: int) -> None:
    """Add ``amount`` columns with this ``mask`` to the sizes and to the numbers of shared columns."""
    blocks = mask
    while blocks:
        block = lowest_bit(blocks)
        blocks ^= 1 << block
        state.sizes[block] += amount
        others = mask
        while others:
            other = lowest_bit(others)
            others ^= 1 << other
            state.shared_columns[block, other] += amount


@kernel
def _update_conflicts(state: AnnealingState, workspace: ResponseWorkspace) -> bool:
    """Fill in the conflicts among the blocks that keep the size limits, and return whether they changed."""
    block_count = len(state.sizes)
    feasible = 0
    for block in range(block_count):
        is_feasible = state.min_columns <= state.sizes[block] <= state.max_columns
        feasible |= is_feasible << block
    has_changed = False
    for block in range(block_count):
        conflicts = 0
        for other in range(block_count):
            is_conflict = state.shared_columns[block, other] > 0 or state.exclusive_rows
            conflicts |= is_conflict << other
        conflicts &= feasible
        if not (feasible >> block) & 1:
            conflicts = 0
        has_changed |= conflicts != workspace.conflicts[block]
        workspace.conflicts[block] = conflicts
    return has_changed


@kernel
def _build_plan(workspace: ResponseWorkspace, plan: EvaluationPlan) -> int:
    """Record the Bron-Kerbosch enumeration in ``plan``. Return the number of steps, or `PLAN_TOO_LONG`."""
    conflicts = workspace.conflicts
    remaining = 0
    for block in range(len(conflicts)):
        remaining |= conflicts[block]
    steps = 0
    while remaining:
        component = find_component(workspace, remaining)
        remaining &= ~component
        workspace.possible[0] = component
        workspace.excluded[0] = 0
        workspace.untried[0] = find_branches(workspace, component, 0)
        depth = 0
        while depth >= 0:
            if not workspace.untried[depth]:
                depth -= 1
                continue
            block = lowest_bit(workspace.untried[depth])
            bit = 1 << block
            possible = workspace.possible[depth] & ~conflicts[block]
            excluded = workspace.excluded[depth] & ~conflicts[block]
            workspace.possible[depth] ^= bit
            workspace.excluded[depth] |= bit
            workspace.untried[depth] ^= bit
            untried = find_branches(workspace, possible, excluded)
            is_maximal = not (possible or excluded)
            if untried or is_maximal:
                if steps == len(plan.block):
                    return PLAN_TOO_LONG
                plan.block[steps] = block
                plan.depth[steps] = depth
                plan.ends_set[steps] = is_maximal
                plan.ends_component[steps] = False
                steps += 1
            if untried:
                depth += 1
                workspace.possible[depth] = possible
                workspace.excluded[depth] = excluded
                workspace.untried[depth] = untried
        plan.ends_component[steps - 1] = True
    return steps


@kernel
def _evaluate_chunk(
    state: AnnealingState, plan: EvaluationPlan, steps: int, chunk: int, column: int, new_mask: int
) -> float:
    """Return the gain of one chunk's rows if the ``column`` had the ``new_mask``."""
    old_mask = state.masks[column]
    cells = state.columns[column, chunk]
    best = state.partial_gains[len(state.sizes)]
    zero = np.float32(0)
    total = np.float32(0)
    for step in range(steps):
        block = plan.block[step]
        depth = plan.depth[step]
        # The sign is 1 if the column joins the block, -1 if it leaves, and otherwise 0.
        sign = np.float32(((new_mask >> block) & 1) - ((old_mask >> block) & 1))
        sums = state.sums[chunk, block]
        before = state.partial_gains[depth]
        if plan.ends_set[step]:
            for row in range(CHUNK_SIZE):
                best[row] = max(best[row], before[row] + max(sums[row] + sign * cells[row], zero))
        else:
            after = state.partial_gains[depth + 1]
            for row in range(CHUNK_SIZE):
                after[row] = before[row] + max(sums[row] + sign * cells[row], zero)
        if plan.ends_component[step]:
            for row in range(CHUNK_SIZE):
                total += best[row]
                best[row] = 0
    return float(total)


@kernel
def _compute_column_cost(state: AnnealingState) -> float:
    """Return the cost of the columns of the blocks that keep the size limits."""
    column_count = 0
    for block in range(len(state.sizes)):
        size = state.sizes[block]
        if state.min_columns <= size <= state.max_columns:
            column_count += size
    return column_count * state.column_cost


@kernel
def _apply_mask(state: AnnealingState, column: int, new_mask: int) -> None:
    """Give a ``column`` the ``new_mask``, and update the sums of the rows."""
    flipped = state.masks[column] ^ new_mask
    while flipped:
        block = lowest_bit(flipped)
        flipped ^= 1 << block
        sign = np.float32(-1)
        if (new_mask >> block) & 1:
            sign = np.float32(1)
        for chunk in range(len(state.gains)):
            sums = state.sums[chunk, block]
            cells = state.columns[column, chunk]
            for row in range(CHUNK_SIZE):
                sums[row] += sign * cells[row]
    state.masks[column] = new_mask


@kernel
def _try_move(
    state: AnnealingState, plan: EvaluationPlan, steps: int, column: int, new_mask: int, threshold: float
) -> tuple[bool, float]:
    """Return whether a move changes the rows' gain by at least ``threshold``, and if so by how much."""
    change = 0.0
    if steps == PLAN_TOO_LONG:
        return False, change
    for chunk in range(len(state.gains)):
        state.trial_gains[chunk] = _evaluate_chunk(state, plan, steps, chunk, column, new_mask)
        change += state.trial_gains[chunk] - state.gains[chunk]
        estimate = change * state.extrapolation[chunk]
        margin = REJECTION_DEVIATIONS * state.deviations[column] * state.error_factors[chunk]
        if estimate + margin < threshold:
            return False, change
    return True, change


@kernel
def anneal_columns(
    state: AnnealingState,
    workspace: ResponseWorkspace,
    plan: EvaluationPlan,
    rng: Integers,
    moves: int,
    first_temperature: float,
    last_temperature: float,
) -> float:
    """Try so many ``moves`` from the ``best_masks`` while the temperature falls; return the best weight.

    The ``masks``, and all that follows from them, must start empty. They are left at the last solution.
    """
    chunk_count = len(state.gains)
    column_count = len(state.masks)
    for column in range(column_count):
        _update_counts(state, state.best_masks[column], 1)
        _apply_mask(state, column, state.best_masks[column])
    _update_conflicts(state, workspace)
    steps = _build_plan(workspace, plan)
    value = -_compute_column_cost(state)
    for chunk in range(chunk_count):
        # A move that leaves the first column as it is gives the present gain.
        state.gains[chunk] = _evaluate_chunk(state, plan, steps, chunk, 0, state.masks[0])
        value += state.gains[chunk]
    best_value = value

    for move in range(moves):
        column = draw_integer(rng, column_count)
        old_mask = state.masks[column]
        new_mask = _propose_mask(state, column, rng)
        if new_mask == old_mask:
            continue
        temperature = first_temperature + (last_temperature - first_temperature) * move / moves
        old_cost = _compute_column_cost(state)
        _update_counts(state, old_mask, -1)
        _update_counts(state, new_mask, 1)
        if _update_conflicts(state, workspace):
            steps = _build_plan(workspace, plan)
        saved_cost = old_cost - _compute_column_cost(state)
        threshold = temperature * math.log(1 - draw_uniform(rng)) - saved_cost
        is_accepted, change = _try_move(state, plan, steps, column, new_mask, threshold)
        if not is_accepted:
            _update_counts(state, new_mask, -1)
            _update_counts(state, old_mask, 1)
            continue
        _apply_mask(state, column, new_mask)
        for chunk in range(chunk_count):
            state.gains[chunk] = state.trial_gains[chunk]
        value += change + saved_cost
        if value > best_value:
            best_value = value
            for copied in range(column_count):
                state.best_masks[copied] = state.masks[copied]
    return best_value
