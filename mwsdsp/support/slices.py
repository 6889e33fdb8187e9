"""Running work that yields between its slices."""

from collections.abc import Callable, Generator
from typing import TypeVar

Outcome = TypeVar("Outcome")


def completed(slices: Generator[None, None, Outcome], between: Callable[[], Outcome | None]) -> Outcome:
    """What the work returns, unless the call ``between`` two slices returns something first."""
    while True:
        try:
            next(slices)
        except StopIteration as end:
            return end.value
        if (outcome := between()) is not None:
            return outcome
