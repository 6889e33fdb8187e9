"""Background threads that cannot keep the program from ending."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from mwsdsp.engine.thread_limits import limit_new_thread

Outcome = TypeVar("Outcome")


def start_in_background(work: Callable[[], Outcome]) -> tuple[threading.Thread, Future[Outcome]]:
    """Start ``work`` in a daemon thread, and return that thread and the future of its outcome.

    Python joins the threads of a `ThreadPoolExecutor` when it exits, even if a user's function hangs in one.
    """
    outcome: Future[Outcome] = Future()

    def attempt() -> None:
        try:
            limit_new_thread()
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=attempt, name="mwsdsp", daemon=True)
    thread.start()
    return thread, outcome
