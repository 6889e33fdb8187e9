"""One search with the Russian-doll bound, which threads share by taking branches from one another."""

import threading
import time
from collections import deque

import numpy as np

from mwsdsp.blocks import Mask
from mwsdsp.kernels.loading import Kernels
from mwsdsp.kernels.states import Dolls, DollWalk, Finds, Guard, Ranges

#: Rows times nodes in one call of the kernel, some 10 ms, and what a node costs beyond its rows.
SLICE_WORK, NODE_OVERHEAD = 1.5e8, 150

#: A branch may turn out to be tiny, so several are kept ready for other threads.
SPARE_WALKS, BURSTS_PER_SLICE = 4, 4

#: The sets that one call may report, and the calls whose sets may wait to be weighed.
BATCH, MOST_WAITING = 128, 16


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
        return bool(self._waiting) and len(self.found) < MOST_WAITING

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
        for _ in range(BURSTS_PER_SLICE):
            self._walk(
                int(SLICE_WORK / BURSTS_PER_SLICE / (self._dolls.columns.shape[1] + NODE_OVERHEAD)) + 1
            )

    def _walk(self, most: int) -> None:
        """Continue a waiting walk for up to ``most`` nodes. Split it if few others are waiting."""
        with self._lock:
            if not self.has_work():
                return
            walk, ranges = self._waiting.pop()
            self._busy += 1
        count = len(self._dolls.columns)
        finds = Finds(np.array([self.floor], float), np.zeros((BATCH, count), bool), np.zeros(1, np.int64))
        began = time.monotonic()
        nodes = self._kernels.search_dolls(
            self._dolls, walk, self._guard, ranges, finds, self._solves_doll, most
        )
        with self._lock:
            self.floor, self.nodes = max(self.floor, int(finds.floor[0])), self.nodes + nodes
            self.seconds += time.monotonic() - began
            if finds.seen[0]:
                self.found.append(finds.sets[: finds.seen[0]])
            while walk.height[0] > 1 and len(self._waiting) < SPARE_WALKS:
                self._waiting.append((walk.split(), Ranges(*(each.copy() for each in ranges))))
            if walk.height[0]:
                self._waiting.append((walk, ranges))
            self._busy -= 1
