"""Watching a method from the calling thread, which keeps the deadline and stops it after a signal."""

import atexit
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import TypeVar

from mwsdsp.engine.background import in_background
from mwsdsp.engine.run import Run
from mwsdsp.errors import InputError
from mwsdsp.kernels import loading
from mwsdsp.result import TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import PathLike, is_stream

TICK_SECONDS = 0.1
CHECKPOINT_SECONDS = 1.0

#: How long a method may take to wind up after its time. Then it is left behind, and ends on its own.
GRACE_SECONDS = 0.8

#: How long a program that ends waits for the threads that may hang in a user's code, all together.
EXIT_SECONDS = 2.0

Outcome = TypeVar("Outcome")

#: The threads that were late, each with whether it may hang.
_left_behind: list[tuple[threading.Thread, bool]] = []


#: Paths, each with the function that writes the state of the run there.
Writers = list[tuple[PathLike | None, Callable[[PathLike], None]]]


class Checkpoints:
    """Keeps the output file and the log current, without letting that take much of the time."""

    def __init__(self, run: Run, writers: Writers) -> None:
        self._run = run
        self._writers = [(path, write) for path, write in writers if path is not None and not is_stream(path)]
        self._saved, self._due = -1, time.monotonic() + CHECKPOINT_SECONDS

    def update(self) -> None:
        """Rewrite the file if the run has improved and a write is due. A failure is only a warning."""
        start = time.monotonic()
        events = len(self._run.trace) + len(self._run.rounds)
        if start < self._due or events == self._saved or not self._run.has_solution:
            return
        self._saved = events
        try:
            for path, write in self._writers:
                write(path)
        except InputError as error:
            self._saved = -1
            self._run.warn(f"{error}; the run goes on and will try again")
        self._due = start + max(CHECKPOINT_SECONDS, 10 * (time.monotonic() - start))


def awaited(
    work: Callable[[], Outcome], deadline: Deadline, tick: Callable[[], None], *, may_hang: bool
) -> Outcome:
    """Do ``work`` in a thread, and ``tick`` meanwhile. Raise `TimeoutError` if it is late.

    Work ``may_hang`` if it runs a user's code.
    """
    thread, outcome = in_background(work)
    try:
        while not deadline.expired() and not wait([outcome], min(TICK_SECONDS, deadline.remaining())).done:
            tick()
        thread.join(GRACE_SECONDS)
    finally:
        if thread.is_alive():
            _left_behind.append((thread, may_hang))
    return outcome.result(0)


def supervise(
    run: Run,
    work: Callable[[], str],
    checkpoints: Checkpoints,
    progress: Callable[[TracePoint], None] | None,
    heard: list[int],
) -> str:
    """Do ``work`` in a thread, and return its reason for stopping. A signal in ``heard`` stops it."""

    def listen() -> None:
        # Not in the signal handler, which could find this thread holding the event's lock.
        if heard:
            run.deadline.stop.set()

    def tick() -> None:
        checkpoints.update()
        if progress:
            progress(run.state("compiling" if loading.is_compiling() else "running"))
        listen()

    listen()
    try:
        return awaited(work, run.deadline, tick, may_hang=any(run.hooks) or not run.problem.is_stock)
    except TimeoutError:
        return "time_limit"


@atexit.register
def _wait_for_stragglers() -> None:
    """A thread that is inside a solver when the interpreter shuts down would abort the process."""
    deadline = Deadline().within(EXIT_SECONDS)
    for thread, may_hang in _left_behind:
        thread.join(deadline.remaining() if may_hang else None)
