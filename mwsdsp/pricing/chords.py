"""Driving the compiled search with the chord bound, which is best where few columns or one block matter."""

from mwsdsp.blocks import Mask
from mwsdsp.kernels.column_search import ColumnTree
from mwsdsp.kernels.finds import Finds
from mwsdsp.kernels.loading import Kernels
from mwsdsp.pricing.relaxed import Relaxed
from mwsdsp.tuning.schedules import SLICE


class ChordSearch:
    """A search that can be paused. It hands over its finds after each ``batch`` of them."""

    def __init__(self, kernels: Kernels, relaxed: Relaxed, batch: int) -> None:
        self._kernels, self._relaxed = kernels, relaxed
        self._tree = ColumnTree.root(
            relaxed.columns, relaxed.prices, relaxed.start, relaxed.dual_constant, relaxed.least, relaxed.most
        )
        self._finds = Finds.empty(batch, len(relaxed.columns))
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
