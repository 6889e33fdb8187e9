"""The restricted master of the coverage problem, in which candidates may overlap.

========  ===========  ==================================================================
Symbol    Here         Meaning
========  ===========  ==================================================================
L'        CANDIDATES   the submatrices found so far
S_g       MEMBERS[g]   the candidates that cover the cells of overlap group g
P_g, N_g  gain, loss   the sum of the group's positive cells, and the size of its negative
c_l       cost         what a candidate pays for its rows and columns
x_l       selects      how many times candidate l is in the solution
y_g, z_g  earns, pays  whether the group's gain counts, and whether its loss does
lambda                 the dual of gain_needs_cover, spread over the group's positive cells
========  ===========  ==================================================================

This model is not in the paper. In the LP, each candidate pays only a K-th of the negative cells that it
covers. So pricing sees lambda in the positive cells and M / K in the negative ones, and is the same model
as without overlap.

A solution may hold one candidate several times. A second copy covers nothing new, so it can pay only under
a user's model that rewards submatrices or demands them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pyomo.environ as pyo


@dataclass(frozen=True)
class CoveringData:
    """The data of the covering master. Candidates and groups are numbered from 0.

    Attributes
    ----------
    k : int
        The most submatrices allowed.
    costs : sequence of float
        What each candidate pays for its rows and columns.
    rows, columns : sequence of sequence of int
        The rows and the columns of each candidate.
    groups : sequence of sequence of int
        For each group of cells, the candidates that cover it.
    gains, losses : sequence of float
        For each group, the sum of its positive cells, and the size of the sum of its negative ones.
    most_copies : int
        How often the integer program may select one candidate.
    """

    k: int
    costs: Sequence[float]
    rows: Sequence[Sequence[int]]
    columns: Sequence[Sequence[int]]
    groups: Sequence[Sequence[int]]
    gains: Sequence[float]
    losses: Sequence[float]
    most_copies: int = 1


def covering_master_model(data: CoveringData, relaxed: bool) -> pyo.ConcreteModel:
    """State the restricted master problem for submatrices that may overlap.

    Parameters
    ----------
    data : CoveringData
        The candidates, and the groups of cells that they cover.
    relaxed : bool
        Whether to state the LP relaxation rather than the integer program.

    Returns
    -------
    pyomo.environ.ConcreteModel
        The model, whose solution is in ``selects``.
    """
    m = pyo.ConcreteModel("Covering master")

    m.CANDIDATES = pyo.RangeSet(0, len(data.costs) - 1, doc="L': the submatrices found so far.")
    m.GROUPS = pyo.RangeSet(0, len(data.groups) - 1, doc="Cells with the same candidates form a group.")
    m.MEMBERS = pyo.Param(
        m.GROUPS, initialize=dict(enumerate(data.groups)), within=pyo.Any, doc="S: a group's candidates."
    )

    m.gain = pyo.Param(m.GROUPS, initialize=dict(enumerate(data.gains)), doc="P_g: its positive cells.")
    m.loss = pyo.Param(
        m.GROUPS, initialize=dict(enumerate(data.losses)), doc="N_g: its negative cells' size."
    )
    m.cost = pyo.Param(m.CANDIDATES, initialize=dict(enumerate(data.costs)), doc="c_l: a candidate's cost.")
    m.limit = pyo.Param(initialize=data.k, doc="K: the most submatrices allowed.")

    m.selects = pyo.Var(
        m.CANDIDATES,
        domain=pyo.NonNegativeReals if relaxed else pyo.NonNegativeIntegers,
        bounds=(0, None if relaxed else data.most_copies),
        doc="x_l: how many times candidate l is in the solution.",
    )
    m.earns = pyo.Var(m.GROUPS, domain=pyo.UnitInterval, doc="y_g: the group's gain counts.")
    m.pays = pyo.Var(
        m.GROUPS, domain=pyo.NonNegativeReals if relaxed else pyo.Binary, doc="z_g: the group's loss counts."
    )

    @m.Objective(sense=pyo.maximize, doc="The weight of the covered groups, less the costs.")
    def total_weight(m: pyo.Model) -> pyo.Expression:
        return sum(m.gain[g] * m.earns[g] - m.loss[g] * m.pays[g] for g in m.GROUPS) - sum(
            m.cost[c] * m.selects[c] for c in m.CANDIDATES
        )

    @m.Constraint(m.GROUPS, doc="A group's gain counts only if a selected candidate covers it.")
    def gain_needs_cover(m: pyo.Model, g: int) -> pyo.Expression:
        return m.earns[g] <= sum(m.selects[c] for c in m.MEMBERS[g])

    @m.Constraint(
        m.GROUPS, doc="A group's loss counts if any of the at most K selected candidates covers it."
    )
    def loss_is_paid(m: pyo.Model, g: int) -> pyo.Expression:
        return sum(m.selects[c] for c in m.MEMBERS[g]) <= m.limit * m.pays[g]

    @m.Constraint(doc="At most K candidates are selected.")
    def within_limit(m: pyo.Model) -> pyo.Expression:
        return sum(m.selects[c] for c in m.CANDIDATES) <= m.limit

    return m
