"""The launcher that does the runs of a study on a Dask cluster."""

import logging
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from mwsdsp.bench.isolation import run_isolated
from mwsdsp.bench.trials import Record, Trial
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.extras import require

distributed = require("distributed", "dask", "--scheduler")


def run_on_cluster(trials: Sequence[Trial], address: str) -> Generator[tuple[Trial, Record]]:
    """Yield each run as it ends. Dask gives the run of a worker that died to another, a few times."""
    with _connect(address) as client:
        futures = {client.submit(_run_on_worker, trial, pure=False): trial for trial in trials}
        for future in distributed.as_completed(futures, loop=client.loop):
            record = _fetch_record(future, address)
            yield futures.pop(future), record


def _connect(address: str) -> Any:
    """Return a client of the scheduler at ``address``."""
    # The client logs a traceback when it loses the scheduler, which `_fetch_record` reports in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        # A client that is given a malformed address hangs when it is closed.
        distributed.comm.get_address_host_port(address)
        return distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def _run_on_worker(trial: Trial) -> Record:
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot interrupt a task. It only marks the ones whose client has gone.
    return run_isolated(trial, lambda: task.state == "cancelled")


def _fetch_record(future: Any, address: str) -> Record:
    """Return the record of a finished run. A worker's failure is a record, and the scheduler's an error."""
    try:
        record: Record = future.result()
    except (CancelledError, distributed.comm.CommClosedError) as error:
        raise SolverError(f"lost the Dask scheduler at {address}; run again to resume") from error
    except distributed.KilledWorker:
        return {"status": "failed", "message": "every Dask worker that took the run died"}
    except Exception as error:
        return {"status": "failed", "message": f"the Dask worker failed: {error!r}"}
    return record
