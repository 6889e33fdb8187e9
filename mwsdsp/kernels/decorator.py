"""The decorator that declares a kernel. It needs no Numba, so a kernel's module is quick to import."""

from collections.abc import Callable
from typing import Any

#: The functions that Numba may compile.
DECLARED_KERNELS: set[Callable[..., Any]] = set()


def kernel(function: Callable[..., Any]) -> Any:
    """Mark ``function`` as a kernel. Its annotations are its one signature.

    Other kernels call it like any function. Python calls what `compile_kernel` returns for it.
    """
    DECLARED_KERNELS.add(function)
    return function
