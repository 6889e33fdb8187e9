"""Every decision about time in a run: who gets a core, how much of a proof is tried, and when to stop.

The searches and the proofs work in slices and know no clock. They ask here.
"""

import math
import time
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

from mwsdsp.engine.run import Run


class DollAccuracy(NamedTuple):
    """How well the dolls are made. With less care they come sooner, and the search above them takes longer.

    Attributes
    ----------
    slack
        A doll is solved to within this share of the floor.
    budget
        That doubles each time that a doll has used this share of its neighbours' nodes.
    fitting_steps
        The steps of the shifts at each depth.
    """

    slack: float
    budget: float
    fitting_steps: int


@dataclass(frozen=True)
class Timing:
    """The tuning of this module.

    Attributes
    ----------
    better
        The share by which the objective must rise to count as improved.
    fresh_share, fresh_claim
        For this share of the run after an improvement, the search's claim is so many times its weight.
    credit
        The seconds that a part of weight 1 can save up.
    yielding
        While kernels are compiled, a lane rests this many times as long as it has worked.
    stall_share, stall_seconds, stall_seconds_per_cell
        With no time limit, a run ends when the solution has not improved, nor the gap shrunk by that share,
        for so long, plus half the time that it took to get there.
    proof_seconds
        With no time limit, the most that a shrinking gap prolongs that wait, and that one proof may take.
    underestimate
        How many times longer than its estimate a proof may take, with the search running beside it.
    trial_share
        The share of the time left for a first bound, in case the estimate falls short.
    proof_share
        A full proof starts once it needs less than this share of the time so far, or more of the time left.
    least_gain
        The share of what is still open that a search from a higher floor must close.
    halvings
        The steps in looking for that floor.
    fitting_gain
        How many times faster a search is expected to be once its shifts are fitted.
    care, hurry
        How well the dolls are made: as a rule, and if the proof needs much of the time that is left.
    slice_seconds
        The time of a slice of exact pricing, until one has been timed.
    dolls_overrun, proof_overrun
        The dolls, and all work on a proof, are given up if they seem to need so many times the time left.
    """

    better: float = 1e-5
    fresh_share: float = 0.2
    fresh_claim: float = 3.0
    credit: float = 0.1
    yielding: float = 4.0
    stall_share: float = 0.03
    stall_seconds: float = 0.7
    stall_seconds_per_cell: float = 4e-6
    proof_seconds: float = 8.0
    underestimate: float = 1.8
    trial_share: float = 0.3
    proof_share: float = 0.4
    least_gain: float = 0.2
    halvings: int = 3
    fitting_gain: float = 50.0
    care: DollAccuracy = DollAccuracy(0.007, 0.5, 8)  # noqa: RUF009
    hurry: DollAccuracy = DollAccuracy(0.02, 0.15, 4)  # noqa: RUF009
    slice_seconds: float = 0.015
    dolls_overrun: float = 8.0
    proof_overrun: float = 20.0


TIMING = Timing()


class Aim(Enum):
    """What a part of a method works for. One that only helps another is never done."""

    SOLUTION = "solution"
    BOUND = "bound"
    HELP = "help"


class Progress:
    """Watches a run, and says how the cores are shared and when more time would be wasted."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._objective, self._gap, self._bound = run.problem.floor, math.inf, math.inf
        self.restart()

    def restart(self) -> None:
        """Count from now."""
        self._began = self._improved = self._progressed = self._tightened = time.monotonic()

    def observe(self) -> None:
        """Take note of the objective and the bound."""
        now, objective, bound = time.monotonic(), self._run.objective, self._run.upper_bound
        if improved := objective > self._objective + abs(self._objective) * TIMING.better:
            self._objective, self._improved = objective, now
        if improved or bound - objective < self._gap * (1 - TIMING.stall_share):
            self._gap, self._progressed = bound - objective, now
        if bound < self._bound:
            self._bound, self._tightened = bound, now

    def claim(self, aim: Aim, weight: float) -> float:
        """A part's claim on the time. The search gets more while it keeps finding better solutions."""
        now = time.monotonic()
        is_fresh = now - self._improved < TIMING.fresh_share * (now - self._began)
        return weight * TIMING.fresh_claim if aim is Aim.SOLUTION and is_fresh else weight

    def has_stalled(self, awaits_bound: bool) -> bool:
        """Whether a run with no limit should end. A first bound that it awaits gets a proof's time."""
        now = time.monotonic()
        is_overdue = now > self._stalls_at(self._improved) + TIMING.proof_seconds
        has_stalled = is_overdue or (now > self._stalls_at(self._progressed) and not awaits_bound)
        return has_stalled and not self._run.config.time_limit

    def _stalls_at(self, progressed: float) -> float:
        patience = TIMING.stall_seconds + TIMING.stall_seconds_per_cell * self._run.problem.weights.size
        return progressed + patience + (progressed - self._began) / 2

    @property
    def is_tightening(self) -> bool:
        """Whether the bound fell in the second half of the run."""
        return self._tightened > (self._began + time.monotonic()) / 2


class Effort(Protocol):
    """What a search with dolls knows of its own work, in slices."""

    @property
    def slice_seconds(self) -> float:
        """How long one thread takes for a slice."""

    def spent(self) -> float:
        """The work so far."""

    def fitting_work(self) -> float:
        """The work of fitting the shifts."""

    def projected_work(self) -> float:
        """A low estimate of the work that is left, while the dolls are being built."""

    def search_work(self, floor: float) -> float:
        """An estimate of the work of a search above ``floor``."""


class PricingBudget:
    """How much of one exact pricing the time allows. With no ``run`` and no limit on ``slices``, all of it.

    Attributes
    ----------
    ceiling
        A bound on the profit above this is of no use.
    seconds_needed
        About how long the whole pricing takes, as far as that is known.
    needs_fit
        Whether guessed shifts were not enough. The next pricing then does not try them.
    """

    def __init__(
        self,
        run: Run | None = None,
        is_awaited: bool = True,
        slices: float = math.inf,
        ceiling: float = math.inf,
    ) -> None:
        self._run, self._is_awaited, self._slices, self.ceiling = run, is_awaited, slices, ceiling
        self._lacks_fit, self._built, self.seconds_needed, self.needs_fit = False, 0.0, 0.0, False
        self.care = TIMING.care

    def expect_at_least(self, work: float, fitting_work: float) -> None:
        """Take note of the most hopeful estimate, before any pricing."""
        self.seconds_needed, self.needs_fit = (
            work * TIMING.slice_seconds / self._threads,
            work > 2 * fitting_work,
        )

    def next(self, slices: float, ceiling: float) -> "PricingBudget":
        """The pace of the next pricing, which learns from this one."""
        pace = PricingBudget(self._run, self._is_awaited, slices, ceiling)
        pace.needs_fit, pace.seconds_needed = self.needs_fit, self.seconds_needed
        if self.seconds_needed > TIMING.proof_share * self.seconds_left():
            pace.care = TIMING.hurry
        return pace

    @property
    def _threads(self) -> int:
        return self._run.worker_pool.size if self._run else 1

    def seconds_left(self) -> float:
        """The time that a proof may still take. A counted run has no clock."""
        if not (run := self._run) or run.config.iterations:
            return math.inf
        left = run.deadline.remaining()
        return left if run.config.time_limit or self._is_awaited else min(left, TIMING.proof_seconds)

    def _seconds(self, search: Effort, work: float) -> float:
        return work * search.slice_seconds * TIMING.underestimate / self._threads

    def _allowed(self, search: Effort, spent: float) -> float:
        return min(self._slices - spent, self.seconds_left() / self._seconds(search, 1))

    def _expect(self, search: Effort, work: float) -> None:
        work = search.fitting_work() + work / TIMING.fitting_gain if self._lacks_fit else work
        self.seconds_needed = self._seconds(search, work)

    def allows_fit(self, search: Effort) -> bool:
        """Whether there is time to fit the shifts, which the search has found would pay."""
        self.needs_fit, self._lacks_fit = True, search.fitting_work() >= self._allowed(search, 0)
        return not self._lacks_fit

    def allows_dolls(self, search: Effort) -> bool:
        """Whether to go on building dolls. Their costs vary widely, so they get the benefit of the doubt."""
        self._expect(search, projected := search.projected_work())
        self._built = search.spent()
        return projected <= TIMING.dolls_overrun * self._allowed(search, self._built)

    def floor_for(self, search: Effort, best: float, bound: float, reach: float) -> float | None:
        """The lowest floor from ``best`` up that there is time to search above; None if it is of no use.

        ``bound`` is what is proven so far. The floor rises by ``reach`` at most.
        """
        if (allowed := self._allowed(search, search.spent() - self._built)) == math.inf:
            return best
        self._expect(search, self._built + (needed := search.search_work(best)))
        allowed = max(allowed * (TIMING.trial_share if reach and bound == math.inf else 1), 1)
        if needed <= allowed:
            return best
        low, high = 0.0, min(reach, (1 - TIMING.least_gain) * (min(bound, self.ceiling) - best))
        if high <= 0 or not self.seconds_left() or search.search_work(best + high) > allowed:
            return None
        for _ in range(TIMING.halvings):
            middle = (2 * low + high) / 3
            low, high = (middle, high) if search.search_work(best + middle) > allowed else (low, middle)
        return best + high

    def is_proof_due(self, descent_seconds: float, is_worthwhile: bool) -> bool:
        """Whether a full proof cannot wait for one more descent, or is cheap and ``is_worthwhile``."""
        if not self._run or self._run.config.iterations:
            return False
        is_late = 2 * descent_seconds + self.seconds_needed / TIMING.proof_share > self.seconds_left()
        return is_late or (is_worthwhile and self.seconds_needed < TIMING.proof_share * self._run.elapsed())

    @property
    def is_hopeless(self) -> bool:
        """Whether better duals would not bring the proof within the time."""
        return self.seconds_needed > TIMING.proof_overrun * self.seconds_left()
