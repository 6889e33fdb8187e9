"""The pricing models for a solver, with a user's model added."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from mwsdsp.backends.linear import Task
from mwsdsp.backends.program import build_constraints, build_variables
from mwsdsp.blocks import Mask
from mwsdsp.pricing.minizinc_model import SolveItem
from mwsdsp.pricing.mip_model import Extension, build_pricing_task
from mwsdsp.pricing.solver_models import SolverModels
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.user_models.pricing.auxiliary_gain import AuxiliaryGain
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.system import System


class ExtendedSolverModels(SolverModels):
    """A MIP solver gets what was read from the user's model, and a constraint solver gets its files."""

    def build_task(self, problem: PricingProblem, seen: Sequence[Mask] = ()) -> Task:
        """Return the task for a MIP solver, with the user's constraints."""
        return build_pricing_task(problem, as_extension(as_modelled(self._run.problem).user_model.each), seen)

    def solve_in_minizinc(self, problem: PricingProblem, listing: bool = False) -> tuple[Mask, Mask, float]:
        """Run the user's file beside ours. It speaks of the rows and columns as the user has them."""
        modelled = as_modelled(self._run.problem)
        if not modelled.minizinc:
            return super().solve_in_minizinc(problem, listing)
        if modelled.transposed:
            problem = replace(problem.transposed(), ties_rows=True)
        problem, solve_item = separate_solve_item(problem, modelled.auxiliary, modelled.scale)
        row_sets, column_sets, bound = self._call_minizinc(
            problem, listing, modelled.minizinc.user, solve_item
        )
        if solve_item:
            bound -= solve_item.constant
        if modelled.transposed:
            return column_sets, row_sets, bound
        return row_sets, column_sets, bound


def as_extension(system: System) -> Extension | None:
    """Return the function that adds ``system`` to our Pyomo pricing model, or None if it is empty."""
    if not system:
        return None
    return partial(_add_system, system)


def _add_system(system: System, m: Any) -> None:
    """Add the inequalities and gains. A cell in them gets an exact product, as ``covers`` is tied one way."""
    import pyomo.environ as pyo

    used_cells = np.unique(system.coefficients.cells.indices)
    rows, columns = np.divmod(used_cells, system.shape[1])
    cells = list(zip(rows.tolist(), columns.tolist(), strict=True))
    m.own = build_variables(system.low, system.high, system.is_integer)
    m.total_profit.expr += sum(
        gain * m.own[index] for index, gain in enumerate(system.gains.tolist()) if gain
    )
    m.product = pyo.Var(cells, domain=pyo.UnitInterval)
    m.is_product = pyo.ConstraintList()
    for i, j in cells:
        m.is_product.add(m.product[i, j] <= m.takes_row[i])
        m.is_product.add(m.product[i, j] <= m.takes_col[j])
        m.is_product.add(m.takes_row[i] + m.takes_col[j] <= 1 + m.product[i, j])
    line_coefficients, limits = system.for_one_submatrix()
    matrix = sparse.hstack([line_coefficients, system.coefficients.cells[:, used_cells]], "csr")
    variables = [*m.takes_row.values(), *m.takes_col.values(), *m.own.values(), *m.product.values()]
    m.demands = build_constraints(matrix, limits, variables)


def separate_solve_item(
    problem: PricingProblem, auxiliary: AuxiliaryGain | None, scale: float
) -> tuple[PricingProblem, SolveItem | None]:
    """Take out of the profits and prices what MiniZinc will count by itself, in the user's solve item.

    The most that the item can add becomes the problem's constant. What it can take away does not matter,
    however wide its variables' domains are, since a candidate must beat the threshold.
    """
    if not auxiliary or not auxiliary.stated:
        return problem, None
    terms = auxiliary.stated.prices(np.ones(1))
    max_added = float(auxiliary.stated.matrix.maximum(0).sum()) + max(auxiliary.each.max_gain, 0)
    problem = replace(
        problem,
        profits=problem.profits - terms.cells,
        row_prices=problem.row_prices + terms.rows,
        column_prices=problem.column_prices + terms.columns,
        threshold=problem.threshold + terms.blocks,
        ties_rows=True,
        helpers=None,
        constant=max_added,
    )
    return problem, SolveItem(terms.blocks, scale)
