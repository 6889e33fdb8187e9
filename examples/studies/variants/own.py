"""The Pyomo models of variants.toml."""

from typing import Any

import pyomo.environ as pyo

from mwsdsp import ModelInputs
from mwsdsp.models.master import MasterData, master_model
from mwsdsp.models.mssp import mssp_model


def twins(*arguments: Any) -> pyo.ConcreteModel:
    """Rows 0 and 1 go together, and so do rows 2 and 3, and so on."""
    m = mssp_model(*arguments)
    firsts = range(0, len(m.ROWS) - 1, 2)
    m.together = pyo.Constraint(firsts, rule=lambda m, i: m.takes_row[i] == m.takes_row[i + 1])
    return m


def families(*arguments: Any) -> pyo.ConcreteModel:
    """Every three rows are a family, of which a submatrix takes at most one."""
    m = mssp_model(*arguments)
    firsts = range(0, len(m.ROWS) - 2, 3)
    m.one = pyo.Constraint(firsts, rule=lambda m, i: sum(m.takes_row[i + step] for step in range(3)) <= 1)
    return m


def row_budget(data: MasterData, relaxed: bool, inputs: ModelInputs) -> pyo.ConcreteModel:
    """All submatrices together take at most 150 rows."""
    m = master_model(data, relaxed)
    m.budget = pyo.Constraint(expr=sum(m.row_use[i] for i in range(len(inputs.row_labels))) <= 150)
    return m


def distinct_columns(data: MasterData, relaxed: bool, inputs: ModelInputs) -> pyo.ConcreteModel:
    """At most 10 different columns are in use."""
    m, columns = master_model(data, relaxed), range(len(inputs.column_labels))
    m.is_used = pyo.Var(columns, domain=pyo.Binary)
    m.use_is_noted = pyo.Constraint(columns, rule=lambda m, j: m.col_use[j] <= data.k * m.is_used[j])
    m.few = pyo.Constraint(expr=sum(m.is_used.values()) <= 10)
    return m


def column_charge(data: MasterData, relaxed: bool, inputs: ModelInputs) -> pyo.ConcreteModel:
    """Each use of column j costs 2 j."""
    m = master_model(data, relaxed)
    m.total_weight.expr -= sum(2 * j * m.col_use[j] for j in range(len(inputs.column_labels)))
    return m
