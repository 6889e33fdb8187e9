"""Posing a run's pricing problem, with its rules and the master's duals on whole lines."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mwsdsp.blocks import Block, Floats
from mwsdsp.engine.run import Run
from mwsdsp.pricing.problem import PricingProblem

if TYPE_CHECKING:
    from mwsdsp.modelling.repair import Repair
    from mwsdsp.modelling.system import System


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

    @classmethod
    def of_system(cls, system: "System", multipliers: Floats, k: int) -> "tuple[Prices, Any]":
        """The prices for these ``multipliers`` of a user's inequalities, and those on single cells.

        An own variable is taken at the end of its range that gains most, so one with no end gets no price.
        """
        reach = np.maximum(np.abs(system.low), np.abs(system.high))
        multipliers = multipliers * (abs(system.parts.own) @ np.isinf(reach) == 0)
        paid, is_bounded = system.priced(multipliers), np.isfinite(reach)
        own, low, high = (each[is_bounded] for each in (paid.own, system.low, system.high))
        refund = multipliers @ system.limits - np.minimum(own * low, own * high).sum() - np.sum(paid.cells)
        most = max(k, reach[is_bounded].max(initial=0))
        size = multipliers @ (np.abs(system.limits) + 2 * most * abs(system.matrix).sum(axis=1))
        return cls(paid.rows, paid.columns, paid.blocks, float(refund), float(size)), paid.cells

    def __add__(self, other: "Prices") -> "Prices":
        return Prices(*(ours + vars(other)[name] for name, ours in vars(self).items()))

    def __mul__(self, factor: float) -> "Prices":
        return Prices(*(factor * each for each in vars(self).values()))

    def of_lines(self, block: Block) -> float:
        """What ``block`` pays for its rows and columns."""
        sides = ((self.rows, block.rows), (self.columns, block.columns))
        return float(sum(prices[lines].sum() for prices, lines in sides if np.ndim(prices)))


NO_PRICES = Prices()


def base_prices(run: Run) -> Prices:
    """What a block pays under no duals, beyond the costs of its lines."""
    return Prices(block=run.problem.fees.block)


def posed(run: Run, profits: Floats, prices: Prices = NO_PRICES, **fields: Any) -> PricingProblem:
    """The problem of pricing ``profits``. ``fields`` are those of `PricingProblem`."""
    rows, columns = prices.rows + run.problem.line_costs[0], prices.columns + run.problem.line_costs[1]
    fields.setdefault("deadline", run.deadline)
    return PricingProblem(
        profits,
        **fields,
        row_prices=rows,
        column_prices=columns,
        sizes=run.problem.rules,
        needs_row=bool(min(np.min(rows), np.min(columns), prices.block) < 0),
        ties_rows=run.ties_rows,
        menu=run.menu,
        propagator=run.conditions.on_columns if run.conditions else None,
    )


def repair_of(run: Run, pricing: PricingProblem | None = None) -> "Repair":
    """The choice of rows under the user's models: for the run's problem, or for one block of ``pricing``."""
    from mwsdsp.modelling.repair import Repair
    from mwsdsp.modelling.system import unconstrained

    assert run.conditions
    problem, each = run.problem, run.conditions.each
    if pricing is None:
        prices = *problem.line_costs, problem.fees.block
        return Repair(problem.weights, problem.finite, *prices, problem.rules, each, run.conditions.together)
    prices = pricing.row_prices, pricing.column_prices, 0.0
    return Repair(pricing.profits, pricing.finite, *prices, pricing.sizes, each, unconstrained(problem.shape))
