"""The max-sum submatrix problem, equation (1) of the paper, as a MILP for pricing.

================  ==========  ================================================
Paper             Here        Meaning
================  ==========  ================================================
M_ij - lambda_ij  profit      the matrix less the master's duals
I, J              takes_row,  the rows and the columns of the submatrix
                  takes_col
B_il              covers      whether the submatrix covers a cell
================  ==========  ================================================

Departures from the paper: it prices by constraint programming only. This model linearises each cell's
product with the McCormick inequalities that the sign of its profit calls for. It also states forbidden
cells, and the branching decisions that two cells of one row go together or stay apart.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pyomo.environ as pyo

from mwsdsp.support.interception import extensible, new_model

CellPairs = Sequence[tuple[int, int, int]]


@extensible
def mssp_model(profits: np.ndarray, together: CellPairs = (), apart: CellPairs = ()) -> pyo.ConcreteModel:
    """State the max-sum submatrix problem as a MILP.

    Parameters
    ----------
    profits : numpy.ndarray
        The matrix less the duals, in which -inf is a forbidden cell.
    together : sequence of (int, int, int)
        Branching decisions as a row and two columns: those two cells are covered both or neither.
    apart : sequence of (int, int, int)
        Branching decisions in the same form: those two cells are never both covered.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The model, whose solution is in ``takes_row`` and ``takes_col``.

    Examples
    --------
    >>> model = mssp_model(np.array([[3.0, -2.0]]))
    >>> print(model.total_profit.expr)
    3.0*covers[0,0] - 2.0*covers[0,1]
    """
    m = new_model("Max-sum submatrix")

    def cells(*masks: np.ndarray) -> Callable[[pyo.Model], list[tuple[int, ...]]]:
        """Return the rule for a set of the cells in these masks, one mask after the other."""
        return lambda _: [tuple(cell) for mask in masks for cell in np.argwhere(mask).tolist()]

    allowed = np.isfinite(profits)
    gains = profits > 0
    losses = allowed & (profits < 0)

    m.ROWS = pyo.Set(initialize=range(profits.shape[0]), doc="R: the rows.")
    m.COLS = pyo.Set(initialize=range(profits.shape[1]), doc="C: the columns.")
    m.GAINS = pyo.Set(dimen=2, initialize=cells(gains), doc="The cells with a positive profit.")
    m.LOSSES = pyo.Set(dimen=2, initialize=cells(losses), doc="Those with a negative one.")
    m.CELLS = pyo.Set(dimen=2, initialize=cells(gains, losses), doc="The gains and the losses.")
    m.FORBIDDEN = pyo.Set(dimen=2, initialize=cells(~allowed), doc="The cells that must stay uncovered.")
    m.TOGETHER = pyo.Set(dimen=3, initialize=together, doc="Cells (i, a), (i, b) covered both or neither.")
    m.APART = pyo.Set(dimen=3, initialize=apart, doc="Cells (i, a), (i, b) that are not both covered.")

    @m.Param(m.CELLS, doc="M_ij - lambda_ij: the profit of a cell.")
    def profit(m: pyo.Model, i: int, j: int) -> float:
        return float(profits[i, j])

    m.takes_row = pyo.Var(m.ROWS, domain=pyo.Binary, doc="I: the submatrix takes row i.")
    m.takes_col = pyo.Var(m.COLS, domain=pyo.Binary, doc="J: the submatrix takes column j.")
    m.covers = pyo.Var(m.CELLS, domain=pyo.UnitInterval, doc="B: the submatrix covers cell (i, j).")

    @m.Objective(sense=pyo.maximize, doc="(1) The profit of the covered cells.")
    def total_profit(m: pyo.Model) -> pyo.Expression:
        return sum(m.profit[i, j] * m.covers[i, j] for i, j in m.CELLS)

    @m.Constraint(m.GAINS, doc="A gain counts only if its row is taken.")
    def gain_needs_row(m: pyo.Model, i: int, j: int) -> pyo.Expression:
        return m.covers[i, j] <= m.takes_row[i]

    @m.Constraint(m.GAINS, doc="A gain counts only if its column is taken.")
    def gain_needs_col(m: pyo.Model, i: int, j: int) -> pyo.Expression:
        return m.covers[i, j] <= m.takes_col[j]

    @m.Constraint(m.LOSSES, doc="A loss counts if its row and its column are taken.")
    def loss_is_paid(m: pyo.Model, i: int, j: int) -> pyo.Expression:
        return m.takes_row[i] + m.takes_col[j] <= 1 + m.covers[i, j]

    @m.Constraint(m.FORBIDDEN, doc="A forbidden cell is not covered.")
    def forbidden_avoided(m: pyo.Model, i: int, j: int) -> pyo.Expression:
        return m.takes_row[i] + m.takes_col[j] <= 1

    @m.Constraint(m.TOGETHER, doc="Branching: with row i taken, column a brings column b.")
    def first_brings_second(m: pyo.Model, i: int, a: int, b: int) -> pyo.Expression:
        return m.takes_row[i] + m.takes_col[a] <= 1 + m.takes_col[b]

    @m.Constraint(m.TOGETHER, doc="Branching: with row i taken, column b brings column a.")
    def second_brings_first(m: pyo.Model, i: int, a: int, b: int) -> pyo.Expression:
        return m.takes_row[i] + m.takes_col[b] <= 1 + m.takes_col[a]

    @m.Constraint(m.APART, doc="Branching: row i and columns a and b are not all taken.")
    def pair_kept_apart(m: pyo.Model, i: int, a: int, b: int) -> pyo.Expression:
        return m.takes_row[i] + m.takes_col[a] + m.takes_col[b] <= 2

    return m
