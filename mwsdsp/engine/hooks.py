"""The functions that a user passes to change the algorithms. A user's models belong to the problem."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Hooks(NamedTuple):
    """The user's functions, each None unless it is given. `mwsdsp.solve` explains them."""

    pricer: Callable[[Any], Any] | None = None
    observer: Callable[[Any], None] | None = None
    stabiliser: Callable[[Any], Any] | None = None
    stopping_rule: Callable[[Any], Any] | None = None


NO_HOOKS = Hooks()
