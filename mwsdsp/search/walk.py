"""One walk of the compiled search, in terms of blocks."""

from collections.abc import Sequence

import numpy as np

from mwsdsp.blocks import Block, Floats, tame
from mwsdsp.kernels.loading import Kernels

#: The most submatrices that are searched jointly. Their conflict graph has at most 1458 maximal sets.
MOST_SLOTS = 20


def search_lines(weights: Floats) -> tuple[Floats, Floats]:
    """The matrix by rows and by columns, finite and in single precision."""
    finite = tame(weights, np.float32)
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
    ) -> None:
        self._kernels, self._lines, self._slots = kernels, lines, slots
        self._state = rng.integers(2**63, size=1)
        self._masks = self._new_masks()
        for slot, block in enumerate(start):
            self._masks[0][block.rows] |= 1 << slot
            self._masks[1][block.columns] |= 1 << slot

    def _new_masks(self) -> tuple[np.ndarray, ...]:
        return tuple(np.zeros(len(side), np.int32) for side in self._lines)

    def advance(self, rounds: int, first_heat: float = 0.0, last_heat: float = 0.0) -> list[Block]:
        """Descend, then perturb and descend ``rounds`` times; return the best solution on the way."""
        slots, longest = self._slots, max(map(len, self._lines))
        best = self._new_masks()
        scores = [tuple(np.zeros((slots, len(side)), np.float32) for side in self._lines) for _ in range(2)]
        stack, sums = np.zeros((5, slots + 1), np.int64), np.zeros((slots + 2, longest), np.float32)
        scratch = (self._new_masks(), *scores, stack, sums, *np.zeros((2, longest), np.int32))
        self._kernels.iterate(
            self._lines, self._masks, best, *scratch, self._state, rounds, first_heat, last_heat
        )
        blocks = (Block.where(best[0] >> slot & 1, best[1] >> slot & 1) for slot in range(slots))
        return [block for block in blocks if block.size]
