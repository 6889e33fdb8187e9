"""Driving the compiled search with the chord bound, which is best where few columns or one block matter."""

import numpy as np

from mwsdsp.blocks import Mask
from mwsdsp.kernels.loading import Kernels
from mwsdsp.kernels.states import ColumnTree, Finds
from mwsdsp.pricing.relaxed import Relaxed
from mwsdsp.tuning.schedules import SLICE


class ChordSearch:
    """A search that can be paused. It hands over its finds after each ``batch`` of them."""

    def __init__(self, kernels: Kernels, relaxed: Relaxed, batch: int) -> None:
        self._kernels, self._relaxed = kernels, relaxed
        count, rows = relaxed.columns.shape
        rise, fall, sums = np.zeros((3, count + 1, rows))
        rise[:count] = np.cumsum(np.maximum(relaxed.columns, 0)[::-1], axis=0)[::-1]
        fall[:count] = np.cumsum(np.minimum(relaxed.columns, 0)[::-1], axis=0)[::-1]
        sums[0] = relaxed.start
        taken, tried, sizes = np.zeros((3, count + 1), np.int64)
        self._tree = ColumnTree(
            columns=relaxed.columns,
            prices=relaxed.prices,
            least=relaxed.least,
            most=relaxed.most,
            rise=rise,
            fall=fall,
            sums=sums,
            paid=np.full(count + 1, -relaxed.refund),
            sizes=sizes,
            slopes=np.zeros(rows),
            taken=taken,
            tried=tried,
            depth=np.zeros(1, np.int64),
        )
        self._finds = Finds(np.zeros(1), np.zeros((batch, count), bool), np.zeros(1, np.int64))
        self._calls, self.done = 0, False

    def advance(self, floor: float) -> Mask:
        """Search on, and return the next sets that may lie above ``floor``."""
        finds = self._finds
        finds.floor[0], finds.seen[0] = floor, 0
        self.done = self._kernels.search_columns(self._tree, finds, SLICE.chords)
        self._calls += 1
        return self._relaxed.restored(finds.sets[: finds.seen[0]])

    def is_due_to_pause(self) -> bool:
        """Whether a slice of work has been done."""
        is_full = self._finds.seen[0] == len(self._finds.sets)
        return not self.done and (not is_full or self._calls % SLICE.chord_calls == 0)
