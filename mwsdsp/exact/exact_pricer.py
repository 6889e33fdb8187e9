"""Who makes the proofs at the root: the compiled enumeration, or the pricing solver."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace

from mwsdsp.blocks import Block, Mask
from mwsdsp.engine.run import Run
from mwsdsp.engine.time_policy import PricingBudget
from mwsdsp.pricing.dolls import DollSearch, fitting_work, least_work
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.listing import list_column_sets
from mwsdsp.pricing.solver_models import is_affordable
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import PRICING

#: Takes a bound on the profit, and any dolls behind it.
Take = Callable[[float, DollSearch | None], object]


def enumerates(run: Run) -> bool:
    """Whether the compiled enumeration may price."""
    return "enumeration" in (run.config.pricing.stages or ()) and not run.hooks.pricer


class ExactPricer:
    """Exact pricing and listing in slices, by the stage ``enumeration`` if it may, and else by ``whole``.

    Attributes
    ----------
    is_cheap, is_tight
        Whether the last pricing took next to no time, and whether it proved the best profit itself.
    pace
        That of the last pricing, which knows how long it would have taken to be tight.
    """

    def __init__(self, run: Run, pricing_time_limit: float) -> None:
        """``pricing_time_limit`` is the seconds that one call of the solver may take, and inf to wait for any proof."""
        self._run, self._pricing_time_limit = run, pricing_time_limit
        self.is_compiled = enumerates(run)
        self.stage = "enumeration" if self.is_compiled else "whole"
        self.is_cheap = self.is_tight = True
        self.pace = PricingBudget(run, pricing_time_limit == math.inf)
        if self.is_compiled and run.problem.menu is None:
            rows, columns = run.problem.shape
            self.pace.expect_at_least(
                least_work(rows, columns, run.problem.rules.max_columns), fitting_work(rows, columns)
            )

    def enumeration(
        self, problem: PricingProblem, best_only: bool, slices: float = math.inf, ceiling: float = math.inf
    ) -> Enumeration:
        """An enumeration that fits itself to so many ``slices``, and to the time left."""
        pace = self.pace.next(slices, ceiling)
        self.pace = pace if best_only else self.pace
        return Enumeration(problem, best_only, self._run.worker_pool, pace, is_last=ceiling == math.inf)

    def follow(self, enumeration: Enumeration, take: Take) -> Generator[None, None, None]:
        """Run an enumeration of the best set, and pass each bound that it proves to ``take``."""
        count, bound = 0, math.inf
        for _ in enumeration.slices():
            count += 1
            self.is_cheap &= count <= PRICING.cheap_slices
            if enumeration.bound < bound:
                take(bound := enumeration.bound, enumeration.dolls)
            yield
        take(enumeration.bound, enumeration.dolls)
        self.is_tight = enumeration.complete
        self.is_cheap = self.is_tight and count <= PRICING.cheap_slices

    def price(
        self, problem: PricingProblem, take: Take, slices: float, ceiling: float
    ) -> Generator[None, None, list[Block]]:
        """Return the best candidates, and pass each bound on their profit to ``take``.

        With too few ``slices`` for the best bound, only one below the ``ceiling`` is worth seeking.
        """
        if self.is_compiled:
            enumeration = self.enumeration(problem, True, slices, ceiling)
            yield from self.follow(enumeration, take)
            return list(enumeration.priced().candidates)
        problem = replace(problem, deadline=problem.deadline.within(self._pricing_time_limit))
        priced = StagedPricer(self._run, ["whole"]).price(problem)
        take(priced.bound, None)
        self.is_tight = priced.bound < math.inf
        return list(priced.candidates)

    def list_sets(self, problem: PricingProblem) -> Generator[None, None, Mask | None]:
        """All column sets above the threshold; None if they reach the limit or the time runs out."""
        if not self.is_compiled:
            deadline = problem.deadline.within(self._pricing_time_limit)
            problem = replace(problem, deadline=deadline, limit=min(problem.limit, PRICING.most_by_solver))
            return (yield from list_column_sets(self._run, problem)) if is_affordable(problem) else None
        enumeration = self.enumeration(problem, best_only=False)
        yield from enumeration.slices()
        sets, _ = enumeration.found()
        return sets if enumeration.complete and len(sets) < problem.limit else None
