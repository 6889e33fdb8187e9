"""Stating what was read from a user's pricing model on top of the stock model of one round."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from mwsdsp.backends.program import build_constraints, build_variables
from mwsdsp.user_models.system import System


def add_demands(m: Any, demands: System) -> None:
    """Add the inequalities and gains. A cell in them gets an exact product: ``covers`` is tied one way."""
    used = np.unique(demands.coefficients.cells.indices)
    cells = list(zip(*(each.tolist() for each in np.divmod(used, demands.shape[1])), strict=True))
    m.own = build_variables(demands.low, demands.high, demands.is_integer)
    m.total_profit.expr += sum(gain * m.own[at] for at, gain in enumerate(demands.gains.tolist()) if gain)
    m.product = pyo.Var(cells, domain=pyo.UnitInterval)
    m.is_product = pyo.ConstraintList()
    for i, j in cells:
        row, column, product = m.takes_row[i], m.takes_col[j], m.product[i, j]
        for inequality in (product <= row, product <= column, row + column <= 1 + product):
            m.is_product.add(inequality)
    lines, limits = demands.for_one_submatrix()
    matrix = sparse.hstack([lines, demands.coefficients.cells[:, used]], "csr")
    variables = [each for kind in (m.takes_row, m.takes_col, m.own, m.product) for each in kind.values()]
    m.demands = build_constraints(matrix, limits, variables)
