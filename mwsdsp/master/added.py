"""The constraints that a user adds to the master, and the prices that their duals become."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError
from mwsdsp.models.master import MasterData, master_model
from mwsdsp.models.master_rules import Holders, add_master_rules
from mwsdsp.pricing.posing import Prices

STOCK_CONSTRAINTS = ("group_used_once", "within_limit", "required_covered")
USES = ("row_use", "col_use", "cell_use", "n_selected")


def _gather_added(m: Any) -> list[Any]:
    """Restate the user's constraints as ``added``, all of the form "at most", so that no dual has a sign."""
    sides, origins = [], []
    for each in list(m.component_data_objects(pyo.Constraint, active=True)):
        if each.parent_component().name not in STOCK_CONSTRAINTS:
            lower, body, upper = each.to_bounded_expression(evaluate_bounds=True)
            halves = [(sign * body, sign * end) for sign, end in ((1, upper), (-1, lower)) if end is not None]
            sides += halves
            origins += [each] * len(halves)
            each.deactivate()
    m.added = pyo.Constraint(range(len(sides)), rule=lambda _, place: (None, *sides[place]))
    return origins


def build_master(
    user: Callable[..., Any] | None, data: MasterData, relaxed: bool, holders: tuple[Holders, Holders] | None
) -> Any:
    """The ``user``'s master or else ours, with the constraints of any exclusive lines."""
    m = (user or master_model)(data, relaxed)
    if user:
        _gather_added(m)
    return add_master_rules(m, *holders) if holders else m


@dataclass(frozen=True)
class Added:
    """What is known of a user's constraints.

    Attributes
    ----------
    terms
        For each "at most" constraint, its coefficients on the uses and its limit; None if it has others.
    opaque
        The names of what pricing cannot be told of.
    same_objective
        Whether the model still maximises the weight.
    """

    terms: list[tuple[list[tuple[str, Any, float]], float] | None]
    opaque: list[str]
    same_objective: bool

    @classmethod
    def of(cls, user: Any, data: MasterData) -> "Added":
        """Build the user's LP, and read its constraints with a variable in the place of each use."""
        m = user(data, True)
        origins = _gather_added(m)
        meaning: dict[int, tuple[str, Any]] = {}
        objective = generate_standard_repn(next(m.component_data_objects(pyo.Objective, active=True)).expr)
        paid = {
            id(each): value for each, value in zip(objective.linear_vars, objective.linear_coefs, strict=True)
        }
        weights = [paid.pop(id(each), 0.0) for each in m.selects.values()]
        same = np.allclose(weights, data.weights, rtol=1e-12, atol=0) and len(paid) <= len(data.required)
        m.stand_in = pyo.Var(pyo.Any, dense=False)
        for name in filter(lambda name: m.component(name) is not None, USES):
            for index, use in m.component(name).items():
                use.set_value(variable := m.stand_in[len(meaning)])
                meaning[id(variable)] = name, index
        opaque = [] if same else ["the objective"]
        opaque += ["selects"] * any(each.fixed or each.ub is not None for each in m.selects.values())
        terms: list[Any] = []
        for constraint, origin in zip(m.added.values(), origins, strict=True):
            form = generate_standard_repn(constraint.body, quadratic=False)
            limit = constraint.ub - form.constant
            if limit < 0 and all(
                each.parent_component() in (m.stand_in, m.selects) for each in form.linear_vars
            ):
                raise InputError(
                    f"{user.name}: selecting nothing must stay feasible, but breaks {origin.name}"
                )
            if form.is_linear() and all(id(each) in meaning for each in form.linear_vars):
                pairs = zip(form.linear_vars, form.linear_coefs, strict=True)
                terms.append(([(*meaning[id(each)], value) for each, value in pairs], limit))
            else:
                terms.append(None)
                opaque.append(origin.parent_component().name)
        return cls(terms, list(dict.fromkeys(opaque)), bool(same))

    def prices(self, duals: Floats, cells: Floats) -> Prices:
        """Turn the constraints' ``duals`` into prices. Those on single cells are added to ``cells``."""
        rows, columns = map(np.zeros, cells.shape)
        targets = dict(zip(USES, (rows, columns, cells, block := np.zeros(1)), strict=True))
        refund = size = 0.0
        for constraint, dual in zip(self.terms, duals.tolist(), strict=True):
            if constraint and dual:
                refund, size = refund + dual * constraint[1], size + dual * abs(constraint[1])
                for name, index, coefficient in constraint[0]:
                    if not _is_inside(index, targets[name].shape):
                        continue  # No candidate holds such a line.
                    targets[name][index] += dual * coefficient
                    refund -= dual * coefficient * (name == "cell_use")
                    size += 2 * dual * abs(coefficient)
        return Prices(rows, columns, float(block[0]), refund, size)


def _is_inside(index: Any, shape: tuple[int, ...]) -> bool:
    places = () if index is None else index if isinstance(index, tuple) else (index,)
    return all(place in range(count) for place, count in zip(places, shape, strict=False))
