"""One exact pricing of the weights themselves. It solves K = 1, and any K if nothing pays."""

import math
from collections.abc import Generator
from dataclasses import replace
from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.exact.prover import enumerates
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.posing import posed
from mwsdsp.pricing.problem import Priced, PricingProblem
from mwsdsp.pricing.solver_models import price_with_solver
from mwsdsp.pricing.stages import StagedPricer

#: The slices of enumeration before the MIP solver gets a turn, its size limit and seconds.
SINGLE_SLICES, MOST_MIP_CELLS, MIP_SECONDS = 50, 20_000, 10.0

#: With no solution, a bound closes the gap only if it is 0, which margins for rounding would spoil. So
#: rows are priced cheaper by this share of the largest weight: a bound below that leaves nothing that pays.
DISCOUNT = 1e-4


class _Single:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._discount = 0.0 if run.objective else DISCOUNT * run.problem.largest
        plain = posed(
            run, run.problem.weights, threshold=max(run.cutoff(), 0) * (run.objective > 0), rng=run.rng(7)
        )
        self.problem: PricingProblem = replace(plain, row_prices=plain.row_prices - self._discount)

    def take(self, priced: Priced) -> str:
        run = self._run
        if not (run.plugins.master or run.plugins.formulation):
            run.offer(islice(priced.candidates, 1), "pricing")
        run.prove(
            run.problem.k * max(priced.bound - self._discount, 0), "lagrangian", exact=self._discount > 0
        )
        return "finished" if priced.bound < math.inf else "stalled"

    def by_mip(self) -> None:
        run, problem = self._run, self.problem
        turn = replace(problem, deadline=run.deadline.share(0.5).within(MIP_SECONDS))
        with run.timed("pricing", "mip"):
            priced = price_with_solver(run, run.solvers.mip, turn)
        self.take(replace(priced, bound=problem.safe_bound(priced.bound)))


def price_by_mip(run: Run) -> None:
    """Give the pricing problem to the MIP solver, for a while."""
    _Single(run).by_mip()


def solve_single(run: Run, patience: float) -> Generator[None, None, str]:
    """Price until the best block is proven, and return why there is nothing more to do."""
    had_solution = run.objective > 0
    reason = yield from _price(run, _Single(run), patience)
    if run.problem.k == 1 and run.objective > 0 and not (had_solution or run.over):
        reason = yield from _price(run, _Single(run), patience)
    return reason


def _price(run: Run, single: _Single, patience: float) -> Generator[None, None, str]:
    problem = single.problem
    if not enumerates(run):
        pricer = StagedPricer(run)
        reason = single.take(
            pricer.price(replace(problem, deadline=run.deadline.within(patience)), thorough=True)
        )
        run.record_round(None, 0, pricer.last_stage)
        return reason
    enumeration = Enumeration(problem)
    slices = enumeration.slices()
    yield from islice(slices, SINGLE_SLICES)
    if not (enumeration.complete or run.plugins.restricts) and problem.profits.size <= MOST_MIP_CELLS:
        single.by_mip()  # Where one block dominates, the LP relaxation of the MIP model is often tight.
        yield
    yield from slices
    priced = enumeration.priced()
    reason = single.take(replace(priced, bound=problem.safe_bound(priced.bound)))
    run.record_round(None, 0, "enumeration")
    return reason
