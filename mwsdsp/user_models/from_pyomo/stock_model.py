"""The stock model that a user's function gets, and telling it from what the user did to it."""

import inspect
from collections.abc import Callable, Collection
from typing import Any

import pyomo.environ as pyo

from mwsdsp.support.interception import is_watching, model_class, temporarily_set, unwatched
from mwsdsp.support.named_sums import NamedSum

#: The methods of a model by which all of its components can be reached.
REACH_ALL_COMPONENTS = frozenset(
    {"component_map", "block_data_objects", "contains_component", "pprint", "__deepcopy__", "__reduce_ex__"}
)

#: The packages whose frames lie between a user's line and the model.
LIBRARIES = ("mwsdsp", "pyomo")


class StockModel(pyo.ConcreteModel):
    """A model in which each declared component is built when it is first named, by any route.

    So a function that asks nothing about cells does not wait for them.

    Attributes
    ----------
    _declared, _waiting
        The names of the stock components, and those that are not built yet.
    _named
        Those that the user's function named.
    _stock
        The expressions of each stock constraint and objective, as they were built.
    _sums
        The stock objective and each stock expression with no index, as they were built.
    _places
        The file and the line at which the user added each component, or last named the stock objective.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.__dict__.update(_waiting={}, _named=set(), _stock={}, _sums={}, _places={}, _declared=None)

    def __getattribute__(self, name: str) -> Any:
        state = object.__getattribute__(self, "__dict__")
        declared = state.get("_declared")
        if declared is None:
            if name in state.get("_waiting", ()):
                return state["_waiting"][name]
        elif name in REACH_ALL_COMPONENTS:
            _name(self, declared)
        elif name in declared:
            if name in state["_waiting"] or name not in state["_named"]:
                _name(self, (name,))
            if name in state["_sums"]:
                _note_place(self, name)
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
        """Add a component. While the stock model is declared, only take note of it."""
        if self._declared is None:
            self._waiting[name] = value
        else:
            _build(self, name)
            _note_place(self, name)
            super().add_component(name, value)

    def del_component(self, name: Any) -> None:
        """Delete a component, once all that depends on it is built."""
        _build_before_change(self, getattr(name, "local_name", name))
        super().del_component(name)

    def component(self, name: Any) -> Any:
        """Return a component, and build it first if it is waiting."""
        if isinstance(name, str) and name in (self._declared or ()):
            _name(self, (name,))
        return super().component(name)


def _note_place(model: StockModel, name: str) -> None:
    """Note the line of the user's that is running, if one is."""
    if not is_watching.get():
        return
    frame = inspect.currentframe()
    while frame:
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] not in LIBRARIES:
            model._places[name] = f"{frame.f_code.co_filename}, line {frame.f_lineno}"
            return
        if module.startswith("mwsdsp.") and module != __name__:
            return
        frame = frame.f_back


def place_of(component: Any, otherwise: str) -> str:
    """Return the file and the line at which a component, or the block that holds it, was added."""
    model = component.model()
    while component.parent_block() not in (model, None):
        component = component.parent_block()
    return str(getattr(model, "_places", {}).get(component.parent_component().local_name, otherwise))


def _name(model: StockModel, names: Collection[str]) -> None:
    if is_watching.get():
        model._named.update(names)
    for name in names:
        _build(model, name)


def _build(model: StockModel, name: str) -> None:
    part = model._waiting.pop(name, None)
    if part is None:
        return
    with unwatched():
        if part.is_indexed():
            _build_index_sets(model, part)
        pyo.ConcreteModel.add_component(model, name, part)
    if part.ctype in (pyo.Objective, pyo.Expression) and not part.is_indexed():
        model._sums[name] = NamedSum(part.expr)
        part.set_value(model._sums[name])
    _note_expressions(model, part)


def _build_index_sets(model: StockModel, part: Any) -> None:
    for index_set in part.index_set().subsets():
        for name, waiting in list(model._waiting.items()):
            if waiting is index_set:
                _build(model, name)


def _build_before_change(model: StockModel, name: str) -> None:
    """What is built later may depend on a set, a parameter or a variable that is about to go."""
    _build(model, name)
    if name in model._declared and name not in model._stock:
        build_all(model)


def _note_expressions(model: Any, part: Any) -> None:
    if part.ctype in (pyo.Constraint, pyo.Objective):
        model._stock[part.name] = [entry.expr for entry in part.values()]


def deferring(build: Callable[..., Any], *arguments: Any) -> StockModel:
    """Intercept the building of a stock model, and return it as a `StockModel`."""
    with temporarily_set(model_class, StockModel):
        model: StockModel = build(*arguments)
    model._declared = dict.fromkeys(model._waiting)
    return model


def noting(build: Callable[..., Any], *arguments: Any) -> Any:
    """Intercept the building of a stock model, build it at once, and note what each of its parts says."""
    model = build(*arguments)
    model._stock = {}
    for part in model.component_objects():
        _note_expressions(model, part)
    return model


def build_all(model: StockModel) -> None:
    """Build what is still waiting."""
    for name in list(model._waiting):
        _build(model, name)


def settle(model: Any, objective: str) -> None:
    """Drop what was never named, and so is as we declared it. Beside another, the ``objective`` stays."""
    if not isinstance(model, StockModel):
        return
    waiting = model._waiting
    model._waiting = {}
    if list(model.component_data_objects(pyo.Objective, active=True)):
        model._waiting = waiting
        _build(model, objective)
    model._waiting = {}
    model._declared = {}


def stock_parts(model: Any) -> list[str]:
    """Return the names of the stock constraints and objective that were built. A model may have none."""
    return list(getattr(model, "_stock", ()))


def changed_parts(model: Any, but: Collection[str] = ()) -> list[str]:
    """Return those `stock_parts` that were since removed, replaced, switched off or rewritten."""

    def is_intact(name: str) -> bool:
        part = model.component(name)
        noted = model._stock[name]
        if getattr(part, "ctype", None) not in (pyo.Constraint, pyo.Objective) or len(part) != len(noted):
            return False
        pairs = zip(part.values(), noted, strict=True)
        return bool(part.active) and all(
            entry.active and entry.expr is expression for entry, expression in pairs
        )

    return [name for name in stock_parts(model) if name not in but and not is_intact(name)]


def has_stock_objective(model: Any, name: str) -> bool:
    """Return whether the stock objective of that ``name`` is the only one and intact, or unnamed."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if name not in stock_parts(model):
        return isinstance(model, StockModel) and not objectives
    is_kept = name not in changed_parts(model) and objectives[0].sense == pyo.maximize
    return is_kept and len(objectives) == 1 and getattr(model, "_has_our_data", False)
