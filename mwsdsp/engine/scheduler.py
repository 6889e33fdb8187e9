"""The scheduler, which runs the parts of a method a slice at a time.

`mwsdsp.engine.time_policy` says how they share the time.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from dataclasses import dataclass

from mwsdsp.engine.background import start_in_background
from mwsdsp.engine.run import Run
from mwsdsp.engine.time_policy import TIMING, Aim, Progress
from mwsdsp.engine.worker_pool import IDLE_SECONDS
from mwsdsp.kernels import kernel_loader


@dataclass(eq=False)
class Part:
    """A piece of a method that works in slices, so that it can take turns with others.

    Attributes
    ----------
    name
        Its name in the statistics and in warnings.
    start
        A function that begins the work. It gets the number of solver failures so far, and is called again
        after each.
    aim
        What it works for.
    weight
        Its share of the time, beside the weights of the other parts.
    is_due
        A function that says whether it has anything to do now.
    kernels
        The kernels that it needs before it starts.
    is_awaited
        Whether a run with no limit goes on until it is done.
    awaited_evidence
        The key in `Run.evidence` of its first bound, if a run with no limit should wait a while for that.
    runs_alone
        Whether it holds Python's lock so much that parts beside it would only slow it down.
    weighted_seconds
        Its seconds so far, each divided by its weight at the time.
    """

    name: str
    start: Callable[[int], Iterator[None]]
    aim: Aim
    weight: float
    is_due: Callable[[], bool] = lambda: True
    kernels: Sequence[str] = ()
    is_awaited: bool = False
    awaited_evidence: str | None = None
    runs_alone: bool = False
    weighted_seconds: float = 0.0
    is_busy: bool = False
    is_done: bool = False
    _slices: Iterator[None] | None = None

    def is_ready(self) -> bool:
        """Return whether a slice could start without waiting."""
        return self.is_due() and kernel_loader.is_loaded(*self.kernels)

    def advance(self, run: Run) -> None:
        """Do one slice. If a solver fails, the part starts again, a few times."""
        work = f"the part {self.name}"
        slices = self._slices
        self._slices = None  # It stays so if the slice fails, and the next call then starts anew.
        with run.timed("parts", self.name), run.tolerating_solver_failure(work):
            if slices is None:
                slices = self.start(run.failures[work])
            try:
                next(slices)
            except StopIteration:
                self.is_done = True
            self._slices = slices
        if self._slices is None and run.has_given_up(work):
            self.is_done = True


class _Scheduler:
    """A weighted fair scheduler: each thread takes the free part that has used the least of its share."""

    def __init__(self, run: Run, parts: list[Part]) -> None:
        self._run = run
        self._parts = parts
        self._lock = threading.Lock()
        self.progress = Progress(run)
        self.stop_reason: str | None = None

    def serve(self) -> None:
        """Run slices in the calling thread until the run ends."""
        try:
            while not self._run.is_over and self.stop_reason is None:
                part = self._take_part()
                if part is None:
                    time.sleep(IDLE_SECONDS)
                else:
                    self._run_slice(part)
        except BaseException:
            self.stop_reason = "failed"
            raise

    def _take_part(self) -> Part | None:
        """Return the part whose turn it is and mark it as busy, or return None if none can start."""
        with self._lock:
            unfinished = [part for part in self._parts if not part.is_done]
            self._check_for_stall(unfinished)
            if any(part.is_busy and part.runs_alone for part in unfinished):
                return None
            available = [part for part in unfinished if part.is_ready() and not part.is_busy]
            if not available:
                return None
            chosen = min(available, key=lambda part: part.weighted_seconds)
            chosen.is_busy = True
            # A part that waits, or wants more than one thread can give, saves up little time for later.
            for part in unfinished:
                part.weighted_seconds = max(part.weighted_seconds, chosen.weighted_seconds - TIMING.credit)
            return chosen

    def _run_slice(self, part: Part) -> None:
        start = time.monotonic()
        part.advance(self._run)
        with self._lock:
            seconds = time.monotonic() - start
            part.weighted_seconds += seconds / self.progress.current_weight(part.aim, part.weight)
            part.is_busy = False
        if kernel_loader.is_compiling():
            rest = TIMING.compiling_rest_factor * (time.monotonic() - start)
            self._run.deadline.stop.wait(min(rest, TIMING.max_rest_seconds))

    def _check_for_stall(self, unfinished: list[Part]) -> None:
        if kernel_loader.is_compiling() or not all(
            kernel_loader.is_loaded(*part.kernels) for part in unfinished
        ):
            self.progress.restart()
        self.progress.observe()
        awaits_bound = any(
            part.awaited_evidence and part.awaited_evidence not in self._run.evidence for part in unfinished
        )
        awaits_part = any(part.is_awaited for part in unfinished)
        has_stalled = self.progress.has_stalled(awaits_bound) and not awaits_part
        if has_stalled or all(part.aim is Aim.HELP for part in unfinished):
            self.stop_reason = "stalled"


def run_in_threads(run: Run, parts: list[Part], threads: int) -> str:
    """Run ``parts`` on so many threads until the gap closes, the time ends or progress stalls."""
    scheduler = _Scheduler(run, parts)
    outcomes = []
    for _ in range(threads):
        _, outcome = start_in_background(scheduler.serve)
        outcomes.append(outcome)
    wait(outcomes)
    for outcome in outcomes:
        outcome.result()  # This raises what the thread raised.
    if scheduler.stop_reason == "stalled" and scheduler.progress.is_tightening:
        for part in parts:
            if part.aim is Aim.BOUND and not part.is_done:
                run.count("parts", part.name, calls=0, seconds=0, tightening=1)
    return scheduler.stop_reason or "time_limit"


def run_in_rounds(run: Run, parts: list[Part], rounds: int) -> str:
    """Give each part one slice a round, in a fixed order, so that the clock has no say in the result."""
    for _ in range(rounds):
        for part in parts:
            if run.is_over:
                return "time_limit"
            if not part.is_done and kernel_loader.load(run.deadline, *part.kernels):
                part.advance(run)
    return "iteration_limit"
