"""One exact pricing of the weights themselves. It solves K = 1, and any K if nothing pays."""

import math
from collections.abc import Generator
from dataclasses import replace
from itertools import islice

import numpy as np

from mwsdsp.bounds.lagrangian import keep_duals_for_certificate
from mwsdsp.engine.run import ExpectedBound, Run
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.pricing.solver_models import price_with_solver
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.tuning.proofs import GAP_CLOSING, PRICING
from mwsdsp.tuning.schedules import BUDGETS

#: With no solution, a bound closes the gap only if it is 0, which margins for rounding would spoil. So
#: rows are priced cheaper by this share of the largest weight: a bound below that leaves nothing that pays.
DISCOUNT = 1e-4

#: The stream of random numbers of this pricing.
RANDOM_STREAM = 7

#: The MIP solver may take this share of the time left.
MIP_SHARE = 0.5


class _SinglePricing:
    """The pricing problem with no duals, and the conversion of its answers into solutions and bounds."""

    def __init__(self, run: Run) -> None:
        problem = run.problem
        self._run = run
        self._discount = 0.0
        if not run.objective:
            self._discount = DISCOUNT * problem.largest
        threshold: float = 0
        if run.objective > 0:
            threshold = max(run.cutoff(), 0)
        pricing = problem.pricing(
            problem.pricing_weights, threshold=threshold, deadline=run.deadline, rng=run.rng(RANDOM_STREAM)
        )
        self.pricing: PricingProblem = replace(
            pricing,
            threshold=threshold + problem.fees.block,
            needs_row=pricing.needs_row or problem.fees.block < 0,
            row_prices=pricing.row_prices - self._discount,
        )

    def prove(self, discounted_bound: float, dolls: DollSearch | None = None) -> None:
        """Prove the bound on all solutions that follows from a bound on the profit of any block."""
        run = self._run
        problem = run.problem
        profit = discounted_bound - self._discount
        keep_duals_for_certificate(run, DualSolution(np.zeros(problem.shape), profit), dolls)
        bound = problem.k * max(profit - problem.fees.block, 0) + problem.base_prices.dual_constant
        run.prove(bound, "lagrangian", exact=self._discount > 0)

    def accept(self, priced: Priced) -> str:
        """Offer the best block and prove the bound. Return the reason to stop with."""
        self._run.offer(islice(priced.candidates, 1), "pricing")
        self.prove(priced.bound)
        if priced.bound < math.inf:
            return "finished"
        return "stalled"

    def solve_by_mip(self) -> None:
        """Give the pricing problem to the MIP solver for a while, and accept its answer."""
        run = self._run
        deadline = run.deadline.share(MIP_SHARE).within(BUDGETS.exact_call_seconds)
        with run.timed("pricing", "mip"):
            priced = price_with_solver(run, run.solvers.mip, replace(self.pricing, deadline=deadline))
        self.accept(replace(priced, bound=self.pricing.safe_bound(priced.bound)))


def price_by_mip(run: Run) -> None:
    """Give the pricing problem with no duals to the MIP solver, for a while."""
    _SinglePricing(run).solve_by_mip()


def solve_single(
    run: Run, exact_pricer: ExactPricer, pricing_time_limit: float
) -> Generator[None, None, str]:
    """Price until the best block is proven, and return why there is nothing more to do."""
    had_solution = run.objective > 0
    reason = yield from _price_once(run, exact_pricer, pricing_time_limit)
    # A first solution was found under the discount, so the proof needs a pricing without it.
    if run.problem.k == 1 and run.objective > 0 and not (had_solution or run.is_over):
        reason = yield from _price_once(run, exact_pricer, pricing_time_limit)
    return reason


def _price_once(run: Run, exact_pricer: ExactPricer, pricing_time_limit: float) -> Generator[None, None, str]:
    single = _SinglePricing(run)
    suits_solver = run.problem.needs_solver and single.pricing.profits.size <= PRICING.max_solver_cells
    if exact_pricer.is_compiled and not suits_solver:
        return (yield from _price_by_enumeration(run, exact_pricer, single))
    pricer = StagedPricer(run)
    pricing = replace(single.pricing, deadline=run.deadline.within(pricing_time_limit))
    reason = single.accept(pricer.price(pricing, thorough=True))
    run.record_round(None, 0, pricer.last_stage)
    return reason


def _is_mip_promising(run: Run) -> bool:
    """Return whether the MIP solver gets a turn. Where one block dominates, its LP is often tight."""
    if not run.problem.allows_every_block or run.problem.weights.size > GAP_CLOSING.max_mip_cells:
        return False
    is_dominant = run.upper_bound < run.objective * GAP_CLOSING.max_bound_ratio_for_mip
    return is_dominant or not run.objective or bool(run.config.iterations)


def _price_by_enumeration(
    run: Run, exact_pricer: ExactPricer, single: _SinglePricing
) -> Generator[None, None, str]:
    enumeration = exact_pricer.create_enumeration(single.pricing, best_only=True)
    slices = exact_pricer.run_enumeration(enumeration, single.prove)
    yield from islice(slices, GAP_CLOSING.slices_before_mip)
    if not enumeration.complete and _is_mip_promising(run):
        single.solve_by_mip()
        yield
    for _ in slices:
        cutoff = 0.0
        if run.objective and run.problem.k == 1:
            cutoff = run.cutoff()
        enumeration.raise_cutoff(cutoff + run.problem.fees.block)
        yield
    reason = single.accept(enumeration.to_priced())
    if exact_pricer.is_tight:
        run.expected_bound = None
    else:
        run.expected_bound = ExpectedBound(run.objective, run.elapsed() + exact_pricer.budget.seconds_needed)
        reason = "stalled"
    run.record_round(None, 0, exact_pricer.stage)
    return reason
