"""Telling the caller of `discover` which step is at work."""

import time
from collections.abc import Callable
from typing import NamedTuple

from mwsdsp.result import TracePoint


class Announcer(NamedTuple):
    """The caller's function, if there is one, and when the run ``started``."""

    listener: Callable[[TracePoint], None] | None
    started: float

    def at(self, step: str) -> None:
        """The ``step`` becomes the source of a point that has no weight and no bound."""
        if self.listener:
            self.listener(TracePoint(time.monotonic() - self.started, 0.0, 0.0, step))
