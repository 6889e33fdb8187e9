"""How hot loops are compiled. A kernel's annotations are its signature, so each is compiled once."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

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
    """The type of a scalar, or of an array or a named tuple from `states`."""
    if kind in SCALARS:
        return SCALARS[kind]
    if hasattr(kind, "_fields"):
        return numba.types.BaseTuple.from_types(list(map(_numba_type, kind.__annotations__.values())), kind)
    element, dimensions = kind.__metadata__
    return numba.types.Array(getattr(numba, element), dimensions, "C")


def kernel(function: Callable[..., Any]) -> Any:
    """Mark ``function`` for Numba. It is compiled or loaded by its `prepare`, or when a caller is compiled.

    A cached kernel holds those that it calls, so a run loads only the entry points.
    """
    *arguments, returned = map(_numba_type, function.__annotations__.values())
    function.__qualname__ += f"_{SOURCES:x}"
    # Python never calls a private kernel, so it needs no wrapper.
    options: dict[str, Any] = {**OPTIONS, "no_cpython_wrapper": function.__name__.startswith("_")}
    dispatcher: Any = numba.njit(cache=can_cache(), **options)(function)
    resolve = dispatcher.get_call_template

    def prepare() -> Any:
        if not dispatcher.signatures:
            with suppress(OSError):  # The disk is full, and the compiled code is only in memory.
                dispatcher.compile(returned(*arguments))
            dispatcher.disable_compile()
        return dispatcher

    def resolve_prepared(*call: Any) -> Any:
        prepare()
        return resolve(*call)

    dispatcher.prepare, dispatcher.get_call_template = prepare, resolve_prepared
    return dispatcher
