"""The columns of a submatrix are consecutive: at most one of them starts a stretch."""

from typing import Any

import pyomo.environ as pyo

from mwsdsp.models.mssp import mssp_model


def pricing(*data: Any) -> pyo.ConcreteModel:
    m = mssp_model(*data)
    m.starts = pyo.Var(m.COLS, domain=pyo.UnitInterval)

    @m.Constraint(m.COLS)
    def start_is_counted(m: Any, j: int) -> Any:
        return m.starts[j] >= m.takes_col[j] - (m.takes_col[j - 1] if j else 0)

    m.starts_once = pyo.Constraint(expr=sum(m.starts[j] for j in m.COLS) <= 1)
    return m
