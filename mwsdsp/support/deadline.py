"""One monotonic clock for building, compiling and solving."""

import math
import threading
import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Deadline:
    """A moment at which to stop, and a switch that stops at once.

    Attributes
    ----------
    end
        The moment, on the clock of `time.monotonic`.
    stop
        The switch. All deadlines that are derived from this one share it.
    overall
        The deadline of the whole run if this one was derived from it, and otherwise None.
    """

    end: float = math.inf
    stop: threading.Event = field(default_factory=threading.Event)
    overall: "Deadline | None" = None

    def remaining(self) -> float:
        """Return the seconds that are left, which are infinite if there is no limit."""
        if self.stop.is_set():
            return 0.0
        return max(0.0, self.end - time.monotonic())

    def expired(self) -> bool:
        """Return whether the time is up, or the run has been told to stop."""
        return self.remaining() == 0

    def within(self, seconds: float) -> "Deadline":
        """Return the earlier of this deadline and ``seconds`` from now."""
        end = min(self.end, time.monotonic() + seconds)
        return Deadline(end, self.stop, self.overall or self)

    def share(self, fraction: float) -> "Deadline":
        """Return the deadline that allows this ``fraction`` of the remaining time."""
        return self.within(self.remaining() * fraction)
