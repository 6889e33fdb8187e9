"""A pricing problem as MiniZinc files with integer data, for a constraint solver."""

import math
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.blocks import Floats, Mask, positive_sum
from mwsdsp.config import PRICING_MODELS
from mwsdsp.pricing.doll_data import compute_doll_data
from mwsdsp.pricing.mip_model import model_size_limits
from mwsdsp.problems.subproblem import PricingProblem

#: No sum in a model may exceed this. Chuffed's integers end at 5e8, and Gecode's at 2^31 - 2.
LARGEST_INTEGER = 4e8

#: The sums of the model with dolls can be this many times those of the profits.
DOLL_HEADROOM = 4

#: Building the dolls may take this fraction of the time for pricing.
DOLL_TIME_FRACTION = 0.5


class SolveItem(NamedTuple):
    """The constant of a user's solve item, and the factor from the problem's units to the user's."""

    constant: float
    scale: float


def build_minizinc_model(
    problem: PricingProblem, model: str, listing: bool = False, value: SolveItem | None = None
) -> tuple[tuple[str, ...], dict[str, Any], float]:
    """Return the files to run for the setting ``model``, their data, and the factor on the profits in that.

    Profits are rounded up, and prices and the threshold down, so the integer optimum bounds the real one.
    With ``listing`` the files list every submatrix above the threshold. The ``value`` describes a user's
    solve item, if there is one.
    """
    is_stock_model = model in PRICING_MODELS
    has_dolls = model == "dolls"
    has_no_rules = problem.is_bare and not problem.rules and problem.threshold >= 0
    is_plain_mssp = is_stock_model and has_no_rules and not has_dolls and not listing

    numbers = _RealData(problem)
    factor = numbers.choose_factor(has_dolls, has_solve_item=bool(value), has_stand_ins=is_plain_mssp)
    profits = np.ceil(numbers.profits * factor).astype(int)
    if is_plain_mssp:
        profits = _insert_stand_ins(profits, numbers.is_forbidden)
    data: dict[str, Any] = {
        "n_rows": profits.shape[0],
        "n_cols": profits.shape[1],
        "profit": profits.tolist(),
        "threshold": math.floor(problem.threshold * factor),
    }
    if is_plain_mssp:
        return ("mssp.mzn",), data, factor

    data |= _rule_data(problem, numbers, factor)
    data |= _branching_data(problem)
    may_need_any_column = listing or problem.sizes.columns.is_limited or problem.threshold < 0
    data["rows_follow"] = problem.rows_follow
    data["cols_follow"] = is_stock_model and problem.rows_follow and not may_need_any_column
    search_file = "mssp_rules.mzn"
    if listing:
        search_file = "mssp_listing.mzn"
    if value:
        data["mwsdsp_factor"] = factor / value.scale
        data["mwsdsp_reach"] = math.ceil(numbers.max_useful_loss * factor) + numbers.rounding_slack
        return (search_file, "own_value.mzn"), data, factor
    if has_dolls:
        doll_data = compute_doll_data(data, problem.deadline.share(DOLL_TIME_FRACTION))
        if doll_data:
            return (search_file, "dolls.mzn"), data | doll_data, factor
    return (search_file,), data, factor


class _RealData:
    """The finite numbers of a pricing problem, before they are scaled and rounded to integers.

    Attributes
    ----------
    profits
        The profits, with 0 in each cell that ``is_forbidden``.
    max_gain
        The most that any block can gain.
    max_useful_loss
        A block that loses more than this anywhere cannot beat the threshold.
    rounding_slack
        More than rounding can add to any sum.
    """

    def __init__(self, problem: PricingProblem) -> None:
        self._problem = problem
        self.is_forbidden = np.isneginf(problem.profits)
        self.profits = np.where(self.is_forbidden, 0, problem.finite)
        self.max_gain = positive_sum(self.profits) + problem.bonus
        self.max_useful_loss = self.max_gain + abs(problem.threshold)
        # A higher price than this rules a line out all the same.
        max_price = 2 * self.max_useful_loss
        if max_price == 0:
            max_price = 1.0
        self.row_prices = np.minimum(problem.row_prices, max_price)
        self.column_prices = np.minimum(problem.column_prices, max_price)
        # Rounding adds less than 1 for each cell and each line, and for the threshold.
        self.rounding_slack = self.profits.size + sum(self.profits.shape) + 1

    def choose_factor(self, has_dolls: bool, has_solve_item: bool, has_stand_ins: bool) -> float:
        """Return the largest power of two under which all sums fit, or 1 if the data are integers already."""
        largest_sum = self._largest_sum(has_stand_ins)
        if has_solve_item:
            largest_sum += self.max_useful_loss
        if largest_sum == 0:
            largest_sum = 1.0
        limit = LARGEST_INTEGER
        if has_dolls:
            limit /= DOLL_HEADROOM
        limit -= self.rounding_slack
        if has_stand_ins:  # Each stand-in repeats the rounding of its row.
            limit -= self.is_forbidden.sum(axis=1).max() * self.profits.shape[1]
        factor = 2.0 ** math.floor(math.log2(limit / largest_sum))
        if factor > 1 and not has_solve_item and self._is_integral():
            return 1.0
        return factor

    def _largest_sum(self, has_stand_ins: bool) -> float:
        """Return the largest size that a sum of profits and prices in the model can have."""
        losses = np.maximum(-self.profits, 0)
        row_losses = losses.sum(axis=1) + np.maximum(self.row_prices, 0)
        if has_stand_ins:
            row_gains = np.maximum(self.profits, 0).sum(axis=1)
            row_losses += self.is_forbidden.sum(axis=1) * row_gains
        max_loss = row_losses.max()
        if not self._problem.rows_follow:  # Losing rows may be taken, and then their losses add up.
            max_loss = row_losses.sum()
        largest = max(self.max_gain, losses.sum(axis=0).max(), max_loss, abs(self._problem.threshold))
        return largest + np.abs(self.column_prices).sum()

    def _is_integral(self) -> bool:
        """Return whether all profits and prices are integers."""
        arrays = (self.profits, self.row_prices, self.column_prices)
        return all(np.array_equal(array, np.rint(array)) for array in arrays)


def _insert_stand_ins(profits: Floats, is_forbidden: Mask) -> Floats:
    """Give each forbidden cell a loss above all the gains of its row, in place of the paper's minus infinity.

    A row then has a negative sum whenever it would cover such a cell, so ``mssp.mzn`` does not take it.
    """
    row_gains = np.maximum(profits, 0).sum(axis=1, keepdims=True)
    return np.where(is_forbidden, -row_gains - 1, profits)


def _rule_data(problem: PricingProblem, numbers: _RealData, factor: float) -> dict[str, Any]:
    """Return the forbidden cells, size limits and prices for ``submatrix.mzn``, which counts from 1."""
    min_rows, max_rows, min_columns, max_columns = model_size_limits(problem)
    return {
        "forbidden": [set((np.flatnonzero(row) + 1).tolist()) for row in numbers.is_forbidden],
        "min_rows": min_rows,
        "max_rows": max_rows,
        "min_cols": min_columns,
        "max_cols": max_columns,
        "row_price": np.floor(numbers.row_prices * factor).astype(int).tolist(),
        "col_price": np.floor(numbers.column_prices * factor).astype(int).tolist(),
    }


def _branching_data(problem: PricingProblem) -> dict[str, Any]:
    """Return the branching decisions for ``submatrix.mzn``, which counts from 1."""
    first_cells = [decision.first for decision in problem.links]
    second_cells = [decision.second for decision in problem.links]
    return {
        "n_row_decisions": len(problem.rules),
        "row_decision_row": [decision.row + 1 for decision in problem.rules],
        "row_decision_first_col": [decision.first + 1 for decision in problem.rules],
        "row_decision_second_col": [decision.second + 1 for decision in problem.rules],
        "row_decision_together": [decision.together for decision in problem.rules],
        "n_cell_decisions": len(problem.links),
        "cell_decision_first_row": [row + 1 for row, _ in first_cells],
        "cell_decision_first_col": [column + 1 for _, column in first_cells],
        "cell_decision_second_row": [row + 1 for row, _ in second_cells],
        "cell_decision_second_col": [column + 1 for _, column in second_cells],
        "cell_decision_together": [decision.together for decision in problem.links],
    }
