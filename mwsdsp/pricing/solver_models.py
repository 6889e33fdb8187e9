"""Pricing by a solver: the MiniZinc models for constraint solvers, the Pyomo model for MIP solvers."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from mwsdsp.backends.linear import Task, solver_scale
from mwsdsp.backends.roles import ConstraintSolver, LinearSolver
from mwsdsp.blocks import Block, Floats, positive_sum
from mwsdsp.engine.run import Run
from mwsdsp.pricing.problem import Priced, PricingProblem
from mwsdsp.support.layout import MINIZINC

#: Chuffed's integers end at 5e8 and Gecode's at 2^31 - 2.
LARGEST_INTEGER = 4e8

#: How many times the profits' sums a model's own sums can be.
HEADROOM = {"natural": 1, "relaxed": 16}

#: Measured seconds to start a solver and to hand it one cell, and the size past which memory runs short.
SECONDS_PER_CALL = 0.2
SECONDS_PER_CELL = 1e-4
MOST_CELLS = 200_000


def minizinc_model(name: str) -> Path:
    """The file that the setting ``pricing.model`` names."""
    return MINIZINC / f"mssp_{name}.mzn"


def minizinc_data(problem: PricingProblem, model: str) -> tuple[dict[str, Any], float]:
    """The model's integer data, and the factor that the profits were multiplied by.

    Profits are rounded up and the threshold down, so the integer optimum bounds the real one.
    """
    forbidden = np.isneginf(problem.profits)
    profits = np.where(forbidden, 0, problem.finite)
    losses = np.maximum(-profits, 0)
    reach = (
        max(positive_sum(profits), losses.sum(axis=0).max(), losses.sum(axis=1).max(), problem.threshold)
        or 1.0
    )
    room = LARGEST_INTEGER / HEADROOM[model] - profits.size
    factor = 2.0 ** math.floor(math.log2(room / reach))
    if factor > 1 and np.array_equal(profits, np.rint(profits)):
        factor = 1.0
    rules = problem.rules
    return {
        "n_rows": profits.shape[0],
        "n_cols": profits.shape[1],
        "profit": np.ceil(profits * factor).astype(int).tolist(),
        "threshold": math.floor(problem.threshold * factor),
        "forbidden": [set((np.flatnonzero(row) + 1).tolist()) for row in forbidden],
        "n_rules": len(rules),
        "rule_row": [rule.row + 1 for rule in rules],
        "rule_first": [rule.first + 1 for rule in rules],
        "rule_second": [rule.second + 1 for rule in rules],
        "rule_together": [rule.together for rule in rules],
    }, factor


def mip_task(problem: PricingProblem) -> Task:
    """The pricing problem as a Pyomo model."""
    from mwsdsp.models.mssp import mssp_model

    # A cell that no row can afford is better stated as forbidden than by a huge coefficient.
    profits = np.where(problem.finite > problem.profits, -np.inf, problem.profits)
    together, apart = (
        [rule[:3] for rule in problem.rules if rule.together == kind] for kind in (True, False)
    )
    scale = solver_scale(float(profits.max()))
    return Task(
        mssp_model, (profits, together, apart), ("takes_col",), scale=scale, nonzeros=3 * profits.size
    )


def price_with_solver(solver: LinearSolver | ConstraintSolver, model: str, problem: PricingProblem) -> Priced:
    """Solve the whole pricing problem, unless merely stating it would use up the time."""
    cells = problem.profits.size
    if problem.profits.max() <= 0:
        return Priced(bound=0.0)
    if cells > MOST_CELLS or SECONDS_PER_CALL + cells * SECONDS_PER_CELL > problem.deadline.remaining():
        return Priced()
    sets: list[Floats]
    if isinstance(solver, LinearSolver):
        outcome = solver.solve(mip_task(problem), problem.deadline)
        sets, bound = list(outcome.values.values()), outcome.bound
    else:
        data, factor = minizinc_data(problem, model)
        solutions, complete = solver.solve(minizinc_model(model), data, problem.deadline)
        sets = [each["takes_col"] for each in solutions[-problem.limit :]]
        best = solutions[-1]["total"] if solutions else data["threshold"]
        bound = best / factor if complete else math.inf
    blocks: list[Block] = problem.completed(np.array(sets) > 0.5) if sets else []
    return Priced(blocks, bound)


def price_whole(run: Run, problem: PricingProblem) -> Priced:
    """The stage in which the run's pricing solver gets the whole problem."""
    return price_with_solver(run.solvers.pricing, run.config.pricing.model, problem)
