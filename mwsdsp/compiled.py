"""Getting the compiled kernels without making a run wait for the compiler.

Numba needs several seconds the first time after an installation. That happens in a worker process, which
fills Numba's cache function by function, while the run goes on with the parts that need no kernel.
"""

import threading
from dataclasses import dataclass
from typing import Any

from mwsdsp.backends.worker import Worker
from mwsdsp.deadline import Deadline
from mwsdsp.errors import SolverError


@dataclass(frozen=True)
class Kernels:
    """The entry points."""

    iterate: Any
    search_columns: Any
    search_tuples: Any


class _NotCachedError(Exception):
    pass


_loaded: Kernels | None = None
_ready = threading.Event()
_lock = threading.Lock()
_import_lock = threading.Lock()
_compiler: Worker | None = None


def build(*_: Any) -> Kernels:
    """Load the kernels, compiling those that are not in the cache."""
    from mwsdsp.exact.tuple_kernel import search_tuples
    from mwsdsp.pricing.pruning_kernel import search_columns
    from mwsdsp.search.kernel import iterate

    return Kernels(iterate, search_columns, search_tuples)


def _fill_cache(*_: Any) -> bool:
    return bool(build())


def _from_cache() -> Kernels | None:
    from numba.core import event

    this_thread = threading.get_ident()

    class Veto(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == this_thread:
                raise _NotCachedError

        def on_end(self, _: Any) -> None:
            pass

    try:
        with event.install_listener("numba:compile", Veto()):
            return build()
    except _NotCachedError:
        return None


def _obtain(compiler: Worker) -> None:
    global _loaded, _compiler
    try:
        with _import_lock:
            kernels = _from_cache()
        if not kernels:
            try:
                if not compiler.call(_fill_cache, (), Deadline(), None):
                    return
            except SolverError:
                if compiler is not _compiler:
                    return
            with _import_lock:
                kernels = build()
        _loaded = kernels
        _ready.set()
    finally:
        compiler.close()
        with _lock:
            if _compiler is compiler:
                _compiler = None


def is_loaded() -> bool:
    return _loaded is not None


def load(deadline: Deadline) -> Kernels | None:
    """Start getting the kernels if nobody has, and wait for them until ``deadline``."""
    global _compiler
    while _loaded is None and not deadline.stop.is_set():
        with _lock:
            if _compiler is None and _loaded is None:
                _compiler = Worker("Numba")
                threading.Thread(target=_obtain, args=(_compiler,), daemon=True).start()
        if not _ready.wait(min(0.05, deadline.remaining())) and deadline.expired():
            break
    return _loaded


def stop_compiler() -> None:
    """End the compiling process, if there is one. What it has finished stays in the cache."""
    global _compiler
    with _lock:
        compiler, _compiler = _compiler, None
    if compiler:
        compiler.close()
