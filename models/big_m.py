"""The Big-M MILP for K disjoint submatrices: equations (9a)-(9f) of the paper.

=============  ==================  ====================================================
Paper          Here                Meaning
=============  ==================  ====================================================
R, C, K        ROWS, COLS,         rows, columns and submatrices
               SUBMATRICES
M_ij           weight              the matrix
M_i^-, M_i^+   least_sum,          the least and the most that row i can sum to
               greatest_sum
T_i^k, U_j^k   takes_row,          whether submatrix k takes row i, column j
               takes_col
v_ij^k         covers              whether submatrix k covers cell (i, j)
r_i^k+         row_gain            what row i adds to submatrix k
=============  ==================  ====================================================

Departures from the paper: none. It gives no domain for r, so r is a free variable.
"""

import numpy as np
import pyomo.environ as pyo

from mwsdsp.support.interception import extensible


@extensible
def big_m_model(weights: np.ndarray, k: int) -> pyo.ConcreteModel:
    """State the problem of K disjoint submatrices as the paper's Big-M MILP.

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

    Examples
    --------
    >>> model = big_m_model(np.array([[3.0, -1.0], [2.0, 4.0]]), k=2)
    >>> print(model.cell_used_once[0, 1].expr)
    covers[0,1,0] + covers[0,1,1]  <=  1
    """
    m = pyo.ConcreteModel("Big-M MILP")

    m.ROWS = pyo.Set(initialize=range(weights.shape[0]), doc="R: the rows.")
    m.COLS = pyo.Set(initialize=range(weights.shape[1]), doc="C: the columns.")
    m.SUBMATRICES = pyo.Set(initialize=range(k), doc="K: the submatrices.")

    @m.Param(m.ROWS, m.COLS, doc="M_ij: the weight of a cell.")
    def weight(m: pyo.Model, i: int, j: int) -> float:
        return float(weights[i, j])

    @m.Param(m.ROWS, doc="M_i^-: the sum of the row's negative cells, enough to lift (9b) for an unused row.")
    def least_sum(m: pyo.Model, i: int) -> float:
        return sum(min(0, m.weight[i, j]) for j in m.COLS)

    @m.Param(m.ROWS, doc="M_i^+: the sum of the row's positive cells, enough to lift (9c) for a used row.")
    def greatest_sum(m: pyo.Model, i: int) -> float:
        return sum(max(0, m.weight[i, j]) for j in m.COLS)

    m.takes_row = pyo.Var(m.ROWS, m.SUBMATRICES, domain=pyo.Binary, doc="T_i^k: submatrix k takes row i.")
    m.takes_col = pyo.Var(m.COLS, m.SUBMATRICES, domain=pyo.Binary, doc="U_j^k: submatrix k takes column j.")
    m.covers = pyo.Var(
        m.ROWS, m.COLS, m.SUBMATRICES, domain=pyo.Binary, doc="v_ij^k: submatrix k covers cell (i, j)."
    )
    m.row_gain = pyo.Var(m.ROWS, m.SUBMATRICES, domain=pyo.Reals, doc="r_i^k+: what row i adds to k.")

    @m.Objective(sense=pyo.maximize, doc="(9a) The total gain of all rows in all submatrices.")
    def total_weight(m: pyo.Model) -> pyo.Expression:
        return sum(m.row_gain[i, k] for i in m.ROWS for k in m.SUBMATRICES)

    @m.Constraint(m.ROWS, m.SUBMATRICES, doc="(9b) A taken row gains at most its sum over the taken columns.")
    def gain_within_row_sum(m: pyo.Model, i: int, k: int) -> pyo.Expression:
        return (
            m.row_gain[i, k]
            <= sum(m.weight[i, j] * m.takes_col[j, k] for j in m.COLS)
            + (m.takes_row[i, k] - 1) * m.least_sum[i]
        )

    @m.Constraint(m.ROWS, m.SUBMATRICES, doc="(9c) A row that is not taken gains nothing.")
    def gain_needs_row(m: pyo.Model, i: int, k: int) -> pyo.Expression:
        return m.row_gain[i, k] <= m.greatest_sum[i] * m.takes_row[i, k]

    @m.Constraint(m.ROWS, m.COLS, m.SUBMATRICES, doc="(9d) A covered cell has its row and column taken.")
    def cover_needs_both(m: pyo.Model, i: int, j: int, k: int) -> pyo.Expression:
        return 2 * m.covers[i, j, k] <= m.takes_row[i, k] + m.takes_col[j, k]

    @m.Constraint(m.ROWS, m.COLS, m.SUBMATRICES, doc="(9e) A taken row and a taken column cover their cell.")
    def both_force_cover(m: pyo.Model, i: int, j: int, k: int) -> pyo.Expression:
        return m.takes_row[i, k] + m.takes_col[j, k] <= 1 + m.covers[i, j, k]

    @m.Constraint(m.ROWS, m.COLS, doc="(9f) No cell belongs to two submatrices.")
    def cell_used_once(m: pyo.Model, i: int, j: int) -> pyo.Expression:
        return sum(m.covers[i, j, k] for k in m.SUBMATRICES) <= 1

    return m
