"""The questions that algorithms ask of a problem, with the answers that hold under no model of the user's."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mwsdsp.blocks import Block, Floats
from mwsdsp.problems.data import ProblemData
from mwsdsp.problems.duals import NO_PRICES, DualSolution, Prices
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import CLOSING

if TYPE_CHECKING:
    from mwsdsp.kernels.loading import Kernels
    from mwsdsp.problems.helpers import Helpers
    from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel
    from mwsdsp.user_models.from_pyomo.formulation import UserFormulation
    from mwsdsp.user_models.propagation import Propagator
    from mwsdsp.user_models.repair import Repair
    from mwsdsp.user_models.system import System


class Problem(ProblemData, ABC):
    """Its objective, its master, its pricing problem, the bound of given duals, and what it allows.

    Attributes
    ----------
    is_additive
        Whether a solution is worth the sum of its blocks.
    is_stock
        Whether the rules are all that is asked, so that any search may change any block.
    has_own_pricing, has_own_master, has_own_objective
        Whether the user says which blocks are allowed, which go together, and what they are worth.
    ties_rows
        Whether the best rows for a set of columns may not be allowed.
    knows_each, knows_together
        Whether a block, and a whole solution, can be judged here. If not, only the user's model can.
    demands, minizinc, formulation
        What a MIP solver adds to its pricing model, what a constraint solver adds, and the user's MILP.
    together
        The inequalities that join the master.
    propagator, helpers
        Rules out sets of columns; and answers for the pricing model's own variables and single rows.
    menu
        All the column sets that may be allowed, packed into bits, once `list_menu` has found them to be few.
    floor, least
        What a run is worth while it has no solution, and a value that every solution is known to reach.
    """

    is_additive: bool
    is_stock = knows_each = knows_together = True
    has_own_pricing = has_own_master = has_own_objective = ties_rows = False
    demands: "System | None" = None
    minizinc: "StandaloneModel | None" = None
    formulation: "UserFormulation | None" = None
    together: "System | None" = None
    propagator: "Propagator | None" = None
    helpers: "Helpers | None" = None
    menu: np.ndarray | None = None
    floor, least = 0.0, -np.inf

    # The objective.

    @abstractmethod
    def total(self, blocks: Sequence[Block]) -> float:
        """The objective of a solution."""

    @abstractmethod
    def needed(self, blocks: Sequence[Block]) -> list[Block]:
        """The ``blocks`` without those that add nothing to the others."""

    def own_gain(self, blocks: Sequence[Block]) -> float:
        """The part of the `total` that comes from the own variables of the user's models."""
        return 0.0

    def bonus(self, blocks: Sequence[Block], found: float) -> float | None:
        """What the models add, in the user's units, if their own variables have ``found`` so much."""
        return None

    # The master and its pricing.

    @property
    @abstractmethod
    def master(self) -> str:
        """The class of its restricted master, as ``module:name``."""

    @property
    def can_branch(self) -> bool:
        """Whether the tree applies: its cells have one owner, and the LP master has all constraints."""
        return self.is_additive and self.knows_together

    @property
    def has_small_master(self) -> bool:
        """Whether the LP master has a constraint for each of a few lines, and none for the cells."""
        sides = zip(self.shape, (self.rules.rows, self.rules.columns), strict=True)
        return (
            self.can_branch
            and 0 < sum(count for count, side in sides if side.exclusive) <= CLOSING.most_lines
        )

    @property
    def favours_maximal(self) -> bool:
        """Whether a solution loses nothing if its blocks grow over cells that are not negative."""
        return False

    @property
    def needs_solver(self) -> bool:
        """Whether compiled pricing may only bound the best profit."""
        return self.ties_rows or bool(self.helpers)

    @property
    def merges_rows(self) -> bool:
        """Whether the rows of a block may go to another with the same columns, size limits aside."""
        return not (self.ties_rows or self.has_own_master or self.has_own_objective)

    @abstractmethod
    def as_shared(self, weights: Floats) -> Floats:
        """What each cell can count for each block that covers it."""

    @cached_property
    def shared(self) -> Floats:
        """The weights that a Lagrangian bound prices."""
        return self.as_shared(self.weights)

    @abstractmethod
    def counted(self, block: Block) -> float:
        """A block's `value` in those."""

    def profit(self, block: Block, dual_solution: DualSolution) -> float:
        """A block's profit as pricing counts it: the price of being a block at all is in the threshold."""
        paid = block.weight(dual_solution.duals)
        return self.counted(block) + self.fees.block - paid - dual_solution.prices.of_lines(block)

    @property
    def base_prices(self) -> Prices:
        """What a block pays under no duals, beyond the costs of its lines."""
        return Prices(block=self.fees.block)

    def prices_for(self, system: "System", multipliers: Floats, pulls: Any = 0.0) -> tuple[Prices, Any]:
        """What the duals of a system that holds ``together`` add to the `base_prices` and to the cells."""
        prices, cells = Prices.of_system(system, multipliers, self.k, pulls)
        return prices + Prices(dual_constant=-self.base_prices.dual_constant), cells

    @property
    def priceable(self) -> "System | None":
        """The inequalities that hold for a solution, and that compiled pricing knows only by their duals."""
        return None

    def list_menu(self, kernels: "Kernels") -> None:
        """Prepare for exact pricing."""
        return

    def pricing(self, profits: Floats, prices: Prices = NO_PRICES, **fields: Any) -> PricingProblem:
        """The problem of pricing ``profits``. ``fields`` are those of `PricingProblem`."""
        rows, columns = prices.rows + self.line_costs[0], prices.columns + self.line_costs[1]
        return PricingProblem(
            profits,
            **fields,
            row_prices=rows,
            column_prices=columns,
            sizes=self.rules,
            needs_row=bool(min(np.min(rows), np.min(columns), prices.block) < 0 or self.has_own_objective),
            ties_rows=self.ties_rows,
            menu=self.menu,
            propagator=self.propagator,
            helpers=self.helpers,
        )

    def pricing_under(self, dual_solution: DualSolution, **fields: Any) -> PricingProblem:
        """The pricing problem of these duals."""
        return self.pricing(self.shared - dual_solution.duals, dual_solution.prices, **fields)

    def repair(self, pricing: PricingProblem | None = None) -> "Repair | None":
        """The MILP that chooses allowed rows: for a solution, or for one block of ``pricing``."""
        return None

    # Bounds.

    def first_bounds(self) -> dict[str, float]:
        """What holds before any work, by source."""
        return {"positive-sum": self.safe_bound(self.positive_sum + self.most_bonus)}

    @property
    @abstractmethod
    def rank(self) -> int:
        """The most that the rank of a solution's 0/1 matrix can be."""

    @property
    def has_rank_bound(self) -> bool:
        """Whether the low-rank bound holds and could say anything."""
        return self.positive_sum > 0

    @abstractmethod
    def capped(self, duals: Floats, weights: Floats) -> Floats:
        """The nearest duals on cells with these ``weights`` that give a bound. They are changed in place."""

    def bound(self, dual_solution: DualSolution) -> float:
        """The Lagrangian bound of duals whose profit is proven."""
        return dual_solution.bound(self.k)

    # What is allowed.

    @property
    def allows_empty(self) -> bool:
        """Whether selecting nothing is known to be a solution, and worth nothing."""
        return True

    def cleaned(self, blocks: Iterable[Block]) -> list[Block]:
        """The ``blocks`` without what breaks a size limit or only loses."""
        trimmed = (self.rules.trimmed(block, self.weights) for block in blocks)
        return self.needed(list(filter(self.rules.admits, trimmed)))

    def verdict(self, block: Block) -> bool | None:
        """Whether a ``block`` that keeps the rules is allowed; None if that is not known."""
        return True

    def allows(self, block: Block) -> bool:
        """Whether it is known to be."""
        return bool(self.verdict(block))

    def allows_together(self, blocks: Sequence[Block]) -> bool:
        """Whether allowed ``blocks`` that keep the rules together are known to be a solution."""
        return True

    def is_barred(self, blocks: Sequence[Block]) -> bool:
        """Whether the last check has rejected this answer."""
        return False

    def mark_allowed(self, blocks: Iterable[Block]) -> None:
        """Take note that a solver with all that is asked of a block has returned these."""
        return
