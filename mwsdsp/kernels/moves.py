"""The random changes of the local search. They need not stay feasible: the other side responds next."""

import math
from enum import IntEnum

import numpy as np

from mwsdsp.kernels.array_types import Bits, Integers, Singles
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.draws import below, uniform
from mwsdsp.kernels.instructions import lowest
from mwsdsp.kernels.sides import Side


class Move(IntEnum):
    """Moves on submatrices a and b and a spare one, all equally likely. From SPLIT on, a and b differ."""

    RESTART = 0
    RESTART_TOO = 1  # The most useful move has two tickets.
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


@kernel
def _restart(wanted: Bits, k: int, other: Side, rng: Integers) -> None:
    """Restart submatrix k from positive cells in one line of the other side: free ones, or any."""
    count = other.lines.shape[1]
    respected = 0 if uniform(rng) < 0.3 else ~(1 << k)
    kept = math.exp(1.4 - 3.5 * uniform(rng))
    line, richest = 0, -1.0
    for _ in range(1 + below(rng, 4)):
        j = below(rng, len(other.masks))
        taken, wealth = other.masks[j] & respected, 0.0
        for i in range(count):
            wealth += (wanted[i] & taken == 0) * max(other.lines[j, i], np.float32(0))
        if wealth > richest:
            line, richest = j, wealth
    taken = other.masks[line] & respected
    for i in range(count):
        wanted[i] &= ~(1 << k)
        if other.lines[line, i] > 0 and not wanted[i] & taken and uniform(rng) < kept:
            wanted[i] |= 1 << k


@kernel
def _recombine(wanted: Bits, move: int, spare: int, a: int, b: int, signs: Singles) -> None:
    """Rebuild submatrices a and b, and maybe the spare one, from one another and from one line's signs."""
    for i in range(len(signs)):
        in_a, in_b, in_spare = wanted[i] >> a & 1, wanted[i] >> b & 1, 0
        liked = 1 if signs[i] > 0 else 0
        if move == Move.SPLIT:
            in_spare, in_a = in_a & liked, in_a & ~liked
        elif move == Move.TAKE_OUT_SHARED:
            in_spare, in_a, in_b = in_a & in_b, in_a & ~in_b, in_b & ~in_a
        elif move == Move.OFFER_UNION:
            in_spare = in_a | in_b
        elif move == Move.OFFER_PART:
            in_spare = in_a & liked
        elif move == Move.SEPARATE:  # On this side, so that they may share lines on the other.
            in_a &= ~in_b
        else:
            in_a |= in_b
        mask = wanted[i] & ~(1 << a | 1 << b) | in_a << a | in_b << b
        wanted[i] = mask & ~(1 << spare) | in_spare << spare if move < Move.SEPARATE else mask


@kernel
def perturb(wanted: Bits, other: Side, rng: Integers) -> None:
    """Apply one random move to the ``wanted`` masks of one side."""
    slots, count, used = len(other.scores), other.lines.shape[1], 0
    for i in range(count):
        used |= wanted[i]
    free = ~used & ((1 << slots) - 1)
    spare = lowest(free) if free and uniform(rng) < 0.8 else below(rng, slots)
    a, b = below(rng, slots), below(rng, slots)
    move = below(rng, MOVE_COUNT if a != b else Move.SPLIT.value)
    if move <= Move.RESTART_SEVERAL or used == 0:
        for turn in range(1 if move < Move.RESTART_SEVERAL else 2 + (uniform(rng) < 0.3)):
            _restart(wanted, (spare, a, b)[turn], other, rng)
    elif move <= Move.TOGGLE_LINES:
        for _ in range(1 + below(rng, 3) + below(rng, 1 + count // 16)):
            i = below(rng, count)
            wanted[i] = wanted[below(rng, count)] if move == Move.COPY_LINES else wanted[i] ^ 1 << a
    else:
        _recombine(wanted, move, spare, a, b, other.lines[below(rng, len(other.masks))])
        if move == Move.MERGE_AND_RESTART:
            _restart(wanted, b, other, rng)
