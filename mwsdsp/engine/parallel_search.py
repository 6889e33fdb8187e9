"""The work queue of a tree search that threads share by taking branches from one another."""

import threading
import time
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from mwsdsp.engine.worker_pool import POLL_SECONDS

Branch = TypeVar("Branch")


class ParallelTreeSearch(ABC, Generic[Branch]):
    """The open branches of a search, as a job for the worker pool. A subclass says how to `advance` one.

    All threads prune against one cutoff. Once the search `is_done`, nothing that it left out is worth more.
    """

    def __init__(self, root: Branch, cutoff: int) -> None:
        self.cutoff = cutoff
        self._lock = threading.Lock()
        self._waiting = [root]
        self._open_count = 1

    @abstractmethod
    def advance(self, branch: Branch) -> bool:
        """Search ``branch`` for a short while, and return whether some of it is left. It may `add` others."""

    def add(self, branch: Branch) -> None:
        """Queue a branch that was split off another, for any thread to take."""
        with self._lock:
            self._waiting.append(branch)
            self._open_count += 1

    @property
    def waiting_count(self) -> int:
        """The number of branches that wait for a thread."""
        return len(self._waiting)

    @property
    def open_count(self) -> int:
        """The number of branches that wait or are being searched."""
        return self._open_count

    def raise_cutoff(self, cutoff: int) -> None:
        """Prune against ``cutoff`` from now on, if that is higher."""
        with self._lock:
            self.cutoff = max(self.cutoff, cutoff)

    def has_work(self) -> bool:
        """Return whether a branch is waiting for a thread."""
        return bool(self._waiting)

    def is_done(self) -> bool:
        """Return whether the whole tree has been searched. A branch whose search has failed stays open."""
        return self._open_count == 0

    def work(self) -> None:
        """Advance the branch that was queued last, if one is waiting."""
        with self._lock:
            if not self.has_work():
                return
            branch = self._waiting.pop()
        is_unfinished = self.advance(branch)
        with self._lock:
            if is_unfinished:
                self._waiting.append(branch)
            else:
                self._open_count -= 1

    def work_or_wait(self) -> None:
        """Take the owner's turn: `work`, or wait a moment if worker threads hold all branches."""
        if self.has_work():
            self.work()
        else:
            time.sleep(POLL_SECONDS)
