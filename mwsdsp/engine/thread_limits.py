"""Settings of the whole process that solves borrow: BLAS's threads and Python's switch interval.

Solves may overlap, so the strictest wish holds, and the last to leave puts back what the first found. Only
the thread that called `solve` borrows, so a thread that is left behind keeps nothing and restores nothing.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache
from typing import Any

from threadpoolctl import ThreadpoolController

from mwsdsp.config import Config
from mwsdsp.support.cores import available_cores
from mwsdsp.support.registry import METHODS

#: Below this many cells, BLAS's threads lose more by waiting for each other than they gain.
LARGE_CELLS = 2_000_000

#: NumPy gives up Python's lock at every call, and by default waits 5 ms for it while another lane runs.
SWITCH_SECONDS = 2e-4

#: Python cuts the interval down to whole microseconds, so it could lose one on the way back.
HALF_MICROSECOND = 5e-7

_lock = threading.Lock()
_wishes: list[int] = []
_found_threads: dict[str, int] = {}

#: One entry for each solve with lanes: the interval from before the first of them.
_found_intervals: list[float] = []


def blas_threads(config: Config, cells: int) -> int:
    """One for a small matrix, and for a counted run, since the order of sums depends on the number."""
    if cells < LARGE_CELLS or config.iterations:
        return 1
    threads = min(config.threads or 1, available_cores())
    return max(1, threads // 2) if METHODS[config.method].parallel else threads


def _renew_lock() -> None:
    """The thread that held the lock at a fork does not exist in the child."""
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_lock)


@lru_cache(maxsize=1)
def _blas_libraries(modules: int) -> list[Any]:
    """Finding them takes longer than a small solve. Only an import, which adds ``modules``, loads another."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_for_process() -> list[Any]:
    """Make BLAS follow the wishes, or restore it if there are none. Return the libraries."""
    libraries: list[Any] = _blas_libraries(len(sys.modules))

    def apply() -> None:
        for library in libraries:
            found = _found_threads.setdefault(library.filepath, library.num_threads)
            library.set_num_threads(min(_wishes, default=found))

    # threadpoolctl reserves OpenBLAS for the first thread that sets it, for as long as that thread lives.
    thread = threading.Thread(target=apply)
    with suppress(RuntimeError):  # No thread starts once the interpreter is shutting down.
        thread.start()
        thread.join()
    if not _wishes:
        _found_threads.clear()
    return libraries


def _limit_here() -> list[tuple[Any, int]]:
    """Return the libraries that only this thread can limit, each with the count that it had."""
    limit = min(_wishes)
    own = [(each, each.num_threads) for each in _set_for_process() if each.num_threads != limit]
    for library, _ in own:
        library.set_num_threads(limit)
    return own


def limit_new_thread() -> None:
    """Call this first in each thread that a solve starts: some BLAS libraries have a limit per thread."""
    with _lock:
        if _wishes:
            _limit_here()


@contextmanager
def blas_limited(threads: int) -> Iterator[None]:
    """Wish for at most so many of BLAS's threads."""
    own: list[tuple[Any, int]] = []
    try:
        with _lock:
            _wishes.append(threads)
            own = _limit_here()
        yield
    finally:
        with _lock:
            for library, found in own:
                library.set_num_threads(found)
            _wishes.remove(threads)
            _set_for_process()


@contextmanager
def _switching_often() -> Iterator[None]:
    with _lock:
        found = _found_intervals[0] if _found_intervals else sys.getswitchinterval() + HALF_MICROSECOND
        _found_intervals.append(found)
        sys.setswitchinterval(min(found, SWITCH_SECONDS))
    try:
        yield
    finally:
        with _lock:
            _found_intervals.pop()
            if not _found_intervals:
                sys.setswitchinterval(found)


@contextmanager
def tuned(config: Config, cells: int) -> Iterator[None]:
    """Borrow the settings that suit one solve."""
    has_lanes = METHODS[config.method].parallel and not config.iterations
    with blas_limited(blas_threads(config, cells)), _switching_often() if has_lanes else nullcontext():
        yield
