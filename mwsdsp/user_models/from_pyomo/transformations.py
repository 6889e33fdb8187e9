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

#: The components that say nothing by themselves, and those that any solver takes as they are.
PLAIN = (
    *(pyo.Block, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Param, pyo.Expression, pyo.Suffix, pyo.BooleanVar),
    *(pyo.BuildAction, pyo.BuildCheck, pyo.Var, pyo.Constraint, pyo.Objective),
)


def active(model: Any, kind: Any) -> Iterator[Any]:
    """Every active entry of that kind, in blocks too."""
    return iter(model.component_data_objects(kind, active=True))


def new_block(model: Any, name: str) -> Any:
    """A block for components of ours, which so cannot replace any of the user's."""
    model.add_component(unique_component_name(model, name), block := pyo.Block(concrete=True))
    return block


def objective_of(model: Any, name: str) -> Any:
    """The one objective, which must be maximised."""
    objectives = list(active(model, pyo.Objective))
    if len(objectives) != 1:
        raise InputError(f"{name} has {len(objectives)} active objectives; it needs exactly one")
    if objectives[0].sense != pyo.maximize:
        raise InputError(f"{name}: the objective {objectives[0].name} must be maximised")
    return objectives[0]


def linearise(model: Any, name: str) -> None:
    """Restate logical constraints, disjunctions and special ordered sets in place. Refuse all else."""
    inside = (pyo.Block, Disjunct)
    try:
        with CALLING.current(), LoggingIntercept(module="pyomo"):
            kinds = model.collect_ctypes(active=True, descend_into=inside)
            for each in list(model.component_data_objects(pyo.Constraint, active=True, descend_into=inside)):
                _split_range(each)
            if kinds & {pyo.SOSConstraint, Disjunction}:
                bound_variables(model)
            if kinds & {pyo.BooleanVar, pyo.LogicalConstraint}:
                _tie_fixed_booleans(model)
                pyo.TransformationFactory("core.logical_to_linear").apply_to(model)
            for each in list(active(model, pyo.SOSConstraint)):
                _restate_ordered_set(model, each)
            if any(True for _ in active(model, Disjunction)):
                pyo.TransformationFactory("gdp.bigm").apply_to(model)
    except Exception as error:
        raise InputError(f"{name} cannot be made linear: {' '.join(str(error).split())[:300]}") from error
    for kind in model.collect_ctypes(active=True) - set(PLAIN):
        for each in active(model, kind):
            what = "is in no active Disjunction" if kind is Disjunct else f"is a {kind.__name__}"
            raise InputError(
                f"{name}: {each.name} {what}, which mwsdsp cannot keep; state it as a Constraint"
            )
    for each in {id(each.domain): each for each in model.component_data_objects(pyo.Var)}.values():
        if not (each.is_integer() or each.is_continuous()):
            raise InputError(f"{name}: the domain of {each.name} is not a range of integers or of reals")


def _split_range(constraint: Any) -> None:
    """Solvers take a range only between numbers."""
    if isinstance(ranged := constraint.expr, RangedExpression) and any(
        map(pyo.is_potentially_variable, ranged.args[::2])
    ):
        low, middle, high = ranged.args
        constraint.set_value(low <= middle)
        new_block(constraint.parent_block(), "range").holds = pyo.Constraint(expr=middle <= high)


def _tie_fixed_booleans(model: Any) -> None:
    """Pyomo's transformation passes over a fixed Boolean that is in no logical constraint."""
    for each in list(model.component_data_objects(pyo.BooleanVar)):
        if each.fixed and (binary := each.get_associated_binary()) is not None:
            new_block(model, "fixed").holds = pyo.Constraint(expr=binary == int(each.value))


def _restate_ordered_set(model: Any, ordered: Any) -> None:
    """One window of neighbouring members is open, and a member outside it is 0."""
    members = [variable for variable, _ in sorted(ordered.get_items(), key=lambda item: item[1])]
    windows, block = range(max(1, len(members) - ordered.level + 1)), new_block(model, "ordered_set")
    block.is_open = pyo.Var(windows, domain=pyo.Binary)
    block.holds = pyo.ConstraintList()
    block.holds.add(sum(block.is_open.values()) == 1)
    for place, variable in enumerate(members):
        if variable.lb is None or variable.ub is None:
            raise ValueError(f"{variable.name} in {ordered.name} needs a lower and an upper bound")
        is_inside = sum(block.is_open[first] for first in windows if first <= place < first + ordered.level)
        block.holds.add(variable <= variable.ub * is_inside)
        block.holds.add(variable >= variable.lb * is_inside)
    ordered.deactivate()
