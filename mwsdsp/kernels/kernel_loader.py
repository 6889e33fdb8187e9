"""The loader that gives a run the compiled kernels that it needs, without making it wait for the others.

After an installation, Numba needs some seconds for each kernel. That happens in worker processes, one for
each core, which fill Numba's cache in the order of the requests. Meanwhile a run goes on with what it has.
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
from mwsdsp.kernels.chord_search import search_columns
from mwsdsp.kernels.column_annealing import anneal_columns
from mwsdsp.kernels.cover_annealing import anneal_covers
from mwsdsp.kernels.cover_search import search_covers
from mwsdsp.kernels.doll_search import search_dolls
from mwsdsp.kernels.forbidden_cell_search import search_with_forbidden_cells
from mwsdsp.kernels.local_search import run_local_search
from mwsdsp.kernels.propagation import list_sets, screen
from mwsdsp.kernels.row_subproblems import adjust_sets, bound_sets
from mwsdsp.kernels.set_annealing import anneal_sets
from mwsdsp.kernels.sparse_annealing import anneal_sparse
from mwsdsp.kernels.tabu_search import run_tabu_search
from mwsdsp.kernels.tuple_search import search_tuples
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
    entry.__name__: entry
    for entry in (
        anneal_sets,
        run_local_search,
        anneal_covers,
        run_tabu_search,
        adjust_sets,
        bound_sets,
        anneal_columns,
        list_sets,
        search_dolls,
        screen,
        search_with_forbidden_cells,
        search_tuples,
        search_columns,
        search_covers,
        anneal_sparse,
    )
}

#: The time between two checks of whether a kernel has been compiled.
POLL_SECONDS = 0.05

#: The time between two reports of progress while the cache is filled.
TICK_SECONDS = 0.1


class Kernels:
    """An object with each of the `ENTRY_POINTS` as an attribute, which is compiled when it is first read."""

    def __getattr__(self, name: str) -> Any:
        if name not in ENTRY_POINTS:
            raise AttributeError(name)
        from mwsdsp.kernels.compiler import compile_kernel

        return vars(self).setdefault(name, compile_kernel(ENTRY_POINTS[name]))


class _NotCachedError(Exception):
    """The signal that Numba was about to compile a kernel that should only be read from the cache."""


_kernels = Kernels()
_lock = threading.RLock()

#: A token for each caller that is inside `in_use`.
_users: set[object] = set()

#: The kernels that were requested and not found in the cache.
_scheduled: set[str] = set()

#: Those of them that no worker has started yet, in the order of the requests.
_waiting: deque[str] = deque()

#: Those of them that are done.
_finished: set[str] = set()

#: The processes that are compiling.
_workers: list[SolverProcess] = []


def is_loaded(*names: str) -> bool:
    """Return whether these kernels are ready, so that `load` would return at once."""
    return all(name in vars(_kernels) for name in names)


def is_compiling() -> bool:
    """Return whether a worker is still filling the cache."""
    return bool(_workers)


def compiled_fraction() -> float:
    """Return the fraction that is done of the kernels that had to be compiled."""
    return len(_finished) / max(len(_scheduled), 1)


def request(*names: str) -> None:
    """Load those of the kernels that are in the cache, and have the others compiled in this order."""
    with _lock:
        for name in names:
            if is_loaded(name) or name in _scheduled:
                continue
            if not _load_if_cached(name):
                _schedule(name)


def load(deadline: Deadline, *names: str) -> Kernels | None:
    """Request these kernels and wait for them. Return None if they are not ready by the ``deadline``."""
    while not (is_loaded(*names) or deadline.stop.is_set()):
        request(*names)
        if is_loaded(*names) or deadline.expired():
            break
        if not is_compiling():  # The workers have failed, and compiling here raises the reason.
            for name in names:
                _load_now(name)
        deadline.stop.wait(min(POLL_SECONDS, deadline.remaining()))
    if not is_loaded(*names):
        return None
    return _kernels


def load_all() -> Kernels:
    """Wait for every kernel, and return them."""
    load(Deadline(), *ENTRY_POINTS)
    return _kernels


def fill_cache(tick: Callable[[], object]) -> None:
    """Compile all kernels for later runs, and call ``tick`` meanwhile. Raise if they cannot be cached."""
    idle_workers: SimpleQueue[SolverProcess] = SimpleQueue()

    def compile_in_idle_worker(name: str) -> None:
        worker = idle_workers.get()
        try:
            worker.call(_compile_into_cache, (name,), Deadline(), None)
            _finished.add(name)
        finally:
            idle_workers.put(worker)

    with ThreadPoolExecutor(available_cores()) as threads, in_use():
        _scheduled.update(ENTRY_POINTS)
        for _ in range(available_cores()):
            idle_workers.put(_add_worker())
        jobs = [threads.submit(compile_in_idle_worker, name) for name in ENTRY_POINTS]
        for job in jobs:
            while not wait([job], TICK_SECONDS).done:
                tick()
            job.result()


def explain_missing_kernels() -> str:
    """Return the warning for a run that ended before its kernels were compiled."""
    from mwsdsp.kernels.code_cache import can_cache

    if can_cache():
        return STILL_COMPILING
    return NO_CACHE


@contextmanager
def in_use() -> Iterator[None]:
    """Let the workers compile until the last user leaves this context. Their work stays in the cache."""
    user = object()
    _users.add(user)
    try:
        yield
    finally:
        _users.remove(user)
        with _lock:
            if not _users:
                _scheduled.clear()
                _finished.clear()
                _waiting.clear()
                while _workers:
                    _workers.pop().close()


def _load_now(name: str) -> None:
    """Load a kernel from the cache, or else compile it in this thread."""
    getattr(_kernels, name)


def _load_if_cached(name: str) -> bool:
    """Load a kernel if that needs no compiling, and return whether it is loaded."""
    from numba.core import event

    this_thread = threading.get_ident()

    class CompilationVeto(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.get_ident() == this_thread:
                raise _NotCachedError

        def on_end(self, _: Any) -> None:
            pass

    with suppress(_NotCachedError), event.install_listener("numba:compile", CompilationVeto()):
        _load_now(name)
    return is_loaded(name)


def _add_worker() -> SolverProcess:
    worker = SolverProcess("Numba")
    _workers.append(worker)
    return worker


def _schedule(name: str) -> None:
    """Queue a kernel for compiling, and start another worker if a core is free."""
    _scheduled.add(name)
    _waiting.append(name)
    if len(_workers) < available_cores():
        worker = _add_worker()
        threading.Thread(target=_compile_waiting_kernels, args=(worker,), daemon=True).start()


def _compile_into_cache(name: str, *_: Any) -> bool:
    """Compile one kernel. This runs in a worker process."""
    gc.disable()  # The compiler makes many objects, so collecting garbage would take much time.
    from mwsdsp.kernels.code_cache import can_cache

    if not can_cache():
        raise MwsdspError(NO_CACHE)
    _load_now(name)
    return True


def _take_next_kernel(worker: SolverProcess) -> str | None:
    """Return the next kernel for ``worker`` to compile. If there is none, retire the worker."""
    with _lock:
        if worker in _workers and _waiting:
            return _waiting.popleft()
        with suppress(ValueError):
            _workers.remove(worker)
    return None


def _compile_waiting_kernels(worker: SolverProcess) -> None:
    """Have ``worker`` fill the cache. If it fails, or nothing can be written, compile in this thread."""
    while True:
        name = _take_next_kernel(worker)
        if name is None:
            break
        with suppress(MwsdspError):
            worker.call(_compile_into_cache, (name,), Deadline(), None)
        if worker in _workers:
            with suppress(Exception):  # Whoever waits for the kernel tries again, and gets the error.
                _load_now(name)
            _finished.add(name)
    worker.close()
