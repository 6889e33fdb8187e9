"""The state of the annealing of blocks that may overlap, and the updates of one block on one side.

A *side* is either the rows or the columns, and a *line* is one row or one column. The lines of the other
side *cross* it. With the other blocks fixed, a block sees the matrix with their cells set to 0.
"""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Counts2, Doubles, DoubleScalar, Integers, Singles, Singles2
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.random_numbers import draw_integer
from mwsdsp.rules import LineRules

#: The most steps of the bisection for a threshold that the right number of lines exceed.
MAX_BISECTION_STEPS = 60


class CoverSide(NamedTuple):
    """The rows, or the columns, of blocks that may overlap.

    Attributes
    ----------
    cells
        For each crossing line, the weight of its cell in each line of this side.
    cover_counts
        For each of those cells, the number of blocks that cover it.
    taken, accepted, best
        For each block, 1 for each of its lines: now, as last accepted, and in the best solution so far.
    min_lines, max_lines
        The limits on the number of lines of this side in a block.
    cost
        The cost that a block pays for each line of this side.
    """

    cells: Singles2
    cover_counts: Counts2
    taken: Counts2
    accepted: Counts2
    best: Counts2
    min_lines: int
    max_lines: int
    cost: float

    @classmethod
    def create(cls, cells: np.ndarray, start: np.ndarray, block_count: int, rules: LineRules) -> "CoverSide":
        """Return the side at the start of a search. ``start`` marks the lines of each starting block."""
        line_count = cells.shape[1]
        taken, accepted, best = np.zeros((3, block_count, line_count), np.int32)
        accepted[: len(start)] = start[:block_count]
        return cls(
            cells=cells,
            cover_counts=np.zeros(cells.shape, np.int32),
            taken=taken,
            accepted=accepted,
            best=best,
            min_lines=rules.least,
            max_lines=rules.most or line_count,
            cost=rules.cost,
        )


class CoverState(NamedTuple):
    """The values, the parameters and the workspace that the two sides share.

    Attributes
    ----------
    value, best_value
        The objective of the last accepted solution, and the best one so far.
    max_temperature, min_temperature
        The range of the temperatures.
    window_range
        The number of different sizes that a window may have.
    noise
        Logistic random numbers. Each update of a side reads a stretch of them.
    gains
        Workspace for what each line adds, or would add, to one block.
    preferences
        Workspace for a number that is positive for each line that the block is to take.
    crossing_lines
        Workspace for the block's lines on the other side.
    block_order
        All blocks, in an order that begins with the window: the blocks that are annealed together.
    similarities
        Workspace for a number for each block.
    """

    value: DoubleScalar
    best_value: DoubleScalar
    max_temperature: float
    min_temperature: float
    window_range: int
    noise: Singles
    gains: Singles
    preferences: Singles
    crossing_lines: Integers
    block_order: Integers
    similarities: Doubles


@kernel
def _list_crossing_lines(other: CoverSide, block: int, state: CoverState) -> int:
    """Put the lines of a ``block`` on the ``other`` side in ``crossing_lines``, and return their number."""
    count = 0
    for line in range(other.taken.shape[1]):
        # Every line is written, and the next overwrites one that is not taken. That avoids a branch.
        state.crossing_lines[count] = line
        count += other.taken[block, line]
    return count


@kernel
def compute_gains(side: CoverSide, other: CoverSide, block: int, state: CoverState) -> int:
    """Fill in the ``gains`` and the ``crossing_lines`` of a ``block``. Return the number of the latter."""
    crossing_count = _list_crossing_lines(other, block, state)
    taken = side.taken[block]
    gains = state.gains
    for line in range(len(taken)):
        gains[line] = -side.cost
    for position in range(crossing_count):
        crossing = state.crossing_lines[position]
        cells = side.cells[crossing]
        cover_counts = side.cover_counts[crossing]
        for line in range(len(taken)):
            # A cell counts if no other block covers it. A factor vectorises well.
            is_free = np.float32(cover_counts[line] == taken[line])
            gains[line] += cells[line] * is_free
    return crossing_count


@kernel
def take_preferred_lines(
    side: CoverSide, other: CoverSide, block: int, crossing_count: int, state: CoverState
) -> float:
    """Give a ``block`` the lines with a positive preference, and return the change in the objective.

    `compute_gains` must have been called for that block.
    """
    change = 0.0
    taken = side.taken[block]
    for line in range(len(taken)):
        step = int(state.preferences[line] > 0) - taken[line]
        if step:
            taken[line] += step
            change += step * state.gains[line]
            for position in range(crossing_count):
                side.cover_counts[state.crossing_lines[position], line] += step
                other.cover_counts[line, state.crossing_lines[position]] += step
    return change


@kernel
def _count_above(preferences: Singles, line_count: int, threshold: float) -> int:
    count = 0
    for line in range(line_count):
        count += preferences[line] > np.float32(threshold)
    return count


@kernel
def _enforce_size_limits(side: CoverSide, preferences: Singles) -> None:
    """Change the ``preferences`` so that the number of positive ones is within the size limits."""
    line_count = side.taken.shape[1]
    count = _count_above(preferences, line_count, 0.0)
    wanted = min(max(count, side.min_lines), side.max_lines)
    if wanted == count:
        return

    # Every preference lies above `low`, and none above `high`.
    low = 0.0
    high = 0.0
    for line in range(line_count):
        low = min(low, 2.0 * preferences[line] - 1)
        high = max(high, preferences[line])
    for _ in range(MAX_BISECTION_STEPS):
        middle = (low + high) / 2
        count = _count_above(preferences, line_count, middle)
        if count >= wanted:
            low = middle
        if count <= wanted:
            high = middle
        if count == wanted:
            break

    # Lines that tie are taken in their order.
    missing = wanted - _count_above(preferences, line_count, high)
    for line in range(line_count):
        if preferences[line] > np.float32(high):
            preferences[line] = 1
        elif missing > 0 and preferences[line] > np.float32(low):
            preferences[line] = 1
            missing -= 1
        else:
            preferences[line] = -1


@kernel
def resample_lines(
    side: CoverSide, other: CoverSide, block: int, temperature: float, state: CoverState, rng: Integers
) -> float:
    """Draw all lines of a ``block`` on one side anew, each by its gain plus noise. Return the change."""
    crossing_count = compute_gains(side, other, block, state)
    line_count = side.taken.shape[1]
    noise_start = draw_integer(rng, len(state.noise) - line_count)
    noise = state.noise[noise_start:]
    noise_scale = np.float32(temperature)
    if crossing_count:
        for line in range(line_count):
            state.preferences[line] = state.gains[line] + noise_scale * noise[line]
        if side.min_lines > 1 or side.max_lines < line_count:
            _enforce_size_limits(side, state.preferences)
    else:
        for line in range(line_count):
            state.preferences[line] = -1
    return take_preferred_lines(side, other, block, crossing_count, state)


@kernel
def _reset_lines(side: CoverSide, other: CoverSide, block: int, restores: bool, state: CoverState) -> float:
    """Give a ``block`` its accepted lines on one side if this ``restores`` it, and otherwise no lines."""
    crossing_count = compute_gains(side, other, block, state)
    for line in range(side.taken.shape[1]):
        state.preferences[line] = restores and side.accepted[block, line] > 0
    return take_preferred_lines(side, other, block, crossing_count, state)


@kernel
def restore_block(side: CoverSide, other: CoverSide, block: int, state: CoverState) -> float:
    """Give a ``block`` the lines that were last accepted, and return the change in the objective."""
    change = _reset_lines(side, other, block, True, state)
    return change + _reset_lines(other, side, block, True, state)


@kernel
def clear_block(side: CoverSide, other: CoverSide, block: int, state: CoverState) -> float:
    """Take all lines from a ``block``, and return the change in the objective."""
    change = _reset_lines(side, other, block, False, state)
    return change + _reset_lines(other, side, block, False, state)
