"""The Lagrangian relaxation of a `System`: what its multipliers charge a block."""

from typing import Any

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.problems.duals import Prices
from mwsdsp.user_models.system import System, max_activity


def compute_system_prices(
    system: System, multipliers: Floats, k: int, extra_gains: Any = 0.0
) -> tuple[Prices, Any]:
    """Return the prices for these ``multipliers`` of the inequalities, and the prices on single cells.

    Each auxiliary variable is taken at the end of its range that gains most. The ``extra_gains`` are added to
    the objective coefficients of those variables.
    """
    multipliers = system.clip_multipliers(multipliers)
    paid = system.prices(multipliers)
    coefficients = system.gains + extra_gains
    auxiliary_gain = max_activity(coefficients - paid.auxiliary, system.low, system.high)
    dual_constant = multipliers @ system.limits + auxiliary_gain - np.sum(paid.cells)

    variable_sizes = np.nan_to_num(np.abs([system.low, system.high]), posinf=0).max(axis=0)
    largest_value = max(k, variable_sizes.max(initial=0))
    constraint_sizes = np.abs(system.limits) + 2 * largest_value * abs(system.matrix).sum(axis=1)
    size = multipliers @ constraint_sizes + np.abs(coefficients) @ variable_sizes
    return Prices(paid.rows, paid.columns, paid.blocks, float(dual_constant), float(size)), paid.cells
