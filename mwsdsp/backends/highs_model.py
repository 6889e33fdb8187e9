"""A linear Pyomo model inside HiGHS, which can grow from one solve to the next."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import highspy
import numpy as np

from mwsdsp.backends.program import Program
from mwsdsp.backends.pyomo_matrix import LinearModel
from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.errors import SolverError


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
        linear = LinearModel(model, "HiGHS")
        variables = linear.variables

        old_variable_count = self.variables.count
        old_constraint_count = self.constraints.count
        variable_positions = self.variables.register(variables)
        constraint_positions = self.constraints.register(linear.constraints)
        position_by_id = dict(zip(map(id, variables), variable_positions.tolist(), strict=True))
        entries = _Entries(
            constraints=np.repeat(constraint_positions, linear.lengths),
            variables=np.array([position_by_id[id(variable)] for variable in linear.term_variables], np.intp),
            values=np.array(linear.coefficients),
        )

        # The new variables go into the old constraints first. The new constraints then bring all their terms.
        in_new_constraint = entries.constraints >= old_constraint_count
        of_new_variable = entries.variables >= old_variable_count
        new_bounds = linear.bounds[variable_positions >= old_variable_count]
        new_sides = linear.sides[constraint_positions >= old_constraint_count]
        self._add_variables(new_bounds, entries.select(of_new_variable & ~in_new_constraint))
        self._add_constraints(new_sides, entries.select(in_new_constraint))

        self._set_objective(linear.objective, position_by_id, scale)
        self._mark_integers(variable_positions[[variable.is_integer() for variable in variables]])
        return np.array([variable.value or 0.0 for variable in variables])

    def _add_variables(self, bounds: Floats, entries: _Entries) -> None:
        """Add the variables that were registered last, with their ``entries`` in the old constraints."""
        count = len(bounds)
        first = self.variables.count - count
        lower, upper = np.ascontiguousarray(bounds.T)
        sparse_form = _compress(entries.variables - first, entries.constraints, entries.values, count)
        _check_accepted(self.highs.addCols(count, np.zeros(count), lower, upper, *sparse_form))

    def _add_constraints(self, sides: Floats, entries: _Entries) -> None:
        """Add the constraints that were registered last, with all their ``entries``."""
        count = len(sides)
        first = self.constraints.count - count
        lower, upper = np.ascontiguousarray(sides.T)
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


def _compress(major: Indices, minor: Indices, values: Floats, count: int) -> tuple[Any, ...]:
    """Return the entries of ``count`` new variables or constraints in the compressed form of HiGHS.

    That is their number, the start of each ``major`` index, the ``minor`` indices and the values.
    """
    order = np.argsort(major, kind="stable")
    starts = np.searchsorted(major[order], np.arange(count))
    return len(values), starts.astype(np.int32), minor[order].astype(np.int32), values[order]
