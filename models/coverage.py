"""The coverage problem as a MILP: K submatrices that may overlap, with each covered cell counted once.

========  ==========  ===========================================
Symbol    Here        Meaning
========  ==========  ===========================================
M_ij      weight      the matrix
T_i^k     takes_row   whether submatrix k takes row i
U_j^k     takes_col   whether submatrix k takes column j
v_ij^k    covers      whether submatrix k covers cell (i, j)
z_ij      covered     whether any submatrix covers cell (i, j)
========  ==========  ===========================================

This model is not in the paper, which cites the problem. It is the tight MILP with z in the place of (3).
On the weights 2X - 1 of a 0/1 table X, it is Boolean matrix factorisation.
"""

import numpy as np
import pyomo.environ as pyo

from mwsdsp.support.interception import extensible


@extensible
def coverage_model(weights: np.ndarray, k: int) -> pyo.ConcreteModel:
    """State the problem of K submatrices that may overlap as a MILP.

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
    m = pyo.ConcreteModel("Coverage MILP")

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
    m.covered = pyo.Var(m.ROWS, m.COLS, domain=pyo.UnitInterval, doc="z_ij: some submatrix covers the cell.")

    @m.Objective(sense=pyo.maximize, doc="The weight of the covered cells, each counted once.")
    def total_weight(m: pyo.Model) -> pyo.Expression:
        return sum(m.weight[i, j] * m.covered[i, j] for i in m.ROWS for j in m.COLS)

    @m.Constraint(m.ROWS, m.COLS, m.SUBMATRICES, doc="McCormick: a covered cell has its row taken.")
    def cover_needs_row(m: pyo.Model, i: int, j: int, k: int) -> pyo.Expression:
        return m.covers[i, j, k] <= m.takes_row[i, k]

    @m.Constraint(m.ROWS, m.COLS, m.SUBMATRICES, doc="McCormick: a covered cell has its column taken.")
    def cover_needs_col(m: pyo.Model, i: int, j: int, k: int) -> pyo.Expression:
        return m.covers[i, j, k] <= m.takes_col[j, k]

    @m.Constraint(m.ROWS, m.COLS, m.SUBMATRICES, doc="McCormick: a taken row and column cover their cell.")
    def both_force_cover(m: pyo.Model, i: int, j: int, k: int) -> pyo.Expression:
        return m.takes_row[i, k] + m.takes_col[j, k] <= 1 + m.covers[i, j, k]

    @m.Constraint(m.ROWS, m.COLS, doc="A cell counts only if some submatrix covers it.")
    def count_needs_cover(m: pyo.Model, i: int, j: int) -> pyo.Expression:
        return m.covered[i, j] <= sum(m.covers[i, j, k] for k in m.SUBMATRICES)

    @m.Constraint(m.ROWS, m.COLS, m.SUBMATRICES, doc="A cell that a submatrix covers counts.")
    def cover_counts(m: pyo.Model, i: int, j: int, k: int) -> pyo.Expression:
        return m.covers[i, j, k] <= m.covered[i, j]

    @m.Constraint(m.FOLLOWERS, doc="Symmetry breaking: no submatrix has more columns than the one before it.")
    def widest_first(m: pyo.Model, k: int) -> pyo.Expression:
        return sum(m.takes_col[j, k] for j in m.COLS) <= sum(m.takes_col[j, k - 1] for j in m.COLS)

    return m
