"""The restricted master problem: equations (6a)-(6d) of the paper, with the overlap groups of (8).

========  ===========  ================================================================
Paper     Here         Meaning
========  ===========  ================================================================
L'        CANDIDATES   the submatrices found so far
S         MEMBERS[g]   the candidates that cover the cells of overlap group g
w_l       weight       the weight of a candidate
K         limit        the most submatrices allowed
x_l       selects      whether candidate l is in the solution
lambda                 the dual of group_used_once, spread over the group's cells
theta                  the dual of within_limit
========  ===========  ================================================================

Departures from the paper: branch-and-price may require a cell to be covered. A shortfall at a price keeps
that master feasible whatever the candidates are. Without branching, REQUIRED is empty and the model is
the paper's. The relaxed x has no upper bound: (8) implies one, and an explicit bound would take dual
value that pricing never sees.

The expressions row_use, col_use, cell_use and n_selected are for what a user adds. A term of the objective
in them, or the dual of a constraint in them, becomes prices on rows, columns and cells, which pricing sees.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from mwsdsp.support.interception import extensible, new_model
from mwsdsp.support.named_sums import Uses


@dataclass(frozen=True)
class MasterData:
    """The data of the restricted master. Candidates and groups are numbered from 0.

    Attributes
    ----------
    k : int
        The most submatrices allowed.
    weights : sequence of float
        The weight of each candidate, net of its costs.
    rows, columns : sequence of sequence of int
        The rows and the columns of each candidate.
    groups : sequence of sequence of int
        For each overlap group of cells, the candidates that cover it.
    required : sequence of sequence of int
        For each cell that branching wants covered, the candidates that cover it.
    shortfall_price : float
        The penalty for leaving such a cell uncovered.
    shape : tuple of int, optional
        The shape of the matrix. By default it ends at the last row and column that a candidate holds.
    """

    k: int
    weights: Sequence[float]
    rows: Sequence[Sequence[int]]
    columns: Sequence[Sequence[int]]
    groups: Sequence[Sequence[int]]
    required: Sequence[Sequence[int]] = ()
    shortfall_price: float = 0.0
    shape: tuple[int, ...] | None = None


def _matrix_shape(data: MasterData) -> tuple[int, ...]:
    """Return the stated shape of the matrix, or else the smallest that holds all candidates."""
    if data.shape:
        return data.shape
    last_row = max((row for rows in data.rows for row in rows), default=-1)
    last_column = max((column for columns in data.columns for column in columns), default=-1)
    return last_row + 1, last_column + 1


@extensible
def master_model(data: MasterData, relaxed: bool) -> pyo.ConcreteModel:
    """State the restricted master problem.

    Parameters
    ----------
    data : MasterData
        The candidates, and the groups of cells that they cover.
    relaxed : bool
        Whether to state the LP relaxation rather than the integer program.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The model, whose solution is in ``selects``.

    Examples
    --------
    These two candidates share a cell.

    >>> data = MasterData(k=2, weights=[5.0, 4.0], rows=[[0], [0, 1]], columns=[[0], [0]], groups=[[0, 1]])
    >>> print(master_model(data, relaxed=True).group_used_once[0].expr)
    selects[0] + selects[1]  <=  1
    """
    m = new_model("Restricted master")
    groups = {g: members for g, members in enumerate(data.groups) if members}
    lines = [(set(rows), set(columns)) for rows, columns in zip(data.rows, data.columns, strict=True)]
    n_rows, n_cols = _matrix_shape(data)

    def selected(m: pyo.Model, rows: Sequence[int], columns: Sequence[int]) -> pyo.Expression:
        """Return the number of selected candidates that hold all these rows and columns."""
        return sum(
            selects
            for selects, (row_set, column_set) in zip(m.selects.values(), lines, strict=False)
            if row_set.issuperset(rows) and column_set.issuperset(columns)
        )

    m.CANDIDATES = pyo.RangeSet(0, len(data.weights) - 1, doc="L': the submatrices found so far.")
    m.GROUPS = pyo.Set(initialize=list(groups), doc="(8) Cells with the same candidates form a group.")
    m.REQUIRED = pyo.RangeSet(0, len(data.required) - 1, doc="The cells that branching wants covered.")
    m.MEMBERS = pyo.Param(m.GROUPS, initialize=groups, within=pyo.Any, doc="S: a group's candidates.")
    m.COVERERS = pyo.Param(
        m.REQUIRED,
        initialize=dict(enumerate(data.required)),
        within=pyo.Any,
        doc="The candidates that cover a required cell.",
    )

    m.weight = pyo.Param(
        m.CANDIDATES, initialize=dict(enumerate(data.weights)), doc="w_l: the weight of a candidate."
    )
    m.limit = pyo.Param(initialize=data.k, doc="K: the most submatrices allowed.")
    m.price = pyo.Param(initialize=data.shortfall_price, doc="The cost of leaving a required cell uncovered.")

    m.selects = pyo.Var(
        m.CANDIDATES,
        domain=pyo.NonNegativeReals if relaxed else pyo.Binary,
        doc="(6d) x_l: candidate l is in the solution.",
    )
    m.shortfall = pyo.Var(m.REQUIRED, domain=pyo.NonNegativeReals, doc="The uncovered part of a cell.")

    m.row_use = Uses(n_rows, rule=lambda m, i: selected(m, [i], []), doc="How many selected hold row i.")
    m.col_use = Uses(n_cols, rule=lambda m, j: selected(m, [], [j]), doc="How many selected hold column j.")
    m.cell_use = Uses(
        n_rows, n_cols, rule=lambda m, i, j: selected(m, [i], [j]), doc="How many selected cover cell (i, j)."
    )
    m.n_selected = pyo.Expression(rule=lambda m: selected(m, [], []), doc="How many candidates are selected.")

    @m.Objective(sense=pyo.maximize, doc="(6a) The weight of the selected candidates, less any shortfall.")
    def total_weight(m: pyo.Model) -> pyo.Expression:
        return sum(m.weight[c] * m.selects[c] for c in m.CANDIDATES) - sum(
            m.price * m.shortfall[r] for r in m.REQUIRED
        )

    @m.Constraint(m.GROUPS, doc="(6b), (8) No group of cells is covered twice.")
    def group_used_once(m: pyo.Model, g: int) -> pyo.Expression:
        return sum(m.selects[c] for c in m.MEMBERS[g]) <= 1

    @m.Constraint(doc="(6c) At most K candidates are selected.")
    def within_limit(m: pyo.Model) -> pyo.Expression:
        return sum(m.selects[c] for c in m.CANDIDATES) <= m.limit

    @m.Constraint(m.REQUIRED, doc="Branching: a required cell is covered.")
    def required_covered(m: pyo.Model, r: int) -> pyo.Expression:
        return sum(m.selects[c] for c in m.COVERERS[r]) + m.shortfall[r] >= 1

    return m
