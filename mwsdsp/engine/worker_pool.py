"""Letting idle threads lend a hand with large pieces of work."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from mwsdsp.engine.thread_limits import limit_new_thread

IDLE_SECONDS = 0.01

#: Jobs come in series. A helper waits this long for the next, and looks for it so often.
LINGER_SECONDS, LOOK_SECONDS = 0.015, 3e-4


class Job(Protocol):
    """Work that any number of threads can do at once."""

    def has_work(self) -> bool:
        """Whether a part of it is waiting for a thread."""

    def work(self) -> None:
        """Do a slice of a waiting part, if there is one."""


class WorkerPool:
    """Where jobs are posted, and helpers find them."""

    def __init__(self) -> None:
        self._jobs: dict[type, Job] = {}
        self._lock = threading.RLock()  # The garbage collector may close a search, and so end a `posted`.
        self.size, self._helped = 1, -math.inf

    @contextmanager
    def posted(self, job: Job) -> Iterator[None]:
        """Offer ``job`` to the helpers. It replaces an earlier one of its class, which was put aside."""
        with self._lock:
            self._jobs[type(job)] = job
        try:
            yield
        finally:
            with self._lock:
                if self._jobs.get(type(job)) is job:
                    del self._jobs[type(job)]

    def _job_with_work(self) -> Job | None:
        with self._lock:
            jobs = list(self._jobs.values())
        return next((job for job in jobs if job.has_work()), None)

    def is_wanted(self) -> bool:
        """Whether a helper would find something to do, now or in a moment."""
        return self._job_with_work() is not None or time.monotonic() < self._helped + LINGER_SECONDS

    def slices(self) -> Iterator[None]:
        """Help for ever."""
        while True:
            if job := self._job_with_work():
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
