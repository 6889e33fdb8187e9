"""A stock problem under the user's models."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mwsdsp.blocks import Block, Floats, with_finite_weights
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.problems.base import Problem
from mwsdsp.problems.duals import NO_PRICES, Prices
from mwsdsp.problems.kinds import Covering, Packing
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.user_models.instantiated import InstantiatedModels
from mwsdsp.user_models.model import UserModel
from mwsdsp.user_models.model_reading import ModelReading
from mwsdsp.user_models.pricing.auxiliary_gain import AuxiliaryGain
from mwsdsp.user_models.pricing.column_propagator import ColumnPropagator
from mwsdsp.user_models.pricing.pricing_problem import ModelledPricing
from mwsdsp.user_models.pricing.system_prices import compute_system_prices
from mwsdsp.user_models.system import System, max_activity, unconstrained

if TYPE_CHECKING:
    from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
    from mwsdsp.user_models.from_pyomo.formulation import UserFormulation

#: Where a solution may lose, "no solution" counts as this many times the largest possible loss. A bound
#: below the given share of that value shows that there is no solution.
FLOOR_FACTOR = 2
LEAST_SHARE_OF_FLOOR = 0.75


def _max_loss(system: System) -> float:
    """Return the most that the auxiliary variables of the ``system`` can take from the objective."""
    return max(max_activity(-system.gains, system.low, system.high), 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelledProblem(Problem):
    """Answers for the user's models, and leaves all else to the stock problem that it wraps.

    Attributes
    ----------
    models, reading, user_model
        The models, what they were read to say, and their inequalities in this problem's orientation.
    ties_rows
        Whether the best rows for a set of columns may not be allowed.
    propagator
        The side constraints that rule out column sets, if there are any.
    auxiliary
        The auxiliary variables of the pricing model and its constraints on single rows, if there are any.
    enumerated_sets
        All the column sets that may be allowed, packed into bits, once they have been found to be few.
    """

    models: InstantiatedModels
    reading: ModelReading
    user_model: UserModel
    ties_rows: bool = field(init=False)
    propagator: ColumnPropagator | None = field(init=False)
    auxiliary: AuxiliaryGain | None = field(init=False)
    enumerated_sets: np.ndarray | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        user_model = self.user_model
        has_pricing_model = bool(self.models.pricing or self.models.minizinc)
        propagator = None
        if user_model.each.on_columns:
            propagator = ColumnPropagator(user_model.each.on_columns)
        vars(self).update(
            has_local_search=False,
            is_certifiable=False,
            can_judge_blocks=user_model.knows_each,
            allows_every_block=user_model.knows_each and not has_pricing_model,
            ties_rows=user_model.ties_rows,
            propagator=propagator,
            auxiliary=self._create_auxiliary_gain(),
        )
        if not self.allows_empty:
            self._lower_floor()

    def _create_auxiliary_gain(self) -> AuxiliaryGain | None:
        """Return what evaluates the pricing model's auxiliary variables, or None if they never matter."""
        stated_terms = self.reading.stated_terms
        if stated_terms:
            stated_terms = replace(stated_terms, matrix=stated_terms.matrix / self.scale)
        auxiliary = AuxiliaryGain(self.user_model, stated_terms)
        if auxiliary.is_in_subproblem.any() or self.user_model.each.gains.any() or stated_terms:
            return auxiliary
        return None

    def _lower_floor(self) -> None:
        """Put the value that stands for "no solution" well below that of any solution, which may lose."""
        user_model = self.user_model
        auxiliary_loss = _max_loss(user_model.together) + self.k * _max_loss(user_model.each)
        finite_loss = self._losses + np.nan_to_num(auxiliary_loss, posinf=0)
        floor = -FLOOR_FACTOR * finite_loss - self.largest
        least = LEAST_SHARE_OF_FLOOR * floor
        if auxiliary_loss == np.inf or self.formulation:
            least = -np.inf
        vars(self).update(floor=floor, least=least)

    @property
    def knows_each(self) -> bool:
        """Whether the reading holds all that is asked of a block."""
        return self.user_model.knows_each

    @property
    def knows_together(self) -> bool:
        """Whether the reading holds all that is asked of the blocks together."""
        return self.user_model.knows_together

    @property
    def minizinc(self) -> "StandaloneModel | None":
        """The user's MiniZinc pricing model, if there is one."""
        return self.models.minizinc

    @property
    def formulation(self) -> "UserFormulation | None":
        """The user's MILP for all K submatrices, if there is one."""
        return self.models.formulation

    @cached_property
    def has_own_objective(self) -> bool:
        """Whether the models add anything to the weight."""
        if self.reading.ceiling is not None:
            return True
        terms = self.reading.terms
        has_gains = self.user_model.each.gains.any() or self.user_model.together.gains.any()
        return bool(terms and (terms.matrix.nnz or self.offset or has_gains))

    @property
    def solver_models(self) -> str:
        return "mwsdsp.user_models.solver_models:ExtendedSolverModels"

    @property
    def can_branch(self) -> bool:
        return super().can_branch and self.knows_together

    @property
    def is_one_pricing(self) -> bool:
        return super().is_one_pricing and not self.models.master

    @property
    def favours_maximal(self) -> bool:
        return False

    @property
    def max_copies(self) -> int:
        return self.k

    @property
    def may_reward_empty_block(self) -> bool:
        return self.has_own_objective

    @property
    def merges_rows(self) -> bool:
        return not (self.ties_rows or self.models.master or self.has_own_objective)

    @cached_property
    def _losses(self) -> float:
        """The most that a solution can lose in cells, costs and fees."""
        charges = sum(np.maximum(each, 0).sum() for each in (*self.line_costs, self.fees.block))
        return float(
            self.k * charges - self.weights.sum(where=np.isfinite(self.weights) & (self.weights < 0))
        )

    @staticmethod
    def around(stock: Problem, **models: Any) -> "ModelledProblem":
        """Return the ``stock`` problem under the ``models``, which are the fields of this class."""
        kind = ModelledPacking if stock.is_additive else ModelledCovering
        return kind(**{each.name: getattr(stock, each.name) for each in fields(stock)}, **models)

    def barring(self, rejected: Sequence[Block], answer: Sequence[Block]) -> Self:
        """Return this problem without the ``rejected`` blocks, and without that whole ``answer``."""
        return replace(self, user_model=self.user_model.barring(rejected, answer))

    def charge(self, block: Block) -> float:
        return super().charge(block) - (self.auxiliary.gain(block) if self.auxiliary else 0.0)

    def _master_gain(self, blocks: Sequence[Block]) -> float:
        """Return what the master's auxiliary variables add, or zero if the solution is not allowed."""
        if not self.user_model.together.gains.any():
            return 0.0
        worth = self.user_model.worth_together(blocks)
        if worth is None or worth == -np.inf:
            return 0.0
        return worth

    def total(self, blocks: Sequence[Block]) -> float:
        return super().total(blocks) + self._master_gain(blocks)  # type: ignore[safe-super]

    def auxiliary_gain(self, blocks: Sequence[Block]) -> float:
        gain = self._master_gain(blocks)
        if self.auxiliary:
            gain += sum(self.auxiliary.gain(block) for block in blocks)
        return gain

    def bonus(self, blocks: Sequence[Block], found: float) -> float | None:
        added = self.reading.added_by_terms(list(map(self.lift, blocks)))
        return found * self.scale + added if self.has_own_objective else None

    @cached_property
    def max_bonus(self) -> float:
        return (
            self._max_bonus_from_fees()
            + self.k * max(self.user_model.each.max_gain, 0)
            + self.base_prices.dual_constant
        )

    @cached_property
    def finite(self) -> Floats:
        """Where the models demand an answer that may lose, only a forbidden cell is beyond its means."""
        return with_finite_weights(self.weights, deep=True, bonus=self.max_bonus - self.floor)

    @property
    def magnitude(self) -> float:
        return super().magnitude - self.floor

    @cached_property
    def largest(self) -> float:
        """If only auxiliary variables gain, or an answer may have to lose, the losses set the scale too."""
        cost = max(self.rules.row_cost, self.rules.column_cost)
        bonus = self.max_bonus - self._max_bonus_from_fees()
        largest = max(self._largest_weight_or_reward(), max(bonus, cost) / self.weights.size)
        if largest > 0 and self.allows_empty:
            return largest
        sizes = np.abs(self.weights[np.isfinite(self.weights)])
        return max(largest, cost, float(np.median(sizes)) if len(sizes) else 0.0) or 1.0

    @property
    def base_prices(self) -> Prices:
        return Prices(block=self.fees.block, dual_constant=max(self.user_model.together.max_gain, 0))

    def prices_for(self, system: System, multipliers: Floats, extra_gains: Any = 0.0) -> tuple[Prices, Any]:
        """Return what the ``multipliers`` of a ``system`` add to the `base_prices` and to the cells.

        The system must include the inequalities of the master.
        """
        prices, cell_prices = compute_system_prices(system, multipliers, self.k, extra_gains)
        return prices + Prices(dual_constant=-self.base_prices.dual_constant), cell_prices

    @property
    def descent(self) -> str:
        return "mwsdsp.user_models.exact.dual_descent:ModelledDescent"

    @property
    def needs_solver(self) -> bool:
        return self.ties_rows or self.auxiliary is not None

    @property
    def has_few_column_sets(self) -> bool:
        return self.enumerated_sets is not None

    def enumerate_column_sets(self, kernels: Kernels) -> None:
        """Enumerate the column sets that the pricing model allows, if they are few, for exact pricing."""
        if not (self.propagator or self.auxiliary):
            return
        max_sets = PRICING.max_enumerated_sets
        if self.auxiliary or self.user_model.each.low.size:  # The bounds of a pruned search are then weak.
            affordable_sets = PRICING.max_enumerated_cells // self.shape[0]
            max_sets = min(PRICING.max_enumerated_sets_if_hidden, affordable_sets)
        propagator = self.propagator or ColumnPropagator(unconstrained(self.shape))
        _, _, min_columns, max_columns = self.rules.sizes(self.shape)
        vars(self)["enumerated_sets"] = propagator.enumerate_sets(
            kernels, (min_columns, max_columns), max_sets
        )

    def pricing(self, profits: Floats, prices: Prices = NO_PRICES, **fields: Any) -> PricingProblem:
        arguments = vars(super().pricing(profits, prices, **fields))
        arguments.update(
            ties_rows=self.ties_rows,
            menu=self.enumerated_sets,
            propagator=self.propagator,
            helpers=self.auxiliary,
        )
        return ModelledPricing(**arguments)

    def first_bounds(self) -> dict[str, float]:
        ceiling = self.reading.ceiling
        return super().first_bounds() if ceiling is None else {"ranges": ceiling / self.scale}

    @property
    def has_rank_bound(self) -> bool:
        return super().has_rank_bound and self.reading.ceiling is None

    @cached_property
    def allows_empty(self) -> bool:
        return self.reading.allows_empty and (
            not self.knows_together or self.user_model.worth_together([]) == 0
        )

    def clean_solution(self, blocks: Iterable[Block]) -> list[Block]:
        """Trimming a block could break the user's pricing, and dropping one their master."""
        kept = list(filter(self.rules.admits, blocks))
        return kept if self.models.master or self.formulation else self.drop_useless_blocks(kept)

    def verdict(self, block: Block) -> bool | None:
        worth = self.user_model.worth(block)
        if worth is None:
            return None
        return worth > -np.inf

    def allows_together(self, blocks: Sequence[Block]) -> bool:
        worth = self.user_model.worth_together(blocks)
        return worth is not None and worth > -np.inf

    def is_barred(self, blocks: Sequence[Block]) -> bool:
        return self.user_model.is_barred(blocks)

    def mark_allowed(self, blocks: Iterable[Block]) -> None:
        self.user_model.mark_allowed(blocks)


class ModelledPacking(ModelledProblem, Packing):
    """Disjoint blocks under the user's models."""

    @property
    def master(self) -> str:
        if not self.knows_together:
            return "mwsdsp.user_models.unread_master:UnreadMaster"
        if self.user_model.together:
            return "mwsdsp.user_models.master:ExtendedPackingMaster"
        return super().master


class ModelledCovering(ModelledProblem, Covering):
    """Overlapping blocks under the user's models."""

    @property
    def master(self) -> str:
        if self.user_model.together:
            return "mwsdsp.user_models.master:ExtendedCoveringMaster"
        return super().master


def as_modelled(problem: Problem) -> ModelledProblem:
    """Return the ``problem`` with its full type, for an algorithm that runs only under a user's models."""
    assert isinstance(problem, ModelledProblem)
    return problem
