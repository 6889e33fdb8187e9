"""What the parts of one solve share: the best solution, the bounds, the clock and the records."""

import logging
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.backends.roles import Solvers
from mwsdsp.blocks import Block
from mwsdsp.config import Config
from mwsdsp.engine.hooks import NO_HOOKS, Hooks
from mwsdsp.engine.round_log import show_round
from mwsdsp.engine.worker_pool import WorkerPool
from mwsdsp.errors import SolverError
from mwsdsp.problems.base import Problem
from mwsdsp.result import RoundRecord, TracePoint
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.gaps import GAP_FLOOR, allowance, is_closed

logger = logging.getLogger("mwsdsp")

#: Relative differences below this are not improvements.
IMPROVEMENT = 1e-13

#: Work in which a solver has failed this often is left out for the rest of the run.
MOST_FAILURES = 3


class Incumbent(NamedTuple):
    """A solution, its value, and the part of that which comes from the own variables of the user's models."""

    blocks: list[Block]
    value: float
    bonus: float


class Run:
    """The state of one solve, in the units of its `Problem`. Any thread may call any method.

    Attributes
    ----------
    has_solution
        False while not even the empty answer is known to be allowed. The ``objective`` is then the
        problem's floor.
    suggestions
        Good answers that the problem did not allow as they were.
    bounds, evidence
        By source: what is proven, and what a certificate of it is made from.
    prospect
        A bound that exact pricing had no time for, and about the seconds that the run would need for it.
    has_whole_limit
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
        self.problem, self.config, self.hooks = problem, config, hooks
        self.solvers, self.worker_pool, self.lock = solvers, WorkerPool(), threading.RLock()
        self.started, self.deadline, self.has_whole_limit = started, deadline, True

        self.solution: list[Block] = []
        self.objective, self.bonus = problem.floor, 0.0
        self.has_solution = problem.allows_empty
        self._earlier: list[tuple[Incumbent, bool]] = []
        self.suggestions: deque[list[Block]] = deque(maxlen=8)

        self.bounds = problem.first_bounds()
        self.evidence: dict[str, Any] = {}
        self.wants_certificate = False
        self.prospect: tuple[float, float] | None = None

        self.trace: list[TracePoint] = []
        self.rounds: list[RoundRecord] = []
        self.warnings: list[str] = []
        self.failures: Counter[str] = Counter()
        self.statistics: dict[str, dict[str, dict[str, float]]] = {}

    @property
    def upper_bound(self) -> float:
        """The least proven bound, and never less than the objective."""
        with self.lock:
            return max(self.objective if self.has_solution else -np.inf, min(self.bounds.values()))

    @property
    def closed(self) -> bool:
        """Whether the proven gap is within the configured one, so that the solution is optimal."""
        offset = self.problem.offset
        return self.has_solution and is_closed(
            self.objective + offset, self.upper_bound + offset, self.config.gap
        )

    @property
    def is_infeasible(self) -> bool:
        """Whether it is proven that there is no solution."""
        return not self.has_solution and self.upper_bound < self.problem.least

    @property
    def over(self) -> bool:
        """Whether there is nothing left to gain, or no time left to gain it."""
        return self.deadline.expired() or self.closed or self.is_infeasible

    def cutoff(self) -> float:
        """Proving that no solution weighs more than this closes the gap."""
        if not self.has_solution:
            return self.objective
        objective = self.objective
        return objective + 0.9 * max(
            allowance(objective + self.problem.offset, self.config.gap), self.problem.step
        )

    def elapsed(self) -> float:
        """The seconds since the moment from which the time limit counts."""
        return time.monotonic() - self.started

    def state(self, source: str) -> TracePoint:
        """The objective and the bound now, in the user's units."""
        objective, bound = map(self.problem.in_user_units, (self.answer.value, self.upper_bound))
        return TracePoint(round(self.elapsed(), 4), objective, bound, source)

    def rng(self, *stream: int) -> np.random.Generator:
        """Random numbers that depend on the seed and on ``stream`` alone."""
        return np.random.default_rng([self.config.seed, *stream])

    def offer(self, blocks: Iterable[Block], source: str, bonus: float | None = None) -> float:
        """Keep ``blocks`` if they beat the best solution and are allowed, and return their value.

        A solution of the user's own master or formulation is trusted, and comes with any ``bonus``.
        """
        problem = self.problem
        kept = problem.cleaned(blocks)
        value = problem.total(kept) + (bonus or 0)
        if len(kept) > problem.k or problem.rules.clashes(kept, problem.shape).any():
            raise SolverError(f"{source} returned submatrices that overlap or are too many")
        if problem.is_barred(kept):
            return 0.0
        if self._is_better(value) and bonus is None:
            allowed = list(filter(problem.allows, kept))
            if len(allowed) < len(kept) or not problem.allows_together(kept):
                self.suggestions.append(kept)
                return self.offer(allowed, source) if len(allowed) < len(kept) else 0.0
        added = (bonus or 0.0) + problem.own_gain(kept)
        with self.lock:
            if self._is_better(value):
                if not problem.is_stock:
                    self._earlier.append(
                        (Incumbent(self.solution, self.objective, self.bonus), self.has_solution)
                    )
                self.solution, self.objective, self.bonus, self.has_solution = kept, value, added, True
                self._drop_refuted_bounds()
                self._record(source)
        return value

    @property
    def answer(self) -> Incumbent:
        """The best solution as it stands."""
        with self.lock:
            return Incumbent(self.solution, self.objective if self.has_solution else 0.0, self.bonus)

    def retract(self, rejected: list[Block]) -> None:
        """Go back to the best answer before this one that has none of the ``rejected`` blocks."""
        with self.lock:
            blocks, keys = self.solution, {block.key for block in rejected}
            while self.solution is blocks or any(block.key in keys for block in self.solution):
                (self.solution, self.objective, self.bonus), self.has_solution = self._earlier.pop()
        if rejected:
            self.offer([block for block in blocks if block.key not in keys], "check")

    def _is_better(self, value: float) -> bool:
        return value > (self.objective + abs(self.objective) * IMPROVEMENT if self.has_solution else -np.inf)

    def prove(self, bound: float, source: str, exact: bool = False) -> None:
        """Take note that no solution weighs more than ``bound``. An ``exact`` 0 gets no margin."""
        if bound == -np.inf and not self.has_solution:
            bound = self.problem.floor
        if not np.isfinite(bound):
            return
        bound = self.problem.safe_bound(float(bound)) if bound > 0 or not exact else 0.0
        with self.lock:
            before = self.upper_bound
            self.bounds[source] = min(bound, self.bounds.get(source, bound))
            self._drop_refuted_bounds()
            if self.upper_bound < before:
                self._record(source)

    def record_round(self, lp_value: float | None, candidates: int, stage: str, node: int = 0) -> None:
        """Add a round to the log, with the state that it has left."""
        with self.lock:
            now, value = self.state(stage), None if lp_value is None else self.problem.in_user_units(lp_value)
            self.rounds.append(
                RoundRecord(now.time, value, now.upper_bound, now.objective, candidates, stage, node)
            )
            if self.config.verbose:
                show_round(len(self.rounds), self.rounds[-1])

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
            self.warn(f"{work}: {str(error) or 'the memory ran out'}")

    def has_given_up(self, work: str) -> bool:
        """Whether this ``work`` has failed too often to try again."""
        return self.failures[work] >= MOST_FAILURES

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

    def _drop_refuted_bounds(self) -> None:
        for source, bound in list(self.bounds.items()):
            if self.has_solution and bound < self.objective - abs(self.objective) * GAP_FLOOR:
                del self.bounds[source]
                self.warn(f"a solution beats the {source} bound, so it is ignored; check that solver")

    def _record(self, source: str) -> None:
        self.trace.append(self.state(source))
        logger.debug("%s", self.trace[-1])
