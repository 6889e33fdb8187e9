"""The stock model that a user's function gets, and telling it from what the user did to it."""

from collections.abc import Callable, Collection
from typing import Any

import pyomo.environ as pyo

from mwsdsp.support.interception import is_watching, model_class, temporarily_set, unwatched
from mwsdsp.support.named_sums import NamedSum

#: The methods of a model by which all of its components can be reached.
WHOLESALE = frozenset(
    {"component_map", "block_data_objects", "contains_component", "pprint", "__deepcopy__", "__reduce_ex__"}
)


class StockModel(pyo.ConcreteModel):
    """A model in which each declared component is built when it is first named, by any route.

    So a function that asks nothing about cells does not wait for them.

    Attributes
    ----------
    _declared, _waiting
        The names of the stock components, and those that are not built yet.
    _named
        Those that the user's function named.
    _sums
        The stock objective and each stock expression with no index, as they were built.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.__dict__.update(_waiting={}, _named=set(), _stock={}, _sums={}, _declared=None)

    def __getattribute__(self, name: str) -> Any:
        state = object.__getattribute__(self, "__dict__")
        if (declared := state.get("_declared")) is None:
            if name in state.get("_waiting", ()):
                return state["_waiting"][name]
        elif name in declared or name in WHOLESALE:
            _name(self, declared if name in WHOLESALE else (name,))
        return object.__getattribute__(self, name)

    def __setattr__(self, name: str, value: Any) -> Any:
        if name in (vars(self).get("_declared") or ()):
            _build_before_change(self, name)
            with unwatched():  # Replacing a component reads nothing of it.
                return super().__setattr__(name, value)
        return super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        _build_before_change(self, name)
        super().__delattr__(name)

    def add_component(self, name: str, value: Any) -> None:
        """While the stock model is declared, only take note of the component."""
        if self._declared is None:
            self._waiting[name] = value
        else:
            _build(self, name)
            super().add_component(name, value)

    def del_component(self, name: Any) -> None:
        """As in Pyomo."""
        _build_before_change(self, getattr(name, "local_name", name))
        super().del_component(name)

    def component(self, name: Any) -> Any:
        """As in Pyomo."""
        if isinstance(name, str) and name in (self._declared or ()):
            _name(self, (name,))
        return super().component(name)


def _name(model: StockModel, names: Collection[str]) -> None:
    if is_watching.get():
        model._named.update(names)
    for name in names:
        _build(model, name)


def _build(model: StockModel, name: str) -> None:
    if (part := model._waiting.pop(name, None)) is None:
        return
    with unwatched():
        for index in part.index_set().subsets() if part.is_indexed() else ():
            for other in [other for other, each in model._waiting.items() if each is index]:
                _build(model, other)
        pyo.ConcreteModel.add_component(model, name, part)
    if part.ctype in (pyo.Objective, pyo.Expression) and not part.is_indexed():
        model._sums[name] = NamedSum(part.expr)
        part.set_value(model._sums[name])
    _note(model, part)


def _build_before_change(model: StockModel, name: str) -> None:
    """What is built later may depend on a set, a parameter or a variable that is about to go."""
    _build(model, name)
    if name in model._declared and name not in model._stock:
        build_all(model)


def _note(model: Any, part: Any) -> None:
    if part.ctype in (pyo.Constraint, pyo.Objective):
        model._stock[part.name] = [each.expr for each in part.values()]


def deferring(build: Callable[..., Any], *arguments: Any) -> StockModel:
    """An interceptor that gives the stock model as a `StockModel`."""
    with temporarily_set(model_class, StockModel):
        model: StockModel = build(*arguments)
    model._declared = dict.fromkeys(model._waiting)
    return model


def noting(build: Callable[..., Any], *arguments: Any) -> Any:
    """An interceptor that builds the stock model at once, and notes on it what each of its parts says."""
    model = build(*arguments)
    model._stock = {}
    for part in model.component_objects():
        _note(model, part)
    return model


def build_all(model: StockModel) -> None:
    """Build what is still waiting."""
    for name in list(model._waiting):
        _build(model, name)


def settle(model: Any, objective: str) -> None:
    """Drop what was never named, and so is as we declared it. Beside another, the ``objective`` stays."""
    if isinstance(model, StockModel):
        waiting, model._waiting = model._waiting, {}
        if any(True for _ in model.component_data_objects(pyo.Objective, active=True)):
            model._waiting = waiting
            _build(model, objective)
        model._waiting, model._declared = {}, {}


def stock_parts(model: Any) -> list[str]:
    """The names of the stock constraints and objective that were built; none for a model from scratch."""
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


def has_stock_objective(model: Any, name: str) -> bool:
    """Whether the stock objective of that ``name`` is the only one and unchanged, or was never named."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if name not in stock_parts(model):
        return isinstance(model, StockModel) and not objectives
    is_kept = name not in changed_parts(model) and objectives[0].sense == pyo.maximize
    return is_kept and len(objectives) == 1 and getattr(model, "_has_our_data", False)
