"""Posing a run's pricing problem, with its rules and the master's duals on whole lines."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats
from mwsdsp.engine.run import Run
from mwsdsp.pricing.problem import PricingProblem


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
    refund: float = 0.0
    size: float = 0.0

    @classmethod
    def of_exclusive(cls, rows: Any, columns: Any) -> "Prices":
        """The prices for the duals of exclusive lines, each of which a solution pays at most once."""
        total = float(np.sum(rows) + np.sum(columns))
        return cls(rows, columns, 0.0, total, total)

    def __add__(self, other: "Prices") -> "Prices":
        return Prices(*(ours + vars(other)[name] for name, ours in vars(self).items()))

    def __mul__(self, factor: float) -> "Prices":
        return Prices(*(factor * each for each in vars(self).values()))

    def of_lines(self, block: Block) -> float:
        """What ``block`` pays for its rows and columns."""
        sides = ((self.rows, block.rows), (self.columns, block.columns))
        return float(sum(prices[lines].sum() for prices, lines in sides if np.ndim(prices)))


NO_PRICES = Prices()


def posed(run: Run, profits: Floats, prices: Prices = NO_PRICES, **fields: Any) -> PricingProblem:
    """The problem of pricing ``profits``. ``fields`` are those of `PricingProblem`."""
    rules = run.problem.rules
    rows, columns = prices.rows + rules.row_cost, prices.columns + rules.column_cost
    fields.setdefault("deadline", run.deadline)
    return PricingProblem(
        profits,
        **fields,
        row_prices=rows,
        column_prices=columns,
        sizes=rules,
        needs_row=bool(min(np.min(rows), np.min(columns), prices.block) < 0),
        ties_rows=run.ties_rows,
        menu=run.menu,
    )
