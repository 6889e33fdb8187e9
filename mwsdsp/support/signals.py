"""Ctrl-C and SIGTERM: holding them back while a solve winds up, and what becomes of them afterwards."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NoReturn

_heard: ContextVar[list[int] | None] = ContextVar("heard", default=None)


@contextmanager
def signal_scope(*, hand_on: bool = False) -> Iterator[list[int]]:
    """Yield the list of the signals that the solves inside hold back, and act on them at the end.

    A signal has done its job once it has stopped a solve, except that SIGTERM ends a worker process. The
    outermost scope does that, so that all have written their files. ``hand_on`` is for a caller whose answer
    cannot say that it was cut short: the signal then goes to the program, and the block never ends normally.
    """
    outer = _heard.get()
    heard = [] if outer is None else outer
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)
        if heard and (hand_on or (outer is None and _ends_worker(heard))):
            _hand_on(heard)


def _ends_worker(heard: list[int]) -> bool:
    return signal.SIGTERM in heard and multiprocessing.parent_process() is not None


def _hand_on(heard: list[int]) -> NoReturn:
    """Call the program's own handler. If that returns, raise what no ``except Exception`` catches."""
    number = signal.SIGTERM if signal.SIGTERM in heard else signal.SIGINT
    signal.raise_signal(number)
    if _ends_worker(heard):
        # An executor would send even SystemExit to its parent, and take the next task.
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


@contextmanager
def held_back(heard: list[int]) -> Iterator[None]:
    """Only list the signals in ``heard``. Those that the program ignores or handles in C are left alone."""
    process = os.getpid()
    previous = {
        number: handler
        for number in (signal.SIGINT, signal.SIGTERM)
        if (handler := signal.getsignal(number)) not in (signal.SIG_IGN, None)
        and threading.current_thread() is threading.main_thread()
    }

    def restore() -> None:
        for number, handler in previous.items():
            signal.signal(number, handler)

    def handle(number: int, _: object) -> None:
        if os.getpid() == process:
            heard.append(number)
        else:  # A process that was forked meanwhile has this handler, but no solve.
            restore()
            signal.raise_signal(number)

    try:
        for number in previous:
            signal.signal(number, handle)
        yield
    finally:
        restore()
