"""Making every part of a user's Pyomo model a plain constraint, or refusing it."""

from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import RangedExpression
from pyomo.gdp import Disjunct, Disjunction

from mwsdsp.errors import InputError
from mwsdsp.user_models.from_pyomo.matrix_form import bound_variables
from mwsdsp.user_models.from_pyomo.model_function import CALLING
from mwsdsp.user_models.from_pyomo.stock_model import place_of

#: The components that say nothing by themselves, and those that any solver takes as they are.
DECLARATIONS = {pyo.Block, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.Expression, pyo.Suffix}
PLAIN = DECLARATIONS | {
    pyo.BuildAction,
    pyo.BuildCheck,
    pyo.BooleanVar,
    pyo.Var,
    pyo.Constraint,
    pyo.Objective,
}

#: The characters of Pyomo's error that a message quotes.
ERROR_LENGTH = 300


def active(model: Any, kind: Any) -> Iterator[Any]:
    """Return every active entry of that kind, in blocks too."""
    return iter(model.component_data_objects(kind, active=True))


def new_block(model: Any, name: str) -> Any:
    """Return a new block for components of ours, which so cannot replace any of the user's."""
    block = pyo.Block(concrete=True)
    model.add_component(unique_component_name(model, name), block)
    return block


def objective_of(model: Any, name: str) -> Any:
    """Return the one objective, which must be maximised."""
    objectives = list(active(model, pyo.Objective))
    if len(objectives) != 1:
        raise InputError(f"{name} has {len(objectives)} active objectives; it needs exactly one")
    (objective,) = objectives
    if objective.sense != pyo.maximize:
        raise InputError(f"{place_of(objective, name)}: the objective {objective.name} must be maximised")
    return objective


def linearise(model: Any, name: str) -> None:
    """Restate logical constraints, disjunctions and special ordered sets in place. Refuse all else."""
    try:
        with CALLING.current(), LoggingIntercept(module="pyomo"):
            _transform(model)
    except Exception as error:
        cause = " ".join(str(error).split())[:ERROR_LENGTH]
        raise InputError(f"{name} cannot be made linear: {cause}") from error
    for kind in model.collect_ctypes(active=True) - PLAIN:
        fault = "is in no active Disjunction" if kind is Disjunct else f"is a {kind.__name__}"
        for component in active(model, kind):
            raise InputError(
                f"{place_of(component, name)}: {component.name} {fault}, which mwsdsp cannot keep; "
                "state it as a Constraint"
            )
    one_of_each_domain = {id(variable.domain): variable for variable in model.component_data_objects(pyo.Var)}
    for variable in one_of_each_domain.values():
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(
                f"{place_of(variable, name)}: the domain of {variable.name} is not a range of integers "
                "or of reals"
            )


def _transform(model: Any) -> None:
    containers = (pyo.Block, Disjunct)
    kinds = model.collect_ctypes(active=True, descend_into=containers)
    for constraint in list(
        model.component_data_objects(pyo.Constraint, active=True, descend_into=containers)
    ):
        _split_range(constraint)
    if kinds & {pyo.SOSConstraint, Disjunction}:
        bound_variables(model)
    if kinds & {pyo.BooleanVar, pyo.LogicalConstraint}:
        _tie_fixed_booleans(model)
        pyo.TransformationFactory("core.logical_to_linear").apply_to(model)
    for ordered_set in list(active(model, pyo.SOSConstraint)):
        _restate_ordered_set(model, ordered_set)
    if list(active(model, Disjunction)):
        pyo.TransformationFactory("gdp.bigm").apply_to(model)


def _split_range(constraint: Any) -> None:
    """Solvers take a range only between numbers."""
    if not isinstance(constraint.expr, RangedExpression):
        return
    low, middle, high = constraint.expr.args
    if pyo.is_potentially_variable(low) or pyo.is_potentially_variable(high):
        constraint.set_value(low <= middle)
        new_block(constraint.parent_block(), "range").holds = pyo.Constraint(expr=middle <= high)


def _tie_fixed_booleans(model: Any) -> None:
    """Pyomo's transformation passes over a fixed Boolean that is in no logical constraint."""
    for boolean in list(model.component_data_objects(pyo.BooleanVar)):
        binary = boolean.get_associated_binary()
        if boolean.fixed and binary is not None:
            new_block(model, "fixed").holds = pyo.Constraint(expr=binary == int(boolean.value))


def _restate_ordered_set(model: Any, ordered_set: Any) -> None:
    """One window of neighbouring members is open, and a member outside it is 0."""
    members = [variable for variable, _ in sorted(ordered_set.get_items(), key=lambda item: item[1])]
    width = ordered_set.level
    windows = range(max(1, len(members) - width + 1))
    block = new_block(model, "ordered_set")
    block.is_open = pyo.Var(windows, domain=pyo.Binary)
    block.holds = pyo.ConstraintList()
    block.holds.add(sum(block.is_open.values()) == 1)
    for position, variable in enumerate(members):
        if variable.lb is None or variable.ub is None:
            raise ValueError(f"{variable.name} in {ordered_set.name} needs a lower and an upper bound")
        is_inside = sum(block.is_open[first] for first in windows if first <= position < first + width)
        block.holds.add(variable <= variable.ub * is_inside)
        block.holds.add(variable >= variable.lb * is_inside)
    ordered_set.deactivate()
