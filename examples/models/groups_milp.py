"""The two groups of modules.csv, in a MILP for all K submatrices."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from mwsdsp.models.tight import tight_model

GROUPS = {"liver": [0, 1], "muscle": [2, 3]}


def formulation(weights: np.ndarray, k: int) -> pyo.ConcreteModel:
    m = tight_model(weights, k)

    # Asked only of a submatrix that takes some column j, so that one may stay empty.
    @m.Constraint(list(GROUPS), m.COLS, m.SUBMATRICES)
    def group_is_present(m: Any, group: str, j: int, s: int) -> Any:
        return sum(m.takes_col[member, s] for member in GROUPS[group]) >= m.takes_col[j, s]

    return m
