"""Exact pricing by the compiled search with the chord bound, which suits few columns or one strong block."""

from mwsdsp.blocks import Mask
from mwsdsp.kernels.chord_search import ChordTree
from mwsdsp.kernels.found_sets import FoundSets
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.pricing.relaxation import RelaxedPricing
from mwsdsp.tuning.schedules import SLICE_WORK


class ChordSearch:
    """A branch and bound over column sets that can be paused, and hands over its sets in batches."""

    def __init__(self, kernels: Kernels, relaxed: RelaxedPricing, batch_size: int) -> None:
        self._kernels = kernels
        self._relaxed = relaxed
        self._tree = ChordTree.root(
            relaxed.columns,
            relaxed.column_prices,
            relaxed.initial_sums,
            relaxed.dual_constant,
            relaxed.min_columns,
            relaxed.max_columns,
        )
        self._found = FoundSets.empty(batch_size, len(relaxed.columns))
        self._call_count = 0
        self.is_done = False

    def advance(self, cutoff: float) -> Mask:
        """Search on, and return the next column sets whose profit may lie above ``cutoff``."""
        found = self._found
        found.cutoff[0] = cutoff
        found.set_count[0] = 0
        self.is_done = self._kernels.search_columns(self._tree, found, SLICE_WORK.chord_search)
        self._call_count += 1
        return self._relaxed.to_original_columns(found.sets[: found.set_count[0]])

    def is_due_to_pause(self) -> bool:
        """Return whether a slice of work has been done. A call that filled its batch has ended early."""
        if self.is_done:
            return False
        found = self._found
        is_batch_full = found.set_count[0] == len(found.sets)
        return not is_batch_full or self._call_count % SLICE_WORK.chord_calls == 0
