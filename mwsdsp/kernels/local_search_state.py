"""The state of the local search, which its perturbation, its best response and its size limits share.

A *side* is either the rows or the columns, and a *line* is one row or one column. The search treats the two
sides alike.
"""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Integers, Masks, Singles, Singles2
from mwsdsp.rules import LineRules


class Side(NamedTuple):
    """The rows, or the columns, in the local search. Bit k of a line's mask says that block k holds it.

    Attributes
    ----------
    lines
        The weights of each line.
    masks
        The mask of each line in the solution that is being tried.
    scores
        ``scores[k, i]`` is the weight that line i adds, or would add, to block k of that solution.
    accepted_masks, accepted_scores
        The same for the last solution that was accepted.
    best_masks
        The masks of the best solution so far.
    min_lines, max_lines
        The limits on the number of lines of this side in a block.
    cost
        The cost that a block pays for each line of this side.
    exclusive
        Whether a line of this side may lie in only one block.
    """

    lines: Singles2
    masks: Masks
    scores: Singles2
    accepted_masks: Masks
    accepted_scores: Singles2
    best_masks: Masks
    min_lines: int
    max_lines: int
    cost: float
    exclusive: bool

    @classmethod
    def create(
        cls, lines: np.ndarray, accepted_masks: np.ndarray, block_count: int, rules: LineRules
    ) -> "Side":
        """Return the side at the start of a search, which changes the ``accepted_masks`` in place."""
        line_count = len(lines)
        masks, best_masks = np.zeros((2, line_count), np.int32)
        scores, accepted_scores = np.zeros((2, block_count, line_count), np.float32)
        return cls(
            lines=lines,
            masks=masks,
            scores=scores,
            accepted_masks=accepted_masks,
            accepted_scores=accepted_scores,
            best_masks=best_masks,
            min_lines=rules.least,
            max_lines=rules.most or line_count,
            cost=rules.cost,
            exclusive=rules.exclusive,
        )


class ResponseWorkspace(NamedTuple):
    """The workspace for enumerating the maximal sets of blocks that one line can lie in.

    Attributes
    ----------
    conflicts
        For each block, the mask of the blocks that it cannot share a line with, itself included.
    chosen, possible, excluded
        For each depth of the enumeration, the masks of the blocks that are in the set, that may still join
        it, and that could join it but were enumerated before.
    untried
        For each depth, the mask of the blocks that are still to be branched on.
    sums
        For each depth, what each line gains from the chosen blocks.
    net_scores
        Under rules, the scores less the cost, and 0 where a full block has rejected a line.
    choice, gain
        Each line's best set of blocks so far, and what the line gains from it.
    """

    conflicts: Integers
    chosen: Integers
    possible: Integers
    excluded: Integers
    untried: Integers
    sums: Singles2
    net_scores: Singles2
    choice: Masks
    gain: Singles

    @classmethod
    def empty(cls, block_count: int, line_count: int) -> "ResponseWorkspace":
        """Return a workspace for so many blocks and lines."""
        return cls(
            conflicts=np.zeros(block_count, np.int64),
            chosen=np.zeros(block_count + 1, np.int64),
            possible=np.zeros(block_count + 1, np.int64),
            excluded=np.zeros(block_count + 1, np.int64),
            untried=np.zeros(block_count + 1, np.int64),
            sums=np.zeros((block_count + 2, line_count), np.float32),
            net_scores=np.zeros((block_count, line_count), np.float32),
            choice=np.zeros(line_count, np.int32),
            gain=np.zeros(line_count, np.float32),
        )
