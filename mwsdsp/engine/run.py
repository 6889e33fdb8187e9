"""The shared state of one solve: the best solution, the bounds, the clock and the records."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.backends.roles import Solvers
from mwsdsp.blocks import Block, Mask
from mwsdsp.config import Config
from mwsdsp.engine.hooks import NO_HOOKS, Hooks
from mwsdsp.engine.round_log import show_round
from mwsdsp.engine.worker_pool import WorkerPool
from mwsdsp.errors import SolverError
from mwsdsp.problems.base import Problem
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.result import RoundRecord, TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.gaps import GAP_FLOOR, allowed_absolute_gap, is_closed

logger = logging.getLogger("mwsdsp")

#: Relative differences below this are not improvements.
MIN_IMPROVEMENT = 1e-13

#: Work in which a solver has failed this often is left out for the rest of the run.
MAX_FAILURES = 3

#: A proof aims at this share of the allowed gap, which leaves the rest for rounding errors.
GAP_SAFETY_FACTOR = 0.9

#: A run remembers this many of the good answers that the problem did not allow.
MAX_SUGGESTIONS = 8

#: The figures of a run, by group, name and kind: for example ``["pricing"]["whole"]["calls"]``.
Statistics = dict[str, dict[str, dict[str, float]]]


class Incumbent(NamedTuple):
    """A solution and its value. The ``bonus`` is what the auxiliary variables of a user's models add."""

    blocks: list[Block]
    value: float
    bonus: float


class ExpectedBound(NamedTuple):
    """A bound that exact pricing had no time for, and about the seconds that the run would need for it."""

    bound: float
    seconds: float


class Run:
    """The state of one solve, in the units of its `Problem`. Any thread may call any method.

    Attributes
    ----------
    solution, objective, bonus
        The best solution so far, as in `Incumbent`.
    has_solution
        False while not even the empty answer is known to be allowed. The ``objective`` is then a value
        below that of every solution.
    suggestions
        Good answers that the problem did not allow as they were.
    bounds, evidence
        By source: what is proven, and what a certificate of it is made from.
    expected_bound
        What more time would prove, if that is known.
    owns_time_limit
        Whether the time limit is the user's to change, and not a part of that of `discover`.
    """

    def __init__(
        self,
        problem: Problem,
        config: Config,
        solvers: Solvers,
        started: float,
        deadline: Deadline,
        hooks: Hooks = NO_HOOKS,
    ) -> None:
        self.problem = problem
        self.config = config
        self.hooks = hooks
        self.solvers = solvers
        self.worker_pool = WorkerPool()
        self.lock = threading.RLock()

        self.started = started
        self.deadline = deadline
        self.owns_time_limit = True

        self.solution: list[Block] = []
        self.objective = problem.floor
        self.bonus = 0.0
        self.has_solution = problem.allows_empty
        self.suggestions: deque[list[Block]] = deque(maxlen=MAX_SUGGESTIONS)

        self.bounds = problem.first_bounds()
        self.evidence: dict[str, Any] = {}
        self.wants_certificate = False
        self.expected_bound: ExpectedBound | None = None

        self.trace: list[TracePoint] = []
        self.rounds: list[RoundRecord] = []
        self.warnings: list[str] = []
        self.failures: Counter[str] = Counter()
        self.statistics: Statistics = {}

    @property
    def answer(self) -> Incumbent:
        """The best solution as it stands. With no solution, its value is 0."""
        with self.lock:
            if not self.has_solution:
                return Incumbent(self.solution, 0.0, self.bonus)
            return Incumbent(self.solution, self.objective, self.bonus)

    @property
    def upper_bound(self) -> float:
        """The least proven bound, which is never less than the objective."""
        with self.lock:
            least_bound = min(self.bounds.values())
            if not self.has_solution:
                return least_bound
            return max(self.objective, least_bound)

    @property
    def is_optimal(self) -> bool:
        """Whether the proven gap is within the configured one, so that the solution is optimal."""
        if not self.has_solution:
            return False
        offset = self.problem.offset
        return is_closed(self.objective + offset, self.upper_bound + offset, self.config.gap)

    @property
    def calls_user_code(self) -> bool:
        """Whether the method calls functions of the user's, which may never return."""
        return any(self.hooks)

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proven that there is no solution."""
        return not self.has_solution and self.upper_bound < self.problem.least

    @property
    def is_over(self) -> bool:
        """Whether there is nothing left to gain, or no time left to gain it."""
        return self.deadline.expired() or self.is_optimal or self.is_infeasible

    def is_confirmed(self, answer: Incumbent) -> bool:
        """Return whether the ``answer`` needs no further check, and so may be called optimal."""
        return True

    def cutoff(self) -> float:
        """Return the value that closes the gap once no solution is proven to weigh more."""
        if not self.has_solution:
            return self.objective
        objective = self.objective
        allowed_gap = allowed_absolute_gap(objective + self.problem.offset, self.config.gap)
        return objective + GAP_SAFETY_FACTOR * max(allowed_gap, self.problem.step)

    def elapsed(self) -> float:
        """Return the seconds since the moment from which the time limit counts."""
        return time.monotonic() - self.started

    def state(self, source: str) -> TracePoint:
        """Return the present objective and bound, in the user's units."""
        objective = self.problem.in_user_units(self.answer.value)
        bound = self.problem.in_user_units(self.upper_bound)
        return TracePoint(round(self.elapsed(), 4), objective, bound, source)

    def rng(self, *stream: int) -> np.random.Generator:
        """Return a random number generator that depends on the seed and on ``stream`` alone."""
        return np.random.default_rng([self.config.seed, *stream])

    def offer(self, blocks: Iterable[Block], source: str, bonus: float | None = None) -> float:
        """Keep ``blocks`` if they beat the best solution and are allowed, and return their value.

        A solution of the user's own master or formulation is trusted, and comes with any ``bonus``.
        """
        problem = self.problem
        solution = problem.clean_solution(blocks)
        value = problem.total(solution) + (bonus or 0)
        if len(solution) > problem.k or problem.rules.clashes(solution, problem.shape).any():
            raise SolverError(f"{source} returned submatrices that overlap or are too many")
        if problem.is_barred(solution):
            return 0.0
        if self._is_improvement(value) and bonus is None:
            allowed = [block for block in solution if problem.allows(block)]
            if len(allowed) < len(solution):
                self.suggestions.append(solution)
                return self.offer(allowed, source)
            if not problem.allows_together(solution):
                self.suggestions.append(solution)
                return 0.0
        total_bonus = (bonus or 0.0) + problem.auxiliary_gain(solution)
        with self.lock:
            if self._is_improvement(value):
                self._replace_incumbent(Incumbent(solution, value, total_bonus))
                self._drop_refuted_bounds()
                self._extend_trace(source)
        return value

    def prove(self, bound: float, source: str, exact: bool = False) -> None:
        """Record that no solution weighs more than ``bound``. An ``exact`` 0 gets no margin for rounding."""
        if bound == -np.inf and not self.has_solution:
            bound = self.problem.floor
        if not np.isfinite(bound):
            return
        is_exact_zero = exact and bound <= 0
        bound = 0.0 if is_exact_zero else self.problem.safe_bound(float(bound))
        with self.lock:
            previous_bound = self.upper_bound
            self.bounds[source] = min(bound, self.bounds.get(source, bound))
            self._drop_refuted_bounds()
            if self.upper_bound < previous_bound:
                self._extend_trace(source)

    def search_core(self, pricing: PricingProblem) -> list[Block] | None:
        """Return good blocks for the pricing stage ``core``, or None if that stage's own search serves."""
        return None

    def choose_rows(self, sets: Mask, target: float, source: str) -> float | None:
        """Offer a good solution with these column sets, and return a bound on all that use every set.

        The bound need not be tight at or below the ``target``, or if that is -inf. Return None if the rules
        alone decide the rows.
        """
        return None

    def record_round(self, lp_value: float | None, candidates: int, stage: str, node: int = 0) -> None:
        """Add a round to the log, with the state that it has left."""
        with self.lock:
            now = self.state(stage)
            if lp_value is not None:
                lp_value = self.problem.in_user_units(lp_value)
            record = RoundRecord(now.time, lp_value, now.upper_bound, now.objective, candidates, stage, node)
            self.rounds.append(record)
            if self.config.verbose:
                show_round(len(self.rounds), record)

    def warn(self, message: str) -> None:
        """Log the message and keep it for the result, once however often it comes."""
        with self.lock:
            if message not in self.warnings:
                self.warnings.append(message)
                logger.warning(message)

    @contextmanager
    def tolerating_solver_failure(self, work: str) -> Iterator[None]:
        """Let a solver's failure end this ``work`` with a warning, and not the run."""
        try:
            yield
        except (SolverError, MemoryError) as error:
            with self.lock:
                self.failures[work] += 1
            self.count("failures", work, count=1)
            cause = str(error) or "the memory ran out"
            self.warn(f"{work}: {cause}")

    def has_given_up(self, work: str) -> bool:
        """Return whether this ``work`` has failed too often to try again."""
        return self.failures[work] >= MAX_FAILURES

    def count(self, group: str, name: str, **amounts: float) -> None:
        """Add to the figures that the result lists under ``statistics[group][name]``."""
        with self.lock:
            figures = self.statistics.setdefault(group, {}).setdefault(name, {})
            for key, amount in amounts.items():
                figures[key] = figures.get(key, 0) + amount

    @contextmanager
    def timed(self, group: str, name: str) -> Iterator[None]:
        """Count one call and its seconds."""
        start = time.monotonic()
        self.count(group, name, calls=1, seconds=0)
        try:
            yield
        finally:
            self.count(group, name, seconds=time.monotonic() - start)

    def copy_statistics(self) -> Statistics:
        """Return a copy of the statistics that later counts do not change."""
        copied: Statistics = {}
        with self.lock:
            for group, table in self.statistics.items():
                copied[group] = {name: dict(figures) for name, figures in table.items()}
        return copied

    def _is_improvement(self, value: float) -> bool:
        if not self.has_solution:
            return value > -np.inf
        return value > self.objective + abs(self.objective) * MIN_IMPROVEMENT

    def _replace_incumbent(self, incumbent: Incumbent) -> None:
        self.solution, self.objective, self.bonus = incumbent
        self.has_solution = True

    def _drop_refuted_bounds(self) -> None:
        if not self.has_solution:
            return
        least_valid_bound = self.objective - abs(self.objective) * GAP_FLOOR
        for source, bound in list(self.bounds.items()):
            if bound < least_valid_bound:
                del self.bounds[source]
                self.warn(f"a solution beats the {source} bound, so it is ignored; check that solver")

    def _extend_trace(self, source: str) -> None:
        self.trace.append(self.state(source))
        logger.debug("%s", self.trace[-1])
