"""Getting to know a user's pricing model before the work starts."""

from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.engine.run import Run
from mwsdsp.errors import InputError
from mwsdsp.pricing.listing import list_with_minizinc
from mwsdsp.pricing.problem import PricingProblem
from mwsdsp.pricing.solver_models import minizinc_data, solve_model
from mwsdsp.rules import Rules

#: The most column sets in a menu, and the share of the time and the seconds that listing them may take.
MENU_SIZE, MENU_SHARE, MENU_SECONDS = 20_000, 0.2, 10.0


def _pyomo_ties_rows(run: Run) -> bool:
    """Whether anything that the user added to the Pyomo model mentions the rows."""
    from pyomo.core import Constraint, Var
    from pyomo.core.expr import identify_variables

    from mwsdsp.models.mssp import mssp_model

    assert run.plugins.pricing_model
    profits = np.zeros(run.problem.shape)
    profits.flat[:2] = (1, -1)[: profits.size]
    stock, model = mssp_model(profits), run.plugins.pricing_model(profits, [], [])
    known = {each.name for each in stock.component_objects(Constraint)}
    mentioned: set[Any] = {
        variable.parent_component().name
        for each in model.component_data_objects(Constraint, active=True)
        if each.parent_component().name not in known
        for variable in identify_variables(each.expr)
    }
    mentioned |= {
        each.parent_component().name
        for each in model.component_data_objects(Var)
        if each.fixed or each.bounds != (0, 1)
    }
    if "covers" in mentioned:
        raise InputError(
            f"{run.plugins.pricing_model.name} constrains covers, which holds only the cells that matter "
            "under the duals of one round; constrain takes_row and takes_col"
        )
    return "takes_row" in mentioned


def study_pricing_model(run: Run) -> None:
    """Refuse a faulty or impossible model, and note on the run what it is about."""
    plugins, solver, name = run.plugins, run.solvers.pricing, run.config.pricing.model
    run.ties_rows = plugins.minizinc.ties_rows if plugins.minizinc else _pyomo_ties_rows(run)
    sizes = run.problem.rules
    if not run.ties_rows:
        sizes = Rules(min_columns=sizes.min_columns, max_columns=sizes.max_columns)
    budget = run.deadline.share(MENU_SHARE).within(MENU_SECONDS)
    anything = PricingProblem(
        np.zeros(run.problem.shape), -1, 1, budget, sizes=sizes, ties_rows=run.ties_rows
    )
    remarks: list[str] = []
    if plugins.minizinc:
        assert isinstance(solver, ConstraintSolver)
        remarks = solver.vet(plugins.minizinc, minizinc_data(anything, name)[1], run.deadline)
    priced = solve_model(run, solver, anything)
    if not priced.candidates and priced.bound < 0:
        rules = f" with {run.config.rules}" if run.config.rules else ""
        raise InputError("; ".join([f"no submatrix can meet {name}{rules}", *remarks[:1]]))
    for remark in remarks:
        run.warn(remark)
    if plugins.minizinc and not run.ties_rows:
        _, sets, complete = list_with_minizinc(run, replace(anything, limit=MENU_SIZE))
        run.menu = np.unique(sets, axis=0) if complete else None
