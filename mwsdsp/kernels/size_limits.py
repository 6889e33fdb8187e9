"""The repair of one side's best response so that each block keeps the size limits, and its evaluation."""

import numpy as np

from mwsdsp.kernels.array_types import Masks, Singles
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.intrinsics import lowest_bit
from mwsdsp.kernels.local_search_state import ResponseWorkspace, Side

#: The gain of a line that must not be selected.
INELIGIBLE = np.float32(-3e38)

#: A repaired block gives lines to later blocks only if it has this many times the minimum.
DONOR_SIZE_FACTOR = 2


@kernel
def _count_lines(masks: Masks, line_count: int, block: int) -> int:
    """Return how many of the first ``line_count`` lines the ``block`` holds."""
    size = 0
    for line in range(line_count):
        size += (masks[line] >> block) & 1
    return size


@kernel
def _select_by_rank(values: Singles, count: int, rank: int, scratch: Singles) -> float:
    """Return the ``rank``-th largest of the first ``count`` values, counted from 1, by Hoare's selection."""
    for index in range(count):
        scratch[index] = values[index]
    low = 0
    high = count - 1
    target = rank - 1
    while low < high:
        pivot = scratch[target]
        left = low
        right = high
        while left <= right:
            while scratch[left] > pivot:
                left += 1
            while scratch[right] < pivot:
                right -= 1
            if left <= right:
                scratch[left], scratch[right] = scratch[right], scratch[left]
                left += 1
                right -= 1
        if right < target:
            low = left
        if target < left:
            high = right
    return scratch[target]


@kernel
def _mark_best_lines(workspace: ResponseWorkspace, line_count: int, wanted: int) -> bool:
    """Set ``choice`` to 1 for so many lines of the largest ``gain``. Return whether enough are eligible."""
    threshold = _select_by_rank(workspace.gain, line_count, wanted, workspace.sums[-1])
    missing = wanted
    for line in range(line_count):
        workspace.choice[line] = workspace.gain[line] > threshold
        missing -= workspace.choice[line]
    for line in range(line_count):
        if missing and workspace.gain[line] == threshold:
            workspace.choice[line] = 1
            missing -= 1
    return threshold > INELIGIBLE


@kernel
def enforce_max_lines(side: Side, workspace: ResponseWorkspace, masks: Masks) -> bool:
    """Drop the weakest lines of each block that has too many, for good. Return whether there were any."""
    block_count, line_count = side.scores.shape
    has_dropped = False
    for block in range(block_count):
        if _count_lines(masks, line_count, block) <= side.max_lines:
            continue
        has_dropped = True
        for line in range(line_count):
            gain = INELIGIBLE
            if (masks[line] >> block) & 1:
                gain = workspace.net_scores[block, line]
            workspace.gain[line] = gain
        _mark_best_lines(workspace, line_count, side.max_lines)
        for line in range(line_count):
            if (masks[line] >> block) & 1 and not workspace.choice[line]:
                masks[line] &= ~(1 << block)
                workspace.net_scores[block, line] = 0
    return has_dropped


@kernel
def enforce_min_lines(side: Side, workspace: ResponseWorkspace, masks: Masks) -> None:
    """Give each block that has too few lines those that cost least, or else empty it."""
    block_count, line_count = side.scores.shape
    protected = 0  # The mask of the blocks that must not lose a line.
    for block in range(block_count):
        bit = 1 << block
        size = _count_lines(masks, line_count, block)
        if workspace.conflicts[block] and size < side.min_lines:
            # A line that joins this block must leave the rivals, which are its blocks that conflict with it.
            for line in range(line_count):
                rivals = masks[line] & workspace.conflicts[block]
                is_ineligible = (rivals & (protected | bit)) != 0
                gain = side.scores[block, line] - np.float32(side.cost)
                while rivals:
                    rival = lowest_bit(rivals)
                    rivals ^= 1 << rival
                    gain -= side.scores[rival, line] - np.float32(side.cost)
                if is_ineligible:
                    gain = INELIGIBLE
                workspace.gain[line] = gain
            can_fill = _mark_best_lines(workspace, line_count, side.min_lines - size)
            for line in range(line_count):
                if not can_fill:
                    masks[line] &= ~bit
                elif workspace.choice[line]:
                    masks[line] = (masks[line] & ~workspace.conflicts[block]) | bit
        if _count_lines(masks, line_count, block) < DONOR_SIZE_FACTOR * side.min_lines:
            protected |= bit


@kernel
def compute_net_weight(side: Side, other: Side, masks: Masks) -> float:
    """Return the weight less the costs, over the blocks that keep the size limits and make no loss."""
    block_count, line_count = side.scores.shape
    total = 0.0
    for block in range(block_count):
        size = _count_lines(masks, line_count, block)
        other_size = _count_lines(other.masks, len(other.masks), block)
        if side.min_lines <= size <= side.max_lines and other.min_lines <= other_size <= other.max_lines:
            weight = np.float32(0)
            for line in range(line_count):
                is_in_block = np.float32((masks[line] >> block) & 1)  # A factor vectorises well.
                weight += side.scores[block, line] * is_in_block
            total += max(0.0, weight - size * side.cost - other_size * other.cost)
    return total
