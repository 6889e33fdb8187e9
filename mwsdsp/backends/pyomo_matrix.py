"""The matrix of a linear Pyomo model, for the solvers that take no Pyomo model."""

import math
from array import array
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.backends.linear import Task
from mwsdsp.backends.program import Program, program_model
from mwsdsp.blocks import Floats, Indices
from mwsdsp.errors import InputError


class LinearModel:
    """The variables, the objective and the active constraints of a Pyomo model, as linear terms.

    Attributes
    ----------
    variables, constraints
        The model's own objects.
    objective
        The terms and the constant of the objective, in Pyomo's standard representation.
    lengths
        The number of terms in each constraint.
    term_variables, coefficients
        The terms of all constraints, one constraint after another.
    sides, bounds
        The lower and the upper end for each constraint and for each variable. A missing end is infinite.
    """

    def __init__(self, model: Any, solver: str) -> None:
        from pyomo.core import Constraint, Objective, Var, maximize

        objective = next(model.component_data_objects(Objective, active=True))
        if objective.sense != maximize:
            raise InputError(f"the objective {objective.name} must be maximised")
        self.objective = _linear_form(objective.expr, objective, solver)

        self.constraints = list(model.component_data_objects(Constraint, active=True))
        self.lengths: list[int] = []
        self.term_variables: list[Any] = []
        self.coefficients = array("d")
        sides = []
        constants = []
        for constraint in self.constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            form = _linear_form(body, constraint, solver)
            self.lengths.append(len(form.linear_vars))
            self.term_variables.extend(form.linear_vars)
            self.coefficients.extend(form.linear_coefs)
            sides.append((lower, upper))
            constants.append(form.constant)
        self.sides = _as_ranges(sides) - np.array(constants, float)[:, None]

        # A variable in use may lie in a block that is switched off.
        mentioned = chain(model.component_data_objects(Var), self.term_variables, self.objective.linear_vars)
        self.variables = list({id(variable): variable for variable in mentioned}.values())
        self.bounds = _as_ranges([_variable_bounds(variable) for variable in self.variables])


class MatrixTask(NamedTuple):
    """The model of a `Task` as a `Program`.

    Attributes
    ----------
    constant
        The constant of the objective.
    start
        The start value of each variable, or NaN if it has none.
    positions
        The variables of the program that each wanted component consists of, in index order.
    unbounded_names
        The name of each variable that lacks a bound, by its position, if the model gives it a name.
    """

    program: Program
    constant: float
    start: Floats
    positions: dict[str, Indices]
    unbounded_names: dict[int, str]


def build_matrix_task(task: Task, solver: str, *_: Any) -> MatrixTask:
    """Return the model of ``task`` as a program. This can be a worker's job."""
    if task.build is program_model:
        return _from_program(task)
    return _from_pyomo(task, solver)


def _from_program(task: Task) -> MatrixTask:
    (program,) = task.arguments
    count = len(program.low)
    start = np.full(count, math.nan)
    if task.start:
        start = np.asarray(task.start["x"], float).ravel()
        if task.fixed:
            program = replace(program, low=start, high=start)
    return MatrixTask(program, 0.0, start, {"x": np.arange(count)}, {})


def _from_pyomo(task: Task, solver: str) -> MatrixTask:
    from scipy import sparse

    model = task.model()
    linear = LinearModel(model, solver)
    variables = linear.variables
    position_by_id = {id(variable): position for position, variable in enumerate(variables)}

    def positions_of(members: Any) -> Indices:
        return np.array([position_by_id[id(member)] for member in members], np.intp)

    starts = np.cumsum([0, *linear.lengths])
    terms = (np.array(linear.coefficients), positions_of(linear.term_variables), starts)
    matrix = sparse.csr_array(terms, (len(linear.lengths), len(variables)))
    lower, upper = linear.sides.T
    has_lower = np.flatnonzero(np.isfinite(lower))
    has_upper = np.flatnonzero(np.isfinite(upper))
    objective_coefficients = np.zeros(len(variables))
    objective_coefficients[positions_of(linear.objective.linear_vars)] = linear.objective.linear_coefs
    low, high = linear.bounds.T
    program = Program(
        objective_coefficients=objective_coefficients,
        matrix=sparse.vstack([matrix[has_upper], -matrix[has_lower]], "csr"),
        right_hand_sides=np.concatenate([upper[has_upper], -lower[has_lower]]),
        low=low,
        high=high,
        is_integer=np.array([variable.is_integer() for variable in variables], bool),
    )

    start = np.full(len(variables), math.nan)
    for name, values in task.start.items():
        start[positions_of(model.component(name).values())] = values.ravel()
    positions = {name: positions_of(model.component(name).values()) for name in task.variables}
    unbounded = np.flatnonzero(np.isinf(linear.bounds).any(axis=1)).tolist()
    names = {position: variables[position].parent_component().name for position in unbounded}
    return MatrixTask(program, float(linear.objective.constant), start, positions, names)


def _linear_form(expression: Any, owner: Any, solver: str) -> Any:
    """Return the terms and the constant of an expression, which belongs to the component ``owner``."""
    from pyomo.repn import generate_standard_repn

    form = generate_standard_repn(expression, quadratic=False)
    if not form.is_linear():
        raise InputError(f"{owner.name} is not linear, so {solver} cannot solve this model")
    return form


def _variable_bounds(variable: Any) -> tuple[float | None, float | None]:
    if variable.fixed:
        return variable.value, variable.value
    return variable.bounds


def _as_ranges(ranges: list[tuple[float | None, float | None]]) -> Floats:
    """Return pairs of a lower and an upper end as an array, with an infinite end for None."""
    ends = np.array(ranges, float).reshape(-1, 2)
    return np.where(np.isnan(ends), [-math.inf, math.inf], ends)
