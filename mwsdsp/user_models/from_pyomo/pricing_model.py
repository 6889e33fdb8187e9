"""A user's Pyomo pricing model. It is built on the weights, never on the duals of some round."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.interception import intercepted
from mwsdsp.user_models.from_pyomo.constraint_reader import PyomoReader, unfixed
from mwsdsp.user_models.from_pyomo.model_function import ModelFunction
from mwsdsp.user_models.from_pyomo.objective_reader import ObjectiveReader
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
from mwsdsp.user_models.linearisation.encoder import Encoder
from mwsdsp.user_models.linearisation.objective import maximise
from mwsdsp.user_models.linearisation.sums import Linear
from mwsdsp.user_models.system import System

#: The stock constraints that only make ``covers`` a product.
LINEARISATION = ("gain_needs_row", "gain_needs_col", "loss_is_paid")

#: The stock objective, and the stock variables.
OBJECTIVE = "total_profit"
STOCK_VARIABLES = ("takes_row", "takes_col", "covers")

#: A cell whose coefficient differs from its weight by no more than this share keeps its weight.
WEIGHT_TOLERANCE = 1e-12


def build_pricing(user: ModelFunction, inputs: ModelInputs) -> Any:
    """Return the user's model, without the stock parts that its function never named."""

    def build_stock(build: Callable[..., Any], profits: Any, *pairs: Any) -> Any:
        model = deferring(build, np.array(profits), *pairs)
        model._has_our_data = np.array_equal(profits, inputs.weights) and not any(map(len, pairs))
        if not model._has_our_data:
            build_all(model)
        return model

    with intercepted(build_stock):
        model = user.build((inputs.weights.copy(), [], []), inputs)
    settle(model, OBJECTIVE)
    for name, count in zip(("takes_row", "takes_col"), inputs.weights.shape, strict=True):
        lines = model.component(name)
        if lines.ctype is not pyo.Var or set(lines) != set(range(count)):
            raise InputError(f"{user.name}: {name} must be a variable for each line, counted from 0")
    covers = model.component("covers")
    if covers is not None and (covers.ctype is not pyo.Var or (len(covers) and covers.dim() != 2)):
        raise InputError(f"{user.name}: covers must be a variable for each cell; name your own otherwise")
    return model


def read_pricing(
    user: ModelFunction, inputs: ModelInputs, deadline: Deadline | None = None
) -> tuple[System, System | None]:
    """Return what the model asks of each submatrix, and any linear terms that it adds to the weight."""
    model = build_pricing(user, inputs)
    for name in changed_parts(model):
        if name in LINEARISATION:
            raise InputError(
                f"{user.name} changes {name}, which ties covers to the lines; only add to the stock model"
            )
    linearise(model, user.name)
    reader = PyomoReader(user.name, inputs.weights.shape, for_each=True, deadline=deadline)
    builder = reader.builder
    index_functions: list[Callable[..., int]] = [builder.row, builder.column, builder.cell]
    for name, index_of in zip(STOCK_VARIABLES, index_functions, strict=True):
        if model.component(name) is not None:
            reader.mean_binaries(model.component(name), index_of)
    terms = None
    if not has_stock_objective(model, OBJECTIVE):
        terms = _read_value(reader, model, inputs.weights)
    reader.read_constraints(model, but=set(LINEARISATION) & set(stock_parts(model)))
    return builder.build(), terms


def _read_value(reader: PyomoReader, model: Any, weights: Floats) -> System:
    """Read the objective, less the weight of the cells that the model does not forbid."""
    objective = objective_of(model, reader.name)
    encoder = Encoder(reader.builder, objective.name)
    with unfixed(variable for name in STOCK_VARIABLES for variable in getattr(model, name, {}).values()):
        value = ObjectiveReader(reader, encoder, objective).read(objective.expr)

    weights = np.where(np.isfinite(weights), weights, 0)
    if stock_parts(model):
        for cell in getattr(model, "FORBIDDEN", ()):
            weights[cell] = 0
    cells = reader.builder.cell(*np.indices(weights.shape)).ravel().tolist()
    terms = dict(value.terms)
    stated = np.array([terms.pop(cell, 0.0) for cell in cells])
    weights = weights.ravel()
    for changed in np.flatnonzero(~np.isclose(stated, weights, rtol=WEIGHT_TOLERANCE, atol=0)):
        terms[cells[changed]] = float(stated[changed] - weights[changed])

    added = maximise(encoder, Linear.of_terms(terms, value.constant))
    encoder.finish()
    if encoder.omissions:
        raise reader.refusal(objective, encoder.omissions[0].reason)
    return added
