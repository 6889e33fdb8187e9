"""The stock master with what is added to it: exclusive lines, and the constraints of a user's master."""

from typing import TYPE_CHECKING, Any

from mwsdsp.backends.program import constraints_like, variables_like
from mwsdsp.models.master import MasterData, master_model
from mwsdsp.models.master_rules import Holders, add_master_rules

if TYPE_CHECKING:
    from mwsdsp.modelling.system import System


def build_master(
    added: "tuple[System, Any] | None",
    data: MasterData,
    relaxed: bool,
    holders: tuple[Holders, Holders] | None,
) -> Any:
    """``added`` is a user's system, and the coefficients in it of the candidates and its own variables."""
    m = master_model(data, relaxed)
    if added:
        system, matrix = added
        m.own = variables_like(system.low, system.high, system.whole & (not relaxed))
        m.added = constraints_like(matrix, system.limits, [*m.selects.values(), *m.own.values()])
    return add_master_rules(m, *holders) if holders else m
