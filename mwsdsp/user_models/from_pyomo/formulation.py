"""A user's MILP for all K submatrices, which the solver gets as it is."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from mwsdsp.blocks import with_finite_weights
from mwsdsp.errors import InfeasibleError, InputError
from mwsdsp.models.milp_rules import add_milp_rules
from mwsdsp.rules import Rules
from mwsdsp.support.interception import intercepted
from mwsdsp.user_models.from_pyomo.matrix_form import condition
from mwsdsp.user_models.from_pyomo.model_function import ModelFunction
from mwsdsp.user_models.from_pyomo.stock_model import changed_parts, noting, stock_parts
from mwsdsp.user_models.from_pyomo.transformations import linearise, new_block, objective_of
from mwsdsp.user_models.inputs import ModelInputs

#: The stock constraints without which the objective is still the weight.
OPTIONAL = ("heaviest_first", "widest_first")

#: How often bounds are passed through the constraints, and the share by which the result is raised.
PROPAGATION_PASSES = 2
BOUND_MARGIN = 1e-9


@dataclass(frozen=True, eq=False)
class UserFormulation:
    """A user's formulation for one matrix, in the user's units."""

    user: ModelFunction
    inputs: ModelInputs
    k: int
    rules: Rules

    def build(self) -> Any:
        """Return the user's model. A forbidden cell has a weight in it that no solution can afford."""
        weights = self.inputs.weights
        finite = np.where(np.isfinite(weights), weights, with_finite_weights(weights, deep=True))
        has_our_weights = True

        def build_stock(build: Callable[..., Any], given: Any, k: int) -> Any:
            nonlocal has_our_weights
            has_our_weights &= np.array_equal(given, finite)
            return noting(build, given, k)

        with intercepted(build_stock):
            model = self.user.build((finite.copy(), self.k), self.inputs)
        self._check_lines(model.takes_row, "takes_row", weights.shape[0])
        self._check_lines(model.takes_col, "takes_col", weights.shape[1])
        objective_of(model, self.user.name)
        model._is_weight = bool(stock_parts(model)) and has_our_weights and not changed_parts(model, OPTIONAL)
        return model

    def _check_lines(self, lines: Any, name: str, count: int) -> None:
        indices = list(itertools.product(range(count), range(self.k)))
        if lines.ctype is not pyo.Var or list(lines) != indices:
            raise InputError(f"{self.user.name} must index {name} by line and submatrix, both from 0")
        for variable in lines.values():
            if not variable.is_integer() or None in variable.bounds or variable.lb < 0:
                raise InputError(f"{self.user.name}: {name} must be binary")

    def linear(self) -> Any:
        """Return the linear model for a solver, with forbidden cells and rules in a block of ours."""
        model = self.build()
        linearise(model, self.user.name)
        objective = objective_of(model, self.user.name)
        condition(model, new_block(model, "conditioned"), objective, (model.takes_row, model.takes_col))
        ours = new_block(model, "rules")
        self._keep_cells_apart(model, ours)
        if self.rules.binds_lines:
            self._add_rules(model, ours, objective)
        return model

    def _keep_cells_apart(self, model: Any, ours: Any) -> None:
        """Keep forbidden cells uncovered, and the submatrices disjoint if the model may not do that."""
        weights = self.inputs.weights
        rows = model.takes_row
        columns = model.takes_col
        ours.kept_apart = pyo.ConstraintList()
        for i, j in np.argwhere(np.isneginf(weights)).tolist():
            for s in range(self.k):
                ours.kept_apart.add(rows[i, s] + columns[j, s] <= 1)
        if self.rules.overlap or (model._is_weight and "cell_used_once" in stock_parts(model)):
            return
        for i, j in np.ndindex(weights.shape):
            for s, t in itertools.combinations(range(self.k), 2):
                ours.kept_apart.add(rows[i, s] + columns[j, s] + rows[i, t] + columns[j, t] <= 3)

    def _add_rules(self, model: Any, ours: Any, objective: Any) -> None:
        shape = self.inputs.weights.shape
        rules = self.rules
        ours.ROWS = pyo.Set(initialize=range(shape[0]))
        ours.COLS = pyo.Set(initialize=range(shape[1]))
        ours.SUBMATRICES = pyo.Set(initialize=range(self.k))
        ours.takes_row = pyo.Reference(model.takes_row)
        ours.takes_col = pyo.Reference(model.takes_col)
        ours.base = pyo.Objective(expr=objective.expr, sense=pyo.maximize)
        objective.deactivate()
        exclusive = (rules.rows.exclusive, rules.columns.exclusive)
        add_milp_rules(ours, rules.sizes(shape), exclusive, (rules.row_cost, rules.column_cost))

    def ceiling(self) -> float | None:
        """Read the model. Return None if its objective is the weight, and else a first bound on it."""
        model = self.build()
        linearise(model, self.user.name)
        if model._is_weight:
            return None
        from pyomo.common.errors import InfeasibleConstraintException
        from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr, fbbt

        objective = objective_of(model, self.user.name).expr
        try:
            _, bound = compute_bounds_on_expr(objective)
            if bound is None:
                fbbt(model, max_iter=PROPAGATION_PASSES)
                _, bound = compute_bounds_on_expr(objective)
        except InfeasibleConstraintException as error:
            raise InfeasibleError(f"{self.user.name} has no solution") from error
        if bound is None or not math.isfinite(bound):
            raise InputError(f"{self.user.name}: the objective has no limit; give its variables bounds")
        return float(bound) + BOUND_MARGIN * abs(bound)
