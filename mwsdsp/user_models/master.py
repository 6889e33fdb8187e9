"""What a user's master adds to the stock one: inequalities, and own variables with their gains."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from mwsdsp.backends.program import build_constraints, build_variables
from mwsdsp.blocks import Block
from mwsdsp.models.covering_master import CoveringData, covering_master_model
from mwsdsp.models.master import MasterData, master_model
from mwsdsp.models.master_rules import Holders, add_master_rules

if TYPE_CHECKING:
    from mwsdsp.user_models.system import System

#: A decision of branching: an own variable, and the ends of its range.
Range = tuple[int, float, float]


class Added(NamedTuple):
    """A user's ``system``, with the coefficients in it of the candidates and of its own variables.

    With a ``price``, the LP may exceed each limit at that price, and so is feasible with any candidates.
    """

    system: "System"
    matrix: Any
    price: float

    @classmethod
    def of(
        cls, system: "System", blocks: Sequence[Block], price: float = 0.0, ranges: Sequence[Range] = ()
    ) -> "Added":
        """For these candidates. Pyomo needs one, so an idle one stands in for none."""
        from scipy import sparse

        low, high = system.low.copy(), system.high.copy()
        for variable, least, most in ranges:
            low[variable], high[variable] = max(least, low[variable]), min(most, high[variable])
        usage = sparse.csr_array(system.usage(blocks) if blocks else np.zeros((len(system), 1)))
        matrix = sparse.hstack([usage, system.coefficients.auxiliary], "csr")
        return cls(replace(system, low=low, high=high) if ranges else system, matrix, price)

    def extend(self, m: Any, relaxed: bool) -> None:
        """Add it to a stock master."""
        from scipy import sparse

        system, count = self.system, len(self.system) if relaxed and self.price else 0
        m.own = build_variables(system.low, system.high, system.is_integer & (not relaxed))
        m.excess = pyo.Var(range(count), domain=pyo.NonNegativeReals)
        matrix = sparse.hstack([self.matrix, -sparse.eye_array(len(system), count)], "csr")
        variables = [*m.selects.values(), *m.own.values(), *m.excess.values()]
        m.added = build_constraints(matrix, system.limits, variables)
        gains = sum(gain * m.own[at] for at, gain in enumerate(system.gains.tolist()) if gain)
        m.total_weight.expr += gains - self.price * sum(m.excess.values())


def build_master(
    added: Added | None,
    data: MasterData | CoveringData,
    relaxed: bool,
    holders: tuple[Holders, Holders] | None,
) -> Any:
    """The stock master for the ``data``, with what is ``added`` and with the exclusive lines."""
    m = master_model(data, relaxed) if isinstance(data, MasterData) else covering_master_model(data, relaxed)
    if added:
        added.extend(m, relaxed)
    return add_master_rules(m, *holders) if holders else m
