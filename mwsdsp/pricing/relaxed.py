"""A pricing problem as the compiled searches take it: ordered columns, and rows that choose alone."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.problems.subproblem import PricingProblem

if TYPE_CHECKING:
    from mwsdsp.user_models.propagation import Propagator


@dataclass(frozen=True, eq=False)
class Relaxed:
    """No set of columns u has more profit than ``refund - prices @ u + max(0, start + u @ columns).sum()``.

    The pairs of branching are dropped, and a price on every row takes the place of the row limits.

    Attributes
    ----------
    order
        The place in the pricing problem of each of the ``columns``, which has ``width`` in all.
    least, most
        The limits on the size of a set.
    alive, limit_price
        Which rows of the pricing problem can gain, and so are kept; and the price for the row limits.
    propagator, guarded
        What a user's model asks of the columns, and how many it involves. Those come first.
    """

    columns: Floats
    start: Floats
    prices: Floats
    dual_constant: float
    order: Indices
    least: int
    most: int
    width: int
    alive: Mask
    limit_price: float = 0.0
    propagator: "Propagator | None" = None
    guarded: int = 0

    @classmethod
    def of(cls, problem: PricingProblem, guess: Mask, best_only: bool) -> "Relaxed":
        """Relax ``problem`` so that the bound is exact for the column set ``guess``, if there is one.

        For the ``best_only``, columns that can only lose are left out.
        """
        price, dual_constant = (float(each.sum()) for each in problem.limit_prices(problem.row_sums(guess)))
        start, gains = -problem.row_prices - price, np.maximum(problem.finite, 0)
        alive = gains.sum(axis=1) + start > 0
        is_free = not (problem.rules or problem.bonus or problem.sizes.min_columns > 1)
        spare = (problem.finite.max(axis=0) <= 0) & (best_only and is_free and problem.threshold >= 0)
        involved = problem.propagator.involved if problem.propagator else np.zeros(len(spare), bool)
        useful = np.flatnonzero(~spare | spare.all() | involved)
        order = useful[most_shared_first(gains[alive][:, useful])]
        order = order[np.argsort(~involved[order], kind="stable")]
        columns = np.ascontiguousarray(problem.finite[alive].T[order], float)
        least, most = problem.sizes.sizes(problem.profits.shape)[2:]
        prices, guarding = problem.column_prices[order], (problem.propagator, int(involved.sum()))
        dual_constant += problem.constant
        return cls(
            columns,
            start[alive],
            prices,
            dual_constant,
            order,
            least,
            most,
            len(spare),
            alive,
            price,
            *guarding,
        )

    def restored(self, sets: Mask) -> Mask:
        """The sets with their columns in the places that they have in the pricing problem."""
        whole = np.zeros((len(sets), self.width), bool)
        whole[:, self.order] = sets
        return whole


def most_shared_first(gains: Floats) -> Indices:
    """Order the columns so that the later ones have the least gains in common, and so bound the lowest."""
    scaled = gains / (gains.max(initial=0) or 1)
    shared, order = scaled.T @ scaled, []
    totals = shared.sum(axis=1)
    for _ in range(len(shared)):
        order.append(first := int(totals.argmax()))
        totals -= shared[first]
        totals[first] = -np.inf
    return np.array(order, np.intp)
