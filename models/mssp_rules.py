"""The rules, added to a MILP for pricing: the stock one, or a user's.

========  ==========  ==========================================================
Symbol    Here        Meaning
========  ==========  ==========================================================
T_i, U_j  takes_row,  the rows and the columns of the submatrix
          takes_col
pi_i      row_price   the row's cost, plus the duals of master constraints on it
rho_j     col_price   the same for a column
========  ==========  ==========================================================

The paper has no rules. Where rows do not choose independently, branch-and-price also ties cells of two
different rows. Root enumeration lists column sets by ruling out those that it has seen.
"""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

#: Pairs of cells, each as row, column, row, column.
CellPairs = Sequence[tuple[int, int, int, int]]


def add_pricing_rules(
    m: pyo.ConcreteModel,
    sizes: tuple[int, int, int, int],
    prices: tuple[np.ndarray, np.ndarray],
    brings: CellPairs = (),
    bars: CellPairs = (),
    seen: Sequence[np.ndarray] = (),
) -> pyo.ConcreteModel:
    """Add size limits, prices and branching decisions between rows to a pricing MILP.

    Parameters
    ----------
    m : pyomo.environ.ConcreteModel
        The base model. Its objective is replaced by one that is net of the prices.
    sizes : tuple of int
        The fewest rows, the most rows, the fewest columns and the most columns of a submatrix.
    prices : (numpy.ndarray, numpy.ndarray)
        The price of each row, and of each column.
    brings : sequence of (int, int, int, int)
        Pairs of cells such that covering the first means covering the second.
    bars : sequence of (int, int, int, int)
        Pairs of cells that are never both covered.
    seen : sequence of numpy.ndarray
        Column sets to rule out, each as a Boolean mask.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The same model, changed in place.
    """
    min_rows, max_rows, min_cols, max_cols = sizes
    row_prices, col_prices = prices
    base = next(m.component_data_objects(pyo.Objective, active=True))
    base.deactivate()

    m.BRINGS = pyo.Set(dimen=4, initialize=brings, doc="Covering cell (i, a) means covering (h, b).")
    m.BARS = pyo.Set(dimen=4, initialize=bars, doc="Cells (i, a), (h, b) that are not both covered.")
    m.SEEN = pyo.Set(initialize=range(len(seen)), doc="The column sets that are listed already.")

    m.min_rows = pyo.Param(initialize=min_rows, doc="The fewest rows of a submatrix.")
    m.max_rows = pyo.Param(initialize=max_rows, doc="The most rows of a submatrix.")
    m.min_cols = pyo.Param(initialize=min_cols, doc="The fewest columns of a submatrix.")
    m.max_cols = pyo.Param(initialize=max_cols, doc="The most columns of a submatrix.")

    @m.Param(m.ROWS, doc="pi_i: the price of a row.")
    def row_price(m: pyo.Model, i: int) -> float:
        return float(row_prices[i])

    @m.Param(m.COLS, doc="rho_j: the price of a column.")
    def col_price(m: pyo.Model, j: int) -> float:
        return float(col_prices[j])

    @m.Param(m.SEEN, m.COLS, doc="1 if a listed set holds a column, and else 0.")
    def held(m: pyo.Model, s: int, j: int) -> float:
        return float(seen[s][j])

    m.gross_profit = pyo.Expression(expr=base.expr, doc="The objective of the base model.")

    @m.Objective(sense=pyo.maximize, doc="The profit of the cells less the prices of the lines.")
    def net_profit(m: pyo.Model) -> pyo.Expression:
        return (
            m.gross_profit
            - sum(m.row_price[i] * m.takes_row[i] for i in m.ROWS)
            - sum(m.col_price[j] * m.takes_col[j] for j in m.COLS)
        )

    @m.Constraint(doc="The submatrix has enough rows.")
    def enough_rows(m: pyo.Model) -> pyo.Expression:
        return sum(m.takes_row[i] for i in m.ROWS) >= m.min_rows

    @m.Constraint(doc="It has not too many rows.")
    def not_too_many_rows(m: pyo.Model) -> pyo.Expression:
        return sum(m.takes_row[i] for i in m.ROWS) <= m.max_rows

    @m.Constraint(doc="It has enough columns.")
    def enough_cols(m: pyo.Model) -> pyo.Expression:
        return sum(m.takes_col[j] for j in m.COLS) >= m.min_cols

    @m.Constraint(doc="It has not too many columns.")
    def not_too_many_cols(m: pyo.Model) -> pyo.Expression:
        return sum(m.takes_col[j] for j in m.COLS) <= m.max_cols

    @m.Constraint(m.BRINGS, doc="Branching: covering the first cell brings the row of the second.")
    def cell_brings_row(m: pyo.Model, i: int, a: int, h: int, b: int) -> pyo.Expression:
        return m.takes_row[i] + m.takes_col[a] <= 1 + m.takes_row[h]

    @m.Constraint(m.BRINGS, doc="Branching: covering the first cell brings the column of the second.")
    def cell_brings_col(m: pyo.Model, i: int, a: int, h: int, b: int) -> pyo.Expression:
        return m.takes_row[i] + m.takes_col[a] <= 1 + m.takes_col[b]

    @m.Constraint(m.BARS, doc="Branching: the rows and columns of both cells are not all taken.")
    def cells_kept_apart(m: pyo.Model, i: int, a: int, h: int, b: int) -> pyo.Expression:
        return m.takes_row[i] + m.takes_col[a] + m.takes_row[h] + m.takes_col[b] <= 3

    @m.Constraint(m.SEEN, doc="Listing: the columns differ from each set that was seen.")
    def columns_are_new(m: pyo.Model, s: int) -> pyo.Expression:
        return sum(m.held[s, j] + (1 - 2 * m.held[s, j]) * m.takes_col[j] for j in m.COLS) >= 1

    return m
