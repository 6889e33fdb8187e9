"""The best memberships for the lines of one side, with those of the other side fixed.

Two submatrices conflict if they share a line of the other side. Each line takes the heaviest independent
set of that conflict graph.
"""

import numpy as np

from mwsdsp.kernels.array_types import Bits, Singles2
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.instructions import lowest
from mwsdsp.kernels.sides import Choosing, Side
from mwsdsp.kernels.size_limits import fill_shortage, net_weight, reject_surplus

#: How often the lines that a full submatrix turned down may choose again.
MOST_CHOICES = 3


@kernel
def _choose(component: int, scores: Singles2, count: int, room: Choosing) -> None:
    """Find each line's best maximal independent set within one component of the conflict graph.

    The sets are listed by the Bron-Kerbosch method with a pivot, and each is tried on all lines at once.
    """
    sums, conflicts = room.sums, room.conflicts
    for i in range(count):
        room.gain[i] = 0
        room.choice[i] = 0
    room.chosen[0], room.possible[0], room.excluded[0] = 0, component, 0
    room.untried[0] = component & conflicts[lowest(component)]
    depth = 0
    while depth >= 0:
        if not room.untried[depth]:
            depth -= 1
            continue
        k = lowest(room.untried[depth])
        chosen = room.chosen[depth] | 1 << k
        possible, excluded = room.possible[depth] & ~conflicts[k], room.excluded[depth] & ~conflicts[k]
        room.possible[depth] ^= 1 << k
        room.excluded[depth] |= 1 << k
        room.untried[depth] ^= 1 << k
        if possible:
            untried = possible & conflicts[lowest(excluded if excluded else possible)]
            if untried:
                for i in range(count):
                    sums[depth + 1, i] = sums[depth, i] + max(scores[k, i], np.float32(0))
                depth += 1
                room.chosen[depth], room.possible[depth], room.excluded[depth] = chosen, possible, excluded
                room.untried[depth] = untried
        elif not excluded:
            bits = np.int32(chosen)
            for i in range(count):
                gain, known = sums[depth, i] + max(scores[k, i], np.float32(0)), room.gain[i]
                room.choice[i] ^= (room.choice[i] ^ bits) & -np.int32(gain > known)
                room.gain[i] = max(gain, known)


@kernel
def _find_conflicts(side: Side, other_masks: Bits, room: Choosing) -> int:
    """Fill in the conflicts, and return the submatrices that have a line on the other side."""
    slots, alive = len(side.scores), 0
    for k in range(slots):
        bit, conflicts = np.int32(1 << k), np.int32(0)
        for j in range(len(other_masks)):
            conflicts = np.int32(conflicts | other_masks[j] & -np.int32(other_masks[j] & bit != 0))
        room.conflicts[k] = conflicts
        alive |= int(conflicts)
    for k in range(slots):
        if side.exclusive and room.conflicts[k]:
            room.conflicts[k] = alive
    return alive


@kernel
def choose_freely(left: int, scores: Singles2, count: int, room: Choosing, wanted: Bits) -> float:
    """Let each line choose among the submatrices ``left`` with no regard to their sizes."""
    for i in range(count):
        wanted[i] = 0
    value = 0.0
    while left:
        component, known = left & -left, 0
        while component != known:
            k = lowest(component & ~known)
            known |= 1 << k
            component |= room.conflicts[k]
        left &= ~component
        _choose(component, scores, count, room)
        for i in range(count):
            wanted[i] |= room.choice[i]
            value += room.gain[i]
    for k in range(len(scores)):
        bit = np.int32(1 << k)
        for i in range(count):
            wanted[i] &= ~(bit & -np.int32(scores[k, i] <= 0))
    return value


@kernel
def _has_rules(side: Side) -> bool:
    return side.least > 1 or side.most < len(side.masks) or side.cost > 0


@kernel
def respond(side: Side, other: Side, room: Choosing, wanted: Bits) -> float:
    """Put the best masks for the lines of ``side`` in ``wanted``, and return the weight they give.

    They are the best unless a size limit binds. Then they are mended greedily.
    """
    slots, count = side.scores.shape
    alive = _find_conflicts(side, other.masks, room)
    if not (_has_rules(side) or _has_rules(other)):
        return choose_freely(alive, side.scores, count, room, wanted)
    for k in range(slots):
        for i in range(count):
            room.offers[k, i] = side.scores[k, i] - np.float32(side.cost)
    for _ in range(MOST_CHOICES):
        choose_freely(alive, room.offers, count, room, wanted)
        if side.most >= count or not reject_surplus(side, room, wanted):
            break
    if side.least > 1 or side.cost > 0:  # A single line keeps a young submatrix alive until it pays.
        fill_shortage(side, room, wanted)
    return net_weight(side, other, wanted)
