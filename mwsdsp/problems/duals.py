"""Duals on cells and on whole lines, and the Lagrangian bound that they prove."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mwsdsp.blocks import Block, Floats, rounding_error

if TYPE_CHECKING:
    from mwsdsp.user_models.system import System


@dataclass(frozen=True, eq=False)
class Prices:
    """What the duals of master constraints charge a block beyond its cells.

    Attributes
    ----------
    rows, columns, block
        The price of each row, of each column, and of being a block at all.
    refund
        No solution pays more than this and the sum of the cell duals.
    size
        The sum of the sizes of the terms behind these, for the rounding error.
    """

    rows: Any = 0.0
    columns: Any = 0.0
    block: float = 0.0
    dual_constant: float = 0.0
    size: float = 0.0

    @classmethod
    def of_exclusive(cls, rows: Any, columns: Any) -> "Prices":
        """The prices for the duals of exclusive lines, each of which a solution pays at most once."""
        total = float(np.sum(rows) + np.sum(columns))
        return cls(rows, columns, 0.0, total, total)

    @classmethod
    def of_system(
        cls, system: "System", multipliers: Floats, k: int, pulls: Any = 0.0
    ) -> "tuple[Prices, Any]":
        """The prices for these ``multipliers`` of a user's inequalities, and those on single cells.

        An own variable is taken at the end of its range that gains most, with any ``pulls`` beside its gain.
        """
        from mwsdsp.user_models.system import max_activity

        paid = system.prices(multipliers := system.clip_multipliers(multipliers))
        collected = max_activity(system.gains + pulls - paid.auxiliary, system.low, system.high)
        dual_constant = multipliers @ system.limits + collected - np.sum(paid.cells)
        reach = np.nan_to_num(np.abs([system.low, system.high]), posinf=0).max(axis=0)
        sizes = np.abs(system.limits) + 2 * max(k, reach.max(initial=0)) * abs(system.matrix).sum(axis=1)
        size = multipliers @ sizes + np.abs(system.gains + pulls) @ reach
        return cls(paid.rows, paid.columns, paid.blocks, float(dual_constant), float(size)), paid.cells

    def __add__(self, other: "Prices") -> "Prices":
        return Prices(*(ours + vars(other)[name] for name, ours in vars(self).items()))

    def __mul__(self, factor: float) -> "Prices":
        return Prices(*(factor * each for each in vars(self).values()))

    def of_lines(self, block: Block) -> float:
        """What ``block`` pays for its rows and columns."""
        sides = ((self.rows, block.rows), (self.columns, block.columns))
        return float(sum(prices[lines].sum() for prices, lines in sides if np.ndim(prices)))


NO_PRICES = Prices()


@dataclass(frozen=True, eq=False)
class DualSolution:
    """Duals, and the best profit of any block under them: proven, or else estimated."""

    duals: Floats
    profit: float
    prices: Prices = NO_PRICES

    @property
    def dual_constant(self) -> float:
        """The most that any solution pays under these duals."""
        return float(self.duals.sum()) + self.prices.dual_constant

    def bound(self, k: int) -> float:
        """The Lagrangian bound, if the profit is proven."""
        prices = self.prices
        error = rounding_error(self.duals.shape, k * prices.size)
        return lagrangian_bound(self.duals, k, self.profit - prices.block) + prices.dual_constant + error

    def blend(self, other: "DualSolution", share: float) -> "DualSolution":
        """The point between the two that has this ``share`` of these duals."""
        parts = zip(vars(self).values(), vars(other).values(), strict=True)
        return DualSolution(*(ours * share + theirs * (1 - share) for ours, theirs in parts))


def lagrangian_bound(duals: Floats, k: int, best_profit: float) -> float:
    """Bound every solution, given a proven bound on any block's weight less ``duals``.

    A solution's weight is the profit of its at most K blocks plus the duals of the cells it covers. That
    is at most ``sum(duals)`` more if the duals are negative only on cells that it must cover. Nothing else
    is asked of them, so spreading and smoothing leave the bound valid.
    """
    profit = k * max(0.0, best_profit)
    return float(duals.sum()) + profit + rounding_error(duals.shape, float(np.abs(duals).sum()) + profit)
