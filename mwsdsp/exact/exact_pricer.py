"""The exact pricer of the root, which is the compiled enumeration or the pricing solver."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

from mwsdsp.blocks import Block, Mask
from mwsdsp.engine.run import Run
from mwsdsp.engine.time_policy import PricingBudget
from mwsdsp.pricing.dolls import DollSearch, estimate_min_doll_work, fitting_work
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.listing import list_column_sets
from mwsdsp.pricing.solver_models import is_affordable
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.support.registry import find_complete_stage, find_enumeration_stage
from mwsdsp.tuning.proofs import PRICING

#: A function that takes a proven bound on the profit, and any Russian dolls behind it.
BoundCallback = Callable[[float, DollSearch | None], object]


def _enumeration_stage(run: Run) -> str | None:
    if run.hooks.pricer:
        return None
    return find_enumeration_stage(run.config.pricing.stages or ())


def can_enumerate(run: Run) -> bool:
    """Return whether the compiled enumeration may price."""
    return _enumeration_stage(run) is not None


class ExactPricer:
    """A pricer that proves and lists in slices: by enumeration if it may, and else by a complete stage.

    One call of a solver may take ``pricing_time_limit`` seconds. If that is infinite, any proof is awaited.

    Attributes
    ----------
    stage, is_compiled
        The name of the stage that does the work, and whether it is the compiled enumeration.
    is_cheap
        Whether the last pricing took next to no time.
    is_tight
        Whether the last pricing proved the best profit itself, and not only a bound on it.
    budget
        The budget of the last pricing, which knows how long it would have taken to be tight.
    """

    def __init__(self, run: Run, pricing_time_limit: float) -> None:
        self._run = run
        self._pricing_time_limit = pricing_time_limit
        self.is_compiled = can_enumerate(run)
        self.stage = _enumeration_stage(run) or find_complete_stage(run.config.pricing.stages or ())
        self.is_cheap = True
        self.is_tight = True
        self.budget = PricingBudget(run, is_awaited=pricing_time_limit == math.inf)
        if self.is_compiled and not run.problem.has_few_column_sets:
            rows, columns = run.problem.shape
            min_slices = estimate_min_doll_work(rows, columns, run.problem.rules.max_columns)
            self.budget.expect_at_least(min_slices, fitting_work(rows, columns))

    def create_enumeration(
        self, problem: PricingProblem, best_only: bool, slices: float = math.inf, ceiling: float = math.inf
    ) -> Enumeration:
        """Return an enumeration that fits itself to so many ``slices``, and to the time left."""
        budget = self.budget.plan_next(slices, ceiling)
        if best_only:
            self.budget = budget
        return Enumeration(problem, best_only, self._run.worker_pool, budget, is_last=ceiling == math.inf)

    def run_enumeration(self, enumeration: Enumeration, on_bound: BoundCallback) -> Iterator[None]:
        """Run an enumeration of the best set, and pass each bound that it proves to ``on_bound``."""
        slice_count = 0
        bound = math.inf
        for _ in enumeration.slices():
            slice_count += 1
            if slice_count > PRICING.max_cheap_slices:
                self.is_cheap = False
            if enumeration.bound < bound:
                bound = enumeration.bound
                on_bound(bound, enumeration.dolls)
            yield
        on_bound(enumeration.bound, enumeration.dolls)
        self.is_tight = enumeration.complete
        self.is_cheap = self.is_tight and slice_count <= PRICING.max_cheap_slices

    def price(
        self, problem: PricingProblem, on_bound: BoundCallback, slices: float, ceiling: float
    ) -> Generator[None, None, list[Block]]:
        """Return the best candidates, and pass each bound on their profit to ``on_bound``.

        With too few ``slices`` for the best bound, only one below the ``ceiling`` is worth seeking.
        """
        if self.is_compiled:
            enumeration = self.create_enumeration(problem, best_only=True, slices=slices, ceiling=ceiling)
            yield from self.run_enumeration(enumeration, on_bound)
            return list(enumeration.to_priced().candidates)
        problem = replace(problem, deadline=problem.deadline.within(self._pricing_time_limit))
        priced = StagedPricer(self._run, [self.stage]).price(problem)
        on_bound(priced.bound, None)
        self.is_tight = priced.bound < math.inf
        return list(priced.candidates)

    def list_sets(self, problem: PricingProblem) -> Generator[None, None, Mask | None]:
        """Return all column sets above the threshold, or None if they reach the limit or time runs out."""
        if not self.is_compiled:
            deadline = problem.deadline.within(self._pricing_time_limit)
            problem = replace(
                problem, deadline=deadline, limit=min(problem.limit, PRICING.max_sets_by_solver)
            )
            if not is_affordable(problem):
                return None
            return (yield from list_column_sets(self._run, problem))
        enumeration = self.create_enumeration(problem, best_only=False)
        yield from enumeration.slices()
        sets, _ = enumeration.best_sets()
        if enumeration.complete and len(sets) < problem.limit:
            return sets
        return None
