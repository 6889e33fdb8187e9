"""A process of its own for each run, which is measured, and killed when it breaks a limit."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import psutil

from mwsdsp.backends.solver_process import Job, SolverProcess
from mwsdsp.bench.attempt import solve_trial
from mwsdsp.bench.trials import Record, Trial
from mwsdsp.errors import MwsdspError, SolverError
from mwsdsp.kernels import kernel_loader
from mwsdsp.support.deadline import Deadline

#: The time between two checks of a run's memory and limits.
POLL_SECONDS = 0.2

#: The time for what precedes a run's clock: starting Python, loading the matrix, compiling the kernels.
PREPARATION_SECONDS = 900.0

#: With no memory limit in the study, a run may take this fraction of the machine's memory.
DEFAULT_MEMORY_FRACTION = 0.8

BYTES_PER_MB = 1e6
BYTES_PER_GB = 1e9

_compilation_lock = threading.Lock()
_kernels_compiled = threading.Event()


class _Notice(NamedTuple):
    """A message in which a job gives its process id, and the time that it may take from now."""

    pid: int
    seconds_left: float


def run_isolated(trial: Trial, is_abandoned: Callable[[], bool]) -> Record:
    """Do one run, unless ``is_abandoned`` says that nobody waits for it any more. A failure is a record."""
    process = _MonitoredProcess(is_abandoned, trial.limits.memory_limit)
    started = time.monotonic()
    try:
        if not trial.baseline:
            _compile_kernels_once(is_abandoned)
            started = time.monotonic()
        record: Record = process.call(_trial_job, trial)
    except MwsdspError as error:
        record = {"status": "failed", "message": str(error)}
    return record | {
        "wall_seconds": round(time.monotonic() - started, 3),
        "peak_memory_mb": round(process.peak_bytes / BYTES_PER_MB),
    }


def _compile_kernels_once(is_abandoned: Callable[[], bool]) -> None:
    """Fill the cache of kernels in a separate process, so that no run is charged the time or the memory."""
    with _compilation_lock:
        if not _kernels_compiled.is_set():
            _MonitoredProcess(is_abandoned).call(_compilation_job)
            _kernels_compiled.set()


def _compilation_job(_deadline: Deadline, _notify: Callable[[_Notice], None]) -> None:
    kernel_loader.load_all()


def _trial_job(trial: Trial, _deadline: Deadline, notify: Callable[[_Notice], None]) -> Record:
    notify(_Notice(os.getpid(), PREPARATION_SECONDS))
    allowed_seconds = (trial.config.time_limit or math.inf) + trial.limits.overtime

    def start_clock() -> None:
        notify(_Notice(os.getpid(), allowed_seconds))

    return solve_trial(trial, start_clock)


class _MonitoredProcess:
    """A process for one job, whose time and memory the calling thread watches."""

    def __init__(self, is_abandoned: Callable[[], bool], memory_limit_gb: float | None = None) -> None:
        if not memory_limit_gb:
            memory_limit_gb = DEFAULT_MEMORY_FRACTION * psutil.virtual_memory().total / BYTES_PER_GB
        self._is_abandoned = is_abandoned
        self._memory_limit_gb = memory_limit_gb
        self._pid: int | None = None
        self._deadline = Deadline().within(PREPARATION_SECONDS)
        self.peak_bytes = 0

    def call(self, job: Job, *arguments: Any) -> Any:
        """Return what ``job`` returns, or kill it and raise `SolverError` if it breaks a limit."""
        worker = SolverProcess("the run")
        with ThreadPoolExecutor(1) as pool, contextlib.closing(worker):
            future = pool.submit(worker.call, job, arguments, Deadline(), self._receive_notice)
            while True:
                finished = wait([future], POLL_SECONDS).done
                self.peak_bytes = max(self.peak_bytes, self._measure_resident_bytes())
                if finished:
                    return future.result()
                self._check_limits()

    def _receive_notice(self, notice: _Notice) -> None:
        self._pid = notice.pid
        self._deadline = Deadline().within(notice.seconds_left)

    def _check_limits(self) -> None:
        if self._is_abandoned():
            raise SolverError("the study was stopped")
        if self._deadline.expired():
            raise SolverError("the run was killed: it hung, or overran its time limit and overtime")
        if self.peak_bytes > self._memory_limit_gb * BYTES_PER_GB:
            raise SolverError(f"the run was killed: it took over {self._memory_limit_gb:.3g} GB of memory")

    def _measure_resident_bytes(self) -> int:
        """Return the memory of the process and its descendants, any of which may end at any moment."""
        if self._pid is None:
            return 0
        try:
            root = psutil.Process(self._pid)
            processes = [root, *root.children(recursive=True)]
        except psutil.Error:
            return 0
        total = 0
        for process in processes:
            with contextlib.suppress(psutil.Error):
                total += process.memory_info().rss
        return total
