"""Who makes the proofs at the root: the compiled enumeration, or the pricing solver."""

from collections.abc import Generator
from dataclasses import replace

from mwsdsp.blocks import Mask
from mwsdsp.engine.run import Run
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.listing import list_column_sets
from mwsdsp.pricing.problem import Priced, PricingProblem
from mwsdsp.pricing.solver_models import is_affordable
from mwsdsp.pricing.stages import StagedPricer

#: A solver hands its solutions over one by one, so it lists no more than this.
MOST_BY_SOLVER = 5000


def enumerates(run: Run) -> bool:
    """Whether the compiled enumeration may price."""
    plugins = run.plugins
    knows_model = run.menu is not None or not plugins.restricts
    return "enumeration" in (run.config.pricing.stages or ()) and knows_model and not plugins.pricer


class Prover:
    """Exact pricing and listing in slices, by the stage ``enumeration`` if it may, and else by ``whole``."""

    def __init__(self, run: Run, patience: float) -> None:
        """``patience`` is the seconds that one call of the solver may take."""
        self._run, self._patience = run, patience
        self.is_compiled = enumerates(run)
        self.stage = "enumeration" if self.is_compiled else "whole"

    def price(self, problem: PricingProblem) -> Generator[None, None, Priced]:
        """The best candidates, and a bound that allows for rounding."""
        if not self.is_compiled:
            problem = replace(problem, deadline=problem.deadline.within(self._patience))
            return StagedPricer(self._run, ["whole"]).price(problem)
        enumeration = Enumeration(problem)
        yield from enumeration.slices()
        priced = enumeration.priced()
        return replace(priced, bound=problem.safe_bound(priced.bound))

    def list_sets(self, problem: PricingProblem) -> Generator[None, None, Mask | None]:
        """All column sets above the threshold; None if they reach the limit or the time runs out."""
        if not self.is_compiled:
            deadline = problem.deadline.within(self._patience)
            problem = replace(problem, deadline=deadline, limit=min(problem.limit, MOST_BY_SOLVER))
            return (yield from list_column_sets(self._run, problem)) if is_affordable(problem) else None
        enumeration = Enumeration(problem, best_only=False)
        yield from enumeration.slices()
        sets, _ = enumeration.found()
        return sets if enumeration.complete and len(sets) < problem.limit else None
