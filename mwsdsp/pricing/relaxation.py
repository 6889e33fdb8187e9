"""A pricing problem as the compiled searches take it: ordered columns, and rows that choose independently."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.problems.column_constraints import ColumnConstraints
from mwsdsp.problems.subproblem import PricingProblem


@dataclass(frozen=True, eq=False)
class RelaxedPricing:
    """A relaxation without branching decisions, in which a Lagrange multiplier replaces the row limits.

    No column set u has more profit than
    ``dual_constant - column_prices @ u + max(0, initial_sums + u @ columns).sum()``.

    Attributes
    ----------
    columns
        The profits, with one array row for each column, in the order of the search.
    initial_sums
        The sum of each row with no column taken, which is minus its prices.
    order, original_column_count
        The index of each of the ``columns`` in the pricing problem, and how many that has in all.
    min_columns, max_columns
        The limits on the size of a set.
    is_row_kept
        Which rows of the pricing problem can gain, and so are kept.
    limit_price
        The multiplier of the row limits, which every row pays.
    column_constraints
        The side constraints on the columns. The columns that they involve come first.
    """

    columns: Floats
    initial_sums: Floats
    column_prices: Floats
    dual_constant: float
    order: Indices
    min_columns: int
    max_columns: int
    original_column_count: int
    is_row_kept: Mask
    limit_price: float
    column_constraints: ColumnConstraints

    @classmethod
    def from_problem(cls, problem: PricingProblem, guess: Mask, best_only: bool) -> "RelaxedPricing":
        """Relax ``problem`` so that the bound is exact for the column set in ``guess``, if that holds one.

        If ``best_only``, columns that can only lose are left out.
        """
        column_count = problem.profits.shape[1]
        # Each of these has one entry, or none if there is no guess.
        limit_prices, limit_constants = problem.limit_prices(problem.row_sums(guess))
        limit_price = float(limit_prices.sum())
        initial_sums = -problem.row_prices - limit_price
        gains = np.maximum(problem.finite, 0)
        is_row_kept = gains.sum(axis=1) + initial_sums > 0

        is_constrained = problem.column_constraints.involved
        kept_columns = np.arange(column_count)
        if best_only:
            kept_columns = np.flatnonzero(_mark_useful_columns(problem) | is_constrained)
        order = kept_columns[order_by_shared_gains(gains[is_row_kept][:, kept_columns])]
        order = order[np.argsort(~is_constrained[order], kind="stable")]

        _, _, min_columns, max_columns = problem.sizes.sizes(problem.profits.shape)
        return cls(
            columns=np.ascontiguousarray(problem.finite[is_row_kept].T[order], float),
            initial_sums=initial_sums[is_row_kept],
            column_prices=problem.column_prices[order],
            dual_constant=float(limit_constants.sum()) + problem.constant,
            order=order,
            min_columns=min_columns,
            max_columns=max_columns,
            original_column_count=column_count,
            is_row_kept=is_row_kept,
            limit_price=limit_price,
            column_constraints=problem.column_constraints,
        )

    def to_original_columns(self, sets: Mask) -> Mask:
        """Return the ``sets`` with their columns in the places that they have in the pricing problem."""
        original_sets = np.zeros((len(sets), self.original_column_count), bool)
        original_sets[:, self.order] = sets
        return original_sets


def _mark_useful_columns(problem: PricingProblem) -> Mask:
    """Return which columns the best set may need. At least one is marked, so that a search has a column."""
    has_gain = problem.finite.max(axis=0) > 0
    may_need_losing_column = (
        problem.rules or problem.bonus or problem.sizes.min_columns > 1 or problem.threshold < 0
    )
    if may_need_losing_column or not has_gain.any():
        return np.ones(len(has_gain), bool)
    return has_gain


def order_by_shared_gains(gains: Floats) -> Indices:
    """Order the columns so that the later ones have the least gains in common, and so bound the lowest."""
    largest = gains.max(initial=0)
    if largest == 0:
        largest = 1
    scaled = gains / largest
    common_gains = scaled.T @ scaled
    common_with_rest = common_gains.sum(axis=1)
    order = []
    for _ in range(len(common_gains)):
        column = int(common_with_rest.argmax())
        order.append(column)
        common_with_rest -= common_gains[column]
        common_with_rest[column] = -np.inf
    return np.array(order, np.intp)
