"""A user's Pyomo pricing model. It is built on the weights, never on the duals of some round."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from mwsdsp.errors import InputError
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.interception import intercepted
from mwsdsp.user_models.from_pyomo.constraint_reader import PyomoReader, unfixed
from mwsdsp.user_models.from_pyomo.model_function import UserModel
from mwsdsp.user_models.from_pyomo.stock_model import (
    build_all,
    changed_parts,
    deferring,
    has_stock_objective,
    settle,
    stock_parts,
)
from mwsdsp.user_models.from_pyomo.transformations import linearise, objective_of
from mwsdsp.user_models.inputs import ModelInputs
from mwsdsp.user_models.system import COUNT, System

#: The stock constraints that only make ``covers`` a product.
LINEARISATION = ("gain_needs_row", "gain_needs_col", "loss_is_paid")

OBJECTIVE, LINES = "total_profit", ("takes_row", "takes_col", "covers")


def build_pricing(user: UserModel, inputs: ModelInputs) -> Any:
    """The user's model, without the stock parts that its function never named."""

    def stock(build: Callable[..., Any], profits: Any, *pairs: Any) -> Any:
        model = deferring(build, np.array(profits), *pairs)
        model._has_our_data = np.array_equal(profits, inputs.weights) and not any(map(len, pairs))
        if not model._has_our_data:
            build_all(model)
        return model

    with intercepted(stock):
        model = user.build((inputs.weights.copy(), [], []), inputs)
    settle(model, OBJECTIVE)
    for name, count in zip(LINES[:2], inputs.weights.shape, strict=True):
        lines = model.component(name)
        if lines.ctype is not pyo.Var or set(lines) != set(range(count)):
            raise InputError(f"{user.name}: {name} must be a variable for each line, counted from 0")
    covers = model.component("covers")
    if covers is not None and (covers.ctype is not pyo.Var or (len(covers) and covers.dim() != 2)):
        raise InputError(f"{user.name}: covers must be a variable for each cell; name your own otherwise")
    return model


def read_pricing(
    user: UserModel, inputs: ModelInputs, deadline: Deadline | None = None
) -> tuple[System, System | None]:
    """What the model asks of each submatrix, and any terms that it adds to the weight."""
    model, weights = build_pricing(user, inputs), inputs.weights
    if changed := [name for name in changed_parts(model) if name in LINEARISATION]:
        raise InputError(
            f"{user.name} changes {changed[0]}, which ties covers to the lines; only add to the stock model"
        )
    linearise(model, user.name)
    reader = PyomoReader(user.name, weights.shape, for_each=True, deadline=deadline)
    builder = reader.builder
    for name, place in (("takes_row", builder.row), ("takes_col", builder.column), ("covers", builder.cell)):
        if (variables := model.component(name)) is not None:
            reader.mean_binaries(variables, place)
    terms = None if has_stock_objective(model, OBJECTIVE) else _added_terms(reader, model, user.name, weights)
    reader.read_constraints(model, but=set(LINEARISATION) & set(stock_parts(model)))
    return builder.build(), terms


def _added_terms(reader: PyomoReader, model: Any, name: str, weights: np.ndarray) -> System:
    """The objective less the weight of the cells that the model does not forbid."""
    objective = objective_of(model, name)
    with unfixed(each for name in LINES for each in getattr(model, name, {}).values()):
        terms, constant = reader.terms(objective.expr, objective.name)
    wanted = np.where(np.isfinite(weights), weights, 0)
    for cell in getattr(model, "FORBIDDEN", ()) if stock_parts(model) else ():
        wanted[cell] = 0
    places = reader.builder.cell(*np.indices(weights.shape)).ravel().tolist()
    stated = np.reshape([terms.pop(place, 0.0) for place in places], weights.shape)
    added = np.where(np.isclose(stated, wanted, rtol=1e-12, atol=0), 0, stated - wanted).ravel()
    terms |= {places[at]: added[at] for at in np.flatnonzero(added)}
    return reader.builder.maximise(terms | {COUNT: terms.get(COUNT, 0) + constant})
