"""Mending the response of one side so that each submatrix keeps the size limits, and weighing it."""

import numpy as np

from mwsdsp.kernels.array_types import Bits, Singles
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.instructions import lowest
from mwsdsp.kernels.sides import Choosing, Side

#: The margin of a line that cannot change sides.
BARRED = np.float32(-3e38)


@kernel
def count_members(masks: Bits, count: int, k: int) -> int:
    """How many of the first ``count`` lines submatrix k holds."""
    size = 0
    for i in range(count):
        size += masks[i] >> k & 1
    return size


@kernel
def _level(margins: Singles, count: int, rank: int, scratch: Singles) -> float:
    """The ``rank``-th largest of the first ``count`` margins, counted from 1, by Hoare's selection."""
    for i in range(count):
        scratch[i] = margins[i]
    low, high, place = 0, count - 1, rank - 1
    while low < high:
        pivot, i, j = scratch[place], low, high
        while i <= j:
            while scratch[i] > pivot:
                i += 1
            while scratch[j] < pivot:
                j -= 1
            if i <= j:
                scratch[i], scratch[j] = scratch[j], scratch[i]
                i, j = i + 1, j - 1
        low, high = (i if j < place else low), (j if place < i else high)
    return scratch[place]


@kernel
def _mark_best(room: Choosing, count: int, rank: int) -> bool:
    """Set ``choice`` for the ``rank`` lines of the largest ``gain``. Return False if too few can be had."""
    level = _level(room.gain, count, rank, room.sums[-1])
    ties = rank
    for i in range(count):
        room.choice[i] = room.gain[i] > level
        ties -= room.choice[i]
    for i in range(count):
        if ties and room.gain[i] == level:
            room.choice[i], ties = 1, ties - 1
    return level > BARRED


@kernel
def reject_surplus(side: Side, room: Choosing, wanted: Bits) -> bool:
    """Drop the weakest lines of each submatrix that has too many, for good. Return whether there were any."""
    slots, count = side.scores.shape
    found = False
    for k in range(slots):
        if count_members(wanted, count, k) > side.most:
            found = True
            for i in range(count):
                room.gain[i] = room.offers[k, i] if wanted[i] >> k & 1 else BARRED
            _mark_best(room, count, side.most)
            for i in range(count):
                if wanted[i] >> k & 1 and not room.choice[i]:
                    wanted[i] &= ~(1 << k)
                    room.offers[k, i] = 0
    return found


@kernel
def fill_shortage(side: Side, room: Choosing, wanted: Bits) -> None:
    """Give each submatrix that has too few lines those that cost least, or else empty it."""
    slots, count = side.scores.shape
    settled = 0
    for k in range(slots):
        size = count_members(wanted, count, k)
        if room.conflicts[k] and size < side.least:
            for i in range(count):
                rivals, margin = wanted[i] & room.conflicts[k], side.scores[k, i] - np.float32(side.cost)
                barred = rivals & (settled | 1 << k)
                while rivals:
                    rival = lowest(rivals)
                    rivals ^= 1 << rival
                    margin -= side.scores[rival, i] - np.float32(side.cost)
                room.gain[i] = BARRED if barred else margin
            possible = _mark_best(room, count, side.least - size)
            for i in range(count):
                if not possible:
                    wanted[i] &= ~(1 << k)
                elif room.choice[i]:
                    wanted[i] = wanted[i] & ~room.conflicts[k] | 1 << k
        # Lines may be taken from a submatrix that has plenty, or whose turn is still to come.
        if count_members(wanted, count, k) < 2 * side.least:
            settled |= 1 << k


@kernel
def net_weight(side: Side, other: Side, wanted: Bits) -> float:
    """The weight less the costs of the submatrices that keep the size limits and pay."""
    slots, count = side.scores.shape
    total = 0.0
    for k in range(slots):
        size, breadth = count_members(wanted, count, k), count_members(other.masks, len(other.masks), k)
        if side.least <= size <= side.most and other.least <= breadth <= other.most:
            weight = np.float32(0)
            for i in range(count):
                weight += side.scores[k, i] * np.float32(wanted[i] >> k & 1)
            total += max(0.0, weight - size * side.cost - breadth * other.cost)
    return total
