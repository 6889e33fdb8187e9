"""A pricing problem as the compiled searches take it: ordered columns, and rows that choose alone."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.pricing.problem import PricingProblem


@dataclass(frozen=True, eq=False)
class Relaxed:
    """No set of columns u has more profit than ``refund - prices @ u + max(0, start + u @ columns).sum()``.

    The pairs of branching are dropped, and a price on every row takes the place of the row limits.

    Attributes
    ----------
    order
        The place in the pricing problem of each of the ``columns``, the richest first.
    least, most
        The limits on the size of a set.
    """

    columns: Floats
    start: Floats
    prices: Floats
    refund: float
    order: Indices
    least: int
    most: int

    @classmethod
    def of(cls, problem: PricingProblem, guess: Mask) -> "Relaxed":
        """Relax ``problem`` so that the bound is exact for the column set ``guess``, if there is one."""
        price, refund = (float(each.sum()) for each in problem.limit_prices(problem.row_sums(guess)))
        start, gains = -problem.row_prices - price, np.maximum(problem.finite, 0)
        order = np.argsort(problem.column_prices - gains.sum(axis=0), kind="stable")
        alive = gains.sum(axis=1) + start > 0
        columns = np.ascontiguousarray(problem.finite[alive].T[order], float)
        least, most = problem.sizes.sizes(problem.profits.shape)[2:]
        return cls(columns, start[alive], problem.column_prices[order], refund, order, least, most)

    def restored(self, sets: Mask) -> Mask:
        """The sets with their columns in the order of the pricing problem."""
        return sets[:, np.argsort(self.order)]
