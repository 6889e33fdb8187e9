"""The Pyomo model of a restricted master, for disjoint or for overlapping candidates."""

from collections.abc import Callable
from typing import Any

from mwsdsp.models.covering_master import CoveringData, covering_master_model
from mwsdsp.models.master import MasterData, master_model
from mwsdsp.models.master_rules import Holders, add_master_rules


def build_master(
    data: MasterData | CoveringData,
    relaxed: bool,
    holders: tuple[Holders, Holders] | None,
    extend: Callable[[Any, bool], None] | None = None,
) -> Any:
    """Return the master for the ``data``, with the constraints on exclusive lines if there are ``holders``.

    A function to ``extend`` it gets the model and ``relaxed``.
    """
    if isinstance(data, MasterData):
        model = master_model(data, relaxed)
    else:
        model = covering_master_model(data, relaxed)
    if extend:
        extend(model, relaxed)
    if holders:
        return add_master_rules(model, *holders)
    return model
