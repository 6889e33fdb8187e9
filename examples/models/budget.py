"""All submatrices together take at most 5 columns. A column that two of them take counts twice."""

import pyomo.environ as pyo

from mwsdsp.models.master import MasterData, master_model

N_COLUMNS = 6


def master(data: MasterData, relaxed: bool) -> pyo.ConcreteModel:
    m = master_model(data, relaxed)
    m.within_budget = pyo.Constraint(expr=sum(m.col_use[j] for j in range(N_COLUMNS)) <= 5)
    return m
