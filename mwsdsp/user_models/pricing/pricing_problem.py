"""The pricing problem under a user's pricing model."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mwsdsp.blocks import Block, Floats, Mask
from mwsdsp.problems.column_constraints import ColumnConstraints
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.user_models.pricing.auxiliary_gain import AuxiliaryGain
from mwsdsp.user_models.pricing.column_propagator import ColumnPropagator
from mwsdsp.user_models.pricing.row_subproblems import RowSubproblemSolver


@dataclass(frozen=True, eq=False)
class ModelledPricing(PricingProblem):
    """A pricing problem that uses what was read from the user's model. The fields have their public names.

    Attributes
    ----------
    menu
        The enumerated sets: all the column sets that may be allowed, packed into bits, if they are few.
    propagator
        The side constraints on the columns.
    helpers
        The auxiliary variables, until the problem is `relaxed`.
    responder
        The solver of the row subproblems, which may then stand in for them.
    """

    menu: np.ndarray | None = None
    propagator: ColumnPropagator | None = None
    helpers: AuxiliaryGain | None = None
    responder: RowSubproblemSolver | None = None

    @property
    def column_constraints(self) -> ColumnConstraints:
        return self.propagator or super().column_constraints

    @property
    def needs_relaxing(self) -> bool:
        return self.helpers is not None

    def relaxed(self) -> PricingProblem:
        if not self.helpers:
            return self
        plane, subproblem_solver = self.helpers.relax(self.is_listed)
        return replace(
            self,
            profits=self.profits - plane.cells,
            row_prices=self.row_prices + plane.rows,
            column_prices=self.column_prices + plane.columns,
            constant=-plane.blocks,
            helpers=None,
            responder=subproblem_solver,
        )

    def transposed(self) -> PricingProblem:
        return replace(super().transposed(), menu=None, propagator=None, helpers=None, responder=None)

    # Profits.

    @cached_property
    def bonus(self) -> float:
        max_gain = 0.0
        if self.helpers:
            max_gain = self.helpers.each.max_gain
        elif self.responder:
            max_gain = self.responder.max_gain
        return max(max_gain, 0) + self._bonus_from_prices()

    def profit(self, block: Block) -> float:
        profit = super().profit(block)
        if self.helpers:
            profit += self.helpers.gain(block)
        return profit

    def responses(self, column_sets: Mask) -> tuple[Floats, Floats]:
        sums, constants = super().responses(column_sets)
        if not self.responder:
            return sums, constants
        sums, set_gains = self.responder.adjusted(column_sets, sums)
        return sums, constants + set_gains

    def values(self, column_sets: Mask) -> Floats:
        return np.where(self.column_constraints.passes(column_sets), super().values(column_sets), -np.inf)

    # Enumeration.

    @property
    def suits_enumeration(self) -> bool:
        if self.is_completable:
            return True
        is_separable = self.helpers is not None and self.helpers.is_separable
        return is_separable and self.is_listed and not self.links

    @property
    def is_listed(self) -> bool:
        return self.menu is not None or super().is_listed

    @property
    def listed_sets(self) -> np.ndarray:
        if self.menu is None:
            return super().listed_sets
        return self.menu

    @property
    def sets_per_slice(self) -> int:
        if self.responder:
            return super().sets_per_slice * PRICING.screened_chunks
        return super().sets_per_slice

    def screen_sets(self, packed_sets: np.ndarray, cutoff: float) -> np.ndarray:
        if not self.responder:
            return packed_sets
        bounds = self.responder.bounds(packed_sets, self._columns, -self.row_prices, self.column_prices)
        return packed_sets[bounds + self.constant > cutoff - self.margin]

    @cached_property
    def _columns(self) -> Floats:
        """The finite profits, stored by columns."""
        return np.ascontiguousarray(self.finite.T, float)
