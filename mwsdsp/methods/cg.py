"""Column generation: section 2.3 of the paper, with stabilised duals unless the paper's loop is asked for."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mwsdsp.blocks import Block, Indices
from mwsdsp.bounds.lagrangian import prove_lagrangian_bound
from mwsdsp.engine.run import Run
from mwsdsp.master.loop import Generation, Stabiliser, generate_columns, smoothing
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import (
    INTEGRALITY,
    NodeRequirements,
    Relaxation,
    create_master,
    increase_penalty,
)
from mwsdsp.methods.greedy import find_greedy_blocks, long_call_deadline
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
from mwsdsp.support.slices import run_to_completion
from mwsdsp.tuning.proofs import GAP_CLOSING
from mwsdsp.tuning.schedules import BUDGETS


@dataclass(frozen=True, eq=False)
class Round:
    """One iteration of the method ``cg``, as an ``observer`` sees it.

    Its numbers are in the units of the problem, which are the user's unless the weights had to be rescaled.

    Attributes
    ----------
    iteration
        The number of the iteration, counted from 1.
    master
        The data of the restricted master whose LP was solved.
    group_of
        For each cell, the number of its overlap group in that master, or -1 if no candidate covers it.
    relaxation
        The optimum of the LP, with its ``value``, the ``shares`` of the candidates, the ``duals`` of the
        cells and ``theta``, the dual of the limit K.
    pricing
        The pricing problem under the LP's own duals.
    candidates
        The candidates that this iteration added.
    objective, upper_bound
        The value of the best solution and the proven bound after this iteration.
    holders
        For each row and for each column, the candidates that hold it, if lines are exclusive.

    Examples
    --------
    >>> import mwsdsp
    >>> matrix = [[9, 3, -9, -2], [-7, 3, -5, 7], [-6, -2, 8, -4], [-9, 9, -7, 2]]
    >>> rounds = []
    >>> result = mwsdsp.solve(matrix, 2, observer=rounds.append, pricing_stages=["enumeration"])
    >>> rounds[0].iteration, round(rounds[0].relaxation.value), result.objective
    (1, 31, 33.0)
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
    priced = pricer.price(problem)
    bound = priced.bound
    blocks: list[Block] = []
    while priced.candidates:
        blocks = rules.compatible([*blocks, *priced.candidates], problem.profits.shape, problem.limit)
        if len(blocks) == problem.limit:
            break
        remainder = replace(problem, profits=rules.without(problem.profits, blocks))
        priced = pricer.price(remainder, first_only=True)
    return Priced(blocks, bound)


class _Master:
    """The master for the loop. After each LP it solves the ILP too, if that could help and there is time.

    Attributes
    ----------
    penalty
        The cost of each unit by which the LP misses a constraint of a user's master.
    restricted, group_of
        The master of the last LP, and its overlap groups if an observer wants them.
    """

    def __init__(self, run: Run, blocks: list[Block]) -> None:
        self._run = run
        self._integer_seconds = 0.0
        self.pool = Pool(run.problem, blocks)
        self.penalty = GAP_CLOSING.initial_penalty * run.problem.largest
        self.group_of: Indices = np.zeros(0, np.intp)

    def relax(self) -> Relaxation | None:
        run = self._run
        self.restricted = create_master(run, self.pool, NodeRequirements(penalty=self.penalty))
        if run.hooks.observer:
            self.group_of = np.array(self.pool.group_of, np.intp)
        if run.is_over:
            return None
        relaxation = self.restricted.relax(run.deadline)
        if relaxation is None:
            return None
        if relaxation.is_integral:
            run.offer(relaxation.support(self.pool), "master")
        if run.config.iterations:
            self.solve_integer_if_promising(relaxation, run.deadline.share(BUDGETS.cg_call_fraction))
        elif self._integer_seconds <= BUDGETS.cg_integer_fraction * run.elapsed():
            self.solve_integer_if_promising(
                relaxation, long_call_deadline(run).share(BUDGETS.cg_call_fraction)
            )
        return relaxation

    def add(self, blocks: Iterable[Block]) -> list[Block]:
        return self.pool.extend(blocks)

    def solve_integer_if_promising(self, relaxation: Relaxation, deadline: Deadline) -> None:
        """Solve the ILP if its ``relaxation`` is feasible and better than the best solution."""
        is_feasible = relaxation.shortfall <= INTEGRALITY
        is_better = relaxation.value > self._run.objective + GAP_FLOOR * abs(relaxation.value)
        if is_feasible and is_better:
            start = time.monotonic()
            self.restricted.solve_integer(deadline)
            self._integer_seconds += time.monotonic() - start


def _select_heuristic_stages(run: Run) -> list[str]:
    """Return the configured stages that are cheap enough to run at every point of the stabiliser."""
    heuristics = [name for name in run.config.pricing.stages or () if not STAGES[name].proves]
    if not run.problem.allows_every_block:  # A heuristic may then need a solver to find an allowed block.
        return [name for name in heuristics if STAGES[name].obeys_models]
    return [name for name in heuristics if not STAGES[name].uses_solver]


class _Pricer:
    """The pricer for the loop. It runs the heuristics at every point, and all stages at the LP's duals."""

    def __init__(self, run: Run, stages: StagedPricer, rng: np.random.Generator, pool: Pool) -> None:
        self._run = run
        self._stages = stages
        self._rng = rng
        self._pool = pool
        self._deadline = run.deadline
        # The size of the pool when a round last found nothing.
        self._pool_size_at_stall: int | None = None
        self.last_stage = ""
        self.heuristics: StagedPricer | None = None
        heuristic_stages = _select_heuristic_stages(run)
        if run.config.stabilise and heuristic_stages and not run.hooks.pricer:
            self.heuristics = StagedPricer(run, heuristic_stages)

    def build_problem(self, point: DualSolution, state: Generation, limit: int) -> PricingProblem:
        """Return the pricing problem at a ``point``, which asks for up to ``limit`` candidates."""
        return self._run.problem.pricing_under(
            point,
            deadline=self._deadline,
            rng=self._rng,
            threshold=point.profit,
            limit=limit,
            hints=state.relaxation.support(self._pool),
        )

    def __call__(self, point: DualSolution, state: Generation) -> Priced:
        run = self._run
        if state.tries == 0:
            self._deadline = self._round_deadline()
        pricing = self.build_problem(point, state, GAP_CLOSING.candidates_per_round)
        if self.heuristics:
            priced = self.heuristics.price(pricing)
            self.last_stage = self.heuristics.last_stage
            if point is not state.relaxation.dual_solution or self._has_new_candidate(priced, state):
                return priced
        if run.config.stabilise:
            priced = self._stages.price(pricing)
        else:
            priced = price_greedily(self._stages, replace(pricing, limit=state.iteration), run.problem.rules)
        self.last_stage = self._stages.last_stage
        prove_lagrangian_bound(run, replace(point, profit=priced.bound))
        return priced

    def _has_new_candidate(self, priced: Priced, state: Generation) -> bool:
        return any(block not in self._pool and state.improves(block) for block in priced.candidates)

    def _round_deadline(self) -> Deadline:
        """Return the deadline that all pricing for one LP shares."""
        run = self._run
        if not run.config.time_limit:
            return long_call_deadline(run)
        if len(self._pool) == self._pool_size_at_stall:
            return run.deadline.share(1)
        return run.deadline.share(BUDGETS.cg_call_fraction)

    def decide_after_empty_round(self, is_proven: bool) -> str | None:
        """Return the reason to stop after a round with no new candidate.

        None gives other random starts one more try, with all the time that is left.
        """
        was_cut_short = self._deadline.expired()
        if self._stages.has_failed:
            return "solver_failed"
        if is_proven and not was_cut_short:
            return "converged"
        if not self._run.config.time_limit:
            return "stalled"
        if len(self._pool) != self._pool_size_at_stall:
            self._pool_size_at_stall = len(self._pool)
            return None
        if was_cut_short:
            return "time_limit"
        return "stalled"


class _StoppingRule:
    """The limit on iterations, and the user's own rule or else a limit on iterations without improvement."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._best_objective = run.objective
        self._best_iteration = 0

    def __call__(self, state: Generation) -> str | None:
        run = self._run
        config = run.config
        if run.objective > self._best_objective:
            self._best_objective = run.objective
            self._best_iteration = state.iteration + 1
        if config.iterations and state.iteration > config.iterations:
            return "iteration_limit"
        if run.hooks.stopping_rule:
            if run.hooks.stopping_rule(state):
                return "stopping_rule"
            return None
        has_limit = config.iterations or config.time_limit
        if not has_limit and state.iteration > self._best_iteration + BUDGETS.cg_stall_iterations:
            return "stalled"
        return None


def _report_round(run: Run, master: _Master, pricer: _Pricer, state: Generation) -> None:
    relaxation = state.relaxation
    if run.hooks.observer:
        observed = Round(
            iteration=state.iteration,
            master=master.restricted.data,
            group_of=master.group_of,
            relaxation=relaxation,
            pricing=pricer.build_problem(relaxation.dual_solution, state, limit=state.iteration),
            candidates=list(state.new),
            objective=run.objective,
            upper_bound=run.upper_bound,
            holders=master.restricted.holders,
        )
        run.hooks.observer(observed)
    run.record_round(relaxation.value, len(state.new), pricer.last_stage)


def _no_stabilisation(state: Generation) -> Iterable[float]:
    return ()


def _choose_stabiliser(run: Run, pricer: _Pricer) -> Stabiliser:
    if run.hooks.stabiliser:
        return run.hooks.stabiliser
    if pricer.heuristics:
        return smoothing
    return _no_stabilisation


def _run_loop(run: Run, master: _Master, pricer: _Pricer) -> str:
    """Generate columns, again after a higher penalty or for a last try, and return the stop reason."""
    stopping_rule = _StoppingRule(run)
    stabiliser = _choose_stabiliser(run, pricer)
    state = Generation(run.problem)
    reason = None
    while reason is None:
        loop = generate_columns(master, pricer, stabiliser, stopping_rule, state)
        reason = run_to_completion(loop, lambda: _report_round(run, master, pricer, state))
        if reason == "time_limit":
            break
        if reason in ("converged", "stalled") and not state.new:
            higher_penalty = increase_penalty(master.penalty, run.problem)
            if state.relaxation.shortfall > INTEGRALITY and higher_penalty:
                master.penalty = higher_penalty
                reason = None
                continue
            reason = pricer.decide_after_empty_round(state.is_proven)
        if not run.config.iterations:
            master.solve_integer_if_promising(state.relaxation, run.deadline)
    return reason


def column_generation(run: Run) -> str:
    """Start greedily, alternate the LP master with pricing, and return the stop reason."""
    reason, _ = generate_from_greedy_start(run)
    return reason


def generate_from_greedy_start(run: Run, known: Sequence[Block] = ()) -> tuple[str, list[Block]]:
    """Run column generation with the ``known`` candidates too. Return the stop reason and all candidates."""
    rng = run.rng()
    stages = StagedPricer(run)
    greedy_budget = run.deadline.share(BUDGETS.cg_greedy_fraction)
    blocks = find_greedy_blocks(run, stages, greedy_budget, rng, is_quick=run.config.stabilise)
    master = _Master(run, [*blocks, *known])
    reason = _run_loop(run, master, _Pricer(run, stages, rng, master.pool))
    return reason, master.pool.blocks
