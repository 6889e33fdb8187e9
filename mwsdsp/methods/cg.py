"""Column generation: section 2.3 of the paper, with steadied duals unless the paper's loop is asked for."""

import math
import time
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mwsdsp.blocks import Block, Indices
from mwsdsp.bounds.lagrangian import Centre, prove_by_prices
from mwsdsp.engine.run import Run
from mwsdsp.master.covering import CoveringMaster, master_of
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import Master, Relaxation
from mwsdsp.master.stabilised import Generation
from mwsdsp.master.variations import vary
from mwsdsp.methods.greedy import greedy_blocks
from mwsdsp.models.covering_master import CoveringData
from mwsdsp.models.master import MasterData
from mwsdsp.models.master_rules import Holders
from mwsdsp.pricing.posing import posed
from mwsdsp.pricing.problem import Priced, PricingProblem
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.registry import STAGES
from mwsdsp.tuning.proofs import CLOSING
from mwsdsp.tuning.schedules import ALLOWED
from mwsdsp.tuning.searches import REPAIR


@dataclass(frozen=True, eq=False)
class Round:
    """One iteration, as an ``observer`` sees it. `Pool` explains ``group_of``.

    ``holders`` lists the candidates of each exclusive row and column.
    """

    iteration: int
    master: MasterData | CoveringData
    group_of: Indices
    relaxation: Relaxation
    pricing: PricingProblem
    candidates: list[Block]
    objective: float
    upper_bound: float
    holders: tuple[Holders, Holders] | None = None


def price_greedily(pricer: StagedPricer, problem: PricingProblem, rules: Rules) -> Priced:
    """Apply the greedy method to the priced matrix, for up to ``problem.limit`` disjoint candidates."""
    first = priced = pricer.price(problem)
    found: list[Block] = []
    while priced.candidates:
        found = rules.compatible([*found, *priced.candidates], problem.profits.shape, problem.limit)
        if len(found) == problem.limit:
            break
        priced = pricer.price(
            replace(problem, profits=rules.without(problem.profits, found)), first_only=True
        )
    return Priced(found, first.bound)


class _IntegerMaster:
    """Solves the integer master whenever it could improve the solution and has time to its credit."""

    def __init__(self, run: Run) -> None:
        self._run, self._seconds = run, 0.0

    def update(
        self, master: Master | CoveringMaster, pool: Pool, relaxation: Relaxation, last: bool = False
    ) -> None:
        run = self._run
        if relaxation.is_integral:
            run.offer(relaxation.support(pool), "master")
        if relaxation.value > run.objective and (
            run.plugins.master or run.problem.rules.overlap or not relaxation.is_integral
        ):
            hurried = run.config.iterations is None and not last
            if hurried and self._seconds > ALLOWED.integer_share * run.elapsed():
                return
            start = time.monotonic()
            patience = run.deadline.within(2 * ALLOWED.heuristic_call) if hurried else run.deadline
            master.combine(patience if last else patience.share(ALLOWED.call_share))
            self._seconds += time.monotonic() - start


class _ColumnGeneration:
    def __init__(self, run: Run) -> None:
        self._run, self._rng, self._pricer = run, run.rng(), StagedPricer(run)
        hot_start = greedy_blocks(
            run, self._pricer, run.deadline.share(ALLOWED.greedy_share), self._rng, run.config.stabilise
        )
        self.pool = Pool(run.problem, [*hot_start, *run.solution] if run.plugins.decides else hot_start)
        self._best, self._best_iteration = run.objective, 0
        self._idle_size = -1
        stages = run.config.pricing.stages or ()
        cheap = [name for name in stages if not (STAGES[name].uses_solver or STAGES[name].proves)]
        if run.plugins.has_pricing_model:  # Then core takes the place of alternation.
            cheap = [name for name in stages if name == "core"]
        is_steadied = run.config.stabilise and cheap and not run.plugins.pricer
        self._steadied = (
            Generation(run, StagedPricer(run, cheap), self.pool, self._rng) if is_steadied else None
        )
        self._stage = ""

    def iterate(self) -> str:
        run, pool, integer = self._run, self.pool, _IntegerMaster(self._run)
        iteration = 0
        while True:
            iteration += 1
            master = master_of(run, pool)
            if run.over or (relaxation := master.relax(run.deadline)) is None:
                return "time_limit"
            reason = self._limit_reached(iteration)
            integer.update(master, pool, relaxation, last=bool(reason))
            if reason:
                return reason
            budget = self._pricing_budget()
            priced = self._price(iteration, master, relaxation, budget)
            new = pool.extend(priced.candidates)
            run.record_round(relaxation.value, len(new), self._stage)
            if not new:
                cut_short = budget.expired()
                integer.update(master, pool, relaxation, last=True)
                if reason := self._why_idle(priced, cut_short):
                    return reason

    def _limit_reached(self, iteration: int) -> str | None:
        config = self._run.config
        if self._run.objective > self._best:
            self._best, self._best_iteration = self._run.objective, iteration
        if iteration > (config.iterations or math.inf):
            return "iteration_limit"
        unlimited = not (config.iterations or config.time_limit)
        return (
            "stalled" if unlimited and iteration > self._best_iteration + ALLOWED.stall_iterations else None
        )

    def _pricing_budget(self) -> Deadline:
        if not self._run.config.time_limit:
            return self._run.deadline.within(2 * ALLOWED.heuristic_call)
        return self._run.deadline.share(1 if len(self.pool) == self._idle_size else ALLOWED.call_share)

    def _price(
        self, iteration: int, master: Master | CoveringMaster, relaxation: Relaxation, budget: Deadline
    ) -> Priced:
        """Price, prove the bound of the duals, and show the round to the observer."""
        run, pool = self._run, self.pool
        profits, hints = run.problem.shared - relaxation.duals, relaxation.support(pool)
        asked = {"threshold": relaxation.threshold, "limit": iteration, "hints": hints}
        pricing = posed(run, profits, relaxation.prices, deadline=budget, rng=self._rng, **asked)
        priced = self._candidates(pricing, relaxation)
        prove_by_prices(run, Centre(relaxation.duals, priced.bound, relaxation.prices))
        if run.plugins.observer:
            groups = np.array(pool.group_of, np.intp)
            new = [block for block in priced.candidates if block not in pool]
            state = (new, run.objective, run.upper_bound, master.holders)
            run.plugins.observer(Round(iteration, master.data, groups, relaxation, pricing, *state))
        return priced

    def _candidates(self, pricing: PricingProblem, relaxation: Relaxation) -> Priced:
        """Try the cheap stages under steadied duals. Only if they find nothing are the LP's own priced."""
        run = self._run
        if steadied := self._steadied:
            found = steadied.price(relaxation, pricing.deadline)
            self._stage = steadied.pricer.last_stage
            if found:
                return Priced(found)
        if run.config.stabilise:
            priced = self._pricer.price(replace(pricing, limit=CLOSING.candidates_per_round))
        else:
            priced = price_greedily(self._pricer, pricing, run.problem.rules)
        self._stage = self._pricer.last_stage
        return priced

    def _why_idle(self, priced: Priced, cut_short: bool) -> str | None:
        """Why to stop after a round with no new candidate.

        None gives other random starts one more try, with all the time that is left.
        """
        if self._pricer.has_failed:
            return "solver_failed"
        if priced.bound < math.inf and not cut_short:
            return "converged"
        if not self._run.config.time_limit:
            return "stalled"
        if len(self.pool) == self._idle_size:
            return "time_limit" if cut_short else "stalled"
        self._idle_size = len(self.pool)
        return None


def column_generation(run: Run) -> str:
    """Start greedily, alternate the LP master with pricing, and return the stop reason."""
    generation = _ColumnGeneration(run)
    reason = generation.iterate()
    if run.conditions and not run.conditions.knows_together:
        for _ in islice(vary(run, generation.pool.blocks), REPAIR.varying_rounds):
            if run.over:
                break
    return reason
