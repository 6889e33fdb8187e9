"""Column generation with smoothed duals, for the default method and for branch-and-price."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mwsdsp.blocks import Block, memberships
from mwsdsp.bounds.lagrangian import Centre, lagrangian_bound
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import INTEGRALITY, Master, Relaxation
from mwsdsp.pricing.problem import PricingProblem, Rule
from mwsdsp.pricing.stages import TOLERANCE, StagedPricer
from mwsdsp.support.deadline import Deadline

#: The weight of the centre in the duals that pricing sees: at first, and after each fruitless try.
SMOOTHING = (0.8, 0.5, 0.0)
CANDIDATES_PER_ROUND = 25

Cell = tuple[int, int]


@dataclass(frozen=True)
class Restrictions:
    """What branching has decided."""

    forbidden: tuple[Cell, ...] = ()
    required: tuple[Cell, ...] = ()
    rules: tuple[Rule, ...] = ()

    def imposed(self, blocks: Sequence[Block], shape: tuple[int, ...]) -> list[Block]:
        """The blocks without the rows that break a restriction."""
        rows, columns = memberships(blocks, shape)
        for row, column in self.forbidden:
            rows[columns[:, column], row] = False
        for rule in self.rules:
            rows[rule.broken_by(columns), rule.row] = False
        return list(map(Block.where, rows, columns))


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
        weights = self.run.problem.weights
        profits = weights - relaxation.duals
        least = relaxation.theta + TOLERANCE * self.run.problem.largest
        support = relaxation.support(self.pool)
        for smoothing in SMOOTHING if self.centre else (0.0,):
            centre = self.centre or Centre(relaxation.duals, relaxation.theta)
            point = Centre(
                smoothing * centre.duals + (1 - smoothing) * relaxation.duals,
                smoothing * centre.profit + (1 - smoothing) * relaxation.theta,
            )
            found = self.price_at(point, support, deadline)
            if better := [
                block for block in found if block not in self.pool and block.weight(profits) > least
            ]:
                return better
            if self.bound <= self.run.cutoff():
                break
        return []

    def price_at(self, point: Centre, hints: Sequence[Block], deadline: Deadline) -> list[Block]:
        """Price under these duals. The centre moves to them if they bound better, or if nothing is proven."""
        problem = self.run.problem
        profits = problem.weights - point.duals
        for cell in self.restrictions.forbidden:
            profits[cell] = -np.inf
        rules = self.restrictions.rules
        priced = self.pricer.price(
            PricingProblem(profits, point.profit, CANDIDATES_PER_ROUND, deadline, self.rng, rules, hints)
        )
        bound = lagrangian_bound(point.duals, problem.k, priced.bound)
        self.proven = bound < math.inf
        if bound < self.bound:
            self.bound, self.centre = bound, Centre(point.duals, priced.bound)
        elif not self.proven:
            self.centre = point
        return list(priced.candidates)

    def age(self, relaxation: Relaxation, size: int) -> None:
        """Once the pool has outgrown ``size``, keep the selected candidates and those closest to it."""
        if len(self.pool) <= size:
            return
        weights, blocks = self.run.problem.weights, self.pool.blocks
        duals = relaxation.duals if self.centre is None else (relaxation.duals + self.centre.duals) / 2
        profits = np.array(self.pool.weights) - [block.weight(duals) for block in blocks]
        profits[np.flatnonzero(relaxation.shares > INTEGRALITY)] = np.inf
        profits[len(relaxation.shares) :] = np.inf
        count = max(2 * size // 3, int(np.isinf(profits).sum()))
        self.pool = Pool(weights, (blocks[index] for index in np.argsort(-profits, kind="stable")[:count]))
