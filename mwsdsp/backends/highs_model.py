"""A linear Pyomo model inside HiGHS, which can grow from one solve to the next."""

import math
from array import array
from collections.abc import Hashable
from itertools import chain
from typing import Any

import highspy
import numpy as np

from mwsdsp.backends.program import Program
from mwsdsp.blocks import Floats, Indices
from mwsdsp.errors import InputError, SolverError


class _Places:
    """Where HiGHS holds each variable, or each constraint, by its component's name and its index."""

    def __init__(self) -> None:
        self.count = 0
        self._places: dict[str, dict[Any, int]] = {}

    def of(self, items: list[Any]) -> Indices:
        """The places of ``items``. New ones go to the end."""
        places, component = [], None
        for item in items:
            if item.parent_component() is not component:
                component = item.parent_component()
                known = self._places.setdefault(component.name, {})
            places.append(known.setdefault(item.index(), self.count))
            self.count += places[-1] == self.count
        return np.array(places, np.intp)

    def hold(self, name: str, count: int) -> None:
        """Have a single component, indexed from 0."""
        self.count, self._places = count, {name: dict(enumerate(range(count)))}

    def pick(self, names: tuple[str, ...], values: Any, by_index: bool = False) -> dict[str, Floats]:
        """One array of ``values`` for each named component, in the order of arrival or of the indices."""
        values, order = np.asarray(values), sorted if by_index else list
        tables = {name: self._places.get(name, {}) for name in names}
        return {name: values[[table[key] for key in order(table)]] for name, table in tables.items()}


def _terms(expression: Any, owner: Any) -> Any:
    from pyomo.repn import generate_standard_repn

    form = generate_standard_repn(expression, quadratic=False)
    if not form.is_linear():
        raise InputError(f"{owner.name} is not linear, so HiGHS cannot solve this model")
    return form


def _compressed(major: Indices, minor: Indices, values: Floats, count: int) -> tuple[Any, ...]:
    """Entries as HiGHS takes them for ``count`` new rows or columns."""
    order = np.argsort(major, kind="stable")
    starts = np.searchsorted(major[order], np.arange(count))
    return len(values), starts.astype(np.int32), minor[order].astype(np.int32), values[order]


class HighsModel:
    """A solver with a model in it. ``key`` says which `Task` left it so."""

    def __init__(self, highs: highspy.Highs) -> None:
        self.highs = highs
        self.key: Hashable = None
        self.variables, self.constraints = _Places(), _Places()
        self.is_integer = False

    def take_program(self, program: Program, scale: float) -> Floats:
        """Hold ``program``, under the names of its Pyomo model."""
        matrix, (rows, columns) = program.matrix, program.matrix.shape
        self.variables.hold("x", columns)
        self.constraints.hold("within", rows)
        self.is_integer = bool(program.is_integer.any())
        load: Any = self.highs.passModel
        status = load(
            *(
                columns,
                rows,
                matrix.nnz,
                int(highspy.MatrixFormat.kRowwise),
                int(highspy.ObjSense.kMaximize),
                0,
            ),
            *(program.gains * scale, program.low, program.high, np.full(rows, -math.inf), program.limits),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            program.is_integer.astype(np.int32),
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS rejected the model")
        return np.zeros(columns)

    def take(self, model: Any, scale: float) -> Floats:
        """Add what is new in ``model``, set its objective, and return the values of its variables.

        Coefficients of known variables in known constraints are left as they are.
        """
        from pyomo.core import Constraint, Objective, Var, maximize

        constraints = list(model.component_data_objects(Constraint, active=True))
        objective = next(model.component_data_objects(Objective, active=True))
        if objective.sense != maximize:
            raise InputError(f"the objective {objective.name} must be maximised")
        gains, lengths, used, coefficients, sides = _terms(objective.expr, objective), [], [], array("d"), []
        for constraint in constraints:
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            form = _terms(body, constraint)
            lengths.append(len(form.linear_vars))
            used.extend(form.linear_vars)
            coefficients.extend(form.linear_coefs)
            sides.append([None if side is None else side - form.constant for side in (lower, upper)])
        # A variable in use may lie in a block that is switched off.
        found = chain(model.component_data_objects(Var), used, gains.linear_vars)
        variables = list({id(each): each for each in found}.values())
        old_columns, old_rows = self.variables.count, self.constraints.count
        places, row_places = self.variables.of(variables), self.constraints.of(constraints)
        column_of = dict(zip(map(id, variables), places.tolist(), strict=True))
        columns = np.array([column_of[id(each)] for each in used], np.intp)
        rows, values = np.repeat(row_places, lengths), np.array(coefficients)

        ranges = [(each.value,) * 2 if each.fixed else each.bounds for each in variables]
        low, high = _limits(ranges, places >= old_columns)
        wide, tall = (rows < old_rows) & (columns >= old_columns), rows >= old_rows
        by_column = _compressed(columns[wide] - old_columns, rows[wide], values[wide], len(low))
        statuses = [self.highs.addCols(len(low), np.zeros(len(low)), low, high, *by_column)]
        low, high = _limits(sides, row_places >= old_rows)
        by_row = _compressed(rows[tall] - old_rows, columns[tall], values[tall], len(low))
        statuses.append(self.highs.addRows(len(low), low, high, *by_row))

        costs = np.zeros(self.variables.count)
        costs[[column_of[id(each)] for each in gains.linear_vars]] = gains.linear_coefs
        statuses.append(
            self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs * scale)
        )
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.highs.changeObjectiveOffset(gains.constant * scale)
        is_integer = places[[each.is_integer() for each in variables]].astype(np.int32)
        if len(is_integer):
            self.is_integer = True
            self.highs.changeColsIntegrality(len(is_integer), is_integer, np.ones(len(is_integer), np.uint8))
        if highspy.HighsStatus.kError in statuses:
            raise SolverError("HiGHS rejected the model")
        return np.array([each.value or 0.0 for each in variables])


def _limits(pairs: list[Any], new: Any) -> tuple[Any, Any]:
    """The lower and upper ends of the ``new`` ones among ranges, in which None is no limit."""
    low, high = np.array(pairs, float).reshape(-1, 2)[new].T
    return np.where(np.isnan(low), -math.inf, low), np.where(np.isnan(high), math.inf, high)
