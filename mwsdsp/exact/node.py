"""One node of the tree, as the master and the pricer of its column generation."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Block, memberships
from mwsdsp.engine.run import Run
from mwsdsp.exact.branching import (
    MAJORITY,
    BranchingDecisions,
    Pair,
    branch_on_pair,
    branch_on_variable,
    choose_pair,
    choose_pair_across_rows,
    merge_by_columns,
    round_to_blocks,
)
from mwsdsp.master.loop import Generation
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import (
    INTEGRALITY,
    NodeRequirements,
    Relaxation,
    RestrictedMaster,
    create_master,
    increase_penalty,
)
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import Priced
from mwsdsp.tuning.proofs import GAP_CLOSING

SOURCE = "branch-and-price"

#: When the pool is cut down, candidates are ranked at the duals with this weight of the stability centre.
RANKING_WEIGHT = 0.5


@dataclass(eq=False)
class Node:
    """A node of the tree, with a pool of candidates that keep its branching ``decisions``.

    Attributes
    ----------
    pricing_time_limit
        The seconds that one pricing may take.
    penalty
        The cost of leaving a required cell uncovered.
    branches
        The decisions of its children, if the last LP was fractional.
    """

    run: Run
    pricer: StagedPricer
    rng: np.random.Generator
    pricing_time_limit: float
    decisions: BranchingDecisions
    pool: Pool
    penalty: float
    branches: Sequence[BranchingDecisions] = ()

    def master(self) -> RestrictedMaster:
        """Return the master over the pool as it is now, with this node's required cells."""
        requirements = NodeRequirements(self.decisions.required, self.decisions.ranges, self.penalty)
        return create_master(self.run, self.pool, requirements)

    def relax(self) -> Relaxation | None:
        """Solve the LP, offer its rounded solution, and choose what to branch on."""
        relaxation = self.master().relax(self.run.deadline)
        if relaxation is not None:
            pair = self._round_and_choose_pair(relaxation)
            self.branches = self._create_branches(relaxation, pair)
        return relaxation

    def add(self, blocks: Iterable[Block]) -> list[Block]:
        """Take the ``blocks`` that are new, and return them."""
        return self.pool.extend(blocks)

    def price(self, point: DualSolution, state: Generation) -> Priced:
        """Price under the branching decisions, starting from the LP's own candidates."""
        return self.price_from(point, state.relaxation.support(self.pool))

    def price_from(self, point: DualSolution, hints: Sequence[Block]) -> Priced:
        """Price under the branching decisions, starting from the ``hints``."""
        problem = self.run.problem
        profits = problem.pricing_weights - point.duals
        for cell in self.decisions.forbidden:
            profits[cell] = -np.inf
        pricing = problem.pricing(
            profits,
            point.prices,
            deadline=self.run.deadline.within(self.pricing_time_limit),
            rng=self.rng,
            threshold=point.profit,
            limit=GAP_CLOSING.candidates_per_round,
            hints=hints,
            rules=self.decisions.row_pairs,
            links=self.decisions.cell_pairs,
        )
        return self.pricer.price(pricing)

    def raise_penalty(self) -> bool:
        """Make a shortfall more expensive, and return False if the penalty is as high as it may be."""
        higher_penalty = increase_penalty(self.penalty, self.run.problem)
        if not higher_penalty:
            return False
        self.penalty = higher_penalty
        return True

    def shrink_pool(self, state: Generation, max_size: int) -> None:
        """If the pool is larger than ``max_size``, cut it to two thirds of that, by reduced profit.

        The candidates that the LP uses, and those that it has not seen yet, always stay.
        """
        if len(self.pool) <= max_size:
            return
        problem = self.run.problem
        blocks = self.pool.blocks
        relaxation = state.relaxation
        centre = state.centre or relaxation.dual_solution
        point = relaxation.dual_solution.blend(centre, 1 - RANKING_WEIGHT)
        profits = np.array([problem.profit(block, point) for block in blocks])
        profits[np.flatnonzero(relaxation.shares > INTEGRALITY)] = np.inf
        profits[len(relaxation.shares) :] = np.inf
        kept_count = max(2 * max_size // 3, int(np.isinf(profits).sum()))
        kept = np.argsort(-profits, kind="stable")[:kept_count]
        self.pool = Pool(problem, [blocks[index] for index in kept])

    def _create_branches(self, relaxation: Relaxation, pair: Pair | None) -> Sequence[BranchingDecisions]:
        """Branch on a fractional integer of a user's master if there is one, and else on the ``pair``."""
        variable = relaxation.fractional_variable
        if variable is not None:
            return branch_on_variable(self.decisions, variable, relaxation.own[variable])
        if pair:
            first, second = pair
            return branch_on_pair(self.decisions, first, second)
        return ()

    def _round_and_choose_pair(self, relaxation: Relaxation) -> Pair | None:
        """Offer the rounded solutions of the LP, and return a fractional pair of cells if there is one."""
        problem = self.run.problem
        is_used = relaxation.shares > 0
        if not is_used.any():
            return None
        blocks = list(itertools.compress(self.pool.blocks, is_used))
        values = relaxation.shares[is_used]
        rows, columns = memberships(blocks, problem.shape)
        row_values, sets = merge_by_columns(rows, columns, values)
        if problem.merges_rows:
            merged = self._sort_by_value(round_to_blocks(row_values, sets))
            self.run.offer(problem.rules.compatible(merged, problem.shape, problem.k), SOURCE)
        pair = choose_pair(problem.finite, row_values, sets)
        if problem.merges_rows and not problem.rules.rows.is_limited:
            return pair
        majority = self._sort_by_value(itertools.compress(blocks, values > MAJORITY))
        self.run.offer(majority[: problem.k], SOURCE)
        return pair or choose_pair_across_rows(rows, columns, values)

    def _sort_by_value(self, blocks: Iterable[Block]) -> list[Block]:
        return sorted(blocks, key=lambda block: -self.run.problem.value(block))
