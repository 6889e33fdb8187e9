"""The random moves of the local search. They need not stay feasible, since the other side responds next."""

import math
from enum import IntEnum

import numpy as np

from mwsdsp.kernels.array_types import Integers, Masks, Singles
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.intrinsics import lowest_bit
from mwsdsp.kernels.local_search_state import Side
from mwsdsp.kernels.random_numbers import draw_integer, draw_uniform


class Move(IntEnum):
    """The moves on two random blocks and a spare one. All members are equally likely.

    The order matters. The moves from `SPLIT` on need two different blocks, and of those, the ones before
    `SEPARATE` overwrite the spare block.
    """

    RESTART = 0
    RESTART_TOO = 1  # The most useful move is listed twice.
    RESTART_SEVERAL = 2
    COPY_LINES = 3
    TOGGLE_LINES = 4
    SPLIT = 5
    TAKE_OUT_SHARED = 6
    OFFER_UNION = 7
    OFFER_PART = 8
    SEPARATE = 9
    MERGE = 10
    MERGE_AND_RESTART = 11


MOVE_COUNT = len(Move)

#: The probability that the spare block is an empty one, if there is any.
EMPTY_SPARE_PROBABILITY = 0.8

#: The probability that `Move.RESTART_SEVERAL` restarts three blocks instead of two.
THIRD_RESTART_PROBABILITY = 0.3

#: The probability that a restart may also take cells that other blocks cover.
TAKE_COVERED_PROBABILITY = 0.3

#: A restart begins from the best of up to so many random lines.
MAX_SEED_LINES = 4

#: A restart takes each positive cell with some probability. Its logarithm is drawn from a range with this top
#: and this width. The top is above 0, so that many restarts take all of the cells.
MAX_LOG_DENSITY = 1.4
LOG_DENSITY_RANGE = 3.5

#: A move that copies or toggles lines changes up to so many of them, and up to one more for each so many.
BASE_LINE_CHANGES = 3
LINES_PER_EXTRA_CHANGE = 16


@kernel
def _restart_block(masks: Masks, block: int, other: Side, rng: Integers) -> None:
    """Restart a ``block`` from the positive cells in one line of the other side, which is called the seed."""
    line_count = other.lines.shape[1]
    bit = 1 << block
    respected = ~bit  # The mask of the blocks whose cells are not available.
    if draw_uniform(rng) < TAKE_COVERED_PROBABILITY:
        respected = 0
    density = math.exp(MAX_LOG_DENSITY - LOG_DENSITY_RANGE * draw_uniform(rng))

    seed = 0
    best_gain = -1.0
    for _ in range(1 + draw_integer(rng, MAX_SEED_LINES)):
        candidate = draw_integer(rng, len(other.masks))
        rivals = other.masks[candidate] & respected
        gain = 0.0
        for line in range(line_count):
            is_available = (masks[line] & rivals) == 0  # A factor vectorises well.
            gain += is_available * max(other.lines[candidate, line], np.float32(0))
        if gain > best_gain:
            seed = candidate
            best_gain = gain

    rivals = other.masks[seed] & respected
    for line in range(line_count):
        masks[line] &= ~bit
        if other.lines[seed, line] > 0 and not masks[line] & rivals and draw_uniform(rng) < density:
            masks[line] |= bit


@kernel
def _recombine_blocks(masks: Masks, move: int, spare: int, first: int, second: int, cells: Singles) -> None:
    """Rebuild two blocks, and maybe the spare one, from one another and from the signs of some ``cells``."""
    for line in range(len(cells)):
        in_first = (masks[line] >> first) & 1
        in_second = (masks[line] >> second) & 1
        in_spare = 0
        is_positive = int(cells[line] > 0)
        if move == Move.SPLIT:
            in_spare = in_first & is_positive
            in_first &= ~is_positive
        elif move == Move.TAKE_OUT_SHARED:
            in_spare = in_first & in_second
            in_first &= ~in_spare
            in_second &= ~in_spare
        elif move == Move.OFFER_UNION:
            in_spare = in_first | in_second
        elif move == Move.OFFER_PART:
            in_spare = in_first & is_positive
        elif move == Move.SEPARATE:  # Once they share no line on this side, they may share some on the other.
            in_first &= ~in_second
        else:
            in_first |= in_second
        mask = masks[line] & ~((1 << first) | (1 << second))
        mask |= (in_first << first) | (in_second << second)
        if move < Move.SEPARATE:
            mask = (mask & ~(1 << spare)) | (in_spare << spare)
        masks[line] = mask


@kernel
def perturb(masks: Masks, other: Side, rng: Integers) -> None:
    """Apply one random move to the ``masks`` of one side."""
    block_count = len(other.scores)
    line_count = other.lines.shape[1]
    used_blocks = 0
    for line in range(line_count):
        used_blocks |= masks[line]
    all_blocks = (1 << block_count) - 1
    empty_blocks = all_blocks & ~used_blocks

    if empty_blocks and draw_uniform(rng) < EMPTY_SPARE_PROBABILITY:
        spare = lowest_bit(empty_blocks)
    else:
        spare = draw_integer(rng, block_count)
    first = draw_integer(rng, block_count)
    second = draw_integer(rng, block_count)
    move_count = MOVE_COUNT
    if first == second:
        move_count = Move.SPLIT.value
    move = draw_integer(rng, move_count)

    if move < Move.RESTART_SEVERAL:
        _restart_block(masks, spare, other, rng)
    elif move == Move.RESTART_SEVERAL or used_blocks == 0:
        restarts_three = draw_uniform(rng) < THIRD_RESTART_PROBABILITY
        _restart_block(masks, spare, other, rng)
        _restart_block(masks, first, other, rng)
        if restarts_three:
            _restart_block(masks, second, other, rng)
    elif move <= Move.TOGGLE_LINES:
        changes = 1 + draw_integer(rng, BASE_LINE_CHANGES)
        changes += draw_integer(rng, 1 + line_count // LINES_PER_EXTRA_CHANGE)
        for _ in range(changes):
            line = draw_integer(rng, line_count)
            if move == Move.COPY_LINES:
                masks[line] = masks[draw_integer(rng, line_count)]
            else:
                masks[line] ^= 1 << first
    else:
        cells = other.lines[draw_integer(rng, len(other.masks))]
        _recombine_blocks(masks, move, spare, first, second, cells)
        if move == Move.MERGE_AND_RESTART:
            _restart_block(masks, second, other, rng)
