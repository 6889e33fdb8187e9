"""The supervisor, which watches a method from the calling thread and stops it in time or after a signal."""

import atexit
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from typing import TypeVar

from mwsdsp.engine.background import start_in_background
from mwsdsp.engine.run import Run
from mwsdsp.errors import InputError
from mwsdsp.kernels import kernel_loader
from mwsdsp.result import TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import PathLike, is_stream

#: The time between two looks at the clock, the signals and the progress.
TICK_SECONDS = 0.1

#: Checkpoints are at least this far apart, and at least so many times as long as the last one took.
CHECKPOINT_SECONDS = 1.0
CHECKPOINT_SPACING = 10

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
    """A writer that keeps the output file and the log current, without taking much of the time."""

    def __init__(self, run: Run, writers: Writers) -> None:
        self._run = run
        self._writers = [(path, write) for path, write in writers if path is not None and not is_stream(path)]
        self._saved_events: int | None = None
        self._next_write = time.monotonic() + CHECKPOINT_SECONDS

    def update(self) -> None:
        """Rewrite the file if the run has improved and a write is due. A failure is only a warning."""
        start = time.monotonic()
        events = len(self._run.trace) + len(self._run.rounds)
        if start < self._next_write or events == self._saved_events or not self._run.has_solution:
            return
        self._saved_events = events
        try:
            for path, write in self._writers:
                write(path)
        except InputError as error:
            self._saved_events = None
            self._run.warn(f"{error}; the run goes on and will try again")
        writing_seconds = time.monotonic() - start
        self._next_write = start + max(CHECKPOINT_SECONDS, CHECKPOINT_SPACING * writing_seconds)


def await_in_thread(
    work: Callable[[], Outcome], deadline: Deadline, tick: Callable[[], None], *, may_hang: bool
) -> Outcome:
    """Do ``work`` in a thread, and call ``tick`` meanwhile. Raise `TimeoutError` if it is late.

    Work ``may_hang`` if it runs a user's code.
    """
    thread, outcome = start_in_background(work)
    try:
        while not deadline.expired():
            if wait([outcome], min(TICK_SECONDS, deadline.remaining())).done:
                break
            tick()
        thread.join(GRACE_SECONDS)
    finally:
        if thread.is_alive():
            _left_behind.append((thread, may_hang))
    return outcome.result(timeout=0)


def supervise(
    run: Run,
    work: Callable[[], str],
    checkpoints: Checkpoints,
    progress: Callable[[TracePoint], None] | None,
    signals: list[int],
) -> str:
    """Do ``work`` in a thread, and return its reason for stopping. Any of the ``signals`` stops it."""

    def stop_if_signalled() -> None:
        # Not in the signal handler, which could find this thread holding the event's lock.
        if signals:
            run.deadline.stop.set()

    def tick() -> None:
        checkpoints.update()
        if progress:
            activity = "compiling" if kernel_loader.is_compiling() else "running"
            progress(run.state(activity))
        stop_if_signalled()

    stop_if_signalled()
    try:
        return await_in_thread(work, run.deadline, tick, may_hang=run.calls_user_code)
    except TimeoutError:
        return "time_limit"


@atexit.register
def _wait_for_stragglers() -> None:
    """Join the late threads, since one that is inside a solver at shutdown would abort the process."""
    deadline = Deadline().within(EXIT_SECONDS)
    for thread, may_hang in _left_behind:
        if may_hang:
            thread.join(deadline.remaining())
        else:
            thread.join()
