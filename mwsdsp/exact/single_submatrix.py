"""One exact pricing of the weights themselves. It solves K = 1, and any K if nothing pays."""

import math
from collections.abc import Generator
from dataclasses import replace
from itertools import islice

import numpy as np

from mwsdsp.bounds.lagrangian import keep_prices
from mwsdsp.engine.run import Run
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.pricing.solver_models import price_with_solver
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.tuning.proofs import CLOSING, PRICING
from mwsdsp.tuning.schedules import ALLOWED

#: With no solution, a bound closes the gap only if it is 0, which margins for rounding would spoil. So
#: rows are priced cheaper by this share of the largest weight: a bound below that leaves nothing that pays.
DISCOUNT = 1e-4


class _Single:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._discount = 0.0 if run.objective else DISCOUNT * run.problem.largest
        plain = run.problem.pricing(
            run.problem.shared,
            threshold=max(run.cutoff(), 0) if run.objective > 0 else 0,
            deadline=run.deadline,
            rng=run.rng(7),
        )
        plain = replace(
            plain,
            threshold=plain.threshold + run.problem.fees.block,
            needs_row=plain.needs_row or run.problem.fees.block < 0,
        )
        self.problem: PricingProblem = replace(plain, row_prices=plain.row_prices - self._discount)

    def prove(self, bound: float, dolls: DollSearch | None = None) -> None:
        """Take note of a bound on the profit of any block."""
        run = self._run
        keep_prices(run, DualSolution(np.zeros(run.problem.shape), bound - self._discount), dolls)
        run.prove(
            run.problem.k * max(bound - self._discount - run.problem.fees.block, 0)
            + run.problem.base_prices.dual_constant,
            "lagrangian",
            exact=self._discount > 0,
        )

    def take(self, priced: Priced) -> str:
        """Offer the best block and prove the bound. Return the reason to stop with."""
        self._run.offer(islice(priced.candidates, 1), "pricing")
        self.prove(priced.bound)
        return "finished" if priced.bound < math.inf else "stalled"

    def by_mip(self) -> None:
        run, problem = self._run, self.problem
        turn = replace(problem, deadline=run.deadline.share(0.5).within(ALLOWED.exact_call))
        with run.timed("pricing", "mip"):
            priced = price_with_solver(run, run.solvers.mip, turn)
        self.take(replace(priced, bound=problem.safe_bound(priced.bound)))


def price_by_mip(run: Run) -> None:
    """Give the pricing problem to the MIP solver, for a while."""
    _Single(run).by_mip()


def solve_single(
    run: Run, exact_pricer: ExactPricer, pricing_time_limit: float
) -> Generator[None, None, str]:
    """Price until the best block is proven, and return why there is nothing more to do."""
    had_solution = run.objective > 0
    reason = yield from _price(run, exact_pricer, pricing_time_limit)
    if run.problem.k == 1 and run.objective > 0 and not (had_solution or run.over):
        reason = yield from _price(run, exact_pricer, pricing_time_limit)
    return reason


def _price(run: Run, exact_pricer: ExactPricer, pricing_time_limit: float) -> Generator[None, None, str]:
    single = _Single(run)
    problem = single.problem
    if not exact_pricer.is_compiled or (
        run.problem.needs_solver and problem.profits.size <= PRICING.most_solver_cells
    ):
        pricer = StagedPricer(run)
        reason = single.take(
            pricer.price(replace(problem, deadline=run.deadline.within(pricing_time_limit)), thorough=True)
        )
        run.record_round(None, 0, pricer.last_stage)
        return reason
    enumeration = exact_pricer.enumeration(problem, best_only=True)
    slices = exact_pricer.follow(enumeration, single.prove)
    yield from islice(slices, CLOSING.single_slices)
    # Where one block dominates, the LP relaxation of the MIP model is often tight.
    is_dominant = (
        run.upper_bound < run.objective * CLOSING.dominant or not run.objective or run.config.iterations
    )
    if (
        not (enumeration.complete or run.problem.has_own_pricing)
        and is_dominant
        and problem.profits.size <= CLOSING.most_mip_cells
    ):
        single.by_mip()
        yield
    for _ in slices:
        enumeration.raise_floor(
            (run.cutoff() if run.objective and run.problem.k == 1 else 0.0) + run.problem.fees.block
        )
        yield
    reason = single.take(enumeration.priced())
    run.prospect = (
        None if exact_pricer.is_tight else (run.objective, run.elapsed() + exact_pricer.pace.seconds_needed)
    )
    run.record_round(None, 0, "enumeration")
    return reason if exact_pricer.is_tight else "stalled"
