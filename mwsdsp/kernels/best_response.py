"""The best response of one side: the best blocks for each of its lines while the other side is fixed.

Two blocks conflict if they share a line of the other side. Each line takes the heaviest independent set of
that conflict graph.

The loops over lines must vectorise in 32 bits, so they have no branches. In them, ``-np.int32(condition)``
is a mask of all ones if the condition holds, and otherwise 0.
"""

import numpy as np

from mwsdsp.kernels.array_types import Masks, Singles2
from mwsdsp.kernels.conflict_graph import find_branches, find_component
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.intrinsics import lowest_bit
from mwsdsp.kernels.local_search_state import ResponseWorkspace, Side
from mwsdsp.kernels.size_limits import compute_net_weight, enforce_max_lines, enforce_min_lines

#: How often the lines may choose, if full blocks keep rejecting some of them.
MAX_CHOICE_ROUNDS = 3


@kernel
def _choose_in_component(
    component: int, scores: Singles2, line_count: int, workspace: ResponseWorkspace
) -> None:
    """Set each line's ``choice`` to its best maximal independent set in one component of the conflict graph.

    The Bron-Kerbosch method with a pivot enumerates the sets, and each is tried on all lines at once.
    """
    sums = workspace.sums
    conflicts = workspace.conflicts
    for line in range(line_count):
        workspace.gain[line] = 0
        workspace.choice[line] = 0
    workspace.chosen[0] = 0
    workspace.possible[0] = component
    workspace.excluded[0] = 0
    workspace.untried[0] = find_branches(workspace, component, 0)
    depth = 0
    while depth >= 0:
        if not workspace.untried[depth]:
            depth -= 1
            continue
        block = lowest_bit(workspace.untried[depth])
        bit = 1 << block
        chosen = workspace.chosen[depth] | bit
        possible = workspace.possible[depth] & ~conflicts[block]
        excluded = workspace.excluded[depth] & ~conflicts[block]
        workspace.possible[depth] ^= bit
        workspace.excluded[depth] |= bit
        workspace.untried[depth] ^= bit
        untried = find_branches(workspace, possible, excluded)
        if untried:
            for line in range(line_count):
                sums[depth + 1, line] = sums[depth, line] + max(scores[block, line], np.float32(0))
            depth += 1
            workspace.chosen[depth] = chosen
            workspace.possible[depth] = possible
            workspace.excluded[depth] = excluded
            workspace.untried[depth] = untried
        elif not (possible or excluded):
            maximal_set = np.int32(chosen)
            for line in range(line_count):
                gain = sums[depth, line] + max(scores[block, line], np.float32(0))
                best_gain = workspace.gain[line]
                # The line switches to this set if it gains more from it.
                difference = workspace.choice[line] ^ maximal_set
                workspace.choice[line] ^= difference & -np.int32(gain > best_gain)
                workspace.gain[line] = max(gain, best_gain)


@kernel
def _find_conflicts(side: Side, other_masks: Masks, workspace: ResponseWorkspace) -> int:
    """Fill in the conflicts, and return the mask of the blocks that have a line on the other side."""
    block_count = len(side.scores)
    nonempty = 0
    for block in range(block_count):
        bit = np.int32(1 << block)
        conflicts = np.int32(0)
        for line in range(len(other_masks)):
            mask = other_masks[line]
            mask_if_in_block = mask & -np.int32((mask & bit) != 0)
            conflicts = np.int32(conflicts | mask_if_in_block)
        workspace.conflicts[block] = conflicts
        nonempty |= int(conflicts)
    for block in range(block_count):
        if side.exclusive and workspace.conflicts[block]:
            workspace.conflicts[block] = nonempty
    return nonempty


@kernel
def choose_blocks(
    blocks: int, scores: Singles2, line_count: int, workspace: ResponseWorkspace, new_masks: Masks
) -> float:
    """Let each line choose among the ``blocks`` with no regard to size limits, and return the total gain."""
    for line in range(line_count):
        new_masks[line] = 0
    value = 0.0
    remaining = blocks
    while remaining:
        component = find_component(workspace, remaining)
        remaining &= ~component
        _choose_in_component(component, scores, line_count, workspace)
        for line in range(line_count):
            new_masks[line] |= workspace.choice[line]
            value += workspace.gain[line]

    # A maximal set may hold blocks from which the line gains nothing, and the line leaves those.
    for block in range(len(scores)):
        bit = np.int32(1 << block)
        for line in range(line_count):
            bit_if_useless = bit & -np.int32(scores[block, line] <= 0)
            new_masks[line] &= ~bit_if_useless
    return value


@kernel
def _has_rules(side: Side) -> bool:
    return side.min_lines > 1 or side.max_lines < len(side.masks) or side.cost > 0


@kernel
def find_best_response(side: Side, other: Side, workspace: ResponseWorkspace, new_masks: Masks) -> float:
    """Put the best masks for the lines of ``side`` in ``new_masks``, and return the weight that they give.

    The masks are optimal unless a size limit binds. Then they are repaired greedily.
    """
    block_count, line_count = side.scores.shape
    nonempty = _find_conflicts(side, other.masks, workspace)
    if not (_has_rules(side) or _has_rules(other)):
        return choose_blocks(nonempty, side.scores, line_count, workspace, new_masks)
    for block in range(block_count):
        for line in range(line_count):
            workspace.net_scores[block, line] = side.scores[block, line] - np.float32(side.cost)
    for _ in range(MAX_CHOICE_ROUNDS):
        choose_blocks(nonempty, workspace.net_scores, line_count, workspace, new_masks)
        if side.max_lines >= line_count or not enforce_max_lines(side, workspace, new_masks):
            break
    # Under a cost, a new block keeps one line even at a loss, so that it survives until it pays.
    if side.min_lines > 1 or side.cost > 0:
        enforce_min_lines(side, workspace, new_masks)
    return compute_net_weight(side, other, new_masks)
