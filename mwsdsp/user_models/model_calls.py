"""A deadline for work that calls a user's model, which may never return."""

import gc
from collections.abc import Callable
from typing import TypeVar

from mwsdsp.engine.supervisor import await_in_thread
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_pyomo.model_function import CALLING

Outcome = TypeVar("Outcome")


def await_model_call(
    work: Callable[[], Outcome], deadline: Deadline, tick: Callable[[], None] = lambda: None
) -> Outcome:
    """Do ``work`` in a thread, and call ``tick`` meanwhile. Raise `TimeoutError` if it is late.

    A model that hangs holds the lock on users' functions, and has paused the garbage collector. The program
    gets both back, so that it can go on to solve with another model.
    """
    was_collecting = gc.isenabled()
    try:
        return await_in_thread(work, deadline, tick, may_hang=True)
    except (TimeoutError, KeyboardInterrupt):
        CALLING.abandon()
        if was_collecting:
            gc.enable()
        raise
