"""Running the parts of a method, a slice at a time. `mwsdsp.engine.time_policy` says how they share the time."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import wait
from dataclasses import dataclass

from mwsdsp.engine.background import in_background
from mwsdsp.engine.run import Run
from mwsdsp.engine.time_policy import TIMING, Aim, Progress
from mwsdsp.engine.worker_pool import IDLE_SECONDS
from mwsdsp.kernels import loading

#: The parts that work on the bound until they can do no better.
BOUNDING_PARTS = ("low-rank", "exact")


@dataclass(eq=False)
class Part:
    """Work that comes in slices.

    Attributes
    ----------
    start
        Begins the work. After a solver's failure it is called again, with the number of failures.
    weight
        Its share of the time, beside the weights of the other parts.
    kernels
        Those that it needs before it starts.
    is_awaited
        Whether a run with no limit goes on until it is done.
    runs_alone
        Whether it holds Python's lock so much that parts beside it would only slow it down.
    used
        Its seconds so far, each divided by its claim at the time.
    """

    name: str
    start: Callable[[int], Iterator[None]]
    aim: Aim
    weight: float
    is_due: Callable[[], bool] = lambda: True
    kernels: Sequence[str] = ()
    is_awaited: bool = False
    runs_alone: bool = False
    used: float = 0.0
    busy: bool = False
    done: bool = False
    _slices: Iterator[None] | None = None

    def is_ready(self) -> bool:
        """Whether a slice could start without waiting."""
        return self.is_due() and loading.is_loaded(*self.kernels)

    def advance(self, run: Run) -> None:
        """Do one slice. If a solver fails, the part starts again, a few times."""
        work, slices, self._slices = f"the part {self.name}", self._slices, None
        with run.timed("parts", self.name), run.tolerating_solver_failure(work):
            slices = slices or self.start(run.failures[work])
            self.done, self._slices = next(slices, self) is self, slices
        self.done |= self._slices is None and run.has_given_up(work)


class _Scheduler:
    """Each lane takes the free part that has used the least of its share."""

    def __init__(self, run: Run, parts: list[Part]) -> None:
        self._run, self._parts, self._lock = run, parts, threading.Lock()
        self.progress = Progress(run)
        self.reason: str | None = None

    def _take(self) -> Part | None:
        with self._lock:
            left = [part for part in self._parts if not part.done]
            self._watch(left)
            if any(part.busy and part.runs_alone for part in left):
                return None
            ready = [part for part in left if part.is_ready()]
            chosen = min((part for part in ready if not part.busy), key=lambda part: part.used, default=None)
            if chosen:
                chosen.busy = True
                # A part that waits, or wants more than one lane can give, saves up little time for later.
                for part in left:
                    part.used = max(part.used, chosen.used - TIMING.credit)
            return chosen

    def _watch(self, left: list[Part]) -> None:
        if loading.is_compiling() or not all(loading.is_loaded(*part.kernels) for part in left):
            self.progress.restart()
        self.progress.observe()
        # The first bound that beats the positive sum takes a while, and on sparse data it may never come.
        awaits_bound = "low-rank" not in self._run.evidence and any(part.name == "low-rank" for part in left)
        has_stalled = self.progress.has_stalled(awaits_bound) and not any(part.is_awaited for part in left)
        if has_stalled or all(part.aim is Aim.HELP for part in left):
            self.reason = "stalled"

    def lane(self) -> None:
        try:
            while not self._run.over and self.reason is None:
                if (part := self._take()) is None:
                    time.sleep(IDLE_SECONDS)
                    continue
                start = time.monotonic()
                part.advance(self._run)
                with self._lock:
                    part.used += (time.monotonic() - start) / self.progress.claim(part.aim, part.weight)
                    part.busy = False
                if loading.is_compiling():
                    self._run.deadline.stop.wait(min(TIMING.yielding * (time.monotonic() - start), 1.0))
        except BaseException:
            self.reason = "failed"
            raise


def run_in_lanes(run: Run, parts: list[Part], lanes: int) -> str:
    """Run ``parts`` on ``lanes`` threads until the gap closes, the time ends or progress stalls."""
    scheduler = _Scheduler(run, parts)
    outcomes = [in_background(scheduler.lane)[1] for _ in range(lanes)]
    wait(outcomes)
    for outcome in outcomes:
        outcome.result()
    if scheduler.reason == "stalled" and scheduler.progress.is_tightening:
        for part in parts:
            if part.name in BOUNDING_PARTS and part.aim is Aim.BOUND and not part.done:
                run.count("parts", part.name, calls=0, seconds=0, tightening=1)
    return scheduler.reason or "time_limit"


def run_in_rounds(run: Run, parts: list[Part], rounds: int) -> str:
    """Give each part one slice a round, in a fixed order, so that the clock has no say in the result."""
    for _ in range(rounds):
        for part in parts:
            if run.over:
                return "time_limit"
            if not part.done and loading.load(run.deadline, *part.kernels):
                part.advance(run)
    return "iteration_limit"
