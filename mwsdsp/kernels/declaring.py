"""Declaring a kernel. That needs no Numba, so a module can be imported for its state alone."""

from collections.abc import Callable
from typing import Any

#: The functions that Numba may compile.
DECLARED: set[Callable[..., Any]] = set()


def kernel(function: Callable[..., Any]) -> Any:
    """Mark ``function`` for `compiling.compiled`. Its annotations are its one signature.

    Other kernels call it like any function. Python calls what `compiled` returns.
    """
    DECLARED.add(function)
    return function
