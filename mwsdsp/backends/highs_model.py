"""A linear Pyomo model inside HiGHS, which can grow from one solve to the next."""

import math
from array import array
from collections.abc import Hashable
from itertools import chain
from typing import Any, NamedTuple

import highspy
import numpy as np

from mwsdsp.backends.program import Program
from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.errors import InputError, SolverError


class _Positions:
    """The position at which HiGHS holds each variable, or each constraint, by component name and index."""

    def __init__(self) -> None:
        self.count = 0
        self._by_component: dict[str, dict[Any, int]] = {}

    def register(self, members: list[Any]) -> Indices:
        """Return the positions of these members of components. New ones go to the end."""
        positions = []
        component = None
        for member in members:
            if member.parent_component() is not component:
                component = member.parent_component()
                by_index = self._by_component.setdefault(component.name, {})
            position = by_index.setdefault(member.index(), self.count)
            positions.append(position)
            if position == self.count:
                self.count += 1
        return np.array(positions, np.intp)

    def set_single_component(self, name: str, count: int) -> None:
        """Hold nothing but one component with ``count`` members, which are indexed from 0."""
        self.count = count
        self._by_component = {name: dict(enumerate(range(count)))}

    def values_by_arrival(self, names: tuple[str, ...], values: Any) -> dict[str, Floats]:
        """Return the ``values`` of each named component, in the order in which its members were added."""
        values = np.asarray(values)
        arrays = {}
        for name in names:
            by_index = self._by_component.get(name, {})
            arrays[name] = values[list(by_index.values())]
        return arrays

    def values_by_index(self, names: tuple[str, ...], values: Floats) -> dict[str, Floats]:
        """Return the ``values`` of each named component, in the order of its indices."""
        arrays = {}
        for name in names:
            by_index = self._by_component.get(name, {})
            arrays[name] = values[[by_index[index] for index in sorted(by_index)]]
        return arrays


class _LinearConstraints:
    """The terms and the sides of some Pyomo constraints.

    Attributes
    ----------
    lengths
        The number of terms in each constraint.
    variables, coefficients
        The terms of all constraints, one constraint after another.
    sides
        The lower and the upper side of each constraint, or None for a side that it lacks.
    """

    def __init__(self, constraints: list[Any]) -> None:
        self.lengths: list[int] = []
        self.variables: list[Any] = []
        self.coefficients = array("d")
        self.sides: list[tuple[float | None, float | None]] = []
        for constraint in constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            form = _linear_form(body, constraint)
            self.lengths.append(len(form.linear_vars))
            self.variables.extend(form.linear_vars)
            self.coefficients.extend(form.linear_coefs)
            if lower is not None:
                lower = lower - form.constant
            if upper is not None:
                upper = upper - form.constant
            self.sides.append((lower, upper))


class _Entries(NamedTuple):
    """The nonzeros of a constraint matrix, by the positions of their constraints and variables in HiGHS."""

    constraints: Indices
    variables: Indices
    values: Floats

    def select(self, mask: Mask) -> "_Entries":
        """Return the entries that ``mask`` marks."""
        return _Entries(self.constraints[mask], self.variables[mask], self.values[mask])


class HighsModel:
    """A HiGHS solver with a model in it.

    Attributes
    ----------
    key
        The identifier of the LP that it holds, as the `Extension` of its last task gave it.
    variables, constraints
        The positions of the Pyomo model's variables and constraints in the solver.
    is_integer
        Whether the model has an integer variable.
    """

    def __init__(self, highs: highspy.Highs) -> None:
        self.highs = highs
        self.key: Hashable = None
        self.variables = _Positions()
        self.constraints = _Positions()
        self.is_integer = False

    def load_program(self, program: Program, scale: float) -> Floats:
        """Load ``program`` under the names of its Pyomo model, and return zeros as its start values."""
        matrix = program.matrix
        constraint_count, variable_count = matrix.shape
        self.variables.set_single_component("x", variable_count)
        self.constraints.set_single_component("within", constraint_count)
        self.is_integer = bool(program.is_integer.any())
        objective_offset = 0
        left_hand_sides = np.full(constraint_count, -math.inf)
        pass_model: Any = self.highs.passModel
        status = pass_model(
            variable_count,
            constraint_count,
            matrix.nnz,
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMaximize),
            objective_offset,
            program.objective_coefficients * scale,
            program.low,
            program.high,
            left_hand_sides,
            program.right_hand_sides,
            matrix.indptr.astype(np.int32),
            matrix.indices.astype(np.int32),
            matrix.data,
            program.is_integer.astype(np.int32),
        )
        _check_accepted(status)
        return np.zeros(variable_count)

    def load_model(self, model: Any, scale: float) -> Floats:
        """Add what is new in the Pyomo ``model``, set its objective, and return the values of its variables.

        Coefficients of known variables in known constraints are left as they are.
        """
        from pyomo.core import Constraint, Objective, Var, maximize

        constraints = list(model.component_data_objects(Constraint, active=True))
        objective = next(model.component_data_objects(Objective, active=True))
        if objective.sense != maximize:
            raise InputError(f"the objective {objective.name} must be maximised")
        objective_form = _linear_form(objective.expr, objective)
        linear = _LinearConstraints(constraints)
        # A variable in use may lie in a block that is switched off.
        mentioned = chain(model.component_data_objects(Var), linear.variables, objective_form.linear_vars)
        variables = list({id(variable): variable for variable in mentioned}.values())

        old_variable_count = self.variables.count
        old_constraint_count = self.constraints.count
        variable_positions = self.variables.register(variables)
        constraint_positions = self.constraints.register(constraints)
        position_by_id = dict(zip(map(id, variables), variable_positions.tolist(), strict=True))
        entries = _Entries(
            constraints=np.repeat(constraint_positions, linear.lengths),
            variables=np.array([position_by_id[id(variable)] for variable in linear.variables], np.intp),
            values=np.array(linear.coefficients),
        )

        # The new variables go into the old constraints first. The new constraints then bring all their terms.
        in_new_constraint = entries.constraints >= old_constraint_count
        of_new_variable = entries.variables >= old_variable_count
        bounds = _as_array([_variable_bounds(variable) for variable in variables])
        new_bounds = bounds[variable_positions >= old_variable_count]
        new_sides = _as_array(linear.sides)[constraint_positions >= old_constraint_count]
        self._add_variables(new_bounds, entries.select(of_new_variable & ~in_new_constraint))
        self._add_constraints(new_sides, entries.select(in_new_constraint))

        self._set_objective(objective_form, position_by_id, scale)
        self._mark_integers(variable_positions[[variable.is_integer() for variable in variables]])
        return np.array([variable.value or 0.0 for variable in variables])

    def _add_variables(self, bounds: Floats, entries: _Entries) -> None:
        """Add the variables that were registered last, with their ``entries`` in the old constraints."""
        count = len(bounds)
        first = self.variables.count - count
        lower, upper = _split_ranges(bounds)
        sparse_form = _compress(entries.variables - first, entries.constraints, entries.values, count)
        _check_accepted(self.highs.addCols(count, np.zeros(count), lower, upper, *sparse_form))

    def _add_constraints(self, sides: Floats, entries: _Entries) -> None:
        """Add the constraints that were registered last, with all their ``entries``."""
        count = len(sides)
        first = self.constraints.count - count
        lower, upper = _split_ranges(sides)
        sparse_form = _compress(entries.constraints - first, entries.variables, entries.values, count)
        _check_accepted(self.highs.addRows(count, lower, upper, *sparse_form))

    def _set_objective(self, form: Any, position_by_id: dict[int, int], scale: float) -> None:
        count = self.variables.count
        coefficients = np.zeros(count)
        coefficients[[position_by_id[id(variable)] for variable in form.linear_vars]] = form.linear_coefs
        status = self.highs.changeColsCost(count, np.arange(count, dtype=np.int32), coefficients * scale)
        _check_accepted(status)
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.highs.changeObjectiveOffset(form.constant * scale)

    def _mark_integers(self, positions: Indices) -> None:
        count = len(positions)
        if count:
            self.is_integer = True
            self.highs.changeColsIntegrality(count, positions.astype(np.int32), np.ones(count, np.uint8))


def _check_accepted(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("HiGHS rejected the model")


def _linear_form(expression: Any, owner: Any) -> Any:
    """Return the terms and the constant of an expression, which belongs to the component ``owner``."""
    from pyomo.repn import generate_standard_repn

    form = generate_standard_repn(expression, quadratic=False)
    if not form.is_linear():
        raise InputError(f"{owner.name} is not linear, so HiGHS cannot solve this model")
    return form


def _variable_bounds(variable: Any) -> tuple[float | None, float | None]:
    if variable.fixed:
        return variable.value, variable.value
    return variable.bounds


def _as_array(ranges: list[tuple[float | None, float | None]]) -> Floats:
    """Return pairs of a lower and an upper end as an array, with NaN for None."""
    return np.array(ranges, float).reshape(-1, 2)


def _split_ranges(ranges: Floats) -> tuple[Any, Any]:
    """Return the lower and the upper ends of ``ranges``. A missing end is infinite."""
    lower, upper = ranges.T
    return np.where(np.isnan(lower), -math.inf, lower), np.where(np.isnan(upper), math.inf, upper)


def _compress(major: Indices, minor: Indices, values: Floats, count: int) -> tuple[Any, ...]:
    """Return the entries of ``count`` new variables or constraints in the compressed form of HiGHS.

    That is their number, the start of each ``major`` index, the ``minor`` indices and the values.
    """
    order = np.argsort(major, kind="stable")
    starts = np.searchsorted(major[order], np.arange(count))
    return len(values), starts.astype(np.int32), minor[order].astype(np.int32), values[order]
