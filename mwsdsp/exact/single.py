"""K = 1, where the problem is its own pricing problem."""

import math
from collections.abc import Generator, Iterable
from itertools import islice

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.problem import PricingProblem
from mwsdsp.pricing.solver_models import price_with_solver
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.support.deadline import Deadline

#: The slices of enumeration for K = 1 before the MIP solver gets a turn, its size limit and seconds.
SINGLE_SLICES, MOST_MIP_CELLS, MIP_SECONDS = 50, 20_000, 10.0


def solve_single(run: Run, enumerates: bool, patience: float) -> Generator[None, None, str]:
    """Price once, and return why there is nothing more to do."""
    problem = run.problem

    def pricing(deadline: Deadline) -> PricingProblem:
        return PricingProblem(problem.weights, run.cutoff(), 1, deadline, run.rng(7))

    def take(candidates: Iterable[Block], bound: float) -> str:
        run.offer(islice(candidates, 1), "pricing")
        run.prove(bound, "lagrangian")
        return "finished" if bound < math.inf else "stalled"

    if not enumerates:
        priced = StagedPricer(run).price(pricing(run.deadline.within(patience)), thorough=True)
        return take(priced.candidates, priced.bound)
    whole = pricing(run.deadline)
    enumeration = Enumeration(whole)
    slices = enumeration.slices()
    yield from islice(slices, SINGLE_SLICES)
    if not enumeration.complete and problem.weights.size <= MOST_MIP_CELLS:
        # Where one block dominates, the LP relaxation of the MIP model is often tight.
        turn = run.deadline.share(0.5).within(MIP_SECONDS)
        with run.timed("pricing", "mip"):
            priced = price_with_solver(run.solvers.mip, run.config.pricing.model, pricing(turn))
        take(priced.candidates, whole.safe_bound(priced.bound))
        yield
    yield from slices
    priced = enumeration.priced()
    return take(priced.candidates, whole.safe_bound(priced.bound))
