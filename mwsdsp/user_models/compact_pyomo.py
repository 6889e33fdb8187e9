"""The compact model as a Pyomo model whose variables and constraints have telling names, for export."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from mwsdsp.backends.program import build_constraints
from mwsdsp.user_models.compact import CompactModel


def state_in_pyomo(compact: CompactModel, scale: float, offset: float) -> Any:
    """Return a compact model with no fixed line, with ``offset`` added to its objective and then scaled."""
    program = compact.program
    m = pyo.ConcreteModel("Compact model")
    variables: list[Any] = [None] * len(program.low)
    for name, positions in _name_variables(compact).items():
        component = pyo.Var(list(positions), dense=True)
        m.add_component(name, component)
        for index, position in positions.items():
            variable = component[index]
            variable.domain = pyo.Integers if program.is_integer[position] else pyo.Reals
            variable.bounds = (float(program.low[position]), float(program.high[position]))
            variables[position] = variable

    coefficients = (program.objective_coefficients * scale).tolist()
    terms = (factor * variable for factor, variable in zip(coefficients, variables, strict=True))
    m.total_weight = pyo.Objective(expr=pyo.quicksum(terms) + offset * scale, sense=pyo.maximize)

    for name in dict.fromkeys(compact.constraint_names):
        selected = np.flatnonzero(compact.constraint_names == name)
        constraints = build_constraints(
            program.matrix[selected], program.right_hand_sides[selected], variables
        )
        m.add_component(unique_component_name(m, _as_identifier(name)), constraints)
    return m


def _as_identifier(name: str) -> str:
    """Return the name of a user's constraint or file with only letters, digits and underscores."""
    last_part = name.replace("\\", "/").rpartition("/")[2]
    return "".join(character if character.isalnum() else "_" for character in last_part).strip("_") or "yours"


def _name_variables(compact: CompactModel) -> dict[str, dict[Any, int]]:
    """Return the position in the program of each variable, by its name and index."""
    column_count = compact.data.weights.shape[1]
    named: dict[str, dict[Any, int]] = {
        name: {} for name in ("used", "takes_row", "takes_col", "covers", "auxiliary")
    }
    for k, copy in enumerate(compact.copies):
        named["used"][k] = copy.used
        named["takes_row"] |= {(i, k): position for i, position in enumerate(copy.rows.tolist())}
        named["takes_col"] |= {(j, k): position for j, position in enumerate(copy.columns.tolist())}
        for cell, position in zip(copy.cells.tolist(), copy.covers.tolist(), strict=True):
            named["covers"][(*divmod(cell, column_count), k)] = position
        named["auxiliary"] |= {
            (number, k): position for number, position in enumerate(copy.auxiliary.tolist())
        }
    named["master_auxiliary"] = dict(enumerate(compact.master_auxiliary.tolist()))

    # The others say which cells any submatrix covers, or which pairs of submatrices share rows.
    known = [position for positions in named.values() for position in positions.values()]
    others = np.setdiff1d(np.arange(len(compact.program.low)), known)
    named["covered" if compact.data.rules.overlap else "shares_rows"] = dict(enumerate(others.tolist()))
    return {name: positions for name, positions in named.items() if positions}
