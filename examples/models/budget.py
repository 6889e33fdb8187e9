"""All submatrices together take at most 5 columns. A column that two of them take counts twice."""

import pyomo.environ as pyo

from mwsdsp import ModelInputs
from mwsdsp.models.master import MasterData, master_model


def master(data: MasterData, relaxed: bool, inputs: ModelInputs) -> pyo.ConcreteModel:
    m = master_model(data, relaxed)
    m.within_budget = pyo.Constraint(expr=sum(m.col_use[j] for j in range(len(inputs.column_labels))) <= 5)
    return m
