"""A whole Pyomo model as a `Program`, for narrowing its ranges and restating it to suit a solver."""

import math
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn
from scipy import sparse

from mwsdsp.backends.conditioning import STEP_SLACK, condition_program, implied_ranges
from mwsdsp.backends.program import Program, build_constraints


class MatrixForm(NamedTuple):
    """The linear constraints, with the owner of each inequality, and the ``curved`` ones."""

    program: Program
    variables: list[Any]
    owners: list[Any]
    curved: list[Any]

    @classmethod
    def of(cls, model: Any) -> "MatrixForm":
        """The active constraints. A fixed variable is a number."""
        known: dict[int, tuple[int, Any]] = {}
        ends, places, factors, limits, owners, curved = [0], [], [], [], [], []
        for each in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = each.to_bounded_expression(evaluate_bounds=True)
            if not (form := generate_standard_repn(body, quadratic=False)).is_linear():
                curved.append(each)
                continue
            for sign, limit in ((1, upper), (-1, lower)):
                if limit is not None:
                    places += [known.setdefault(id(one), (len(known), one))[0] for one in form.linear_vars]
                    factors += [sign * factor for factor in form.linear_coefs]
                    ends.append(len(places))
                    limits.append(sign * (limit - form.constant))
                    owners.append(each)
        variables = [variable for _, variable in known.values()]
        matrix = sparse.csr_array((np.array(factors, float), places, ends), (len(limits), len(known)))
        program = Program(np.zeros(len(known)), matrix, np.array(limits, float), *ranges_of(variables))
        return cls(program, variables, owners, curved)


def ranges_of(variables: list[Any]) -> tuple[Any, Any, Any]:
    """The lower ends, the upper ends, and which are integers."""
    low, high = np.array([each.bounds for each in variables], float).reshape(-1, 2).T
    is_integer = np.array([each.is_integer() for each in variables], bool)
    return np.where(np.isnan(low), -math.inf, low), np.where(np.isnan(high), math.inf, high), is_integer


def _bounded(variable: Any, low: float, high: float) -> None:
    variable.bounds = tuple(float(end) if math.isfinite(end) else None for end in (low, high))


def bound_variables(model: Any) -> None:
    """Give a variable that lacks a bound what the linear constraints imply."""
    if any(None in each.bounds for each in model.component_data_objects(pyo.Var)):
        form = MatrixForm.of(model)
        for variable, low, high in zip(form.variables, *implied_ranges(form.program), strict=True):
            if None in variable.bounds:
                _bounded(variable, low, high)


def condition(model: Any, block: Any, objective: Any, kept: tuple[Any, ...]) -> None:
    """Put in ``block`` what is better conditioned, in the place of the model's own statement of it.

    The variables of the ``kept`` components keep their ranges.
    """
    form, components = MatrixForm.of(model), set(map(id, kept))
    is_movable = np.array([id(each.parent_component()) not in components for each in form.variables], bool)
    program, units = condition_program(form.program, is_movable, step_slack=STEP_SLACK)
    block.in_units = pyo.Var(np.flatnonzero(units != 1).tolist())
    variables = [block.in_units[at] if units[at] != 1 else each for at, each in enumerate(form.variables)]
    for place in np.flatnonzero(is_movable):
        _bounded(variables[place], program.low[place], program.high[place])
    replaced = {id(form.variables[at]): float(units[at]) * variables[at] for at in block.in_units}
    for each in (objective, *form.curved) if replaced else ():
        if any(id(variable) in replaced for variable in identify_variables(each.expr)):
            each.set_value(replace_expressions(each.expr, replaced))
    differs = abs(program.matrix - form.program.matrix) + abs(program.matrix).multiply(units != 1)
    is_changed = (differs.sum(axis=1) > 0) | (program.right_hand_sides != form.program.right_hand_sides)
    for line in np.flatnonzero(is_changed):
        form.owners[line].deactivate()
    lines = np.flatnonzero([not each.active for each in form.owners])
    block.holds = build_constraints(program.matrix[lines], program.right_hand_sides[lines], variables)
