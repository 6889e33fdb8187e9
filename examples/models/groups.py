"""A submatrix of modules.csv has at least one liver sample and at least one muscle sample."""

from typing import Any

import pyomo.environ as pyo

from mwsdsp.models.mssp import mssp_model

GROUPS = {"liver": [0, 1], "muscle": [2, 3]}


def pricing(*data: Any) -> pyo.ConcreteModel:
    m = mssp_model(*data)

    @m.Constraint(list(GROUPS))
    def group_is_present(m: Any, group: str) -> Any:
        return sum(m.takes_col[j] for j in GROUPS[group]) >= 1

    return m
