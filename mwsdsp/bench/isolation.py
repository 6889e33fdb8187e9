"""Giving each run a process of its own, measuring it, and killing it when it breaks a limit."""

import contextlib
import math
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import psutil

from mwsdsp.backends.solver_process import Job, SolverProcess
from mwsdsp.bench.attempt import attempt
from mwsdsp.bench.trials import Record, Trial
from mwsdsp.errors import MwsdspError, SolverError
from mwsdsp.kernels import loading
from mwsdsp.support.deadline import Deadline

SAMPLE_SECONDS = 0.2

#: The time for what precedes a run's clock: starting Python, loading the matrix, compiling the kernels.
PREPARATION_SECONDS = 900.0

#: With no memory limit in the study, a run may take this share of the machine's memory.
MEMORY_SHARE = 0.8

_compiling = threading.Lock()
_compiled = threading.Event()


class _Child:
    """One job in one process, watched from the calling thread."""

    def __init__(self, abandoned: Callable[[], bool], memory_limit: float | None = None) -> None:
        self._abandoned = abandoned
        self._memory_limit = memory_limit or MEMORY_SHARE * psutil.virtual_memory().total / 1e9
        self._pid: int | None = None
        self._deadline = Deadline().within(PREPARATION_SECONDS)
        self.peak_bytes = 0

    def call(self, job: Job, *arguments: Any) -> Any:
        """Return what ``job`` returns. It reports its process id and the seconds that it has left."""
        worker = SolverProcess("the run")
        with ThreadPoolExecutor(1) as pool, contextlib.closing(worker):
            outcome = pool.submit(worker.call, job, arguments, Deadline(), self._hear)
            while True:
                done = wait([outcome], SAMPLE_SECONDS).done
                self.peak_bytes = max(self.peak_bytes, self._resident_bytes())
                if done:
                    return outcome.result()
                if self._abandoned():
                    raise SolverError("the study was stopped")
                if self._deadline.expired():
                    raise SolverError("the run was killed: it hung, or overran its time limit and overtime")
                if self.peak_bytes > self._memory_limit * 1e9:
                    raise SolverError(
                        f"the run was killed: it took over {self._memory_limit:.3g} GB of memory"
                    )

    def _hear(self, news: tuple[int, float]) -> None:
        self._pid, self._deadline = news[0], Deadline().within(news[1])

    def _resident_bytes(self) -> int:
        total = 0
        with contextlib.suppress(psutil.Error):
            family = [root := psutil.Process(self._pid), *root.children(recursive=True)] if self._pid else []
            for process in family:
                with contextlib.suppress(psutil.Error):
                    total += process.memory_info().rss
        return total


def _compile(*_: Any) -> None:
    loading.load_all()


def _attempt(trial: Trial, _: Deadline, report: Callable[[tuple[int, float]], None]) -> Record:
    report((os.getpid(), PREPARATION_SECONDS))
    allowed = (trial.config.time_limit or math.inf) + trial.limits.overtime
    return attempt(trial, lambda: report((os.getpid(), allowed)))


def execute(trial: Trial, abandoned: Callable[[], bool]) -> Record:
    """Do one run, unless ``abandoned`` says that nobody waits for it any more. A failure is a record too."""
    child, started = _Child(abandoned, trial.limits.memory_limit), time.monotonic()
    try:
        if not trial.baseline:
            with _compiling:
                if not _compiled.is_set():
                    _Child(abandoned).call(_compile)
                    _compiled.set()
            started = time.monotonic()
        record: Record = child.call(_attempt, trial)
    except MwsdspError as error:
        record = {"status": "failed", "message": str(error)}
    return record | {
        "wall_seconds": round(time.monotonic() - started, 3),
        "peak_memory_mb": round(child.peak_bytes / 1e6),
    }
