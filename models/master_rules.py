"""Exclusive rows and columns, added to the restricted master.

========  ============  ==========================================================
Symbol    Here          Meaning
========  ============  ==========================================================
x_l       selects       whether candidate l is in the solution
pi_i                    the dual of row_held_once: a price on row i in pricing
rho_j                   the dual of col_held_once: a price on column j in pricing
========  ============  ==========================================================

The paper has no rules. Size limits need nothing here, since pricing makes only candidates that keep them,
and a candidate's weight is net of its costs. Either constraint implies that no cell is covered twice.
"""

from collections.abc import Sequence

import pyomo.environ as pyo

Holders = Sequence[Sequence[int]]


def add_master_rules(m: pyo.ConcreteModel, by_row: Holders, by_column: Holders) -> pyo.ConcreteModel:
    """Add the constraints of exclusive rows and columns to a master.

    Parameters
    ----------
    m : pyomo.environ.ConcreteModel
        A master with the variables ``selects``.
    by_row, by_column : sequence of sequence of int
        For each row and each column, the candidates that hold it. A line with none gets no constraint.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The same model, changed in place.
    """
    rows = {row: holders for row, holders in enumerate(by_row) if holders}
    columns = {column: holders for column, holders in enumerate(by_column) if holders}

    m.EXCLUSIVE_ROWS = pyo.Set(initialize=list(rows), doc="The exclusive rows that a candidate holds.")
    m.EXCLUSIVE_COLS = pyo.Set(initialize=list(columns), doc="The exclusive columns that a candidate holds.")
    m.ROW_HOLDERS = pyo.Param(m.EXCLUSIVE_ROWS, initialize=rows, within=pyo.Any, doc="A row's candidates.")
    m.COL_HOLDERS = pyo.Param(
        m.EXCLUSIVE_COLS, initialize=columns, within=pyo.Any, doc="A column's candidates."
    )

    @m.Constraint(m.EXCLUSIVE_ROWS, doc="No exclusive row is in two selected candidates.")
    def row_held_once(m: pyo.Model, i: int) -> pyo.Expression:
        return sum(m.selects[c] for c in m.ROW_HOLDERS[i]) <= 1

    @m.Constraint(m.EXCLUSIVE_COLS, doc="No exclusive column is in two selected candidates.")
    def col_held_once(m: pyo.Model, j: int) -> pyo.Expression:
        return sum(m.selects[c] for c in m.COL_HOLDERS[j]) <= 1

    return m
