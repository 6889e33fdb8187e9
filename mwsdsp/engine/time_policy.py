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
    """The accuracy of the Russian dolls. With less they come sooner, and the search above them takes longer.

    Attributes
    ----------
    slack
        A doll is solved to within this share of the search's threshold.
    budget
        The slack doubles each time that a doll has used this share of its neighbours' nodes.
    fitting_steps
        The number of gradient steps on the shifts at each depth.
    """

    slack: float
    budget: float
    fitting_steps: int


@dataclass(frozen=True)
class Timing:
    """The parameters of the decisions about time."""

    #: The objective must rise by this share to count as improved.
    min_improvement: float = 1e-5
    #: For this share of the run after an improvement, the weight of a search is so many times larger.
    boost_share: float = 0.2
    boost_factor: float = 3.0
    #: A part of weight 1 can save up this many seconds.
    credit: float = 0.1
    #: While kernels are compiled, a thread rests this many times as long as it has worked, up to a limit.
    compiling_rest_factor: float = 4.0
    max_rest_seconds: float = 1.0

    #: With no time limit, a run ends when the solution has not improved, nor the gap shrunk by this share,
    #: for so many seconds, plus so many for each cell, plus half the time that it took to get there.
    stall_share: float = 0.03
    stall_seconds: float = 0.7
    stall_seconds_per_cell: float = 4e-6
    #: With no time limit, a shrinking gap prolongs that wait by at most this, and one proof may take as long.
    proof_seconds: float = 8.0

    #: A proof may take this many times longer than its estimate, with the search running beside it.
    estimate_margin: float = 1.8
    #: A first bound gets this share of the time left, in case the estimate falls short.
    trial_share: float = 0.3
    #: A full proof starts once it needs less than this share of the time so far, or more of the time left.
    proof_share: float = 0.4
    #: A search above a raised threshold must close at least this share of what is still open.
    min_gain: float = 0.2
    #: That threshold is found in so many steps of bisection.
    bisection_steps: int = 3
    #: A search is expected to be this many times faster once its shifts are fitted.
    fitting_speedup: float = 50.0
    #: Shifts are fitted at once if the search needs at least this many times the work of fitting them.
    min_work_per_fit: float = 2
    #: The accuracy of the dolls as a rule, and if the proof needs much of the time that is left.
    doll_accuracy: DollAccuracy = DollAccuracy(slack=0.007, budget=0.5, fitting_steps=8)  # noqa: RUF009
    hurried_doll_accuracy: DollAccuracy = DollAccuracy(0.02, 0.15, 4)  # noqa: RUF009
    #: A slice of exact pricing is taken to last this long, until one has been timed.
    slice_seconds: float = 0.015
    #: The dolls, and all work on a proof, are given up if they seem to need so many times the time left.
    dolls_overrun: float = 8.0
    proof_overrun: float = 20.0


TIMING = Timing()


class Aim(Enum):
    """The purpose of a part of a method."""

    #: It improves the solution.
    SOLUTION = "solution"
    #: It tightens the bound until it can do no better.
    BOUND = "bound"
    #: It prepares the ground for the other parts.
    SETUP = "setup"
    #: It only works on the jobs of other parts, and so is never done.
    HELP = "help"


class Progress:
    """A monitor of a run, which says how the cores are shared and when more time would be wasted."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._objective = run.problem.floor
        self._gap = math.inf
        self._bound = math.inf
        self.restart()

    def restart(self) -> None:
        """Count all times from now."""
        now = time.monotonic()
        self._started_at = now
        self._improved_at = now
        self._progressed_at = now
        self._tightened_at = now

    def observe(self) -> None:
        """Record when the objective, the gap and the bound last improved."""
        now = time.monotonic()
        objective = self._run.objective
        bound = self._run.upper_bound
        has_improved = objective > self._objective + abs(self._objective) * TIMING.min_improvement
        if has_improved:
            self._objective = objective
            self._improved_at = now
        if has_improved or bound - objective < self._gap * (1 - TIMING.stall_share):
            self._gap = bound - objective
            self._progressed_at = now
        if bound < self._bound:
            self._bound = bound
            self._tightened_at = now

    def current_weight(self, aim: Aim, weight: float) -> float:
        """Return a part's weight at this moment. A search gets more while it finds better solutions."""
        now = time.monotonic()
        has_just_improved = now - self._improved_at < TIMING.boost_share * (now - self._started_at)
        if aim is Aim.SOLUTION and has_just_improved:
            return weight * TIMING.boost_factor
        return weight

    def has_stalled(self, awaits_bound: bool) -> bool:
        """Return whether a run with no limit should end. A first bound that it awaits gets a proof's time."""
        if self._run.config.time_limit:
            return False
        now = time.monotonic()
        if now > self._stall_time(self._improved_at) + TIMING.proof_seconds:
            return True
        return now > self._stall_time(self._progressed_at) and not awaits_bound

    def _stall_time(self, progressed_at: float) -> float:
        """Return the moment at which the run stalls, if it makes no progress after ``progressed_at``."""
        min_wait = TIMING.stall_seconds + TIMING.stall_seconds_per_cell * self._run.problem.weights.size
        return progressed_at + min_wait + (progressed_at - self._started_at) / 2

    @property
    def is_tightening(self) -> bool:
        """Whether the bound fell in the second half of the run."""
        return self._tightened_at > (self._started_at + time.monotonic()) / 2


class Effort(Protocol):
    """The estimates that a search with Russian dolls has of its own work, in slices."""

    @property
    def slice_seconds(self) -> float:
        """The time that one thread takes for a slice."""

    def spent(self) -> float:
        """Return the work so far."""

    def fitting_work(self) -> float:
        """Return the work of fitting the shifts."""

    def projected_work(self) -> float:
        """Return a low estimate of the work that is left, while the dolls are being built."""

    def search_work(self, threshold: float, /) -> float:
        """Return an estimate of the work of a search above ``threshold``."""


class PricingBudget:
    """The work that the time allows one exact pricing. With no ``run`` and no ``slices``, it is unlimited.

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
        self._run = run
        self._is_awaited = is_awaited
        self._max_slices = slices
        self._was_fit_refused = False
        self._doll_work = 0.0
        self.ceiling = ceiling
        self.seconds_needed = 0.0
        self.needs_fit = False
        self.doll_accuracy = TIMING.doll_accuracy

    def expect_at_least(self, work: float, fitting_work: float) -> None:
        """Record the most hopeful estimate, before any pricing."""
        self.seconds_needed = work * TIMING.slice_seconds / self._threads
        self.needs_fit = work > TIMING.min_work_per_fit * fitting_work

    def plan_next(self, slices: float, ceiling: float) -> "PricingBudget":
        """Return the budget of the next pricing, which learns from this one."""
        budget = PricingBudget(self._run, self._is_awaited, slices, ceiling)
        budget.needs_fit = self.needs_fit
        budget.seconds_needed = self.seconds_needed
        if self.seconds_needed > TIMING.proof_share * self.seconds_left():
            budget.doll_accuracy = TIMING.hurried_doll_accuracy
        return budget

    @property
    def _threads(self) -> int:
        if self._run is None:
            return 1
        return self._run.worker_pool.size

    def seconds_left(self) -> float:
        """Return the time that a proof may still take. A counted run has no clock."""
        run = self._run
        if run is None or run.config.iterations:
            return math.inf
        if run.config.time_limit or self._is_awaited:
            return run.deadline.remaining()
        return min(run.deadline.remaining(), TIMING.proof_seconds)

    def _estimate_seconds(self, search: Effort, work: float) -> float:
        return work * search.slice_seconds * TIMING.estimate_margin / self._threads

    def _allowed_work(self, search: Effort, work_done: float) -> float:
        """Return the slices that both the limit on slices and the time still allow."""
        return min(self._max_slices - work_done, self.seconds_left() / self._estimate_seconds(search, 1))

    def _update_estimate(self, search: Effort, work: float) -> None:
        if self._was_fit_refused:  # With more time the shifts would be fitted.
            work = search.fitting_work() + work / TIMING.fitting_speedup
        self.seconds_needed = self._estimate_seconds(search, work)

    def allows_fit(self, search: Effort) -> bool:
        """Return whether there is time to fit the shifts, which the search has found would pay."""
        self._was_fit_refused = search.fitting_work() >= self._allowed_work(search, 0)
        self.needs_fit = True
        return not self._was_fit_refused

    def allows_dolls(self, search: Effort) -> bool:
        """Return whether to go on building dolls. Their costs vary widely, so the limit is generous."""
        projected = search.projected_work()
        self._update_estimate(search, projected)
        self._doll_work = search.spent()
        return projected <= TIMING.dolls_overrun * self._allowed_work(search, self._doll_work)

    def choose_cutoff(self, search: Effort, best: float, bound: float, max_rise: float) -> float | None:
        """Return the lowest threshold from ``best`` up that there is time to search above.

        ``bound`` is what is proven so far. Return None if no threshold within ``max_rise`` is of any use.
        """
        allowed = self._allowed_work(search, search.spent() - self._doll_work)
        if allowed == math.inf:
            return best
        needed = search.search_work(best)
        self._update_estimate(search, self._doll_work + needed)
        if max_rise and bound == math.inf:
            allowed *= TIMING.trial_share
        allowed = max(allowed, 1)
        if needed <= allowed:
            return best
        low = 0.0
        high = min(max_rise, (1 - TIMING.min_gain) * (min(bound, self.ceiling) - best))
        if high <= 0 or not self.seconds_left() or search.search_work(best + high) > allowed:
            return None
        for _ in range(TIMING.bisection_steps):
            trial = (2 * low + high) / 3  # A third of the way up, since a low threshold proves more.
            if search.search_work(best + trial) > allowed:
                low = trial
            else:
                high = trial
        return best + high

    def is_proof_due(self, descent_seconds: float, is_worthwhile: bool) -> bool:
        """Return whether a full proof cannot wait for one more descent, or is cheap and ``is_worthwhile``."""
        if self._run is None or self._run.config.iterations:
            return False
        next_descent_seconds = 2 * descent_seconds
        if next_descent_seconds + self.seconds_needed / TIMING.proof_share > self.seconds_left():
            return True
        return is_worthwhile and self.seconds_needed < TIMING.proof_share * self._run.elapsed()

    @property
    def is_hopeless(self) -> bool:
        """Whether better duals would not bring the proof within the time."""
        return self.seconds_needed > TIMING.proof_overrun * self.seconds_left()
