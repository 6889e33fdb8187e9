"""One search with the Russian-doll bound, which threads share by taking branches from one another."""

import threading
import time
from collections import deque

from mwsdsp.blocks import Mask
from mwsdsp.kernels.doll_search import Dolls, DollWalk
from mwsdsp.kernels.finds import Finds
from mwsdsp.kernels.loading import Kernels
from mwsdsp.kernels.propagating import Guard, Ranges
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import SLICE


class DollJob:
    """The walks that are left of a search.

    Attributes
    ----------
    floor
        No set outside the ``found`` ones is worth more, once the job ``is_done``. The owner may raise it.
    nodes, seconds
        How many nodes were expanded, and the time that took in all threads together.
    """

    def __init__(
        self, kernels: Kernels, dolls: Dolls, guard: Guard, root: DollWalk, floor: int, solves_doll: bool
    ) -> None:
        self._kernels, self._dolls, self._guard, self._solves_doll = kernels, dolls, guard, solves_doll
        self._waiting = [(root, Ranges.of(guard, len(dolls.guarded) + 1))]
        self._busy, self._lock = 0, threading.Lock()
        self.floor, self.nodes, self.seconds = floor, 0, 0.0
        self.found: deque[Mask] = deque()

    def has_work(self) -> bool:
        """Whether a walk is waiting for a thread."""
        return bool(self._waiting) and len(self.found) < PRICING.most_waiting

    def is_done(self) -> bool:
        """Whether the whole tree has been searched."""
        with self._lock:
            return not (self._waiting or self._busy)

    def raise_floor(self, floor: int) -> None:
        """Prune against ``floor`` from now on, if that is higher."""
        with self._lock:
            self.floor = max(self.floor, floor)

    def work(self) -> None:
        """Work for one slice, in bursts, so that a thread with nothing to do soon gets a branch."""
        for _ in range(PRICING.bursts_per_slice):
            self._walk(
                int(
                    SLICE.dolls
                    / PRICING.bursts_per_slice
                    / (self._dolls.columns.shape[1] + SLICE.node_overhead)
                )
                + 1
            )

    def _walk(self, most: int) -> None:
        """Continue a waiting walk for up to ``most`` nodes. Split it if few others are waiting."""
        with self._lock:
            if not self.has_work():
                return
            walk, ranges = self._waiting.pop()
            self._busy += 1
        finds = Finds.empty(PRICING.reported_sets, len(self._dolls.columns), self.floor)
        began = time.monotonic()
        nodes = self._kernels.search_dolls(
            self._dolls, walk, self._guard, ranges, finds, self._solves_doll, most
        )
        with self._lock:
            self.floor, self.nodes = max(self.floor, int(finds.floor[0])), self.nodes + nodes
            self.seconds += time.monotonic() - began
            if finds.seen[0]:
                self.found.append(finds.sets[: finds.seen[0]])
            while walk.height[0] > 1 and len(self._waiting) < PRICING.spare_walks:
                self._waiting.append((walk.split(), Ranges(*(each.copy() for each in ranges))))
            if walk.height[0]:
                self._waiting.append((walk, ranges))
            self._busy -= 1
