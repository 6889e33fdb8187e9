"""Column generation: section 2.3 of the paper, with steadied duals unless the paper's loop is asked for."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mwsdsp.blocks import Block, Indices
from mwsdsp.bounds.lagrangian import prove_by_prices
from mwsdsp.engine.run import Run
from mwsdsp.master.loop import Generation, generate_columns, smoothing
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import INTEGRALITY, NodeRequirements, Relaxation, master_of, raised
from mwsdsp.master.variations import vary
from mwsdsp.methods.greedy import greedy_blocks
from mwsdsp.models.covering_master import CoveringData
from mwsdsp.models.master import MasterData
from mwsdsp.models.master_rules import Holders
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.gaps import GAP_FLOOR
from mwsdsp.support.registry import STAGES
from mwsdsp.support.slices import completed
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


class _Master:
    """The LP for the loop. The ILP follows if it could improve the solution and has time to its credit."""

    def __init__(self, run: Run, blocks: list[Block]) -> None:
        self._run, self._seconds, self.pool = run, 0.0, Pool(run.problem, blocks)
        self.price = CLOSING.first_penalty * run.problem.largest

    def relax(self) -> Relaxation | None:
        run = self._run
        self.stated = master_of(run, self.pool, NodeRequirements(price=self.price))
        self.group_of = np.array(self.pool.group_of if run.hooks.observer else (), np.intp)
        if run.over or (relaxation := self.stated.relax(run.deadline)) is None:
            return None
        if relaxation.is_integral:
            run.offer(relaxation.support(self.pool), "master")
        if run.config.iterations:
            self.combine(relaxation, run.deadline.share(ALLOWED.call_share))
        elif self._seconds <= ALLOWED.integer_share * run.elapsed():
            self.combine(
                relaxation, run.deadline.within(2 * ALLOWED.heuristic_call).share(ALLOWED.call_share)
            )
        return relaxation

    def add(self, blocks: Iterable[Block]) -> list[Block]:
        return self.pool.extend(blocks)

    def combine(self, relaxation: Relaxation, deadline: Deadline) -> None:
        if relaxation.shortfall <= INTEGRALITY and relaxation.value > self._run.objective + GAP_FLOOR * abs(
            relaxation.value
        ):
            start = time.monotonic()
            self.stated.combine(deadline)
            self._seconds += time.monotonic() - start


class _Pricer:
    """The cheap stages at every point. Only at the LP's own duals do the others follow."""

    def __init__(self, run: Run, stages: StagedPricer, rng: np.random.Generator, pool: Pool) -> None:
        self._run, self._stages, self._rng, self._pool = run, stages, rng, pool
        names = run.config.pricing.stages or ()
        cheap = [name for name in names if not (STAGES[name].uses_solver or STAGES[name].proves)]
        if run.problem.has_own_pricing:  # Then core takes the place of alternation.
            cheap = [name for name in names if name == "core"]
        is_steadied = run.config.stabilise and cheap and not run.hooks.pricer
        self.cheap = StagedPricer(run, cheap) if is_steadied else None
        self.last_stage, self.idle_size = "", -1

    def posed(self, point: DualSolution, state: Generation, limit: int) -> PricingProblem:
        asked = {"threshold": point.profit, "limit": limit, "hints": state.relaxation.support(self._pool)}
        return self._run.problem.pricing_under(point, deadline=self.budget, rng=self._rng, **asked)

    def __call__(self, point: DualSolution, state: Generation) -> Priced:
        run = self._run
        if not state.tries:
            share = 1 if len(self._pool) == self.idle_size else ALLOWED.call_share
            unlimited = run.deadline.within(2 * ALLOWED.heuristic_call)
            self.budget: Deadline = run.deadline.share(share) if run.config.time_limit else unlimited
        pricing = self.posed(point, state, CLOSING.candidates_per_round)
        if self.cheap:
            priced, self.last_stage = self.cheap.price(pricing), self.cheap.last_stage
            is_new = (block not in self._pool and state.improves(block) for block in priced.candidates)
            if point is not state.relaxation.centre or any(is_new):
                return priced
        if run.config.stabilise:
            priced = self._stages.price(pricing)
        else:
            priced = price_greedily(self._stages, replace(pricing, limit=state.iteration), run.problem.rules)
        self.last_stage = self._stages.last_stage
        prove_by_prices(run, replace(point, profit=priced.bound))
        return priced

    def why_idle(self, is_proven: bool) -> str | None:
        """Why to stop after a round with no new candidate.

        None gives other random starts one more try, with all the time that is left.
        """
        cut_short = self.budget.expired()
        if self._stages.has_failed:
            return "solver_failed"
        if is_proven and not cut_short:
            return "converged"
        if not self._run.config.time_limit:
            return "stalled"
        if len(self._pool) == self.idle_size:
            return "time_limit" if cut_short else "stalled"
        self.idle_size = len(self._pool)
        return None


class _Limits:
    """The stopping rule: the limit on iterations, and the user's own rule or else a long wait in vain."""

    def __init__(self, run: Run) -> None:
        self._run, self._best, self._best_iteration = run, run.objective, 0

    def __call__(self, state: Generation) -> str | None:
        run, config = self._run, self._run.config
        if run.objective > self._best:
            self._best, self._best_iteration = run.objective, state.iteration + 1
        if state.iteration > (config.iterations or math.inf):
            return "iteration_limit"
        if run.hooks.stopping_rule:
            return "stopping_rule" if run.hooks.stopping_rule(state) else None
        has_stalled = state.iteration > self._best_iteration + ALLOWED.stall_iterations
        return "stalled" if has_stalled and not (config.iterations or config.time_limit) else None


def _report(run: Run, master: _Master, pricer: _Pricer, state: Generation) -> None:
    relaxation, stated = state.relaxation, master.stated
    if run.hooks.observer:
        pricing = pricer.posed(relaxation.centre, state, state.iteration)
        after = (list(state.new), run.objective, run.upper_bound, stated.holders)
        run.hooks.observer(Round(state.iteration, stated.data, master.group_of, relaxation, pricing, *after))
    run.record_round(relaxation.value, len(state.new), pricer.last_stage)


def column_generation(run: Run) -> str:
    """Start greedily, alternate the LP master with pricing, and return the stop reason."""
    rng, stages, problem = run.rng(), StagedPricer(run), run.problem
    blocks = greedy_blocks(run, stages, run.deadline.share(ALLOWED.greedy_share), rng, run.config.stabilise)
    master = _Master(run, blocks if problem.is_stock else [*blocks, *run.solution])
    pricer, limits, state = _Pricer(run, stages, rng, master.pool), _Limits(run), Generation(problem)
    stabiliser = run.hooks.stabiliser or (smoothing if pricer.cheap else lambda _: ())
    reason = None
    while reason is None:
        loop = generate_columns(master, pricer, stabiliser, limits, state)
        reason = completed(loop, lambda: _report(run, master, pricer, state))
        if reason == "time_limit":
            break
        if reason in ("converged", "stalled") and not state.new:
            if state.relaxation.shortfall > INTEGRALITY and (price := raised(master.price, problem)):
                master.price, reason = price, None
                continue
            reason = pricer.why_idle(state.is_proven)
        if not run.config.iterations:
            master.combine(state.relaxation, run.deadline)
    if not problem.knows_together:
        for _ in islice(vary(run, master.pool.blocks), REPAIR.varying_rounds):
            if run.over:
                break
    return reason
