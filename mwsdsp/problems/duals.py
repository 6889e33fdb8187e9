"""Duals on cells and on entire lines, and the Lagrangian bound that they prove."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats, rounding_error


@dataclass(frozen=True, eq=False)
class Prices:
    """What the duals of master constraints charge a block beyond its cells.

    Attributes
    ----------
    rows, columns
        The price of each row and of each column, or 0 if there are none.
    block
        The price of being a block at all.
    dual_constant
        The constant of the dual objective. No solution pays more than this and the sum of the cell duals.
    size
        The sum of the magnitudes of the terms behind these, for the rounding error.
    """

    rows: Any = 0.0
    columns: Any = 0.0
    block: float = 0.0
    dual_constant: float = 0.0
    size: float = 0.0

    @classmethod
    def of_exclusive(cls, rows: Any, columns: Any) -> "Prices":
        """Return the prices for the duals of exclusive lines, each of which a solution pays at most once."""
        total = float(np.sum(rows) + np.sum(columns))
        return cls(rows, columns, block=0.0, dual_constant=total, size=total)

    def __add__(self, other: "Prices") -> "Prices":
        return Prices(
            rows=self.rows + other.rows,
            columns=self.columns + other.columns,
            block=self.block + other.block,
            dual_constant=self.dual_constant + other.dual_constant,
            size=self.size + other.size,
        )

    def __mul__(self, factor: float) -> "Prices":
        return Prices(
            rows=factor * self.rows,
            columns=factor * self.columns,
            block=factor * self.block,
            dual_constant=factor * self.dual_constant,
            size=factor * self.size,
        )

    def of_lines(self, block: Block) -> float:
        """Return what ``block`` pays for its rows and columns."""
        paid = 0
        if np.ndim(self.rows):
            paid += self.rows[block.rows].sum()
        if np.ndim(self.columns):
            paid += self.columns[block.columns].sum()
        return float(paid)


NO_PRICES = Prices()


@dataclass(frozen=True, eq=False)
class DualSolution:
    """A dual solution of the master, with the best profit of any block under it.

    Attributes
    ----------
    duals
        The dual of each cell.
    profit
        That best profit: proven, or else estimated.
    prices
        What the other duals charge a block.
    """

    duals: Floats
    profit: float
    prices: Prices = NO_PRICES

    @property
    def dual_constant(self) -> float:
        """The most that any solution pays under these duals."""
        return float(self.duals.sum()) + self.prices.dual_constant

    def bound(self, k: int) -> float:
        """Return the Lagrangian bound on ``k`` blocks, which holds if the profit is proven."""
        prices = self.prices
        error = rounding_error(self.duals.shape, k * prices.size)
        return lagrangian_bound(self.duals, k, self.profit - prices.block) + prices.dual_constant + error

    def blend(self, other: "DualSolution", weight: float) -> "DualSolution":
        """Return the convex combination with ``other`` in which these duals have this ``weight``."""
        other_weight = 1 - weight
        return DualSolution(
            duals=self.duals * weight + other.duals * other_weight,
            profit=self.profit * weight + other.profit * other_weight,
            prices=self.prices * weight + other.prices * other_weight,
        )


def lagrangian_bound(duals: Floats, k: int, best_profit: float) -> float:
    """Bound every solution, given a proven bound on any block's weight less ``duals``.

    A solution's weight is the profit of its at most K blocks plus the duals of the cells it covers. That
    is at most ``sum(duals)`` more if the duals are negative only on cells that it must cover. Nothing else
    is asked of them, so spreading and smoothing leave the bound valid.
    """
    profit = k * max(0.0, best_profit)
    error = rounding_error(duals.shape, float(np.abs(duals).sum()) + profit)
    return float(duals.sum()) + profit + error
