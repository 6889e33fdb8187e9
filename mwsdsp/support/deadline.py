"""One monotonic clock for building, compiling and solving."""

import math
import threading
import time
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Deadline:
    """A moment to stop at, and a switch that stops at once. Parts of a deadline share the switch."""

    end: float = math.inf
    stop: threading.Event = field(default_factory=threading.Event)
    whole: "Deadline | None" = None

    def remaining(self) -> float:
        """Seconds left; infinite with no limit."""
        return 0.0 if self.stop.is_set() else max(0.0, self.end - time.monotonic())

    def expired(self) -> bool:
        """Whether the time is up, or the run has been told to stop."""
        return self.remaining() == 0

    def within(self, seconds: float) -> "Deadline":
        """The earlier of this deadline and ``seconds`` from now."""
        return Deadline(min(self.end, time.monotonic() + seconds), self.stop, self.whole or self)

    def share(self, fraction: float) -> "Deadline":
        """The deadline that leaves ``1 - fraction`` of the remaining time for other work."""
        return self.within(self.remaining() * fraction)
