"""In a submatrix, the cells of each row lie within 1 of each other. Each row has a level of its own."""

from typing import Any

import pyomo.environ as pyo

from mwsdsp import ModelInputs
from mwsdsp.models.mssp import mssp_model


def pricing(*arguments: Any, inputs: ModelInputs) -> pyo.ConcreteModel:
    m, weights = mssp_model(*arguments), inputs.weights
    m.level = pyo.Var(m.ROWS, bounds=(weights.min(), weights.max()))
    spread = weights.max() - weights.min()

    @m.Constraint(m.ROWS, m.COLS, [-1, 1])
    def is_near_level(m: Any, i: int, j: int, sign: int) -> Any:
        return sign * (weights[i, j] - m.level[i]) <= 0.5 + spread * (2 - m.takes_row[i] - m.takes_col[j])

    return m
