"""One node of the tree, as the master and the pricer of its column generation."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Block, memberships
from mwsdsp.engine.run import Run
from mwsdsp.exact.branching import (
    BranchingDecisions,
    Pair,
    children,
    choose_link,
    choose_pair,
    choose_variable,
    halves,
    merged_by_columns,
    rounded,
)
from mwsdsp.master.loop import Generation
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import (
    INTEGRALITY,
    NodeRequirements,
    Relaxation,
    RestrictedMaster,
    master_of,
    raised,
)
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import Priced
from mwsdsp.tuning.proofs import CLOSING

SOURCE = "branch-and-price"


@dataclass(eq=False)
class Node:
    """The candidates that keep the ``restrictions``.

    Attributes
    ----------
    patience
        The seconds that one pricing may take.
    branches
        What to branch into, if the last LP was fractional.
    """

    run: Run
    pricer: StagedPricer
    rng: np.random.Generator
    pricing_time_limit: float
    restrictions: BranchingDecisions
    pool: Pool
    shortfall_price: float
    branches: Sequence[BranchingDecisions] = ()

    def master(self) -> RestrictedMaster:
        """The master over the pool as it is now, with this node's required cells."""
        return master_of(
            self.run,
            self.pool,
            NodeRequirements(self.restrictions.required, self.restrictions.ranges, self.shortfall_price),
        )

    def relax(self) -> Relaxation | None:
        """Solve the LP, and offer its rounded solution."""
        if (relaxation := self.master().relax(self.run.deadline)) is not None:
            pair, together = self._examine(relaxation), self.run.problem.together
            if together and (variable := choose_variable(relaxation.own, together.is_integer)):
                self.branches = halves(self.restrictions, *variable)
            else:
                self.branches = children(self.restrictions, *pair) if pair else ()
        return relaxation

    def add(self, blocks: Iterable[Block]) -> list[Block]:
        """Take the ``blocks`` that are new, and return them."""
        return self.pool.extend(blocks)

    def price(self, point: DualSolution, state: Generation) -> Priced:
        """Price under the restrictions, from the LP's own candidates."""
        return self.price_from(point, state.relaxation.support(self.pool))

    def price_from(self, point: DualSolution, hints: Sequence[Block]) -> Priced:
        """Price under the restrictions."""
        problem, restrictions = self.run.problem, self.restrictions
        profits, deadline = problem.shared - point.duals, self.run.deadline.within(self.pricing_time_limit)
        for cell in restrictions.forbidden:
            profits[cell] = -np.inf
        asked = {"threshold": point.profit, "limit": CLOSING.candidates_per_round, "hints": hints}
        asked |= {"rules": restrictions.rules, "links": restrictions.links}
        return self.pricer.price(
            problem.pricing(profits, point.prices, deadline=deadline, rng=self.rng, **asked)
        )

    def raise_price(self) -> bool:
        """Make a shortfall dearer, unless it is as dear as it may be."""
        if price := raised(self.shortfall_price, self.run.problem):
            self.shortfall_price = price
        return bool(price)

    def age(self, state: Generation, size: int) -> None:
        """Once the pool has outgrown ``size``, keep the selected candidates and those closest to it."""
        if len(self.pool) <= size:
            return
        problem, blocks, relaxation = self.run.problem, self.pool.blocks, state.relaxation
        point = relaxation.centre.blend(state.centre or relaxation.centre, 0.5)
        profits = np.array([problem.profit(block, point) for block in blocks])
        profits[np.flatnonzero(relaxation.shares > INTEGRALITY)] = np.inf
        profits[len(relaxation.shares) :] = np.inf
        count = max(2 * size // 3, int(np.isinf(profits).sum()))
        self.pool = Pool(problem, (blocks[index] for index in np.argsort(-profits, kind="stable")[:count]))

    def _examine(self, relaxation: Relaxation) -> Pair | None:
        run, problem, used = self.run, self.run.problem, relaxation.shares > 0
        if not used.any():
            return None
        blocks, shares = list(itertools.compress(self.pool.blocks, used)), relaxation.shares[used]
        rows, columns = memberships(blocks, problem.shape)
        row_shares, sets = merged_by_columns(rows, columns, shares)
        if problem.merges_rows:
            merged = sorted(rounded(row_shares, sets), key=lambda block: -problem.value(block))
            run.offer(problem.rules.compatible(merged, problem.shape, problem.k), SOURCE)
        pair = choose_pair(problem.finite, row_shares, sets)
        if problem.merges_rows and not problem.rules.rows.is_limited:
            return pair
        solution = itertools.compress(blocks, shares > 0.5 + INTEGRALITY)
        run.offer(sorted(solution, key=lambda block: -problem.value(block))[: problem.k], SOURCE)
        return pair or choose_link(rows, columns, shares)
