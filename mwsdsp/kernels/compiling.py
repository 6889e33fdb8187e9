"""How hot loops are compiled. A kernel's annotations are its signature, so each is compiled once.

Numba would optimise each function alone, and again inside each of its callers. Here the kernels that an entry
point calls are written into its own module instead, so LLVM sees each once.
"""

import dis
import threading
from collections.abc import Callable
from enum import EnumMeta
from functools import partial, wraps
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, cast, get_args, get_origin

import numba
from numba.core import compiler, targetconfig
from numba.extending import lower_builtin, type_callable

from mwsdsp.kernels.caching import cache_key, cached_dispatcher
from mwsdsp.kernels.declaring import DECLARED
from mwsdsp.kernels.lowering import WRITERS
from mwsdsp.kernels.references import Reference

SCALARS = {int: numba.int64, float: numba.float64, bool: numba.boolean, None: numba.void}

#: The files that bear on the code of every kernel.
COMPILER = b"".join(
    Path(__file__).with_name(name).read_bytes() for name in ("compiling.py", "lowering.py", "references.py")
)

Function = Callable[..., Any]

#: Sums may be reordered, so that they vectorise. The rounding margins hold for any order.
OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "nnan"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # Kernels allocate nothing, so they need not count references to the arrays they pass on.
}

_dispatchers: dict[Function, Any] = {}
_registered: set[Function] = set()
_lock = threading.RLock()


def cached(function: Callable[..., Any]) -> Any:
    """Compile a function outside the kernels when it is first called, and keep the code.

    The code is filed under its module's text, since Numba crashes on old code whose classes are gone.
    """
    function.__qualname__ += f"_{cache_key(Path(function.__code__.co_filename).read_bytes()):x}"
    return cached_dispatcher(function, nogil=True)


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


def _signature(function: Function, is_inner: bool = True) -> Any:
    """A call from one kernel to another passes states by reference."""
    *arguments, returned = map(_numba_type, function.__annotations__.values())
    return returned(
        *(Reference(each) if is_inner and hasattr(each, "fields") else each for each in arguments)
    )


def _entry_point(kernel: Function) -> Function:
    """The function that Python calls. It is filed beside the kernel, and only passes its arguments on."""
    names, space = (
        ", ".join(list(kernel.__annotations__)[:-1]),
        {"kernel": kernel, "__name__": kernel.__module__},
    )
    source = f"def {kernel.__name__}_{fingerprint(kernel):x}({names}): return kernel({names})"
    exec(compile(source, kernel.__code__.co_filename, "exec"), space)
    return cast(Function, space.popitem()[1])


def _named(function: Function) -> dict[str, Any]:
    return {
        name: function.__globals__[name]
        for name in function.__code__.co_names
        if name in function.__globals__
    }


def _reached(entry: Function) -> list[Function]:
    """The ``entry`` and the kernels that it calls, however indirectly."""
    found = [entry]
    for function in found:
        called = (each for each in _named(function).values() if isinstance(each, FunctionType))
        found += [each for each in called if each in DECLARED and each not in found]
    return found


def _described(thing: Any) -> Any:
    """What of a constant, an enum or a state bears on compiled code."""
    if isinstance(thing, EnumMeta):
        return list(thing)
    if hasattr(thing, "_fields"):
        return {name: _described(kind) for name, kind in thing.__annotations__.items()}
    return getattr(thing, "__name__", thing) if isinstance(thing, FunctionType | ModuleType) else thing


def fingerprint(entry: Function) -> int:
    """Numba renews cached code when the file of its function changes, but not when what that calls does."""
    parts = [
        [getattr(each.__code__, f"co_{name}") for name in ("code", "consts", "names")]
        + list(map(_described, (*each.__annotations__.values(), *_named(each).values())))
        for each in _reached(entry)
    ]
    return cache_key(COMPILER + repr(parts).encode())


def compiled(entry: Function) -> Any:
    """The code of a kernel, with those that it calls, from the cache or else from the compiler."""
    with _lock:
        if entry not in _dispatchers:
            for each in _reached(entry):
                _register(each, partial(_call, each))
            dispatcher = cached_dispatcher(_entry_point(entry), **OPTIONS)
            dispatcher.compile(_signature(entry, is_inner=False))
            dispatcher.disable_compile()
            _dispatchers[entry] = dispatcher
        return _dispatchers[entry]


class _CallersLibrary:
    """Stands in for a library of Numba's, so that a function is written into its caller's ``module``."""

    def __init__(self, library: Any, module: Any) -> None:
        self.library, self.module = library, module

    def __getattr__(self, name: str) -> Any:
        return getattr(self.library, name)

    def create_ir_module(self, _: str) -> Any:
        return self.module

    def add_ir_module(self, _: Any) -> None:
        """The entry point adds the module once it is whole."""


def _call(kernel: Function, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write a call of ``kernel``, and the first time in this module its code too."""
    written = vars(builder.module).setdefault("kernels", {})
    if kernel not in written:
        flags = targetconfig.ConfigStack().top().copy()
        flags.no_compile = flags.no_cpython_wrapper = True
        flags.fastmath = False  # The entry point marks the whole module.
        plain = context.subtarget(fastmath=False)
        library, types = (
            _CallersLibrary(context.active_code_library, builder.module),
            (signature.args, signature.return_type),
        )
        written[kernel] = compiler.compile_extra(
            context.typing_context, plain, kernel, *types, flags, {}, library
        ).fndesc
        function = builder.module.get_global(written[kernel].mangled_name)
        function.linkage = "internal"
        if any(each.opname == "FOR_ITER" for each in dis.get_instructions(kernel)):
            function.attributes.add("noinline")  # Each copy of a loop would be vectorised anew.
        # Nothing writes to a state itself, so its fields can stay in registers while its arrays change.
        addresses = {context.get_value_type(each) for each in signature.args if isinstance(each, Reference)}
        for argument in function.args[2:]:
            if argument.type in addresses:
                argument.add_attribute("noalias")
    return context.call_internal(builder, written[kernel], signature, arguments)


def _register(function: Function, write: Function) -> None:
    """Have ``write`` make the code for each call of ``function`` in a kernel."""
    if function in _registered:
        return
    _registered.add(function)
    signature = _signature(function)

    @wraps(function)  # Numba reads the names of the parameters.
    def typed(*_: Any) -> Any:
        return signature

    type_callable(function)(lambda _: typed)
    lower_builtin(function, *signature.args)(write)


for instruction, write in WRITERS.items():
    _register(instruction, write)
