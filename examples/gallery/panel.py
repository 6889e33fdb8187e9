"""All submatrices together use at most 3 different columns."""

import pyomo.environ as pyo

from mwsdsp import ModelInputs
from mwsdsp.models.master import MasterData, master_model


def master(data: MasterData, relaxed: bool, inputs: ModelInputs) -> pyo.ConcreteModel:
    m, columns = master_model(data, relaxed), range(len(inputs.column_labels))
    m.in_panel = pyo.Var(columns, domain=pyo.Binary)
    m.needs_panel = pyo.Constraint(columns, rule=lambda m, j: m.col_use[j] <= data.k * m.in_panel[j])
    m.within_budget = pyo.Constraint(expr=sum(m.in_panel.values()) <= 3)
    return m
