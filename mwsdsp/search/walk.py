"""One walk of the compiled search, in terms of blocks."""

import math
from collections.abc import Sequence

import numpy as np

from mwsdsp.blocks import Block, Floats, with_finite_weights
from mwsdsp.kernels.loading import Kernels
from mwsdsp.kernels.sides import Choosing, Side
from mwsdsp.rules import NO_RULES, Rules

#: The most submatrices that are searched jointly. Their conflict graph has at most 1458 maximal sets.
MOST_SLOTS = 20


def search_lines(weights: Floats, rules: Rules = NO_RULES) -> tuple[Floats, Floats]:
    """The matrix by rows and by columns, finite and in single precision."""
    finite = with_finite_weights(weights, np.float32, deep=rules.min_rows > 1)
    return np.ascontiguousarray(finite), np.ascontiguousarray(finite.T)


class Walk:
    """A current solution of at most ``slots`` blocks, which need not be disjoint at the start."""

    def __init__(
        self,
        kernels: Kernels,
        lines: tuple[Floats, Floats],
        slots: int,
        start: Sequence[Block],
        rng: np.random.Generator,
        rules: Rules = NO_RULES,
    ) -> None:
        self._kernels, self._lines, self._slots = kernels, lines, slots
        self._rules = rules.rows, rules.columns
        self._state = rng.integers(2**63, size=1)
        self._masks = [np.zeros(len(side), np.int32) for side in lines]
        for slot, block in enumerate(start):
            self._masks[0][block.rows] |= 1 << slot
            self._masks[1][block.columns] |= 1 << slot

    def advance(
        self, rounds: int, first_heat: float = 0.0, last_heat: float = 0.0, least: float = -math.inf
    ) -> list[Block]:
        """Descend, then perturb and descend ``rounds`` times.

        Return the best solution on the way, or nothing if that weighs less than ``least``.
        """
        slots, longest = self._slots, max(map(len, self._lines))
        rows, columns = map(Side.of, self._lines, self._masks, (slots, slots), self._rules)
        room, wanted = Choosing.empty(slots, longest), np.zeros(longest, np.int32)
        if (
            self._kernels.iterate(rows, columns, room, wanted, self._state, rounds, first_heat, last_heat)
            < least
        ):
            return []
        blocks = (Block.where(rows.best_masks >> k & 1, columns.best_masks >> k & 1) for k in range(slots))
        return [block for block in blocks if block.size]
