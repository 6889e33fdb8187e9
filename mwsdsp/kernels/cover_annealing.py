"""The compiled annealing of blocks that may overlap.

Each round restarts a few blocks, and anneals them together with some related ones, which form the *window*.
A sweep draws all rows of each block in the window anew, and then all of its columns.
"""

import math

import numpy as np

from mwsdsp.kernels.array_types import Counts2, Integers
from mwsdsp.kernels.cover_sides import (
    CoverSide,
    CoverState,
    clear_block,
    compute_gains,
    resample_lines,
    restore_block,
    take_preferred_lines,
)
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.random_numbers import draw_integer, draw_uniform

#: The smallest number of blocks in a window, if there are that many.
MIN_WINDOW_SIZE = 3

#: A round restarts one block, and one more with each of these probabilities.
SECOND_RESTART_PROBABILITY = 1 / 2
THIRD_RESTART_PROBABILITY = 1 / 8

#: The probability that a restart begins from the cells of a column, and not of a row.
COLUMN_SEED_PROBABILITY = 1 / 3

#: A restart begins from the best of up to so many random lines.
MAX_SEED_LINES = 6

#: The probability that a restart may also take cells that other blocks cover.
TAKE_COVERED_PROBABILITY = 1 / 4

#: A restart takes each positive cell with a probability from a range with this bottom and this width. The
#: range goes beyond 1, so that half of the restarts take all of the cells.
MIN_DENSITY = 0.3
DENSITY_RANGE = 1.4

#: The similarity that every block starts with, so that an unrelated one can also enter the window.
BASE_SIMILARITY = 0.3

#: The first temperature of a round lies below the maximum by a factor of up to this.
TEMPERATURE_SPREAD = 12

#: A round cools in so many sweeps, doubled a random number of times up to this.
MIN_SWEEPS = 2
MAX_SWEEP_DOUBLINGS = 3

#: The number of sweeps at temperature 0 that end a round.
QUENCH_SWEEPS = 2


@kernel
def _seed_block(side: CoverSide, other: CoverSide, block: int, state: CoverState, rng: Integers) -> float:
    """Start an empty ``block`` from the positive cells of one crossing line, and return the change.

    That line, the seed, is the one of a few random lines that has the most uncovered gain.
    """
    line_count = side.taken.shape[1]
    seed = 0
    best_gain = -1.0
    for _ in range(1 + draw_integer(rng, MAX_SEED_LINES)):
        candidate = draw_integer(rng, len(side.cells))
        gain = np.float32(0)
        for line in range(line_count):
            is_uncovered = np.float32(side.cover_counts[candidate, line] == 0)  # A factor vectorises well.
            gain += max(side.cells[candidate, line], np.float32(0)) * is_uncovered
        if gain > best_gain:
            seed = candidate
            best_gain = float(gain)

    density = MIN_DENSITY + DENSITY_RANGE * draw_uniform(rng)
    takes_covered = draw_uniform(rng) < TAKE_COVERED_PROBABILITY
    crossing_count = compute_gains(side, other, block, state)
    for line in range(line_count):
        is_available = takes_covered or side.cover_counts[seed, line] == 0
        state.preferences[line] = side.cells[seed, line] > 0 and is_available and draw_uniform(rng) < density
    change = take_preferred_lines(side, other, block, crossing_count, state)
    return change + resample_lines(other, side, block, 0.0, state, rng)


@kernel
def _clear_if_useless(rows: CoverSide, columns: CoverSide, block: int, state: CoverState) -> float:
    """Empty a ``block`` that gains nothing or breaks a size limit, and return the change."""
    column_count = compute_gains(rows, columns, block, state)
    row_count = 0
    gain = 0.0
    for row in range(rows.taken.shape[1]):
        row_count += rows.taken[block, row]
        gain += state.gains[row] * rows.taken[block, row]
    keeps_row_limits = rows.min_lines <= row_count <= rows.max_lines
    keeps_column_limits = columns.min_lines <= column_count <= columns.max_lines
    if gain > column_count * columns.cost and keeps_row_limits and keeps_column_limits:
        return 0.0
    return clear_block(rows, columns, block, state)


@kernel
def _bring_related_forward(
    rows: CoverSide, columns: CoverSide, start: int, end: int, state: CoverState, rng: Integers
) -> None:
    """Fill the positions from ``start`` to ``end`` of the block order with related blocks, partly at random.

    A block is related if it shares many lines of a random side with the first or the last block before those.
    """
    side = rows
    if draw_integer(rng, 2) == 0:
        side = columns
    order = state.block_order
    similarities = state.similarities
    first = order[0]
    last = order[start - 1]
    for position in range(start, len(order)):
        block = order[position]
        size = 0
        shared = 0
        for line in range(side.taken.shape[1]):
            size += side.taken[block, line]
            shared += side.taken[block, line] & (side.taken[first, line] | side.taken[last, line])
        similarities[block] = (shared / math.sqrt(size + 1) + BASE_SIMILARITY) * draw_uniform(rng)
    for position in range(start, end):
        for later in range(position + 1, len(order)):
            if similarities[order[later]] > similarities[order[position]]:
                order[position], order[later] = order[later], order[position]


@kernel
def _restart_blocks(
    rows: CoverSide, columns: CoverSide, blocks: Integers, state: CoverState, rng: Integers
) -> float:
    """Empty the ``blocks``, start each from a random seed, and return the change in the objective."""
    change = 0.0
    for block in blocks:
        change += clear_block(rows, columns, block, state)
    for block in blocks:
        if draw_uniform(rng) < COLUMN_SEED_PROBABILITY:
            change += _seed_block(rows, columns, block, state, rng)
        else:
            change += _seed_block(columns, rows, block, state, rng)
    return change


@kernel
def _anneal_window(
    rows: CoverSide, columns: CoverSide, window: Integers, change: float, state: CoverState, rng: Integers
) -> float:
    """Cool the blocks in the ``window`` from a random temperature. Return ``change`` plus what that gains."""
    first_temperature = state.max_temperature * TEMPERATURE_SPREAD ** -draw_uniform(rng)
    last_temperature = min(first_temperature, state.min_temperature)
    sweeps = MIN_SWEEPS << draw_integer(rng, MAX_SWEEP_DOUBLINGS + 1)
    # The gain of a column sums over rows, so the columns' temperature may follow the shape of the matrix.
    column_factor = (rows.taken.shape[1] / columns.taken.shape[1]) ** draw_uniform(rng)
    for sweep in range(sweeps + QUENCH_SWEEPS):
        temperature = 0.0
        if sweep < sweeps:
            temperature = first_temperature * (last_temperature / first_temperature) ** (sweep / sweeps)
        for block in window:
            change += resample_lines(rows, columns, block, temperature, state, rng)
            change += resample_lines(columns, rows, block, temperature * column_factor, state, rng)
    for block in window:
        change += _clear_if_useless(rows, columns, block, state)
    return change


@kernel
def _copy_blocks(source: Counts2, target: Counts2, blocks: Integers) -> None:
    for block in blocks:
        for line in range(source.shape[1]):
            target[block, line] = source[block, line]


@kernel
def anneal_covers(
    rows: CoverSide, columns: CoverSide, state: CoverState, rng: Integers, rounds: int, temperature: float
) -> None:
    """Start from the ``accepted`` solution, and do so many ``rounds``.

    A round that loses is accepted as in simulated annealing at this ``temperature``, and otherwise undone.
    """
    block_count = len(rows.taken)
    order = state.block_order
    for block in range(block_count):
        state.value[0] += restore_block(columns, rows, block, state)
    for _ in range(rounds):
        restart_count = 1
        if draw_uniform(rng) >= 1 - SECOND_RESTART_PROBABILITY:
            restart_count += 1
        if draw_uniform(rng) >= 1 - THIRD_RESTART_PROBABILITY:
            restart_count += 1
        restart_count = min(block_count, restart_count)
        window_size = min(block_count, MIN_WINDOW_SIZE + draw_integer(rng, state.window_range))
        for position in range(block_count):
            other = position + draw_integer(rng, block_count - position)
            order[position], order[other] = order[other], order[position]

        if window_size < block_count:
            _bring_related_forward(rows, columns, 1, window_size, state, rng)
        change = _restart_blocks(rows, columns, order[:restart_count], state, rng)
        if window_size < block_count:
            # Half of the rest of the window goes to blocks that are related to the new ones.
            halfway = (window_size + restart_count + 1) // 2
            _bring_related_forward(rows, columns, restart_count, halfway, state, rng)
        window = order[:window_size]
        change = _anneal_window(rows, columns, window, change, state, rng)

        if change < temperature * math.log(1 - draw_uniform(rng)):
            for block in window:
                restore_block(rows, columns, block, state)
            continue
        state.value[0] += change
        _copy_blocks(rows.taken, rows.accepted, window)
        _copy_blocks(columns.taken, columns.accepted, window)
        if state.value[0] > state.best_value[0]:
            state.best_value[0] = state.value[0]
            _copy_blocks(rows.taken, rows.best, order)
            _copy_blocks(columns.taken, columns.best, order)
