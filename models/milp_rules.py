"""The rules, added to a MILP for K submatrices: the Big-M model, the tight one, or a user's.

========  ==========  =========================================
Symbol    Here        Meaning
========  ==========  =========================================
T_i^k     takes_row   whether submatrix k takes row i
U_j^k     takes_col   whether submatrix k takes column j
y^k       used        whether submatrix k is in the solution
========  ==========  =========================================

The paper has no rules. The base model must have ROWS, COLS, SUBMATRICES, takes_row and takes_col.
"""

import pyomo.environ as pyo


def add_milp_rules(
    m: pyo.ConcreteModel,
    sizes: tuple[int, int, int, int],
    exclusive: tuple[bool, bool],
    costs: tuple[float, float],
) -> pyo.ConcreteModel:
    """Add size limits, exclusive lines and costs to a MILP.

    Parameters
    ----------
    m : pyomo.environ.ConcreteModel
        The base model. Its objective is replaced by one that is net of the costs.
    sizes : tuple of int
        The fewest rows, the most rows, the fewest columns and the most columns of a submatrix.
    exclusive : (bool, bool)
        Whether the rows are exclusive, and whether the columns are.
    costs : (float, float)
        What a submatrix pays for a row, and for a column.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The same model, changed in place.
    """
    min_rows, max_rows, min_cols, max_cols = sizes
    has_exclusive_rows, has_exclusive_cols = exclusive
    row_cost, col_cost = costs
    base = next(m.component_data_objects(pyo.Objective, active=True))
    base.deactivate()

    m.EXCLUSIVE_ROWS = pyo.Set(initialize=m.ROWS if has_exclusive_rows else (), doc="All rows, or none.")
    m.EXCLUSIVE_COLS = pyo.Set(initialize=m.COLS if has_exclusive_cols else (), doc="All columns, or none.")

    m.min_rows = pyo.Param(initialize=min_rows, doc="The fewest rows of a submatrix.")
    m.max_rows = pyo.Param(initialize=max_rows, doc="The most rows of a submatrix.")
    m.min_cols = pyo.Param(initialize=min_cols, doc="The fewest columns of a submatrix.")
    m.max_cols = pyo.Param(initialize=max_cols, doc="The most columns of a submatrix.")
    m.row_cost = pyo.Param(initialize=row_cost, doc="What a submatrix pays for a row.")
    m.col_cost = pyo.Param(initialize=col_cost, doc="What a submatrix pays for a column.")

    m.used = pyo.Var(m.SUBMATRICES, domain=pyo.Binary, doc="y^k: submatrix k is in the solution.")
    m.gross_weight = pyo.Expression(expr=base.expr, doc="The objective of the base model.")

    @m.Objective(sense=pyo.maximize, doc="The weight less the costs.")
    def net_weight(m: pyo.Model) -> pyo.Expression:
        return (
            m.gross_weight
            - sum(m.row_cost * m.takes_row[i, k] for i in m.ROWS for k in m.SUBMATRICES)
            - sum(m.col_cost * m.takes_col[j, k] for j in m.COLS for k in m.SUBMATRICES)
        )

    @m.Constraint(m.SUBMATRICES, doc="A used submatrix has enough rows.")
    def enough_rows(m: pyo.Model, k: int) -> pyo.Expression:
        return sum(m.takes_row[i, k] for i in m.ROWS) >= m.min_rows * m.used[k]

    @m.Constraint(m.SUBMATRICES, doc="A used submatrix has not too many rows, and an unused one has none.")
    def not_too_many_rows(m: pyo.Model, k: int) -> pyo.Expression:
        return sum(m.takes_row[i, k] for i in m.ROWS) <= m.max_rows * m.used[k]

    @m.Constraint(m.SUBMATRICES, doc="A used submatrix has enough columns.")
    def enough_cols(m: pyo.Model, k: int) -> pyo.Expression:
        return sum(m.takes_col[j, k] for j in m.COLS) >= m.min_cols * m.used[k]

    @m.Constraint(m.SUBMATRICES, doc="A used submatrix has not too many columns, and an unused one has none.")
    def not_too_many_cols(m: pyo.Model, k: int) -> pyo.Expression:
        return sum(m.takes_col[j, k] for j in m.COLS) <= m.max_cols * m.used[k]

    @m.Constraint(m.EXCLUSIVE_ROWS, doc="No exclusive row is in two submatrices.")
    def row_taken_once(m: pyo.Model, i: int) -> pyo.Expression:
        return sum(m.takes_row[i, k] for k in m.SUBMATRICES) <= 1

    @m.Constraint(m.EXCLUSIVE_COLS, doc="No exclusive column is in two submatrices.")
    def col_taken_once(m: pyo.Model, j: int) -> pyo.Expression:
        return sum(m.takes_col[j, k] for k in m.SUBMATRICES) <= 1

    return m
