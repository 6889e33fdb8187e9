"""A researcher's own code for the algorithms. Their models belong to the problem."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Hooks(NamedTuple):
    """`mwsdsp.solve` explains each."""

    pricer: Callable[[Any], Any] | None = None
    observer: Callable[[Any], None] | None = None
    stabiliser: Callable[[Any], Any] | None = None
    stopping_rule: Callable[[Any], Any] | None = None


NO_HOOKS = Hooks()
