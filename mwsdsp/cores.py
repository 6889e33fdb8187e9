"""Dividing the cores between BLAS and the package's own threads, so that they are not oversubscribed."""

import os

from mwsdsp.config import Config

#: Below this many cells, BLAS's threads lose more by waiting for each other than they gain.
LARGE_CELLS = 2_000_000


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def blas_threads(config: Config, cells: int) -> int:
    """One for a small matrix, and for a counted run, since the order of sums depends on the number."""
    if cells < LARGE_CELLS or config.iterations:
        return 1
    threads = min(config.threads or 1, available_cores())
    return max(1, threads // 2) if config.method == "auto" else threads
