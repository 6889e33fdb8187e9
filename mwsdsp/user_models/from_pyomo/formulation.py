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
from mwsdsp.user_models.from_pyomo.model_function import UserModel
from mwsdsp.user_models.from_pyomo.stock_model import changed_parts, noting, stock_parts
from mwsdsp.user_models.from_pyomo.transformations import linearise, new_block, objective_of
from mwsdsp.user_models.inputs import ModelInputs

#: The stock constraints without which the objective is still the weight.
OPTIONAL = ("heaviest_first", "widest_first")


@dataclass(frozen=True, eq=False)
class UserFormulation:
    """A user's formulation for one matrix, in the user's units."""

    user: UserModel
    inputs: ModelInputs
    k: int
    rules: Rules

    def build(self) -> Any:
        """The model as the user states it. A forbidden cell has a weight that no solution can afford."""
        weights = self.inputs.weights
        finite = np.where(np.isfinite(weights), weights, with_finite_weights(weights, deep=True))
        stock: list[bool] = []

        def noting_weights(build: Callable[..., Any], given: Any, k: int) -> Any:
            stock.append(np.array_equal(given, finite))
            return noting(build, given, k)

        with intercepted(noting_weights):
            model = self.user.build((finite.copy(), self.k), self.inputs)
        for name, count in zip(("takes_row", "takes_col"), weights.shape, strict=True):
            lines = model.component(name)
            if lines.ctype is not pyo.Var or list(lines) != list(
                itertools.product(range(count), range(self.k))
            ):
                raise InputError(f"{self.user.name} must index {name} by line and submatrix, both from 0")
            if not all(
                each.is_integer() and None not in each.bounds and each.lb >= 0 for each in lines.values()
            ):
                raise InputError(f"{self.user.name}: {name} must be binary")
        objective_of(model, self.user.name)
        model._is_weight = bool(stock_parts(model)) and all(stock) and not changed_parts(model, OPTIONAL)
        return model

    def linear(self) -> Any:
        """The model for a solver: linear, and with the forbidden cells and the rules in a block of ours."""
        model, shape, k = self.build(), self.inputs.weights.shape, self.k
        linearise(model, self.user.name)
        lines = model.takes_row, model.takes_col
        condition(model, new_block(model, "conditioned"), objective_of(model, self.user.name), lines)
        (rows, columns), ours = lines, new_block(model, "rules")
        ours.kept_apart = pyo.ConstraintList()
        for (i, j), s in itertools.product(np.argwhere(np.isneginf(self.inputs.weights)).tolist(), range(k)):
            ours.kept_apart.add(rows[i, s] + columns[j, s] <= 1)
        is_disjoint = model._is_weight and "cell_used_once" in stock_parts(model)
        if not (is_disjoint or self.rules.overlap):  # The model may have lost that no cell is covered twice.
            for (i, j), (s, t) in itertools.product(np.ndindex(shape), itertools.combinations(range(k), 2)):
                ours.kept_apart.add(rows[i, s] + columns[j, s] + rows[i, t] + columns[j, t] <= 3)
        if self.rules.binds_lines:
            base, rules = objective_of(model, self.user.name), self.rules
            ours.ROWS, ours.COLS, ours.SUBMATRICES = (pyo.Set(initialize=range(n)) for n in (*shape, k))
            ours.takes_row, ours.takes_col = pyo.Reference(rows), pyo.Reference(columns)
            ours.base = pyo.Objective(expr=base.expr, sense=pyo.maximize)
            base.deactivate()
            exclusive = rules.rows.exclusive, rules.columns.exclusive
            add_milp_rules(ours, rules.sizes(shape), exclusive, (rules.row_cost, rules.column_cost))
        return model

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
            if (bound := compute_bounds_on_expr(objective)[1]) is None:
                fbbt(model, max_iter=2)
                bound = compute_bounds_on_expr(objective)[1]
        except InfeasibleConstraintException as error:
            raise InfeasibleError(f"{self.user.name} has no solution") from error
        if bound is None or not math.isfinite(bound):
            raise InputError(f"{self.user.name}: the objective has no limit; give its variables bounds")
        return float(bound) + 1e-9 * abs(bound)
