"""A pricing problem as a Pyomo model, for a MIP solver."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.blocks import Mask
from mwsdsp.problems.subproblem import PricingProblem

#: A function that adds constraints or terms of the objective to the pricing model.
Extension = Callable[[Any], None]

#: The model has about this many nonzero coefficients for each cell.
NONZEROS_PER_CELL = 3


def model_size_limits(problem: PricingProblem) -> tuple[int, int, int, int]:
    """Return the fewest and most rows and the fewest and most columns, as the models take them.

    Where rows follow from the columns, a block may have no rows, so that every column set has its solution.
    """
    min_rows, max_rows, min_columns, max_columns = problem.sizes.sizes(problem.profits.shape)
    if problem.rows_follow:
        min_rows = 0
    return min_rows, max_rows, min_columns, max_columns


def build_pricing_model(
    extend: Extension | None, mssp_arguments: tuple[Any, ...], rule_arguments: tuple[Any, ...]
) -> Any:
    """Return our Pyomo model, with what ``extend`` adds and with the rules, if there are any."""
    from mwsdsp.models.mssp import mssp_model
    from mwsdsp.models.mssp_rules import add_pricing_rules

    model = mssp_model(*mssp_arguments)
    if extend:
        extend(model)
    if rule_arguments:
        return add_pricing_rules(model, *rule_arguments)
    return model


def build_pricing_task(
    problem: PricingProblem,
    extend: Extension | None = None,
    seen: Sequence[Mask] = (),
    unit: float = 1.0,
) -> Task:
    """Return the pricing problem as a Pyomo model in multiples of ``unit``, less the column sets ``seen``."""
    # A cell that no block above the threshold can afford is better forbidden than a huge coefficient.
    profits = np.where(problem.finite > problem.profits, -np.inf, problem.profits)
    together = []
    apart = []
    for row, first_column, second_column, is_together in problem.rules:
        if is_together:
            together.append((row, first_column, second_column))
        else:
            apart.append((row, first_column, second_column))
    mssp_arguments = (profits * unit, together, apart)

    rule_arguments: tuple[Any, ...] = ()
    if extend or seen or not problem.is_bare or problem.threshold < 0:
        rule_arguments = _collect_rule_arguments(problem, seen, unit)

    magnitude = max(float(profits.max()), problem.bonus, -problem.threshold, 0)
    if magnitude == 0:
        magnitude = 1.0
    return Task(
        build_pricing_model,
        (extend, mssp_arguments, rule_arguments),
        ("takes_row", "takes_col"),
        scale=solver_scale(magnitude),
        nonzeros=NONZEROS_PER_CELL * profits.size,
    )


def _collect_rule_arguments(problem: PricingProblem, seen: Sequence[Mask], unit: float) -> tuple[Any, ...]:
    """Return the arguments of `add_pricing_rules` that follow the model."""
    prices = (problem.row_prices * unit, problem.column_prices * unit)
    first_implies_second = []
    second_implies_first = []
    apart = []
    for first_cell, second_cell, is_together in problem.links:
        if is_together:
            first_implies_second.append((*first_cell, *second_cell))
            second_implies_first.append((*second_cell, *first_cell))
        else:
            apart.append((*first_cell, *second_cell))
    return model_size_limits(problem), prices, first_implies_second + second_implies_first, apart, seen
