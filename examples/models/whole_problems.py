"""Masters that count their own variables, that demand something, and that limit an overlap."""

import pyomo.environ as pyo

from mwsdsp import ModelInputs
from mwsdsp.models.master import MasterData, master_model


def fixed_charge(data: MasterData, relaxed: bool, inputs: ModelInputs) -> pyo.ConcreteModel:
    """A column costs 4 once, however many submatrices use it."""
    m, columns = master_model(data, relaxed), range(len(inputs.column_labels))
    m.opened = pyo.Var(columns, domain=pyo.Binary)
    m.is_opened = pyo.Constraint(columns, rule=lambda m, j: m.col_use[j] <= data.k * m.opened[j])
    m.total_weight.expr -= 4 * sum(m.opened.values())
    return m


def partition(data: MasterData, relaxed: bool, inputs: ModelInputs) -> pyo.ConcreteModel:
    """Every row and every column is in exactly one submatrix."""
    m, (rows, columns) = master_model(data, relaxed), inputs.weights.shape
    m.row_once = pyo.Constraint(range(rows), rule=lambda m, i: m.row_use[i] == 1)
    m.col_once = pyo.Constraint(range(columns), rule=lambda m, j: m.col_use[j] == 1)
    return m


def two_each(data: MasterData, relaxed: bool, inputs: ModelInputs) -> pyo.ConcreteModel:
    """No row is in more than two submatrices."""
    m = master_model(data, relaxed)
    m.at_most_two = pyo.Constraint(range(len(inputs.row_labels)), rule=lambda m, i: m.row_use[i] <= 2)
    return m
