"""The state of the local search, which its moves, its response and its size limits share."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Bits, Integers, Singles, Singles2
from mwsdsp.rules import LineRules


class Side(NamedTuple):
    """The rows, or the columns, in the local search. Bit k of a line's mask says that submatrix k holds it.

    Attributes
    ----------
    lines
        The weights of each line.
    masks, scores
        The solution being tried. ``scores[k, i]`` is what line i would add to submatrix k.
    kept_masks, kept_scores
        The last solution that was accepted.
    best_masks
        The heaviest solution met.
    least, most, cost, exclusive
        The rules for this side.
    """

    lines: Singles2
    masks: Bits
    scores: Singles2
    kept_masks: Bits
    kept_scores: Singles2
    best_masks: Bits
    least: int
    most: int
    cost: float
    exclusive: bool

    @classmethod
    def of(cls, lines: np.ndarray, kept_masks: np.ndarray, slots: int, rules: LineRules) -> "Side":
        """The side at the start of a search, which changes the ``kept_masks`` in place."""
        masks, best_masks = np.zeros((2, len(lines)), np.int32)
        scores, kept_scores = np.zeros((2, slots, len(lines)), np.float32)
        limits = rules.least, rules.most or len(lines), rules.cost, rules.exclusive
        return cls(lines, masks, scores, kept_masks, kept_scores, best_masks, *limits)


class Choosing(NamedTuple):
    """Scratch space for listing the maximal sets of submatrices that one line can be in.

    Attributes
    ----------
    conflicts
        For each submatrix, those that it cannot share a line with, itself included.
    chosen, possible, excluded, untried
        For each depth of the listing, these sets of submatrices as masks.
    sums
        For each depth, what each line gains from the chosen submatrices.
    offers
        Under rules, the scores less the cost, and 0 where a submatrix has turned a line down.
    choice, gain
        Each line's best set so far, and what it gains from it.
    """

    conflicts: Integers
    chosen: Integers
    possible: Integers
    excluded: Integers
    untried: Integers
    sums: Singles2
    offers: Singles2
    choice: Bits
    gain: Singles

    @classmethod
    def empty(cls, slots: int, lines: int) -> "Choosing":
        """Room for this many submatrices and lines."""
        return cls(
            conflicts=np.zeros(slots, np.int64),
            chosen=np.zeros(slots + 1, np.int64),
            possible=np.zeros(slots + 1, np.int64),
            excluded=np.zeros(slots + 1, np.int64),
            untried=np.zeros(slots + 1, np.int64),
            sums=np.zeros((slots + 2, lines), np.float32),
            offers=np.zeros((slots, lines), np.float32),
            choice=np.zeros(lines, np.int32),
            gain=np.zeros(lines, np.float32),
        )
