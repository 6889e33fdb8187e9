"""The worker pool, through which idle threads share large pieces of work."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from mwsdsp.engine.thread_limits import limit_new_thread

#: A thread with nothing to do sleeps this long.
IDLE_SECONDS = 0.01

#: Jobs come in series. After one, a worker stays ready for this long, and looks for the next so often.
LINGER_SECONDS = 0.015
POLL_SECONDS = 3e-4


class Job(Protocol):
    """A piece of work that any number of threads can do at once."""

    def has_work(self) -> bool:
        """Return whether some of it is waiting for a thread."""

    def work(self) -> None:
        """Do a slice of what is waiting, if anything is."""


class WorkerPool:
    """The place where jobs are posted, and where worker threads find them.

    Attributes
    ----------
    size
        The number of threads that can work on a job, its owner included.
    """

    def __init__(self) -> None:
        self._jobs: dict[type, Job] = {}
        self._lock = threading.RLock()  # The garbage collector may close a search, and so withdraw its job.
        self._last_worked = -math.inf
        self.size = 1

    @contextmanager
    def posted(self, job: Job) -> Iterator[None]:
        """Offer ``job`` to the workers. It replaces an earlier one of its class, which was put aside."""
        with self._lock:
            self._jobs[type(job)] = job
        try:
            yield
        finally:
            with self._lock:
                if self._jobs.get(type(job)) is job:
                    del self._jobs[type(job)]

    def _find_job_with_work(self) -> Job | None:
        with self._lock:
            jobs = list(self._jobs.values())
        for job in jobs:
            if job.has_work():
                return job
        return None

    def is_wanted(self) -> bool:
        """Return whether a worker would find something to do, now or in a moment."""
        return self._find_job_with_work() is not None or time.monotonic() < self._last_worked + LINGER_SECONDS

    def slices(self) -> Iterator[None]:
        """Work on the posted jobs for ever, and yield after each slice."""
        while True:
            job = self._find_job_with_work()
            if job:
                job.work()
                self._last_worked = time.monotonic()
            else:
                time.sleep(POLL_SECONDS)
            yield

    @contextmanager
    def running_workers(self, threads: int, is_over: Callable[[], bool]) -> Iterator[None]:
        """Run all but one of ``threads`` as workers, for a method that has no scheduler to run `slices`."""
        should_stop = threading.Event()

        def serve() -> None:
            limit_new_thread()
            for _ in self.slices():
                if is_over():
                    return
                if not self.is_wanted():
                    should_stop.wait(IDLE_SECONDS)
                if should_stop.is_set():
                    return

        workers = [threading.Thread(target=serve, daemon=True) for _ in range(threads - 1)]
        self.size = threads
        for worker in workers:
            worker.start()
        try:
            yield
        finally:
            should_stop.set()
            for worker in workers:
                worker.join()
