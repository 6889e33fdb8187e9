"""Getting the compiled kernels that a run needs, without making it wait for the others.

After an installation each takes Numba some seconds. That happens in worker processes, one for each core,
which fill Numba's cache in the order of the requests. Meanwhile a run goes on with what it has.
"""

import gc
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import Any

from mwsdsp.backends.solver_process import SolverProcess
from mwsdsp.errors import MwsdspError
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
from mwsdsp.support.cores import available_cores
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

#: The kernels that Python calls, by name. Those that take longest to compile come first.
ENTRY_POINTS = {
    each.__name__: each
    for each in (
        set_annealing.anneal_sets,
        local_search.iterate,
        cover_annealing.cover,
        climbing.climb,
        responding.adjust_sets,
        responding.bound_sets,
        annealing.anneal,
        propagating.list_sets,
        doll_search.search_dolls,
        propagating.screen,
        alive_search.search_alive,
        tuple_search.search_tuples,
        column_search.search_columns,
        cover_search.search_covers,
        sparse_annealing.anneal_sparse,
    )
}

POLL_SECONDS = 0.05


class Kernels:
    """Each of the `ENTRY_POINTS` as an attribute. One that is not loaded yet is compiled on the spot."""

    def __getattr__(self, name: str) -> Any:
        if name not in ENTRY_POINTS:
            raise AttributeError(name)
        from mwsdsp.kernels.compiling import compiled

        return vars(self).setdefault(name, compiled(ENTRY_POINTS[name]))


class _NotCachedError(Exception):
    pass


_kernels = Kernels()
_users: set[object] = set()
_lock = threading.RLock()

#: The kernels that were requested and not found in the cache, those of them that are done or wait, and
#: who compiles.
_ordered: set[str] = set()
_finished: set[str] = set()
_waiting: deque[str] = deque()
_workers: list[SolverProcess] = []


def is_loaded(*names: str) -> bool:
    """Whether `load` would return at once."""
    return all(name in vars(_kernels) for name in names)


def is_compiling() -> bool:
    """Whether a worker is still filling the cache."""
    return bool(_workers)


def share_done() -> float:
    """The share of the kernels that had to be compiled and now are."""
    return len(_finished) / (len(_ordered) or 1)


def request(*names: str) -> None:
    """Load those that are in the cache, and have the others compiled in this order."""
    with _lock:
        for name in names:
            if not (is_loaded(name) or name in _ordered or _load_if_cached(name)):
                _order(name)


def load(deadline: Deadline, *names: str) -> Kernels | None:
    """Request these kernels, and wait for them until ``deadline``."""
    while not (is_loaded(*names) or deadline.stop.is_set()):
        request(*names)
        if is_loaded(*names) or deadline.expired():
            break
        if not is_compiling():  # The compiler failed; this shows why.
            for name in names:
                getattr(_kernels, name)
        deadline.stop.wait(min(POLL_SECONDS, deadline.remaining()))
    return _kernels if is_loaded(*names) else None


def load_all() -> Kernels:
    """Wait for every kernel."""
    load(Deadline(), *ENTRY_POINTS)
    return _kernels


def fill_cache(tick: Callable[[], object]) -> None:
    """Compile all kernels for later runs, and ``tick`` meanwhile. Raise if they cannot be kept."""
    workers: SimpleQueue[SolverProcess] = SimpleQueue()

    def compile_one(name: str) -> None:
        worker = workers.get()
        try:
            worker.call(_compile, (name,), Deadline(), None)
            _finished.add(name)
        finally:
            workers.put(worker)

    with ThreadPoolExecutor(available_cores()) as threads, in_use():
        _ordered.update(ENTRY_POINTS)
        for _ in range(available_cores()):
            _workers.append(worker := SolverProcess("Numba"))
            workers.put(worker)
        for job in [threads.submit(compile_one, name) for name in ENTRY_POINTS]:
            while not wait([job], 2 * POLL_SECONDS).done:
                tick()
            job.result()


def why_not_loaded() -> str:
    """What to tell the user of a run that ended before its kernels were compiled."""
    from mwsdsp.kernels.caching import can_cache

    return STILL_COMPILING if can_cache() else NO_CACHE


def _load_if_cached(name: str) -> bool:
    from numba.core import event

    this_thread = threading.get_ident()

    class Veto(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == this_thread:
                raise _NotCachedError

        def on_end(self, _: Any) -> None:
            pass

    with suppress(_NotCachedError), event.install_listener("numba:compile", Veto()):
        getattr(_kernels, name)
    return is_loaded(name)


def _order(name: str) -> None:
    _ordered.add(name)
    _waiting.append(name)
    if len(_workers) < available_cores():
        _workers.append(worker := SolverProcess("Numba"))
        threading.Thread(target=_compile_waiting, args=(worker,), daemon=True).start()


def _compile(name: str, *_: Any) -> bool:
    """A worker's job. The compiler makes many objects, so collecting garbage would take much time."""
    gc.disable()
    from mwsdsp.kernels.caching import can_cache

    if not can_cache():
        raise MwsdspError(NO_CACHE)
    return bool(getattr(_kernels, name))


def _next_for(worker: SolverProcess) -> str | None:
    with _lock:
        if worker in _workers and _waiting:
            return _waiting.popleft()
        with suppress(ValueError):
            _workers.remove(worker)
    return None


def _compile_waiting(worker: SolverProcess) -> None:
    """Have ``worker`` fill the cache. If it cannot, or nothing can be written, compile here."""
    while name := _next_for(worker):
        with suppress(MwsdspError):
            worker.call(_compile, (name,), Deadline(), None)
        if worker in _workers:
            with suppress(Exception):  # Whoever waits for it tries again, and gets the error.
                getattr(_kernels, name)
            _finished.add(name)
    worker.close()


@contextmanager
def in_use() -> Iterator[None]:
    """When the last user leaves, the compiling processes end. What they have finished stays in the cache."""
    user = object()
    _users.add(user)
    try:
        yield
    finally:
        _users.remove(user)
        with _lock:
            if not _users:
                _ordered.clear()
                _finished.clear()
                _waiting.clear()
                while _workers:
                    _workers.pop().close()
