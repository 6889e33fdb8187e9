"""The launcher that does the runs of a study on this machine."""

import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from mwsdsp.bench.isolation import run_isolated
from mwsdsp.bench.trials import Record, Trial


def run_locally(trials: Sequence[Trial], jobs: int) -> Generator[tuple[Trial, Record]]:
    """Yield each run as it ends, doing ``jobs`` at a time. Closing the generator kills those under way."""
    stopped = threading.Event()
    pool = ThreadPoolExecutor(jobs)
    try:
        futures = {pool.submit(run_isolated, trial, stopped.is_set): trial for trial in trials}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
