"""One search with the Russian-doll bound, as a job that threads share."""

import time
from collections import deque

from mwsdsp.blocks import Mask
from mwsdsp.engine.parallel_search import ParallelTreeSearch
from mwsdsp.kernels.doll_search import Dolls, DollWalk
from mwsdsp.kernels.finds import Finds
from mwsdsp.kernels.loading import Kernels
from mwsdsp.kernels.propagating import Guard, Ranges
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import SLICE


class DollJob(ParallelTreeSearch[tuple[DollWalk, Ranges]]):
    """The walks that are left of a search.

    Attributes
    ----------
    found
        The sets that may lie above the floor, for the owner to weigh. The search waits if they pile up.
    nodes, seconds
        How many nodes were expanded, and the time that took in all threads together.
    """

    def __init__(
        self, kernels: Kernels, dolls: Dolls, guard: Guard, root: DollWalk, floor: int, solves_doll: bool
    ) -> None:
        super().__init__((root, Ranges.of(guard, len(dolls.guarded) + 1)), floor)
        self._kernels, self._dolls, self._guard, self._solves_doll = kernels, dolls, guard, solves_doll
        node_cost = dolls.columns.shape[1] + SLICE.node_overhead
        self._burst = int(SLICE.dolls / PRICING.bursts_per_slice / node_cost) + 1
        self.nodes, self.seconds = 0, 0.0
        self.found: deque[Mask] = deque()

    def has_work(self) -> bool:
        """Whether a walk is waiting for a thread, and there is room for what it finds."""
        return super().has_work() and len(self.found) < PRICING.most_waiting

    def work(self) -> None:
        """Work for one slice, in bursts, so that a thread with nothing to do soon gets a branch."""
        for _ in range(PRICING.bursts_per_slice):
            super().work()

    def advance(self, branch: tuple[DollWalk, Ranges]) -> bool:
        """Continue a walk for one burst. Split it if few others are waiting."""
        walk, ranges = branch
        finds = Finds.empty(PRICING.reported_sets, len(self._dolls.columns), self.floor)
        began = time.monotonic()
        nodes = self._kernels.search_dolls(
            self._dolls, walk, self._guard, ranges, finds, self._solves_doll, self._burst
        )
        with self._lock:
            self.nodes, self.seconds = self.nodes + nodes, self.seconds + time.monotonic() - began
        self.raise_floor(int(finds.floor[0]))
        if finds.seen[0]:
            self.found.append(finds.sets[: finds.seen[0]])
        while walk.height[0] > 1 and self.waiting_count < PRICING.spare_walks:
            self.add((walk.split(), Ranges(*(each.copy() for each in ranges))))
        return bool(walk.height[0])
