"""Column generation with smoothed duals, for `cg` and for branch-and-price."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mwsdsp.blocks import Block, memberships
from mwsdsp.bounds.lagrangian import Centre
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import INTEGRALITY, Master, Relaxation
from mwsdsp.pricing.posing import posed
from mwsdsp.pricing.problem import Cell, Link, Rule, keeps_pairs
from mwsdsp.pricing.stages import TOLERANCE, StagedPricer
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import CLOSING


@dataclass(frozen=True)
class Restrictions:
    """What branching has decided."""

    forbidden: tuple[Cell, ...] = ()
    required: tuple[Cell, ...] = ()
    rules: tuple[Rule, ...] = ()
    links: tuple[Link, ...] = ()

    def imposed(self, blocks: Sequence[Block], shape: tuple[int, ...], mend: bool = True) -> list[Block]:
        """The blocks that keep the restrictions; if ``mend``, also those that do without some rows."""
        whole, columns = memberships(blocks, shape)
        rows = whole.copy()
        for row, column in self.forbidden:
            rows[columns[:, column], row] = False
        for rule in self.rules:
            rows[rule.broken_by(columns), rule.row] = False
        kept = keeps_pairs(rows, columns, (), self.links) & (mend | (rows == whole).all(axis=1))
        return list(map(Block.where, rows[kept], columns[kept]))


@dataclass(eq=False)
class Generation:
    """The master of one node, and the state of its column generation.

    Attributes
    ----------
    bound
        The best Lagrangian bound so far on the solutions that keep the restrictions.
    proven
        Whether the last round's pricing was exact.
    """

    run: Run
    pricer: StagedPricer
    pool: Pool
    rng: np.random.Generator
    restrictions: Restrictions = field(default_factory=Restrictions)
    centre: Centre | None = None
    shortfall_price: float = 0.0
    bound: float = math.inf
    proven: bool = False

    def master(self) -> Master:
        """The master over the pool as it is now, with this node's required cells."""
        return Master(self.run, self.pool, self.restrictions.required, self.shortfall_price)

    def price(self, relaxation: Relaxation, deadline: Deadline) -> list[Block]:
        """Return new candidates that improve the LP; none means that the LP's own duals yield none."""
        problem = self.run.problem
        own = Centre(relaxation.duals, relaxation.threshold, relaxation.prices)
        least = relaxation.threshold + TOLERANCE * problem.largest
        support = relaxation.support(self.pool)
        for smoothing in CLOSING.smoothing if self.centre else (0.0,):
            point = (self.centre or own).blend(own, smoothing)
            found = self.price_at(point, support, deadline)
            if better := [
                block for block in found if block not in self.pool and self._profit(block, own) > least
            ]:
                return better
            if self.bound <= self.run.cutoff():
                break
        return []

    def _profit(self, block: Block, point: Centre) -> float:
        """As pricing counts it: the price of being a block at all is in the threshold."""
        problem = self.run.problem
        return (
            problem.counted(block)
            + problem.fees.block
            - block.weight(point.duals)
            - point.prices.of_lines(block)
        )

    def price_at(self, point: Centre, hints: Sequence[Block], deadline: Deadline) -> list[Block]:
        """Price under these duals. The centre moves to them if they bound better, or if nothing is proven."""
        problem = self.run.problem
        profits = problem.shared - point.duals
        for cell in self.restrictions.forbidden:
            profits[cell] = -np.inf
        pairs = {"rules": self.restrictions.rules, "links": self.restrictions.links}
        asked = {"threshold": point.profit, "limit": CLOSING.candidates_per_round, "hints": hints}
        priced = self.pricer.price(
            posed(self.run, profits, point.prices, deadline=deadline, rng=self.rng, **pairs, **asked)
        )
        proven = replace(point, profit=priced.bound)
        bound = proven.bound(problem.k)
        self.proven = bound < math.inf
        if bound < self.bound:
            self.bound, self.centre = bound, proven
        elif not self.proven:
            self.centre = point
        return list(priced.candidates)

    def age(self, relaxation: Relaxation, size: int) -> None:
        """Once the pool has outgrown ``size``, keep the selected candidates and those closest to it."""
        if len(self.pool) <= size:
            return
        blocks, own = self.pool.blocks, Centre(relaxation.duals, 0.0, relaxation.prices)
        point = own.blend(self.centre or own, 0.5)
        profits = np.array([self._profit(block, point) for block in blocks])
        profits[np.flatnonzero(relaxation.shares > INTEGRALITY)] = np.inf
        profits[len(relaxation.shares) :] = np.inf
        count = max(2 * size // 3, int(np.isinf(profits).sum()))
        self.pool = Pool(
            self.run.problem, (blocks[index] for index in np.argsort(-profits, kind="stable")[:count])
        )
