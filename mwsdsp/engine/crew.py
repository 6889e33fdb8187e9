"""Letting idle threads lend a hand with one large piece of work."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from mwsdsp.engine.borrowing import limit_new_thread

IDLE_SECONDS = 0.01

#: Jobs come in series. A helper waits this long for the next, and looks for it so often.
LINGER_SECONDS, LOOK_SECONDS = 0.015, 3e-4


class Job(Protocol):
    """Work that any number of threads can do at once."""

    def has_work(self) -> bool:
        """Whether a part of it is waiting for a thread."""

    def work(self) -> None:
        """Do a slice of a waiting part, if there is one."""


class Crew:
    """Where a job is posted, and helpers find it."""

    def __init__(self) -> None:
        self.job: Job | None = None
        self.size, self._helped = 1, -math.inf

    def is_wanted(self) -> bool:
        """Whether a helper would find something to do, now or in a moment."""
        return bool((job := self.job) and job.has_work()) or time.monotonic() < self._helped + LINGER_SECONDS

    def slices(self) -> Iterator[None]:
        """Help for ever."""
        while True:
            if (job := self.job) and job.has_work():
                job.work()
                self._helped = time.monotonic()
            else:
                time.sleep(LOOK_SECONDS)
            yield

    @contextmanager
    def staffed(self, threads: int, is_over: Callable[[], bool]) -> Iterator[None]:
        """Have all but one of ``threads`` help, for a method that has no scheduler to run `slices`."""
        dismissed = threading.Event()

        def serve() -> None:
            limit_new_thread()
            for _ in self.slices():
                if is_over() or dismissed.wait(0 if self.is_wanted() else IDLE_SECONDS):
                    return

        helpers = [threading.Thread(target=serve, daemon=True) for _ in range(threads - 1)]
        self.size = threads
        for helper in helpers:
            helper.start()
        try:
            yield
        finally:
            dismissed.set()
            for helper in helpers:
                helper.join()
