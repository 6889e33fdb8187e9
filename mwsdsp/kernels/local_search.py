"""The compiled iterated local search, which perturbs one side and then lets both sides respond in turn."""

import math

import numpy as np

from mwsdsp.kernels.array_types import Integers, Masks, Singles2
from mwsdsp.kernels.best_response import find_best_response
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.intrinsics import lowest_bit
from mwsdsp.kernels.local_search_state import ResponseWorkspace, Side
from mwsdsp.kernels.perturbation import perturb
from mwsdsp.kernels.random_numbers import draw_integer, draw_uniform

#: The most steps of one descent. Each step changes one side.
MAX_DESCENT_STEPS = 40

#: A descent is abandoned if it would not be accepted even after this many more steps as good as its last.
LOOKAHEAD_STEPS = 4

#: Relative changes below this are the rounding error of single precision.
RELATIVE_TOLERANCE = 3e-7

#: The value of a solution that has not been evaluated. Every real value is at least 0.
NO_VALUE = -1.0


@kernel
def _apply_masks(side: Side, new_masks: Masks, other_scores: Singles2) -> int:
    """Give a side the ``new_masks``, update the other side's scores, and return how many bits changed."""
    changes = 0
    for line in range(len(side.masks)):
        flipped = side.masks[line] ^ new_masks[line]
        while flipped:
            block = lowest_bit(flipped)
            flipped ^= 1 << block
            changes += 1
            sign = np.float32(-1)
            if (new_masks[line] >> block) & 1:
                sign = np.float32(1)
            for other_line in range(side.lines.shape[1]):
                other_scores[block, other_line] += sign * side.lines[line, other_line]
        side.masks[line] = new_masks[line]
    return changes


@kernel
def _copy_masks(source: Masks, target: Masks) -> None:
    for line in range(min(len(source), len(target))):
        target[line] = source[line]


@kernel
def _copy_scores(source: Singles2, target: Singles2) -> None:
    for block in range(len(source)):
        for line in range(source.shape[1]):
            target[block, line] = source[block, line]


@kernel
def _descend(
    side: Side, other: Side, workspace: ResponseWorkspace, new_masks: Masks, threshold: float
) -> float:
    """Give ``side`` the ``new_masks``, and let the sides respond in turn while that pays; return the weight.

    The descent ends early if it is unlikely to reach the ``threshold`` of acceptance.
    """
    value = NO_VALUE
    previous = NO_VALUE
    for step in range(MAX_DESCENT_STEPS):
        changes = _apply_masks(side, new_masks, other.scores)
        has_converged = step > 1 and (not changes or value <= previous * (1 + RELATIVE_TOLERANCE))
        is_hopeless = step > 2 and value + LOOKAHEAD_STEPS * (value - previous) < threshold
        if has_converged or is_hopeless or step == MAX_DESCENT_STEPS - 1:
            break
        side, other = other, side
        previous = value
        value = find_best_response(side, other, workspace, new_masks)
    return value


@kernel
def _accept_or_undo(side: Side, is_accepted: bool, is_best: bool) -> None:
    if is_accepted:
        _copy_scores(side.scores, side.accepted_scores)
        _copy_masks(side.masks, side.accepted_masks)
    else:
        _copy_scores(side.accepted_scores, side.scores)
        _copy_masks(side.accepted_masks, side.masks)
    if is_best:
        _copy_masks(side.masks, side.best_masks)


@kernel
def run_local_search(
    rows: Side,
    columns: Side,
    workspace: ResponseWorkspace,
    new_masks: Masks,
    rng: Integers,
    rounds: int,
    first_temperature: float,
    last_temperature: float,
) -> float:
    """Descend from the accepted masks, then perturb and descend ``rounds`` times; return the best weight.

    A worse solution is accepted as in simulated annealing. The temperatures are fractions of the mean weight
    of a block. All arrays of the sides but the lines and the accepted masks must start at 0.
    """
    block_count = len(rows.scores)
    accepted_value = NO_VALUE
    best_value = NO_VALUE
    for step in range(rounds + 1):
        side = columns
        other = rows
        if step > 0 and draw_integer(rng, 2) == 0:
            side, other = other, side
        _copy_masks(side.accepted_masks, new_masks)
        threshold = NO_VALUE
        if step > 0:
            perturb(new_masks, other, rng)
            temperature = first_temperature + (last_temperature - first_temperature) * step / (rounds + 1)
            relative_change = temperature / block_count * math.log(1 - draw_uniform(rng))
            threshold = accepted_value * (1 - RELATIVE_TOLERANCE + relative_change)
        value = _descend(side, other, workspace, new_masks, threshold)
        is_accepted = value >= threshold
        is_best = value > best_value
        _accept_or_undo(rows, is_accepted, is_best)
        _accept_or_undo(columns, is_accepted, is_best)
        if is_accepted:
            accepted_value = value
        best_value = max(best_value, value)
    return best_value
