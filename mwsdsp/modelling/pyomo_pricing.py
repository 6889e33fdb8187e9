"""A user's Pyomo pricing model. It is built on the weights, never on the duals of some round."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from mwsdsp.errors import InputError
from mwsdsp.modelling.functions import UserModel
from mwsdsp.modelling.inputs import ModelInputs
from mwsdsp.modelling.linearising import active, linearise, objective_of
from mwsdsp.modelling.pyomo_reader import PyomoReader, unfixed
from mwsdsp.modelling.stock import changed_parts, noting, stock_parts
from mwsdsp.modelling.system import System
from mwsdsp.support.interception import intercepted

#: The stock constraints that only make ``covers`` a product.
LINEARISATION = ("gain_needs_row", "gain_needs_col", "loss_is_paid")

#: The stock components that do not grow with the cells.
OUTLINE = ("ROWS", "COLS", "takes_row", "takes_col")


def build_pricing(user: UserModel, inputs: ModelInputs) -> Any:
    """The user's model. Most ask nothing about cells, so an outline without those is tried first."""
    arguments: tuple[Any, ...] = (inputs.weights, (), ())

    def outline(build: Callable[..., Any], *given: Any) -> Any:
        if given[0] is not inputs.weights or any(map(len, given[1:])):
            raise LookupError("the outline is for the weights as they are")
        model = build(np.zeros(inputs.weights.shape))
        for name in [name for name in model.component_map() if name not in OUTLINE]:
            model.del_component(name)
        model._is_outline = True
        return model

    with suppress(InputError), intercepted(outline):
        model = user.build(arguments, inputs)
        if hasattr(model, "_is_outline") and not list(active(model, pyo.Objective)):
            return model
    with intercepted(noting):
        return user.build((inputs.weights.copy(), [], []), inputs)


def read_pricing(user: UserModel, inputs: ModelInputs) -> System:
    """What the model asks of each submatrix."""
    model, weights = build_pricing(user, inputs), inputs.weights
    if changed := [name for name in changed_parts(model) if name in LINEARISATION]:
        raise InputError(
            f"{user.name} changes {changed[0]}, which ties covers to the lines; only add to the stock model"
        )
    linearise(model, user.name)
    reader = PyomoReader(user.name, weights.shape, for_each=True)
    builder = reader.builder
    sides = (("takes_row", builder.row), ("takes_col", builder.column))
    for (name, place), count in zip(sides, weights.shape, strict=True):
        lines = model.component(name)
        if lines.ctype is not pyo.Var or set(lines) != set(range(count)):
            raise InputError(f"{user.name}: {name} must be a variable for each line, counted from 0")
        for line in range(count):
            reader.mean_binary(lines[line], place(line))
    if not hasattr(model, "_is_outline"):
        for cell, variable in _covers(model, user.name).items():
            reader.mean_binary(variable, builder.cell(*cell))
        _check_objective(reader, model, user.name, weights)
    reader.read_constraints(model, but=set(LINEARISATION) & set(stock_parts(model)))
    return builder.system()


def _covers(model: Any, name: str) -> Any:
    covers = model.component("covers")
    if covers is not None and (covers.ctype is not pyo.Var or (len(covers) and covers.dim() != 2)):
        raise InputError(f"{name}: covers must be a variable for each cell; name your own otherwise")
    return {} if covers is None else covers


def _check_objective(reader: PyomoReader, model: Any, name: str, weights: np.ndarray) -> None:
    """It must be the weight of the cells that the model does not forbid."""
    objective = objective_of(model, name)
    with unfixed(model.component_data_objects(pyo.Var)):
        terms, constant = reader.terms(objective.expr, objective.name)
    wanted = np.where(np.isfinite(weights), weights, 0)
    for cell in model.component("FORBIDDEN") if stock_parts(model) else ():
        wanted[cell] = 0
    places = reader.builder.cell(*np.indices(weights.shape)).ravel().tolist()
    stated = np.reshape([terms.pop(place, 0.0) for place in places], weights.shape)
    if constant or any(terms.values()) or not np.allclose(stated, wanted, rtol=1e-12, atol=0):
        raise InputError(
            f"{name} changes the objective of pricing, which must stay the weight of the covered cells; "
            "add terms to the objective of a --master instead"
        )
