"""The work queue of a tree search that threads share by taking branches from one another."""

import threading
import time
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from mwsdsp.engine.worker_pool import LOOK_SECONDS

Branch = TypeVar("Branch")


class ParallelTreeSearch(ABC, Generic[Branch]):
    """A job for the crew: the branches that are left of a search. A subclass says how to `advance` one.

    Attributes
    ----------
    floor
        What all threads prune against. Once the search `is_done`, nothing that it left out is worth more.
    """

    def __init__(self, root: Branch, floor: int) -> None:
        self.floor, self._lock = floor, threading.Lock()
        self._waiting, self._open = [root], 1

    @abstractmethod
    def advance(self, branch: Branch) -> bool:
        """Search ``branch`` for a short while, and return whether some of it is left. It may `add` parts."""

    def add(self, branch: Branch) -> None:
        """Leave a part that was split off a branch for any thread."""
        with self._lock:
            self._waiting.append(branch)
            self._open += 1

    @property
    def waiting_count(self) -> int:
        """The branches that wait for a thread."""
        return len(self._waiting)

    @property
    def open_count(self) -> int:
        """The branches that wait or are being searched."""
        return self._open

    def raise_floor(self, floor: int) -> None:
        """Prune against ``floor`` from now on, if that is higher."""
        with self._lock:
            self.floor = max(self.floor, floor)

    def has_work(self) -> bool:
        """Whether a branch is waiting for a thread."""
        return bool(self._waiting)

    def is_done(self) -> bool:
        """Whether the whole tree has been searched. A branch whose search has failed stays open."""
        return not self._open

    def work(self) -> None:
        """Advance the branch that was put back last, if one is waiting."""
        with self._lock:
            if not self.has_work():
                return
            branch = self._waiting.pop()
        is_left = self.advance(branch)
        with self._lock:
            if is_left:
                self._waiting.append(branch)
            else:
                self._open -= 1

    def lead(self) -> None:
        """The owner's turn: `work`, or wait a moment for the helpers that hold all branches."""
        if self.has_work():
            self.work()
        else:
            time.sleep(LOOK_SECONDS)
