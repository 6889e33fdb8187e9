"""Watching a method from the calling thread, which keeps the deadline and hears the signals."""

import atexit
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager

from mwsdsp.cores import limit_blas
from mwsdsp.errors import InputError
from mwsdsp.files import PathLike, is_stream
from mwsdsp.result import Result, TracePoint
from mwsdsp.run import Run

TICK_SECONDS = 0.1
CHECKPOINT_SECONDS = 1.0

#: How long a method may take to wind up after its time. Then it is left behind, and ends on its own.
GRACE_SECONDS = 0.8

_left_behind: list[threading.Thread] = []


class Checkpoints:
    """Keeps the output file current, without letting that take much of the time."""

    def __init__(self, run: Run, path: PathLike | None, snapshot: Callable[[], Result]) -> None:
        self._run, self._snapshot = run, snapshot
        self._path = None if path is None or is_stream(path) else path
        self._saved, self._due = -1, time.monotonic() + CHECKPOINT_SECONDS

    def update(self) -> None:
        start = time.monotonic()
        if self._path is None or start < self._due or len(self._run.trace) == self._saved:
            return
        self._saved = len(self._run.trace)
        try:
            self._snapshot().save(self._path)
        except InputError as error:
            self._run.warn(str(error))
        self._due = start + max(CHECKPOINT_SECONDS, 10 * (time.monotonic() - start))


@contextmanager
def _signals_set(stop: threading.Event, heard: list[int]) -> Iterator[None]:
    def handle(number: int, _: object) -> None:
        heard.append(number)
        stop.set()

    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def supervise(
    run: Run,
    work: Callable[[], str],
    checkpoints: Checkpoints,
    progress: Callable[[TracePoint], None] | None,
) -> str:
    """Do ``work`` in a thread, and return its reason for stopping or the reason it was stopped."""
    deadline = run.deadline
    outcome: Future[str] = Future()
    heard: list[int] = []

    def attempt() -> None:
        try:
            with limit_blas(run.config, run.problem.weights.size):
                reason = work()
            outcome.set_result(reason)
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=attempt, name="mwsdsp", daemon=True)
    with _signals_set(deadline.stop, heard):
        thread.start()
        while not deadline.expired() and not wait([outcome], min(TICK_SECONDS, deadline.remaining())).done:
            checkpoints.update()
            if progress:
                progress(run.state("running"))
        thread.join(GRACE_SECONDS)
    if thread.is_alive():
        _left_behind.append(thread)
    reason = outcome.result() if outcome.done() else "time_limit"
    return "interrupted" if heard else reason


@atexit.register
def _wait_for_stragglers() -> None:
    """A thread that is inside a solver when the interpreter shuts down would abort the process."""
    for thread in _left_behind:
        thread.join()
