"""Compiled iterated local search.

Each row and each column has a mask whose bit k says that submatrix k holds it. With the masks of one side
fixed, two submatrices conflict if they share a line there, and each line of the other side takes the
heaviest independent set of that conflict graph. The code calls the two sides "these" and "those" lines,
since all of it runs both ways round. ``scores[k, i]`` is what line i would add to submatrix k.

The kernels allocate nothing and draw their own random numbers, which keeps compilation short.
"""

import math
from typing import Annotated

import numpy as np

from mwsdsp.kernels.compiling import Bits, Integers, Integers2, Singles2, kernel

MOST_STEPS = 40

#: Relative changes below this are single-precision noise.
NOISE = 3e-7


@kernel
def _uniform(rng: Integers) -> float:
    """A number in [0, 1) from the high bits of Knuth's 64-bit linear congruential generator."""
    rng[0] = np.uint64(rng[0]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return (rng[0] >> 24 & 2**40 - 1) / 2**40


@kernel
def _below(rng: Integers, count: int) -> int:
    return int(_uniform(rng) * count)


@kernel
def _lowest(bits: int) -> int:
    k = 0
    while not bits >> k & 1:
        k += 1
    return k


@kernel
def _assign(masks: Bits, wanted: Bits, lines: Singles2, other_scores: Singles2) -> int:
    """Give these lines the ``wanted`` masks, update the scores of those, and return the changes made."""
    changes = 0
    for i in range(len(masks)):
        flipped = masks[i] ^ wanted[i]
        while flipped:
            k = _lowest(flipped)
            flipped ^= 1 << k
            changes += 1
            sign = np.float32(1 if wanted[i] >> k & 1 else -1)
            for j in range(lines.shape[1]):
                other_scores[k, j] += sign * lines[i, j]
        masks[i] = wanted[i]
    return changes


@kernel
def _choose(component: int, scores: Singles2, stack: Integers2, sums: Singles2, choice: Bits) -> None:
    """Put each line's best maximal independent set in ``choice``, and its gain in the last of ``sums``.

    The sets are listed by the Bron-Kerbosch method with a pivot, and each is tried on all lines at once.
    The lines of ``stack`` are the conflicts by submatrix, then by depth the chosen, the possible, the
    excluded and the untried submatrices.
    """
    count, best = scores.shape[1], len(sums) - 1
    for i in range(count):
        sums[best, i] = 0
        choice[i] = 0
    stack[1, 0], stack[2, 0], stack[3, 0] = 0, component, 0
    stack[4, 0] = component & stack[0, _lowest(component)]
    depth = 0
    while depth >= 0:
        if not stack[4, depth]:
            depth -= 1
            continue
        k = _lowest(stack[4, depth])
        chosen = stack[1, depth] | 1 << k
        possible, excluded = stack[2, depth] & ~stack[0, k], stack[3, depth] & ~stack[0, k]
        stack[2, depth] ^= 1 << k
        stack[3, depth] |= 1 << k
        stack[4, depth] ^= 1 << k
        if possible:
            untried = possible & stack[0, _lowest(excluded if excluded else possible)]
            if untried:
                for i in range(count):
                    sums[depth + 1, i] = sums[depth, i] + max(scores[k, i], np.float32(0))
                depth += 1
                stack[1, depth], stack[2, depth], stack[3, depth] = chosen, possible, excluded
                stack[4, depth] = untried
        elif not excluded:
            bits = np.int32(chosen)
            for i in range(count):
                gain, known = sums[depth, i] + max(scores[k, i], np.float32(0)), sums[best, i]
                choice[i] ^= (choice[i] ^ bits) & -np.int32(gain > known)
                sums[best, i] = max(gain, known)


@kernel
def _respond(
    scores: Singles2, other_masks: Bits, stack: Integers2, sums: Singles2, choice: Bits, wanted: Bits
) -> float:
    """Put the best masks for these lines in ``wanted``, and return the weight they give."""
    slots, count = scores.shape
    left = 0
    for k in range(slots):
        bit, conflicts = np.int32(1 << k), np.int32(0)
        for j in range(len(other_masks)):
            conflicts = np.int32(conflicts | other_masks[j] & -np.int32(other_masks[j] & bit != 0))
        stack[0, k] = conflicts
        left |= int(conflicts)
    for i in range(count):
        wanted[i] = 0
    value, best = 0.0, len(sums) - 1
    while left:
        component, known = left & -left, 0
        while component != known:
            k = _lowest(component & ~known)
            known |= 1 << k
            component |= stack[0, k]
        left &= ~component
        _choose(component, scores, stack, sums, choice)
        for i in range(count):
            wanted[i] |= choice[i]
            value += sums[best, i]
    for k in range(slots):
        bit = np.int32(1 << k)
        for i in range(count):
            wanted[i] &= ~(bit & -np.int32(scores[k, i] <= 0))
    return value


@kernel
def _reseed(wanted: Bits, k: int, other_masks: Bits, other_lines: Singles2, rng: Integers) -> None:
    """Restart submatrix k from positive cells in one of those lines: free ones, or taken from others."""
    count = other_lines.shape[1]
    respected = 0 if _uniform(rng) < 0.3 else ~(1 << k)
    kept = math.exp(1.4 - 3.5 * _uniform(rng))
    line, richest = 0, -1.0
    for _ in range(1 + _below(rng, 4)):
        j = _below(rng, len(other_masks))
        taken, wealth = other_masks[j] & respected, 0.0
        for i in range(count):
            wealth += (wanted[i] & taken == 0) * max(other_lines[j, i], np.float32(0))
        if wealth > richest:
            line, richest = j, wealth
    taken = other_masks[line] & respected
    for i in range(count):
        wanted[i] &= ~(1 << k)
        if other_lines[line, i] > 0 and not wanted[i] & taken and _uniform(rng) < kept:
            wanted[i] |= 1 << k


@kernel
def _recombine(wanted: Bits, move: int, k: int, a: int, b: int, other_lines: Singles2, line: int) -> None:
    """Rebuild submatrices a and b, and maybe k, from one another and from the signs in ``line``."""
    for i in range(other_lines.shape[1]):
        in_a, in_b, in_k = wanted[i] >> a & 1, wanted[i] >> b & 1, 0
        liked = 1 if other_lines[line, i] > 0 else 0
        if move == 0:  # Split a.
            in_k, in_a = in_a & liked, in_a & ~liked
        elif move == 1:  # Make what a and b share a submatrix of its own.
            in_k, in_a, in_b = in_a & in_b, in_a & ~in_b, in_b & ~in_a
        elif move == 2:  # Offer their union beside them.
            in_k = in_a | in_b
        elif move == 3:  # Offer a part of a beside it.
            in_k = in_a & liked
        elif move == 4:  # Part a from b on this side, so that they may share lines on the other.
            in_a &= ~in_b
        else:  # Merge b into a.
            in_a |= in_b
        mask = wanted[i] & ~(1 << a | 1 << b) | in_a << a | in_b << b
        wanted[i] = mask & ~(1 << k) | in_k << k if move < 4 else mask


@kernel
def _perturb(wanted: Bits, slots: int, other_masks: Bits, other_lines: Singles2, rng: Integers) -> None:
    """Change the masks of these lines at random. They need not stay feasible: those lines respond next."""
    count, used = other_lines.shape[1], 0
    for i in range(count):
        used |= wanted[i]
    free = ~used & ((1 << slots) - 1)
    k = _lowest(free) if free and _uniform(rng) < 0.8 else _below(rng, slots)
    a, b = _below(rng, slots), _below(rng, slots)
    move = _below(rng, 12 if a != b else 5)
    if move <= 2 or used == 0:  # Remove one to three submatrices and start them anew.
        for turn in range(1 if move < 2 else 2 + (_uniform(rng) < 0.3)):
            _reseed(wanted, (k, a, b)[turn], other_masks, other_lines, rng)
    elif move <= 4:  # Copy some lines' memberships to others, or toggle them.
        for _ in range(1 + _below(rng, 3) + _below(rng, 1 + count // 16)):
            i = _below(rng, count)
            wanted[i] = wanted[_below(rng, count)] if move == 3 else wanted[i] ^ 1 << a
    else:
        _recombine(wanted, move - 5, k, a, b, other_lines, _below(rng, len(other_masks)))
        if move == 11:
            _reseed(wanted, b, other_masks, other_lines, rng)


@kernel
def _copy_masks(source: Bits, target: Bits) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@kernel
def _copy_scores(source: Singles2, target: Singles2) -> None:
    for k in range(len(source)):
        for i in range(source.shape[1]):
            target[k, i] = source[k, i]


#: Arguments that come in pairs: for the rows, then for the columns.
LinePair = Annotated[tuple[np.ndarray, np.ndarray], "UniTuple(f4[:,::1], 2)"]
MaskPair = Annotated[tuple[np.ndarray, np.ndarray], "UniTuple(i4[::1], 2)"]


@kernel
def iterate(
    lines: LinePair,
    kept: MaskPair,
    best: MaskPair,
    masks: MaskPair,
    scores: LinePair,
    saved: LinePair,
    stack: Integers2,
    sums: Singles2,
    choice: Bits,
    wanted: Bits,
    rng: Integers,
    rounds: int,
    first_heat: float,
    last_heat: float,
) -> float:
    """Descend from the masks ``kept``, then perturb and descend ``rounds`` times.

    A worse solution is accepted as in simulated annealing, at a temperature that goes from ``first_heat``
    to ``last_heat`` times the mean weight of a submatrix. ``kept`` is left at the last solution; the best
    goes to ``best``, and its weight is returned. ``masks`` to ``wanted`` are scratch space, all zero.
    """
    slots = len(scores[0])
    current = record = -1.0
    for step in range(rounds + 1):
        side = _below(rng, 2) if step else 1
        _copy_masks(kept[side], wanted)
        if step:
            _perturb(wanted, slots, masks[1 - side], lines[1 - side], rng)
        heat = first_heat + (last_heat - first_heat) * step / (rounds + 1)
        needed = current * (1 - NOISE + heat / slots * math.log(1 - _uniform(rng))) if step else -1.0
        value = before = -1.0
        for half in range(MOST_STEPS):
            changes = _assign(masks[side], wanted, lines[side], scores[1 - side])
            settled = half > 1 and (not changes or value <= before * (1 + NOISE))
            hopeless = half > 2 and value + 4 * (value - before) < needed
            if settled or hopeless or half == MOST_STEPS - 1:
                break
            side, before = 1 - side, value
            value = _respond(scores[side], masks[1 - side], stack, sums, choice, wanted)
        for side in range(2):
            if value >= needed:
                _copy_scores(scores[side], saved[side])
                _copy_masks(masks[side], kept[side])
            else:
                _copy_scores(saved[side], scores[side])
                _copy_masks(kept[side], masks[side])
            if value > record:
                _copy_masks(masks[side], best[side])
        current = value if value >= needed else current
        record = max(record, value)
    return record
