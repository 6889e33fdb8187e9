"""The prices on lines and cells that stand in for a user's constraints on rows while columns are annealed."""

from collections.abc import Sequence

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.problems.base import Problem
from mwsdsp.user_models.compact import CompactModel
from mwsdsp.user_models.pricing.row_constraints import find_row_ties
from mwsdsp.user_models.program_builder import ABSENT
from mwsdsp.user_models.system import ByKind

NO_PRICES = ByKind(0.0, 0.0, 0.0, 0.0)


def combine_prices(prices: Sequence[ByKind], factor: float) -> ByKind:
    """Return the sum of the ``prices``, times ``factor``."""
    return ByKind(
        blocks=factor * sum(price.blocks for price in prices),
        rows=factor * sum(price.rows for price in prices),
        columns=factor * sum(price.columns for price in prices),
        cells=factor * sum(price.cells for price in prices),
    )


def read_prices(model: CompactModel, duals: Floats) -> list[ByKind]:
    """Return the prices for each submatrix, from the ``duals`` of an LP in which the columns are fixed."""
    pricing = model.data.pricing
    master = model.data.master
    master_prices = master.prices(duals[model.master_constraints] * master.involves_rows)

    # The annealing keeps the constraints on the columns, and on them and one row, so those need no price.
    # The duals of a constraint with auxiliary variables say little, unless those variables gain.
    ties_rows = find_row_ties(pricing)
    is_priced = ties_rows & (pricing.involves_gains | ~pricing.mentions.auxiliary)

    prices = []
    for constraints, size_limits in zip(model.pricing_constraints, model.row_limits, strict=True):
        multipliers = np.where(is_priced & (constraints != ABSENT), duals[constraints], 0)
        size_prices = NO_PRICES
        if model.data.rules.rows.is_limited:
            minimum_dual, maximum_dual = duals[size_limits]
            size_prices = NO_PRICES._replace(rows=maximum_dual - minimum_dual)
        prices.append(combine_prices([pricing.prices(multipliers), master_prices, size_prices], 1.0))
    return prices


def estimate_row_penalty(problem: Problem) -> float:
    """Return more than one row is worth to a submatrix, as a rule."""
    magnitudes = np.minimum(np.abs(problem.weights), np.abs(problem.finite))
    row_costs, _ = problem.line_costs
    row_magnitudes = magnitudes.sum(axis=1, where=np.isfinite(problem.weights)) + np.abs(row_costs)
    return 2 * float(row_magnitudes.max()) or 1.0
