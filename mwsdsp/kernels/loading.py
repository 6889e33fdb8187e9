"""Getting the compiled kernels without making a run wait for the compiler.

Numba needs five seconds or more the first time after an installation. That happens in a worker process, which
fills Numba's cache function by function, while the run goes on with the parts that need no kernel.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from mwsdsp.backends.worker import Worker
from mwsdsp.errors import MwsdspError, SolverError
from mwsdsp.kernels import (
    alive_search,
    annealing,
    climbing,
    column_search,
    cover_annealing,
    cover_search,
    doll_search,
    local_search,
    propagating,
    responding,
    set_annealing,
    sparse_annealing,
    tuple_search,
)
from mwsdsp.support.deadline import Deadline

STILL_COMPILING = (
    "the search was still being compiled, as it is once after installing, so a second run will do better; "
    "`mwsdsp solvers compile` finishes that now"
)
NO_CACHE = (
    "the compiled search cannot be kept, so every run is slow: Numba can write neither beside the package "
    "nor in the home folder; set NUMBA_CACHE_DIR to a folder that you can write to, run "
    "`mwsdsp solvers compile`, and keep that setting for later runs"
)


class Kernels(NamedTuple):
    """The entry points. The defaults are their declarations, and `build` gives their code."""

    adjust_sets: Any = responding.adjust_sets
    anneal: Any = annealing.anneal
    anneal_sets: Any = set_annealing.anneal_sets
    anneal_sparse: Any = sparse_annealing.anneal_sparse
    bound_sets: Any = responding.bound_sets
    climb: Any = climbing.climb
    cover: Any = cover_annealing.cover
    iterate: Any = local_search.iterate
    list_sets: Any = propagating.list_sets
    screen: Any = propagating.screen
    search_alive: Any = alive_search.search_alive
    search_columns: Any = column_search.search_columns
    search_covers: Any = cover_search.search_covers
    search_dolls: Any = doll_search.search_dolls
    search_tuples: Any = tuple_search.search_tuples


class _NotCachedError(Exception):
    pass


_loaded: Kernels | None = None
_users: set[object] = set()
_lock = threading.RLock()
_compiler: tuple[Worker, threading.Thread] | None = None


def build() -> Kernels:
    """Load the kernels, compiling those that are not in the cache."""
    global _loaded
    from mwsdsp.kernels.compiling import compiled

    _loaded = Kernels(*map(compiled, Kernels()))
    return _loaded


def fill_cache() -> None:
    """Compile the kernels for later runs, or raise if they cannot be kept."""
    from mwsdsp.kernels.compiling import can_cache

    if not (can_cache() and all(each.stats.cache_path for each in build())):
        raise MwsdspError(NO_CACHE)


def why_not_loaded() -> str:
    """What to tell the user of a run that ended before its kernels were compiled."""
    from mwsdsp.kernels.compiling import can_cache

    return STILL_COMPILING if can_cache() else NO_CACHE


def _load_if_cached() -> None:
    from numba.core import event

    this_thread = threading.get_ident()

    class Veto(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == this_thread:
                raise _NotCachedError

        def on_end(self, _: Any) -> None:
            pass

    with suppress(_NotCachedError), event.install_listener("numba:compile", Veto()):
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
    """Whether `load` would return at once."""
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
    """Whether a worker is still filling the cache."""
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
