"""The progress that `discover` reports to its caller."""

import time
from collections.abc import Callable
from typing import NamedTuple

from mwsdsp.result import TracePoint


class ProgressReporter(NamedTuple):
    """A reporter holds the caller's ``callback``, if there is one, and the time when the run ``started``."""

    callback: Callable[[TracePoint], None] | None
    started: float

    def report(self, step: str) -> None:
        """Report that a ``step`` is at work, as the source of a point with no weight and no bound."""
        if self.callback:
            elapsed = time.monotonic() - self.started
            self.callback(TracePoint(elapsed, 0.0, 0.0, step))
