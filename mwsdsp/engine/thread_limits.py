"""The settings of the whole process that a solve changes: BLAS's threads and Python's switch interval.

Solves may overlap, so the strictest limit holds, and the last to leave restores what the first found. Only
the thread that called `solve` sets them, so a thread that is left behind keeps nothing and restores nothing.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

from mwsdsp.config import Config
from mwsdsp.support.cores import available_cores
from mwsdsp.support.registry import METHODS

#: Below this many cells, BLAS's threads lose more by waiting for each other than they gain.
LARGE_CELLS = 2_000_000

#: NumPy gives up Python's lock at every call, and by default waits 5 ms for it while another thread runs.
SWITCH_SECONDS = 2e-4

#: Python cuts the interval down to whole microseconds, so it could lose one on the way back.
HALF_MICROSECOND = 5e-7

_lock = threading.Lock()

#: The limit on BLAS's threads that each running solve has asked for.
_requested_limits: list[int] = []

#: The threads that each BLAS library had before the first solve, by its file.
_original_threads: dict[str, int] = {}

#: One entry for each solve that runs parts in threads: the interval from before the first of them.
_original_intervals: list[float] = []


def count_blas_threads(config: Config, cells: int) -> int:
    """Return the threads that BLAS may use. A counted run gets one, since they change the order of sums."""
    if cells < LARGE_CELLS or config.iterations:
        return 1
    threads = min(config.threads or 1, available_cores())
    if METHODS[config.method].parallel:
        return max(1, threads // 2)
    return threads


def _renew_lock() -> None:
    """Replace the lock after a fork, since a thread that held it does not exist in the child."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@lru_cache(maxsize=1)
def _find_blas_libraries(module_count: int) -> list[Any]:
    """Return the loaded BLAS libraries.

    Finding them takes longer than a small solve. Only an import loads another, so the number of imported
    modules is the key of the cache.
    """
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_process_limit() -> list[Any]:
    """Apply the strictest requested limit to BLAS, or restore it if there is none. Return the libraries."""
    libraries: list[Any] = _find_blas_libraries(len(sys.modules))

    def apply() -> None:
        for library in libraries:
            original = _original_threads.setdefault(library.filepath, library.num_threads)
            library.set_num_threads(min(_requested_limits, default=original))

    # threadpoolctl reserves OpenBLAS for the first thread that sets it, for as long as that thread lives.
    thread = threading.Thread(target=apply)
    with suppress(RuntimeError):  # No thread starts once the interpreter is shutting down.
        thread.start()
        thread.join()
    if not _requested_limits:
        _original_threads.clear()
    return libraries


def _limit_this_thread() -> list[tuple[Any, int]]:
    """Apply the limit. Return the libraries that only this thread could limit, each with its old count."""
    limit = min(_requested_limits)
    libraries = _set_process_limit()
    thread_local = [(library, library.num_threads) for library in libraries if library.num_threads != limit]
    for library, _ in thread_local:
        library.set_num_threads(limit)
    return thread_local


def limit_new_thread() -> None:
    """Apply the limit in a thread that a solve has started. Some BLAS libraries have one for each thread."""
    with _lock:
        if _requested_limits:
            _limit_this_thread()


@contextmanager
def limit_blas_threads(threads: int) -> Iterator[None]:
    """Let BLAS use at most so many threads within the block."""
    thread_local: list[tuple[Any, int]] = []
    try:
        with _lock:
            _requested_limits.append(threads)
            thread_local = _limit_this_thread()
        yield
    finally:
        with _lock:
            for library, original in thread_local:
                library.set_num_threads(original)
            _requested_limits.remove(threads)
            _set_process_limit()


@contextmanager
def _shorten_switch_interval() -> Iterator[None]:
    with _lock:
        if _original_intervals:
            original = _original_intervals[0]
        else:
            original = sys.getswitchinterval() + HALF_MICROSECOND
        _original_intervals.append(original)
        sys.setswitchinterval(min(original, SWITCH_SECONDS))
    try:
        yield
    finally:
        with _lock:
            _original_intervals.pop()
            if not _original_intervals:
                sys.setswitchinterval(original)


@contextmanager
def apply_thread_settings(config: Config, cells: int) -> Iterator[None]:
    """Apply the settings that suit one solve within the block."""
    with ExitStack() as settings:
        settings.enter_context(limit_blas_threads(count_blas_threads(config, cells)))
        if METHODS[config.method].parallel and not config.iterations:
            settings.enter_context(_shorten_switch_interval())
        yield
