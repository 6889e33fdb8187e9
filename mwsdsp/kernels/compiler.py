"""The compiler of kernels. A kernel's annotations are its signature, so each is compiled once.

Numba would optimise each function alone, and again inside each of its callers. Here the kernels that an entry
point calls are written into the entry point's own LLVM module instead, so LLVM sees each once.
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

from mwsdsp.kernels.code_cache import compute_cache_key, create_dispatcher
from mwsdsp.kernels.decorator import DECLARED_KERNELS
from mwsdsp.kernels.intrinsics_llvm import CODE_GENERATORS
from mwsdsp.kernels.state_references import Reference

Function = Callable[..., Any]

SCALAR_TYPES = {int: numba.int64, float: numba.float64, bool: numba.boolean, None: numba.void}

#: The files that affect the code of every kernel, and their text.
COMPILER_FILES = ("compiler.py", "intrinsics_llvm.py", "state_references.py")
COMPILER_SOURCE = b"".join(Path(__file__).with_name(name).read_bytes() for name in COMPILER_FILES)

NUMBA_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, so that they vectorise. The rounding margins hold for any order.
    "fastmath": {"reassoc", "contract", "nsz", "nnan"},
    "no_cfunc_wrapper": True,
    # Kernels allocate nothing, so they need not count references to the arrays that they pass on.
    "_nrt": False,
}

#: Numba puts two pointers, for the result and for an exception, before a function's own arguments.
HIDDEN_ARGUMENT_COUNT = 2

_dispatchers: dict[Function, Any] = {}
_registered: set[Function] = set()
_lock = threading.RLock()


def cached(function: Function) -> Any:
    """Compile a function that is not a kernel when it is first called, and cache the code.

    The code is filed under its module's text, since Numba crashes on old code whose classes are gone.
    """
    module_source = Path(function.__code__.co_filename).read_bytes()
    function.__qualname__ += f"_{compute_cache_key(module_source):x}"
    return create_dispatcher(function, nogil=True)


def compile_kernel(entry: Function) -> Any:
    """Return the code of a kernel and of those that it calls, from the cache or else from the compiler."""
    with _lock:
        if entry not in _dispatchers:
            for kernel in _find_reachable_kernels(entry):
                _register(kernel, partial(_write_call, kernel))
            dispatcher = create_dispatcher(_create_wrapper(entry), **NUMBA_OPTIONS)
            dispatcher.compile(_read_signature(entry, by_reference=False))
            dispatcher.disable_compile()
            _dispatchers[entry] = dispatcher
        return _dispatchers[entry]


def compute_fingerprint(entry: Function) -> int:
    """Return a number that changes with the code, types and constants of all kernels that ``entry`` reaches.

    Numba itself renews cached code when the file of its function changes, but not when a callee changes.
    """
    descriptions = []
    for kernel in _find_reachable_kernels(entry):
        code = kernel.__code__
        dependencies = [*kernel.__annotations__.values(), *_list_used_globals(kernel)]
        described = [_describe(dependency) for dependency in dependencies]
        descriptions.append([code.co_code, code.co_consts, code.co_names, *described])
    return compute_cache_key(COMPILER_SOURCE + repr(descriptions).encode())


def _describe(dependency: Any) -> Any:
    """Return what affects compiled code about a constant, an enum, a state, a function or a module."""
    if isinstance(dependency, EnumMeta):
        return list(dependency)
    if _is_named_tuple(dependency):
        return {name: _describe(annotation) for name, annotation in dependency.__annotations__.items()}
    if isinstance(dependency, FunctionType | ModuleType):
        return dependency.__name__
    return dependency


def _is_named_tuple(annotation: Any) -> bool:
    return hasattr(annotation, "_fields")


def _list_used_globals(function: Function) -> list[Any]:
    """Return the values of the global names that ``function`` mentions."""
    namespace = function.__globals__
    return [namespace[name] for name in function.__code__.co_names if name in namespace]


def _find_reachable_kernels(entry: Function) -> list[Function]:
    """Return the ``entry`` and the kernels that it calls, however indirectly."""
    reached = [entry]
    for caller in reached:
        for value in _list_used_globals(caller):
            if isinstance(value, FunctionType) and value in DECLARED_KERNELS and value not in reached:
                reached.append(value)
    return reached


def _to_numba_type(annotation: Any) -> Any:
    """Return Numba's type for a scalar, for one of the `array_types`, or for a tuple of such."""
    if annotation in SCALAR_TYPES:
        return SCALAR_TYPES[annotation]
    if get_origin(annotation) is tuple:
        item_types = [_to_numba_type(item) for item in get_args(annotation)]
        return numba.types.BaseTuple.from_types(item_types)
    if _is_named_tuple(annotation):
        field_types = [_to_numba_type(field) for field in annotation.__annotations__.values()]
        return numba.types.BaseTuple.from_types(field_types, annotation)
    element, dimensions = annotation.__metadata__
    return numba.types.Array(getattr(numba, element), dimensions, "C")


def _read_signature(function: Function, by_reference: bool) -> Any:
    """Return the signature that the annotations state. Calls between kernels pass states ``by_reference``."""
    *parameters, returned = function.__annotations__.values()
    parameter_types = []
    for annotation in parameters:
        numba_type = _to_numba_type(annotation)
        if by_reference and _is_named_tuple(annotation):
            numba_type = Reference(numba_type)
        parameter_types.append(numba_type)
    return _to_numba_type(returned)(*parameter_types)


def _create_wrapper(kernel: Function) -> Function:
    """Return the function that Python calls, which only passes its arguments on to ``kernel``.

    Numba caches it beside the kernel's file, under a name that holds the fingerprint.
    """
    name = f"{kernel.__name__}_{compute_fingerprint(kernel):x}"
    parameters = ", ".join(parameter for parameter in kernel.__annotations__ if parameter != "return")
    source = f"def {name}({parameters}): return kernel({parameters})"
    namespace = {"kernel": kernel, "__name__": kernel.__module__}
    exec(compile(source, kernel.__code__.co_filename, "exec"), namespace)
    return cast(Function, namespace.pop(name))


class _CallerLibrary:
    """A stand-in for a code library of Numba's, which has a function written into its caller's ``module``."""

    def __init__(self, library: Any, module: Any) -> None:
        self.library = library
        self.module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(self.library, name)

    def create_ir_module(self, name: str) -> Any:
        return self.module

    def add_ir_module(self, module: Any) -> None:
        """Do nothing, since the entry point adds the module once it is complete."""


def _write_definition(kernel: Function, context: Any, module: Any, signature: Any) -> Any:
    """Write the code of ``kernel`` into the LLVM ``module``, and return Numba's descriptor of it."""
    flags = targetconfig.ConfigStack().top().copy()
    flags.no_compile = True
    flags.no_cpython_wrapper = True
    flags.fastmath = False  # The entry point marks the whole module.
    descriptor = compiler.compile_extra(
        context.typing_context,
        context.subtarget(fastmath=False),
        kernel,
        signature.args,
        signature.return_type,
        flags,
        locals={},
        library=_CallerLibrary(context.active_code_library, module),
    ).fndesc

    function = module.get_global(descriptor.mangled_name)
    function.linkage = "internal"
    if any(instruction.opname == "FOR_ITER" for instruction in dis.get_instructions(kernel)):
        function.attributes.add("noinline")  # Each copy of a loop would be vectorised anew.

    # Nothing writes to a state itself, so its fields can stay in registers while its arrays change.
    references = [parameter for parameter in signature.args if isinstance(parameter, Reference)]
    address_types = {context.get_value_type(reference) for reference in references}
    for argument in function.args[HIDDEN_ARGUMENT_COUNT:]:
        if argument.type in address_types:
            argument.add_attribute("noalias")
    return descriptor


def _write_call(kernel: Function, context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Write a call of ``kernel``, and its definition if this LLVM module does not have that yet."""
    descriptors = vars(builder.module).setdefault("kernels", {})
    if kernel not in descriptors:
        descriptors[kernel] = _write_definition(kernel, context, builder.module, signature)
    return context.call_internal(builder, descriptors[kernel], signature, arguments)


def _register(function: Function, code_generator: Function) -> None:
    """Have ``code_generator`` write the code for each call of ``function`` in a kernel."""
    if function in _registered:
        return
    _registered.add(function)
    signature = _read_signature(function, by_reference=True)

    @wraps(function)  # Numba reads the names of the parameters.
    def get_signature(*_: Any) -> Any:
        return signature

    type_callable(function)(lambda _: get_signature)
    lower_builtin(function, *signature.args)(code_generator)


for intrinsic, generator in CODE_GENERATORS.items():
    _register(intrinsic, generator)
