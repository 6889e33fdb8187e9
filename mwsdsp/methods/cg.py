"""Column generation as in section 2.3 of the paper."""

import itertools
import math
import time
from dataclasses import dataclass, replace

import numpy as np

from mwsdsp.blocks import Block, Indices, disjoint_subset, without
from mwsdsp.bounds.lagrangian import lagrangian_bound
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import Master, Relaxation
from mwsdsp.methods.greedy import greedy_blocks
from mwsdsp.models.master import MasterData
from mwsdsp.pricing.problem import Priced, PricingProblem
from mwsdsp.pricing.stages import PATIENCE_SECONDS, StagedPricer
from mwsdsp.run import Run

#: Shares of the time: the hot start's, and the most for one call of pricing or of the integer master.
HOT_START_SHARE = 0.1
CALL_SHARE = 0.5

#: The integer master is skipped while it has taken more than this share of the time.
INTEGER_SHARE = 0.4

#: With no limit on time or iterations, this many iterations without a better solution end the run.
STALL_ITERATIONS = 25


@dataclass(frozen=True, eq=False)
class Round:
    """One iteration, as an ``observer`` sees it. `Pool` explains ``group_of``."""

    iteration: int
    master: MasterData
    group_of: Indices
    relaxation: Relaxation
    pricing: PricingProblem
    candidates: list[Block]
    objective: float
    upper_bound: float


def price_greedily(pricer: StagedPricer, problem: PricingProblem) -> Priced:
    """Apply the greedy method to the priced matrix, for up to ``problem.limit`` disjoint candidates."""
    first = priced = pricer.price(problem)
    found: list[Block] = []
    while priced.candidates:
        found = disjoint_subset([*found, *priced.candidates], problem.profits.shape, problem.limit)
        if len(found) == problem.limit:
            break
        priced = pricer.price(replace(problem, profits=without(problem.profits, found)), first_only=True)
    return Priced(found, first.bound)


class _IntegerMaster:
    """Solves the integer master whenever it could improve the solution and has time to its credit."""

    def __init__(self, run: Run) -> None:
        self._run, self._seconds = run, 0.0

    def update(self, master: Master, pool: Pool, relaxation: Relaxation, last: bool = False) -> None:
        run = self._run
        if relaxation.is_integral and not run.plugins.master:
            run.offer(relaxation.support(pool), "master")
        elif relaxation.value > run.objective:
            hurried = run.config.iterations is None and not last
            if hurried and self._seconds > INTEGER_SHARE * run.elapsed():
                return
            start = time.monotonic()
            patience = run.deadline.within(2 * PATIENCE_SECONDS) if hurried else run.deadline
            master.combine(patience if last else patience.share(CALL_SHARE))
            self._seconds += time.monotonic() - start


def column_generation(run: Run) -> str:
    problem, config, rng = run.problem, run.config, run.rng()
    pricer, integer = StagedPricer(run), _IntegerMaster(run)
    pool = Pool(problem.weights, greedy_blocks(run, pricer, run.deadline.share(HOT_START_SHARE), rng))
    best, best_iteration, idle_at = run.objective, 0, -1
    for iteration in itertools.count(1):
        master = Master(run, pool)
        if run.over or (relaxation := master.relax(run.deadline)) is None:
            break
        if run.objective > best:
            best, best_iteration = run.objective, iteration
        if iteration > (config.iterations or math.inf):
            integer.update(master, pool, relaxation, last=True)
            return "iteration_limit"
        if not (config.iterations or config.time_limit) and iteration > best_iteration + STALL_ITERATIONS:
            integer.update(master, pool, relaxation, last=True)
            return "stalled"
        integer.update(master, pool, relaxation)

        budget = run.deadline.share(1 if len(pool) == idle_at else CALL_SHARE)
        budget = budget if config.time_limit else budget.within(2 * PATIENCE_SECONDS)
        profits, hints = problem.weights - relaxation.duals, relaxation.support(pool)
        pricing = PricingProblem(profits, relaxation.theta, iteration, budget, rng, hints=hints)
        priced = price_greedily(pricer, pricing)
        run.prove(lagrangian_bound(relaxation.duals, problem.k, priced.bound), "lagrangian")

        new = [block for block in priced.candidates if block not in pool]
        if run.plugins.observer:
            groups = np.array(pool.group_of, np.intp)
            state = (new, run.objective, run.upper_bound)
            run.plugins.observer(Round(iteration, master.data, groups, relaxation, pricing, *state))
        if not pool.extend(new):
            cut_short = budget.expired()
            integer.update(master, pool, relaxation, last=True)
            if pricer.has_failed:
                return "solver_failed"
            if priced.bound < math.inf and not cut_short:
                return "converged"
            if not config.time_limit or len(pool) == idle_at:
                return "time_limit" if cut_short and config.time_limit else "stalled"
            idle_at = len(pool)  # Other random starts get one more try, with all the time that is left.
    return "time_limit"
