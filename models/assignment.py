"""The best rows for given sets of columns, where limits on the rows keep them from choosing alone.

========  ==========  ==================================================
Symbol    Here        Meaning
========  ==========  ==================================================
g_i^k     gain        what row i adds to submatrix k, net of its cost
T_i^k     takes_row   whether submatrix k takes row i
========  ==========  ==================================================

These are equations (4) and (5) of the paper, with limits on the number of rows added. Root enumeration
solves the model for the tuples of column sets that its bounds leave open.
"""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo


def assignment_model(
    gains: np.ndarray, conflicts: Sequence[tuple[int, int]], least: int, most: int
) -> pyo.ConcreteModel:
    """State the choice of rows for submatrices whose columns are given.

    Parameters
    ----------
    gains : numpy.ndarray
        For each submatrix, what each row would add to it.
    conflicts : sequence of (int, int)
        The pairs of submatrices that can share no row.
    least, most : int
        The fewest and the most rows of a submatrix.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The model, whose solution is in ``takes_row``.
    """
    m = pyo.ConcreteModel("Rows for column sets")

    m.ROWS = pyo.Set(initialize=range(gains.shape[1]), doc="R: the rows.")
    m.SUBMATRICES = pyo.Set(initialize=range(gains.shape[0]), doc="K: the submatrices.")
    m.CONFLICTS = pyo.Set(
        dimen=2, initialize=conflicts, doc="The pairs of submatrices that can share no row."
    )

    m.min_rows = pyo.Param(initialize=least, doc="The fewest rows of a submatrix.")
    m.max_rows = pyo.Param(initialize=most, doc="The most rows of a submatrix.")

    @m.Param(m.ROWS, m.SUBMATRICES, doc="g_i^k: what row i adds to submatrix k.")
    def gain(m: pyo.Model, i: int, k: int) -> float:
        return float(gains[k, i])

    m.takes_row = pyo.Var(m.ROWS, m.SUBMATRICES, domain=pyo.Binary, doc="T_i^k: submatrix k takes row i.")

    @m.Objective(sense=pyo.maximize, doc="The gain of all rows in all submatrices.")
    def total_gain(m: pyo.Model) -> pyo.Expression:
        return sum(m.gain[i, k] * m.takes_row[i, k] for i in m.ROWS for k in m.SUBMATRICES)

    @m.Constraint(m.ROWS, m.CONFLICTS, doc="A row joins at most one of two submatrices in conflict.")
    def conflict_avoided(m: pyo.Model, i: int, k: int, h: int) -> pyo.Expression:
        return m.takes_row[i, k] + m.takes_row[i, h] <= 1

    @m.Constraint(m.SUBMATRICES, doc="A submatrix has enough rows.")
    def enough_rows(m: pyo.Model, k: int) -> pyo.Expression:
        return sum(m.takes_row[i, k] for i in m.ROWS) >= m.min_rows

    @m.Constraint(m.SUBMATRICES, doc="It has not too many rows.")
    def not_too_many_rows(m: pyo.Model, k: int) -> pyo.Expression:
        return sum(m.takes_row[i, k] for i in m.ROWS) <= m.max_rows

    return m
