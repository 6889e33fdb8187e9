"""The baseline OR-Tools CP-SAT, on a direct model. It cannot share a process with highspy.

Each submatrix has a Boolean for each row, column and cell, with ``cell = row AND column`` stated as clauses,
whose relaxation is the McCormick envelope. The objective is on the cells, and no cell is taken twice.
"""

import itertools
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mwsdsp.bench.baselines import BaselineRun
from mwsdsp.blocks import Block, positive_sum, rounding_error, with_finite_weights
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.extras import require

cp_model = require("ortools.sat.python.cp_model", "cpsat", "the baseline cp-sat")

#: The largest weight becomes an integer of this many bits.
WEIGHT_BITS = 24

#: The submatrices are ordered by their first columns, read as a binary number of at most this many digits.
ORDERED_COLUMNS = 20

#: CP-SAT needs this many workers for its whole portfolio, and does better with them even on two cores.
PORTFOLIO = 8

Booleans = list[list[Any]]


def solve_directly(run: BaselineRun, options: Mapping[str, Any]) -> None:
    """Build and solve the model within the time limit; ``options`` are CP-SAT's parameters."""
    weights, config = run.weights, run.config
    solver = cp_model.CpSolver()
    parameters = {
        "num_workers": config.threads or max(PORTFOLIO, os.cpu_count() or 1),
        "random_seed": run.seed,
        "relative_gap_limit": 0.9 * config.gap,
    }
    for name, value in {**parameters, **options}.items():
        try:
            setattr(solver.parameters, name, value)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"CP-SAT does not take the option {name} = {value!r}") from error
    gains = positive_sum(weights)
    run.upper_bound = gains + rounding_error(weights.shape, gains)
    if not gains:
        return
    # Scaling by a power of two is exact, and rounding up keeps CP-SAT's bound valid for the real weights.
    exponent = WEIGHT_BITS - math.frexp(weights.max())[1]
    profits = np.ceil(np.ldexp(with_finite_weights(weights), exponent)).astype(np.int64)
    if (built := _model(profits, run)) is None:
        return
    model, rows, columns = built

    class Tracer(cp_model.CpSolverSolutionCallback):  # type: ignore[name-defined]
        def on_solution_callback(self) -> None:
            sides = ([np.array([self.value(x) for x in each]) for each in side] for side in (rows, columns))
            run.offer(map(Block.where, *sides))

    solver.parameters.max_time_in_seconds = run.deadline.remaining()
    status = solver.solve(model, Tracer())
    if status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        run.upper_bound = min(run.upper_bound, math.ldexp(solver.best_objective_bound, -exponent))
    elif status != cp_model.UNKNOWN:
        raise SolverError(f"CP-SAT answered {solver.status_name(status)}: {solver.solution_info()}")


def _model(profits: np.ndarray, run: BaselineRun) -> tuple[Any, Booleans, Booleans] | None:
    """The model, and each submatrix's row and column variables; None if the time runs out first."""
    model = cp_model.CpModel()
    k = min(run.k, *profits.shape)
    rows, columns = (
        [[model.new_bool_var("") for _ in range(count)] for _ in range(k)] for count in profits.shape
    )
    cells = []
    for i, j in np.ndindex(profits.shape):
        if run.deadline.expired():
            return None
        takers = [model.new_bool_var("") for _ in range(k)]
        for cell, row, column in zip(takers, rows, columns, strict=True):
            model.add_bool_and(row[i], column[j]).only_enforce_if(cell)
            model.add_bool_or(~row[i], ~column[j], cell)
        model.add_at_most_one(takers)
        cells += takers
    short_side = min(columns, rows, key=lambda side: len(side[0]))
    codes = [sum(2**digit * x for digit, x in enumerate(each[:ORDERED_COLUMNS])) for each in short_side]
    for first, second in itertools.pairwise(codes):
        model.add(first >= second)
    model.maximize(cp_model.LinearExpr.weighted_sum(cells, np.repeat(profits.ravel(), k).tolist()))
    return model, rows, columns
