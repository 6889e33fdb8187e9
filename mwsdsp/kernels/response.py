"""The best memberships for the lines of one side, with those of the other side fixed.

Two submatrices conflict if they share a line of the other side. Each line takes the heaviest independent
set of that conflict graph.
"""

import numpy as np

from mwsdsp.kernels.compiling import kernel
from mwsdsp.kernels.draws import lowest
from mwsdsp.kernels.states import Bits, Choosing, Side, Singles2


@kernel
def _choose(component: int, scores: Singles2, room: Choosing) -> None:
    """Find each line's best maximal independent set within one component of the conflict graph.

    The sets are listed by the Bron-Kerbosch method with a pivot, and each is tried on all lines at once.
    """
    count, sums, conflicts = scores.shape[1], room.sums, room.conflicts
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
def respond(side: Side, other_masks: Bits, room: Choosing, wanted: Bits) -> float:
    """Put the best masks for the lines of ``side`` in ``wanted``, and return the weight they give."""
    slots, count = side.scores.shape
    left = 0
    for k in range(slots):
        bit, conflicts = np.int32(1 << k), np.int32(0)
        for j in range(len(other_masks)):
            conflicts = np.int32(conflicts | other_masks[j] & -np.int32(other_masks[j] & bit != 0))
        room.conflicts[k] = conflicts
        left |= int(conflicts)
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
        _choose(component, side.scores, room)
        for i in range(count):
            wanted[i] |= room.choice[i]
            value += room.gain[i]
    for k in range(slots):
        bit = np.int32(1 << k)
        for i in range(count):
            wanted[i] &= ~(bit & -np.int32(side.scores[k, i] <= 0))
    return value
