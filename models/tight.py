"""A tighter MILP for K disjoint submatrices, with the objective on the cells.

========  ==========  ========================================
Symbol    Here        Meaning
========  ==========  ========================================
M_ij      weight      the matrix
T_i^k     takes_row   whether submatrix k takes row i
U_j^k     takes_col   whether submatrix k takes column j
v_ij^k    covers      whether submatrix k covers cell (i, j)
========  ==========  ========================================

This model is not in the paper. It departs from (9a)-(9f) in three ways. The objective counts covered
cells, so no Big-M is left. McCormick's inequalities replace (9d) and (9e); they make v exactly T * U, so
v can be continuous. And the submatrices are sorted by weight, which leaves one of their K! orders.
"""

import numpy as np
import pyomo.environ as pyo

from mwsdsp.support.interception import extensible


@extensible
def tight_model(weights: np.ndarray, k: int) -> pyo.ConcreteModel:
    """State the problem of K disjoint submatrices as a MILP without Big-M constants.

    Parameters
    ----------
    weights : numpy.ndarray
        The matrix, with finite weights only.
    k : int
        The number of submatrices.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The model, whose solution is in ``takes_row`` and ``takes_col``.
    """
    m = pyo.ConcreteModel("Tight MILP")

    m.ROWS = pyo.Set(initialize=range(weights.shape[0]), doc="R: the rows.")
    m.COLS = pyo.Set(initialize=range(weights.shape[1]), doc="C: the columns.")
    m.SUBMATRICES = pyo.Set(initialize=range(k), doc="K: the submatrices.")
    m.FOLLOWERS = pyo.Set(initialize=range(1, k), doc="The submatrices after the first.")

    @m.Param(m.ROWS, m.COLS, doc="M_ij: the weight of a cell.")
    def weight(m: pyo.Model, i: int, j: int) -> float:
        return float(weights[i, j])

    m.takes_row = pyo.Var(m.ROWS, m.SUBMATRICES, domain=pyo.Binary, doc="T_i^k: submatrix k takes row i.")
    m.takes_col = pyo.Var(m.COLS, m.SUBMATRICES, domain=pyo.Binary, doc="U_j^k: submatrix k takes column j.")
    m.covers = pyo.Var(
        m.ROWS, m.COLS, m.SUBMATRICES, domain=pyo.UnitInterval, doc="v_ij^k: submatrix k covers cell (i, j)."
    )

    @m.Objective(sense=pyo.maximize, doc="(2) The weight of all covered cells.")
    def total_weight(m: pyo.Model) -> pyo.Expression:
        return sum(m.weight[i, j] * m.covers[i, j, k] for i in m.ROWS for j in m.COLS for k in m.SUBMATRICES)

    @m.Constraint(m.ROWS, m.COLS, m.SUBMATRICES, doc="McCormick: a covered cell has its row taken.")
    def cover_needs_row(m: pyo.Model, i: int, j: int, k: int) -> pyo.Expression:
        return m.covers[i, j, k] <= m.takes_row[i, k]

    @m.Constraint(m.ROWS, m.COLS, m.SUBMATRICES, doc="McCormick: a covered cell has its column taken.")
    def cover_needs_col(m: pyo.Model, i: int, j: int, k: int) -> pyo.Expression:
        return m.covers[i, j, k] <= m.takes_col[j, k]

    @m.Constraint(m.ROWS, m.COLS, m.SUBMATRICES, doc="McCormick: a taken row and column cover their cell.")
    def both_force_cover(m: pyo.Model, i: int, j: int, k: int) -> pyo.Expression:
        return m.takes_row[i, k] + m.takes_col[j, k] <= 1 + m.covers[i, j, k]

    @m.Constraint(m.ROWS, m.COLS, doc="(3) No cell belongs to two submatrices.")
    def cell_used_once(m: pyo.Model, i: int, j: int) -> pyo.Expression:
        return sum(m.covers[i, j, k] for k in m.SUBMATRICES) <= 1

    @m.Constraint(m.FOLLOWERS, doc="Symmetry breaking: no submatrix outweighs the one before it.")
    def heaviest_first(m: pyo.Model, k: int) -> pyo.Expression:
        return sum(m.weight[i, j] * m.covers[i, j, k] for i in m.ROWS for j in m.COLS) <= sum(
            m.weight[i, j] * m.covers[i, j, k - 1] for i in m.ROWS for j in m.COLS
        )

    return m
