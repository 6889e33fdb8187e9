"""Getting the compiled kernels without making a run wait for the compiler.

Numba needs five seconds or more the first time after an installation. That happens in a worker process, which
fills Numba's cache function by function, while the run goes on with the parts that need no kernel.
"""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.abc import MetaPathFinder
from typing import Any

from mwsdsp.backends.worker import Worker
from mwsdsp.deadline import Deadline
from mwsdsp.errors import MwsdspError, SolverError

#: The releases of Numba for which `_lean_numba` is known to be sound. Others load the usual way.
LEAN_VERSIONS = ((0, 68),)

STILL_COMPILING = (
    "the search was still being compiled, as it is once after installing, so a second run will do better; "
    "`mwsdsp solvers compile` finishes that now"
)
NO_CACHE = (
    "the compiled search cannot be kept, so every run is slow: Numba can write neither beside the package "
    "nor in the home folder; set NUMBA_CACHE_DIR to a folder that you can write to, run "
    "`mwsdsp solvers compile`, and keep that setting for later runs"
)


@dataclass(frozen=True)
class Kernels:
    """The entry points."""

    iterate: Any
    search_columns: Any
    search_tuples: Any


class _NotCachedError(Exception):
    pass


_loaded: Kernels | None = None
_users: set[object] = set()
_lock = threading.RLock()
_compiler: tuple[Worker, threading.Thread] | None = None


def build() -> Kernels:
    """Load the kernels, compiling those that are not in the cache."""
    global _loaded
    from mwsdsp.exact.tuple_kernel import search_tuples
    from mwsdsp.pricing.pruning_kernel import search_columns
    from mwsdsp.search.kernel import iterate

    _loaded = Kernels(iterate, search_columns, search_tuples)
    return _loaded


def fill_cache() -> None:
    """Compile the kernels for later runs, or raise if they cannot be kept."""
    from mwsdsp.kernel import can_cache

    if not (can_cache() and all(each.stats.cache_path for each in vars(build()).values())):
        raise MwsdspError(NO_CACHE)


def why_not_loaded() -> str:
    """What to tell the user of a run that ended before its kernels were compiled."""
    from mwsdsp.kernel import can_cache

    return STILL_COMPILING if can_cache() else NO_CACHE


@contextmanager
def _scipy_hidden() -> Iterator[None]:
    """Numba imports SciPy to look at its version. Pyomo would then spend a second on all of scipy.stats."""
    this_thread = threading.get_ident()

    class Hide(MetaPathFinder):
        def find_spec(self, name: str, *_: Any, **__: Any) -> None:
            if name == "scipy" and threading.get_ident() == this_thread:
                raise ModuleNotFoundError(name)

    finder = Hide()
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)


@contextmanager
def _lean_numba() -> Iterator[None]:
    """Keep Numba from importing its whole compiler merely to load machine code, which halves the time.

    Numba imports the rest when it next compiles something.
    """
    import numba
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    if tuple(numba.version_info[:2]) not in LEAN_VERSIONS:
        yield
        return
    with global_compiler_lock:
        context = cpu_target.target_context
        rtsys.initialize(context)
        context.refresh = lambda: None
        try:
            yield
        finally:
            del context.refresh


def _load_if_cached() -> None:
    with _scipy_hidden():
        from numba.core import event
    this_thread = threading.get_ident()

    class Veto(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == this_thread:
                raise _NotCachedError

        def on_end(self, _: Any) -> None:
            pass

    with suppress(_NotCachedError), _lean_numba(), event.install_listener("numba:compile", Veto()):
        build()


def _fill_cache(*_: Any) -> bool:
    return bool(build())


def _compile(worker: Worker) -> None:
    """Have ``worker`` fill the cache. If it cannot, or nothing can be written, compile here."""
    try:
        if not worker.call(_fill_cache, (), Deadline(), None):
            return
    except SolverError:
        pass
    finally:
        worker.close()
    build()


def is_loaded() -> bool:
    return _loaded is not None


def load(deadline: Deadline) -> Kernels | None:
    """Load the kernels from the cache, or have them compiled and wait for that until ``deadline``."""
    global _compiler
    while _loaded is None and not deadline.stop.is_set():
        with _lock:
            if _compiler is None:
                _load_if_cached()
                if _loaded or deadline.stop.is_set():
                    break
                worker = Worker("Numba")
                _compiler = worker, threading.Thread(target=_compile, args=(worker,), daemon=True)
                _compiler[1].start()
            thread = _compiler[1]
        thread.join(min(0.05, deadline.remaining()))
        if _loaded is None and not thread.is_alive() and _compiler and _compiler[1] is thread:
            return build()  # The compiler failed; this shows why.
        if deadline.expired():
            break
    return _loaded


def is_compiling() -> bool:
    return _loaded is None and _compiler is not None


@contextmanager
def in_use() -> Iterator[None]:
    """When the last user leaves, the compiling process ends. What it has finished stays in the cache."""
    global _compiler
    user = object()
    _users.add(user)
    try:
        yield
    finally:
        _users.remove(user)
        if not _users and (compiler := _compiler):
            _compiler = None
            compiler[0].close()
