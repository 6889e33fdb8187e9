"""Running work that yields between its slices."""

from collections.abc import Callable, Generator
from typing import TypeVar

Outcome = TypeVar("Outcome")


def run_to_completion(
    slices: Generator[None, None, Outcome], between: Callable[[], Outcome | None]
) -> Outcome:
    """Run all ``slices`` and return their outcome, unless a call ``between`` two returns one first."""
    while True:
        try:
            next(slices)
        except StopIteration as end:
            return end.value
        outcome = between()
        if outcome is not None:
            return outcome
