"""The questions that algorithms ask of a problem, with the answers that hold under no model of the user's."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats
from mwsdsp.problems.data import ProblemData
from mwsdsp.problems.duals import NO_PRICES, DualSolution, Prices
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import GAP_CLOSING


class Problem(ProblemData, ABC):
    """A problem as algorithms see it: its objective, master and pricing, its bounds, and what it allows.

    Attributes
    ----------
    is_additive
        Whether a solution is worth the sum of its blocks.
    allows_every_block
        Whether any block that keeps the rules is allowed, whichever way the matrix is turned.
    can_judge_blocks
        Whether `verdict` can decide on any block. If not, only the pricing solver finds allowed ones.
    has_local_search
        Whether a fast search supplies good solutions. If not, the tree solves its integer master more often.
    is_certifiable
        Whether a certificate can hold its Lagrangian bound.
    floor, least
        What a run is worth while it has no solution, and a value that every solution is known to reach.
    """

    is_additive: bool
    allows_every_block = True
    can_judge_blocks = True
    has_local_search = True
    is_certifiable = True
    floor = 0.0
    least = -np.inf

    # The objective.

    @abstractmethod
    def total(self, blocks: Sequence[Block]) -> float:
        """Return the objective of a solution."""

    @abstractmethod
    def drop_useless_blocks(self, blocks: Sequence[Block]) -> list[Block]:
        """Return the ``blocks`` without those that add nothing to the others."""

    def auxiliary_gain(self, blocks: Sequence[Block]) -> float:
        """Return the part of the `total` that comes from the auxiliary variables of the user's models."""
        return 0.0

    def bonus(self, blocks: Sequence[Block], found: float) -> float | None:
        """Return what the user's models add to the objective, in the user's units, or None if they have none.

        ``found`` is what their auxiliary variables gain.
        """
        return None

    # The master and its pricing.

    @property
    @abstractmethod
    def master(self) -> str:
        """The class of its restricted master, as ``module:name``."""

    @property
    def can_branch(self) -> bool:
        """Whether the tree applies: its cells have one owner, and the LP master has all constraints."""
        return self.is_additive

    @property
    def solver_models(self) -> str:
        """The class that states its pricing problems to a solver, as ``module:name``."""
        return "mwsdsp.pricing.solver_models:SolverModels"

    @property
    def is_one_pricing(self) -> bool:
        """Whether the best block of one pricing with no duals is the best solution."""
        return self.k == 1

    @property
    def max_copies(self) -> int:
        """The most times that one block can be of use in a solution."""
        return 1

    @property
    def may_reward_empty_block(self) -> bool:
        """Whether a block with no rows could seem to pay, even if no price is negative."""
        return False

    @property
    def has_small_master(self) -> bool:
        """Whether the LP master has a constraint for each of a few lines, and none for the cells."""
        row_count, column_count = self.shape
        exclusive_lines = 0
        if self.rules.rows.exclusive:
            exclusive_lines += row_count
        if self.rules.columns.exclusive:
            exclusive_lines += column_count
        return self.can_branch and 0 < exclusive_lines <= GAP_CLOSING.max_small_master_lines

    @property
    def favours_maximal(self) -> bool:
        """Whether a solution loses nothing if its blocks grow over cells that are not negative."""
        return False

    @property
    def needs_solver(self) -> bool:
        """Whether compiled pricing may only bound the best profit."""
        return False

    @property
    def merges_rows(self) -> bool:
        """Whether the rows of a block may go to another with the same columns, size limits aside."""
        return True

    @abstractmethod
    def to_pricing_weights(self, weights: Floats) -> Floats:
        """Return what each cell of ``weights`` counts in pricing, for each block that covers it."""

    @cached_property
    def pricing_weights(self) -> Floats:
        """The weights as pricing counts them, before any duals are subtracted."""
        return self.to_pricing_weights(self.weights)

    @abstractmethod
    def pricing_value(self, block: Block) -> float:
        """Return a block's `value` in the weights as pricing counts them."""

    def profit(self, block: Block, dual_solution: DualSolution) -> float:
        """Return a block's profit in pricing, where the price of being a block is in the threshold."""
        paid_for_cells = block.weight(dual_solution.duals)
        paid_for_lines = dual_solution.prices.of_lines(block)
        return self.pricing_value(block) + self.fees.block - paid_for_cells - paid_for_lines

    @property
    def base_prices(self) -> Prices:
        """What a block pays under no duals, beyond the costs of its lines."""
        return Prices(block=self.fees.block)

    @property
    def descent(self) -> str:
        """The class of its dual descent, as ``module:name``."""
        return "mwsdsp.exact.dual_descent:DualDescent"

    @property
    def has_few_column_sets(self) -> bool:
        """Whether the allowed column sets are known to be few, however many columns there are."""
        return False

    def pricing(self, profits: Floats, prices: Prices = NO_PRICES, **fields: Any) -> PricingProblem:
        """Return the problem of pricing ``profits``. The ``fields`` are those of `PricingProblem`."""
        row_costs, column_costs = self.line_costs
        row_prices = prices.rows + row_costs
        column_prices = prices.columns + column_costs
        has_negative_price = min(np.min(row_prices), np.min(column_prices), prices.block) < 0
        return PricingProblem(
            profits,
            **fields,
            row_prices=row_prices,
            column_prices=column_prices,
            sizes=self.rules,
            needs_row=bool(has_negative_price or self.may_reward_empty_block),
        )

    def pricing_under(self, dual_solution: DualSolution, **fields: Any) -> PricingProblem:
        """Return the pricing problem of these duals."""
        return self.pricing(self.pricing_weights - dual_solution.duals, dual_solution.prices, **fields)

    # Bounds.

    def first_bounds(self) -> dict[str, float]:
        """Return the bounds that hold before any work, by source."""
        return {"positive-sum": self.safe_bound(self.positive_sum + self.max_bonus)}

    @property
    @abstractmethod
    def rank(self) -> int:
        """The most that the rank of a solution's 0/1 matrix can be."""

    @property
    def has_rank_bound(self) -> bool:
        """Whether the low-rank bound holds and could say anything."""
        return self.positive_sum > 0

    @abstractmethod
    def project_duals(self, duals: Floats, weights: Floats) -> Floats:
        """Project the ``duals`` of cells with these ``weights``, in place, onto those that give a bound."""

    def bound(self, dual_solution: DualSolution) -> float:
        """Return the Lagrangian bound of duals whose profit is proven."""
        return dual_solution.bound(self.k)

    # What is allowed.

    @property
    def allows_empty(self) -> bool:
        """Whether selecting nothing is known to be a solution, and worth nothing."""
        return True

    def clean_solution(self, blocks: Iterable[Block]) -> list[Block]:
        """Return the ``blocks`` without what breaks a size limit or only loses."""
        trimmed = [self.rules.trimmed(block, self.weights) for block in blocks]
        return self.drop_useless_blocks([block for block in trimmed if self.rules.admits(block)])

    def verdict(self, block: Block) -> bool | None:
        """Return whether a ``block`` that keeps the rules is allowed, or None if that is not known."""
        return True

    def allows(self, block: Block) -> bool:
        """Return whether a ``block`` that keeps the rules is known to be allowed."""
        return bool(self.verdict(block))

    def allows_together(self, blocks: Sequence[Block]) -> bool:
        """Return whether allowed ``blocks`` that keep the rules together are known to be a solution."""
        return True

    def is_barred(self, blocks: Sequence[Block]) -> bool:
        """Return whether the last check has rejected this answer."""
        return False

    def mark_allowed(self, blocks: Iterable[Block]) -> None:
        """Take note that these ``blocks`` are allowed, since a solver with the full model returned them."""
        return
