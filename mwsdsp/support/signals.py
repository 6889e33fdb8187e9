"""Ctrl-C and SIGTERM: holding them back while a solve winds up, and what becomes of them afterwards."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NoReturn

#: By the shell's convention, a process that a signal ends exits with this status plus the signal's number.
SIGNAL_EXIT_BASE = 128

#: The list of signals of the innermost `signal_scope`, or None outside any.
_received: ContextVar[list[int] | None] = ContextVar("received", default=None)


@contextmanager
def signal_scope(*, reraise: bool = False) -> Iterator[list[int]]:
    """Yield the list of the signals that the solves inside hold back, and act on them at the end.

    A signal has done its job once it has stopped a solve, except that SIGTERM ends a worker process. The
    outermost scope does that, so that all have written their files. ``reraise`` is for a caller whose answer
    cannot say that it was cut short: the signal then goes to the program, and the block never ends normally.
    """
    received = _received.get()
    is_outermost = received is None
    if received is None:
        received = []
    token = _received.set(received)
    try:
        yield received
    finally:
        _received.reset(token)
        must_end_worker = is_outermost and _ends_worker(received)
        if received and (reraise or must_end_worker):
            _raise_again(received)


def _ends_worker(received: list[int]) -> bool:
    """Return whether this is a worker process that was sent SIGTERM."""
    return signal.SIGTERM in received and multiprocessing.parent_process() is not None


def _raise_again(received: list[int]) -> NoReturn:
    """Call the program's own handler. If that returns, raise what no ``except Exception`` catches."""
    if signal.SIGTERM not in received:
        signal.raise_signal(signal.SIGINT)
        raise KeyboardInterrupt
    signal.raise_signal(signal.SIGTERM)
    if _ends_worker(received):
        # An executor would send even SystemExit to its parent, and take the next task.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        signal.raise_signal(signal.SIGTERM)
    raise SystemExit(SIGNAL_EXIT_BASE + signal.SIGTERM)


def _replaceable_handlers() -> dict[int, Any]:
    """Return the handlers of Ctrl-C and SIGTERM, but for signals that are ignored or handled in C."""
    handlers: dict[int, Any] = {}
    if threading.current_thread() is not threading.main_thread():
        return handlers
    for number in (signal.SIGINT, signal.SIGTERM):
        handler = signal.getsignal(number)
        if handler not in (signal.SIG_IGN, None):
            handlers[number] = handler
    return handlers


@contextmanager
def hold_back_signals(received: list[int]) -> Iterator[None]:
    """Append Ctrl-C and SIGTERM to ``received`` instead of acting on them, for the duration of the block."""
    process_id = os.getpid()
    previous_handlers = _replaceable_handlers()

    def restore() -> None:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)

    def handle(number: int, _: object) -> None:
        if os.getpid() == process_id:
            received.append(number)
        else:  # A process that was forked meanwhile has this handler, but no solve.
            restore()
            signal.raise_signal(number)

    try:
        for number in previous_handlers:
            signal.signal(number, handle)
        yield
    finally:
        restore()
