"""Declaring a kernel. That needs no Numba, so a module can be imported for its state alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Kernel:
    """A function for `compiling.compiled`. Its annotations are its one signature.

    Other kernels call it like any function. Python calls what `compiled` returns.
    """

    function: Callable[..., Any]


def kernel(function: Callable[..., Any]) -> Any:
    """Mark ``function`` as a `Kernel`."""
    return Kernel(function)
