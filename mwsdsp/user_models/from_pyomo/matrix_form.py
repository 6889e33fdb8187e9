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
from mwsdsp.blocks import Floats, Mask


class MatrixForm(NamedTuple):
    """The active constraints of a model. A fixed variable is a number in them.

    Attributes
    ----------
    program, variables, owners
        The linear constraints, and what each of their variables and inequalities is in the model.
    nonlinear
        The other constraints.
    """

    program: Program
    variables: list[Any]
    owners: list[Any]
    nonlinear: list[Any]

    @classmethod
    def of(cls, model: Any) -> "MatrixForm":
        """Return the matrix form of a model."""
        variables: dict[int, Any] = {}
        terms: list[Any] = []
        coefficients: list[float] = []
        ends = [0]
        limits = []
        owners = []
        nonlinear = []
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            form = generate_standard_repn(body, quadratic=False)
            if not form.is_linear():
                nonlinear.append(constraint)
                continue
            for sign, limit in ((1, upper), (-1, lower)):
                if limit is not None:
                    variables.update((id(variable), variable) for variable in form.linear_vars)
                    terms += form.linear_vars
                    coefficients += [sign * coefficient for coefficient in form.linear_coefs]
                    ends.append(len(terms))
                    limits.append(sign * (limit - form.constant))
                    owners.append(constraint)
        index_of = {identity: index for index, identity in enumerate(variables)}
        indices = [index_of[id(variable)] for variable in terms]
        matrix = sparse.csr_array(
            (np.array(coefficients, float), indices, ends), (len(limits), len(variables))
        )
        listed = list(variables.values())
        program = Program(np.zeros(len(listed)), matrix, np.array(limits, float), *ranges_of(listed))
        return cls(program, listed, owners, nonlinear)


def ranges_of(variables: list[Any]) -> tuple[Floats, Floats, Mask]:
    """Return the lower ends of some variables, their upper ends, and which are integers."""
    low, high = np.array([variable.bounds for variable in variables], float).reshape(-1, 2).T
    is_integer = np.array([variable.is_integer() for variable in variables], bool)
    return np.where(np.isnan(low), -math.inf, low), np.where(np.isnan(high), math.inf, high), is_integer


def _set_bounds(variable: Any, low: float, high: float) -> None:
    variable.bounds = tuple(float(end) if math.isfinite(end) else None for end in (low, high))


def bound_variables(model: Any) -> None:
    """Give a variable that lacks a bound what the linear constraints imply."""
    if any(None in variable.bounds for variable in model.component_data_objects(pyo.Var)):
        form = MatrixForm.of(model)
        for variable, low, high in zip(form.variables, *implied_ranges(form.program), strict=True):
            if None in variable.bounds:
                _set_bounds(variable, low, high)


def condition(model: Any, block: Any, objective: Any, kept: tuple[Any, ...]) -> None:
    """Replace each constraint that can be better conditioned by its new form, which goes in ``block``.

    The variables of the ``kept`` components keep their ranges.
    """
    form = MatrixForm.of(model)
    kept_ids = {id(component) for component in kept}
    is_movable = np.array(
        [id(variable.parent_component()) not in kept_ids for variable in form.variables], bool
    )
    program, units = condition_program(form.program, is_movable, step_slack=STEP_SLACK)
    variables = _change_units(form, units, block, objective)
    for index in np.flatnonzero(is_movable):
        _set_bounds(variables[index], program.low[index], program.high[index])

    differences = abs(program.matrix - form.program.matrix) + abs(program.matrix).multiply(units != 1)
    is_changed = (differences.sum(axis=1) > 0) | (program.right_hand_sides != form.program.right_hand_sides)
    for inequality in np.flatnonzero(is_changed):
        form.owners[inequality].deactivate()
    restated = np.flatnonzero([not owner.active for owner in form.owners])
    block.holds = build_constraints(program.matrix[restated], program.right_hand_sides[restated], variables)


def _change_units(form: MatrixForm, units: Floats, block: Any, objective: Any) -> list[Any]:
    """Return the variables in their ``units``, and state the objective and nonlinear constraints in those."""
    block.in_units = pyo.Var(np.flatnonzero(units != 1).tolist())
    variables = list(form.variables)
    replacements = {}
    for index, variable in block.in_units.items():
        variables[index] = variable
        replacements[id(form.variables[index])] = float(units[index]) * variable
    if replacements:
        for component in (objective, *form.nonlinear):
            if any(id(variable) in replacements for variable in identify_variables(component.expr)):
                component.set_value(replace_expressions(component.expr, replacements))
    return variables
