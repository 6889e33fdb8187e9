"""Telling the stock part of a user's Pyomo model from what the user did to it."""

from collections.abc import Callable, Collection
from typing import Any

import pyomo.environ as pyo


def noting(build: Callable[..., Any], *arguments: Any) -> Any:
    """An interceptor that builds the stock model and notes on it what each of its parts says."""
    model = build(*arguments)
    parts = model.component_objects((pyo.Constraint, pyo.Objective))
    model._stock = {part.name: [each.expr for each in part.values()] for part in parts}
    return model


def stock_parts(model: Any) -> list[str]:
    """The names of the constraints and the objective that `noting` saw; none for a model from scratch."""
    return list(getattr(model, "_stock", ()))


def changed_parts(model: Any, but: Collection[str] = ()) -> list[str]:
    """Those of them that were since removed, replaced, switched off or rewritten."""

    def is_intact(name: str) -> bool:
        part, noted = model.component(name), model._stock[name]
        if getattr(part, "ctype", None) not in (pyo.Constraint, pyo.Objective) or len(part) != len(noted):
            return False
        pairs = zip(part.values(), noted, strict=True)
        return bool(part.active) and all(each.active and each.expr is was for each, was in pairs)

    return [name for name in stock_parts(model) if name not in but and not is_intact(name)]
