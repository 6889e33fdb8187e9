"""A submatrix has at least one liver sample and at least one muscle sample."""

from typing import Any

import pyomo.environ as pyo

from mwsdsp import ModelInputs
from mwsdsp.models.mssp import mssp_model


def pricing(*arguments: Any, inputs: ModelInputs) -> pyo.ConcreteModel:
    m = mssp_model(*arguments)
    tissue_of = dict(zip(inputs.data["sample"], inputs.data["tissue"], strict=True))

    @m.Constraint(["liver", "muscle"])
    def tissue_is_present(m: Any, tissue: str) -> Any:
        return sum(m.takes_col[j] for j in m.COLS if tissue_of[inputs.column_labels[j]] == tissue) >= 1

    return m
