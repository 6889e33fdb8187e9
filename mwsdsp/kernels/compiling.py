"""How hot loops are compiled. A kernel's annotations are its signature, so each is compiled once."""

from collections.abc import Callable
from typing import Annotated, Any

import numba
import numpy as np

Singles2 = Annotated[np.ndarray, "f4[:,::1]"]
Doubles = Annotated[np.ndarray, "f8[::1]"]
Doubles2 = Annotated[np.ndarray, "f8[:,::1]"]
Bits = Annotated[np.ndarray, "i4[::1]"]
Integers = Annotated[np.ndarray, "i8[::1]"]
Integers2 = Annotated[np.ndarray, "i8[:,::1]"]
Flags2 = Annotated[np.ndarray, "b1[:,::1]"]

SCALARS = {int: "i8", float: "f8", bool: "b1", None: "void"}

#: Sums may be reordered, so that they vectorise. The rounding margins hold for any order.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "nnan"},
    "no_cfunc_wrapper": True,
}


def can_cache() -> bool:
    """Whether Numba finds a folder that it can write compiled code to."""
    try:
        numba.njit(cache=True)(can_cache)
    except RuntimeError:
        return False
    return True


def kernel(function: Callable[..., Any]) -> Any:
    """Compile ``function`` with Numba now, or load it from Numba's cache."""
    *arguments, returned = (
        SCALARS.get(kind) or kind.__metadata__[0] for kind in function.__annotations__.values()
    )
    signature = f"{returned}({', '.join(arguments)})"
    # Only Python calls a public kernel, so the others need no wrapper.
    options = OPTIONS | {"no_cpython_wrapper": function.__name__.startswith("_")}
    try:
        return numba.njit(signature, cache=can_cache(), **options)(function)
    except OSError:  # The disk is full.
        return numba.njit(signature, **options)(function)
