"""Sharing time and cores among the parts of the default method."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from mwsdsp.engine.run import Run
from mwsdsp.engine.tuning import limit_new_thread
from mwsdsp.kernels import loading

#: A part has paid off when it narrows the gap by this share, or raises the objective by this share.
PROGRESS, BETTER = 2e-3, 1e-5

#: A part's claim on the time halves once it has gone without progress for this share of the run.
PATIENCE_SHARE = 0.05

#: With no time limit, the run ends when the solution has not improved, nor the gap shrunk by this share,
#: for this long, plus so much for each cell, plus half the time that it took to get there.
STALL_SHARE, STALL_SECONDS, STALL_SECONDS_PER_CELL = 0.03, 0.7, 4e-6

#: A bound can go on shrinking the gap for many minutes, so it may prolong that wait by this much at most.
PROOF_SECONDS = 8.0

#: The parts that work on the bound until they can do no better.
BOUNDING_PARTS = ("low-rank", "exact")

#: Finding the solution comes first for this long. After that, a proof keeps its claim while it is fruitless.
SEARCH_SECONDS = 10.0

IDLE_SECONDS = 0.01


@dataclass(eq=False)
class Part:
    """Work that comes in slices.

    Attributes
    ----------
    weight
        Its claim on the time while it pays off.
    interpreted
        Whether it mostly holds Python's lock, so that two such parts would only hinder each other.
    is_help
        Whether it only lends a hand to another part, and so is never done.
    is_patient
        Whether its payoff comes all at once, so that a long run does not hold the wait against it.
    is_awaited
        Whether a run with no limit goes on until it is done.
    """

    name: str
    slices: Iterator[None]
    weight: float
    interpreted: bool
    is_due: Callable[[], bool] = lambda: True
    needs_kernels: bool = False
    is_help: bool = False
    is_patient: bool = False
    is_awaited: bool = False
    debt: float = 0.0
    fruitless: float = 0.0
    gain: float = 0.0
    busy: bool = False
    done: bool = False

    def is_ready(self) -> bool:
        """Whether a slice could start without waiting."""
        return self.is_due() and (loading.is_loaded() or not self.needs_kernels)

    def advance(self, run: Run) -> None:
        """Do one slice."""
        with run.timed("parts", self.name):
            self.done = next(self.slices, self) is self


class _Scheduler:
    """Each lane takes the free part with the least debt. Fruitless parts run up debt faster."""

    def __init__(self, run: Run, parts: list[Part]) -> None:
        self._run, self._parts, self._lock = run, parts, threading.Lock()
        self._began = self._improved = self._progressed = self._tightened = time.monotonic()
        self._objective, self._gap, self._bound = 0.0, math.inf, math.inf
        self._needs_kernels = any(part.needs_kernels for part in parts)
        self.reason: str | None = None

    def _take(self) -> Part | None:
        with self._lock:
            self._check_progress()
            blocked = any(part.busy and part.interpreted for part in self._parts)
            ready = [part for part in self._parts if not part.done and part.is_ready()]
            # A part that had to wait starts level with the others, not with all that time to its credit.
            level = min((part.debt for part in ready), default=0.0)
            for part in self._parts:
                part.debt = part.debt if part in ready else max(part.debt, level)
            free = [part for part in ready if not part.busy and not (blocked and part.interpreted)]
            if chosen := min(free, key=lambda part: part.debt, default=None):
                chosen.busy = True
            return chosen

    def _check_progress(self) -> None:
        now, run = time.monotonic(), self._run
        objective, bound = run.objective, run.upper_bound
        if self._needs_kernels and not loading.is_loaded():
            self._began = self._improved = self._progressed = now
        if improved := objective > self._objective * (1 + BETTER):
            self._objective, self._improved = objective, now
        if improved or bound - objective < self._gap * (1 - STALL_SHARE):
            self._gap, self._progressed = bound - objective, now
        if bound < self._bound:
            self._bound, self._tightened = bound, now
        is_overdue = now > self._stalls_at(self._improved) + PROOF_SECONDS
        stalled = is_overdue or now > self._stalls_at(self._progressed)
        # The first bound that beats the positive sum takes a while, and on sparse data it may never come.
        # Asked for alone, the bound runs to its end.
        bounding = any(part.name == "low-rank" and not part.done for part in self._parts)
        awaited = bounding and ((run.certificate is None and not is_overdue) or len(self._parts) == 1)
        awaited = awaited or any(part.is_awaited and not part.done for part in self._parts)
        if all(part.done or part.is_help for part in self._parts) or (
            stalled and not awaited and not run.config.time_limit
        ):
            self.reason = "stalled"

    def _stalls_at(self, progressed: float) -> float:
        patience = STALL_SECONDS + STALL_SECONDS_PER_CELL * self._run.problem.weights.size
        return progressed + patience + (progressed - self._began) / 2

    def note_tightening(self) -> None:
        """If the bound fell in the second half of the run, mark the parts that had more to do on it."""
        if self._tightened > (self._began + time.monotonic()) / 2:
            for part in self._parts:
                if part.name in BOUNDING_PARTS and not (part.done or part.is_help):
                    self._run.count("parts", part.name, calls=0, seconds=0, tightening=1)

    def _settle(self, part: Part, seconds: float, objective_before: float) -> None:
        run = self._run
        with self._lock:
            gain = run.take_gain()
            part.gain += gain
            part.fruitless += seconds
            improved = gain > 0 and run.objective > objective_before * (1 + BETTER)
            if (
                improved
                or (part.is_patient and run.elapsed() > SEARCH_SECONDS)
                or part.gain > PROGRESS * (run.upper_bound - run.objective)
            ):
                part.gain = part.fruitless = 0.0
            part.debt += seconds * (1 + part.fruitless / (PATIENCE_SHARE * run.elapsed() + 0.1)) / part.weight
            part.busy = False

    def lane(self) -> None:
        run = self._run
        try:
            while not run.over and self.reason is None:
                if (part := self._take()) is None:
                    time.sleep(IDLE_SECONDS)
                    continue
                start, objective = time.monotonic(), run.objective
                part.advance(run)
                self._settle(part, time.monotonic() - start, objective)
        except BaseException:
            self.reason = "failed"
            raise


def run_by_payoff(run: Run, parts: list[Part], lanes: int) -> str:
    """Run ``parts`` on ``lanes`` threads until the gap closes, the time ends or progress stalls."""
    scheduler = _Scheduler(run, parts)
    with ThreadPoolExecutor(lanes, initializer=limit_new_thread) as threads:
        for lane in [threads.submit(scheduler.lane) for _ in range(lanes)]:
            lane.result()
    if scheduler.reason == "stalled":
        scheduler.note_tightening()
    return scheduler.reason or "time_limit"


def run_in_rounds(run: Run, parts: list[Part], rounds: int) -> str:
    """Give each part one slice a round, in a fixed order, so that the clock has no say in the result."""
    for _ in range(rounds):
        for part in parts:
            if run.over:
                return "time_limit"
            if not part.done:
                part.advance(run)
    return "iteration_limit"
