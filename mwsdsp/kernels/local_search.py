"""Compiled iterated local search: perturb one side, then let rows and columns respond in turn.

The kernels allocate nothing and draw their own random numbers, which keeps compilation short.
"""

import math

import numpy as np

from mwsdsp.kernels.array_types import Bits, Integers, Singles2
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.draws import below, uniform
from mwsdsp.kernels.instructions import lowest
from mwsdsp.kernels.moves import perturb
from mwsdsp.kernels.response import respond
from mwsdsp.kernels.sides import Choosing, Side

MOST_STEPS = 40

#: Relative changes below this are single-precision noise.
NOISE = 3e-7


@kernel
def _assign(side: Side, wanted: Bits, other_scores: Singles2) -> int:
    """Give a side the ``wanted`` masks, update the other side's scores, and return the changes made."""
    changes = 0
    for i in range(len(side.masks)):
        flipped = side.masks[i] ^ wanted[i]
        while flipped:
            k = lowest(flipped)
            flipped ^= 1 << k
            changes += 1
            sign = np.float32(1 if wanted[i] >> k & 1 else -1)
            for j in range(side.lines.shape[1]):
                other_scores[k, j] += sign * side.lines[i, j]
        side.masks[i] = wanted[i]
    return changes


@kernel
def _copy_masks(source: Bits, target: Bits) -> None:
    for i in range(min(len(source), len(target))):
        target[i] = source[i]


@kernel
def _copy_scores(source: Singles2, target: Singles2) -> None:
    for k in range(len(source)):
        for i in range(source.shape[1]):
            target[k, i] = source[k, i]


@kernel
def _descend(side: Side, other: Side, room: Choosing, wanted: Bits, needed: float) -> float:
    """Give ``side`` the ``wanted`` masks, and respond in turn until that stops paying; return the weight."""
    value = before = -1.0
    for half in range(MOST_STEPS):
        changes = _assign(side, wanted, other.scores)
        settled = half > 1 and (not changes or value <= before * (1 + NOISE))
        hopeless = half > 2 and value + 4 * (value - before) < needed
        if settled or hopeless or half == MOST_STEPS - 1:
            break
        side, other, before = other, side, value
        value = respond(side, other, room, wanted)
    return value


@kernel
def _conclude(side: Side, accepted: bool, is_record: bool) -> None:
    if accepted:
        _copy_scores(side.scores, side.kept_scores)
        _copy_masks(side.masks, side.kept_masks)
    else:
        _copy_scores(side.kept_scores, side.scores)
        _copy_masks(side.kept_masks, side.masks)
    if is_record:
        _copy_masks(side.masks, side.best_masks)


@kernel
def iterate(
    rows: Side,
    columns: Side,
    room: Choosing,
    wanted: Bits,
    rng: Integers,
    rounds: int,
    first_heat: float,
    last_heat: float,
) -> float:
    """Descend from the kept masks, then perturb and descend ``rounds`` times; return the best weight met.

    A worse solution is accepted as in simulated annealing, at a temperature that goes from ``first_heat``
    to ``last_heat`` times the mean weight of a submatrix. All but the lines and the kept masks start at 0.
    """
    slots = len(rows.scores)
    current = record = -1.0
    for step in range(rounds + 1):
        side, other = (rows, columns) if step and below(rng, 2) == 0 else (columns, rows)
        _copy_masks(side.kept_masks, wanted)
        if step:
            perturb(wanted, other, rng)
        heat = first_heat + (last_heat - first_heat) * step / (rounds + 1)
        needed = current * (1 - NOISE + heat / slots * math.log(1 - uniform(rng))) if step else -1.0
        value = _descend(side, other, room, wanted, needed)
        _conclude(rows, value >= needed, value > record)
        _conclude(columns, value >= needed, value > record)
        current = value if value >= needed else current
        record = max(record, value)
    return record
