"""How hot loops are compiled. A kernel's annotations are its signature, so each is compiled once."""

import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, get_args, get_origin

import numba
from numba.extending import lower_builtin, type_callable, typeof_impl

from mwsdsp.kernels.declaring import Kernel
from mwsdsp.kernels.lowering import WRITERS

SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean, None: numba.void}

#: Numba renews a cached kernel when its own file changes, but not when a kernel that it calls does.
SOURCES = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))

#: Sums may be reordered, so that they vectorise. The rounding margins hold for any order.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "nnan"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # Kernels allocate nothing, so they need not count references to the arrays they pass on.
}

_dispatchers: dict[Kernel, Any] = {}
_lock = threading.RLock()


def can_cache() -> bool:
    """Whether Numba finds a folder that it can write compiled code to."""
    try:
        numba.njit(cache=True)(can_cache)
    except RuntimeError:
        return False
    return True


def cached(function: Callable[..., Any]) -> Any:
    """Compile a function outside the kernels when it is first called, and keep the code.

    The code is filed under its module's text, since Numba crashes on old code whose classes are gone.
    """
    function.__qualname__ += f"_{zlib.crc32(Path(function.__code__.co_filename).read_bytes()):x}"
    return numba.njit(nogil=True, cache=can_cache())(function)


def _numba_type(kind: Any) -> Any:
    """The type of a scalar, of one of the `array_types`, or of a tuple of such."""
    if kind in SCALARS:
        return SCALARS[kind]
    if get_origin(kind) is tuple:
        return numba.types.BaseTuple.from_types(list(map(_numba_type, get_args(kind))))
    if hasattr(kind, "_fields"):
        return numba.types.BaseTuple.from_types(list(map(_numba_type, kind.__annotations__.values())), kind)
    element, dimensions = kind.__metadata__
    return numba.types.Array(getattr(numba, element), dimensions, "C")


def _signature(function: Callable[..., Any]) -> Any:
    *arguments, returned = map(_numba_type, function.__annotations__.values())
    return returned(*arguments)


def compiled(kernel: Kernel) -> Any:
    """The code of ``kernel``, from the cache or else from the compiler.

    A cached kernel holds those that it calls, so a run loads only the entry points.
    """
    with _lock:
        if kernel not in _dispatchers:
            function = kernel.function
            function.__qualname__ = f"{function.__name__}_{SOURCES:x}"
            # Python never calls a private kernel, so it needs no wrapper.
            options: dict[str, Any] = {**OPTIONS, "no_cpython_wrapper": function.__name__.startswith("_")}
            dispatcher: Any = numba.njit(cache=can_cache(), **options)(function)
            with suppress(OSError):  # The disk is full, and the compiled code is only in memory.
                dispatcher.compile(_signature(function))
            dispatcher.disable_compile()
            _dispatchers[kernel] = dispatcher
        return _dispatchers[kernel]


@typeof_impl.register(Kernel)
def _type_of_kernel(kernel: Kernel, _: Any) -> Any:
    """Numba asks this when it compiles a caller of ``kernel``."""
    return numba.typeof(compiled(kernel))


def _register(instruction: Callable[..., Any], write: Callable[..., Any]) -> None:
    """Have ``write`` make the code for each call of ``instruction`` in a kernel."""
    signature = _signature(instruction)

    @wraps(instruction)  # Numba reads the names of the parameters.
    def typed(*_: Any) -> Any:
        return signature

    type_callable(instruction)(lambda _: typed)
    lower_builtin(instruction, *signature.args)(write)


for instruction, write in WRITERS.items():
    _register(instruction, write)
