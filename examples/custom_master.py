"""Add the rule that no column is in two submatrices: to the master, and to the tight MILP."""

from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import mwsdsp
from mwsdsp.models.master import MasterData, master_model
from mwsdsp.models.tight import tight_model

instance = mwsdsp.Instance.of(Path(__file__).with_name("tiny.csv"))


def exclusive_master(data: MasterData, relaxed: bool) -> pyo.ConcreteModel:
    """The paper's master, in which the selected candidates share no column."""
    m = master_model(data, relaxed)
    m.USED_COLS = pyo.Set(initialize=sorted({j for columns in data.columns for j in columns}))

    @m.Constraint(m.USED_COLS, doc="No column belongs to two selected candidates.")
    def column_used_once(m: Any, j: int) -> Any:
        return sum(m.selects[c] for c in m.CANDIDATES if j in data.columns[c]) <= 1

    return m


result = mwsdsp.solve(instance, 2, master=exclusive_master)
print(f"master: {result.objective:g}, columns {[each.columns for each in result.submatrices]}")

milp = tight_model(instance.weights, 2)


@milp.Constraint(milp.COLS, doc="No column belongs to two submatrices.")
def column_taken_once(m: Any, j: int) -> Any:
    return sum(m.takes_col[j, k] for k in m.SUBMATRICES) <= 1


pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(milp))
print(f"MILP: {pyo.value(milp.total_weight):g}")
