"""Pricing by a solver: the MiniZinc models for constraint solvers, the Pyomo model for MIP solvers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.backends.roles import ConstraintSolver, LinearSolver
from mwsdsp.blocks import Block, Mask
from mwsdsp.engine.run import Run
from mwsdsp.pricing.minizinc_model import build_minizinc_model, separate_solve_item
from mwsdsp.pricing.mip_model import build_pricing_task
from mwsdsp.problems.subproblem import Priced, PricingProblem

#: The measured seconds to start a solver, and to hand it one cell.
SECONDS_PER_CALL = 0.2
SECONDS_PER_CELL = 1e-4

#: A model with more cells than this runs short of memory.
MAX_MODEL_CELLS = 200_000

#: A solver's value for a binary variable counts as 1 above this.
BINARY_THRESHOLD = 0.5


def price_whole(run: Run, problem: PricingProblem) -> Priced:
    """Run the pricing stage ``whole``, in which the run's pricing solver gets the entire problem."""
    return price_with_solver(run, run.solvers.pricing, problem)


def price_with_solver(run: Run, solver: LinearSolver | ConstraintSolver, problem: PricingProblem) -> Priced:
    """Solve the pricing problem with the user's model or ours, unless stating it would use up the time."""
    if problem.profits.max() <= 0 and not problem.bonus and problem.threshold >= 0:
        return Priced(bound=0.0)
    if not is_affordable(problem):
        return Priced()
    if isinstance(solver, LinearSolver):
        row_sets, column_sets, bound = _solve_as_mip(run, solver, problem)
    else:
        row_sets, column_sets, bound = solve_pricing_in_minizinc(run, problem)
    if problem.is_completable:
        return Priced(problem.completed(column_sets), bound)
    blocks = [Block.where(rows, columns) for rows, columns in zip(row_sets, column_sets, strict=True)]
    return Priced(blocks, bound)


def is_affordable(problem: PricingProblem) -> bool:
    """Return whether there is the time and the memory to state the problem to a solver."""
    cells = problem.profits.size
    seconds = SECONDS_PER_CALL + cells * SECONDS_PER_CELL
    return cells <= MAX_MODEL_CELLS and seconds <= problem.deadline.remaining()


def _solve_as_mip(run: Run, solver: LinearSolver, problem: PricingProblem) -> tuple[Mask, Mask, float]:
    """Return the rows and columns of the MIP solver's solution, if it has one, and its bound."""
    outcome = solver.solve(build_pricing_task(problem, run.problem.demands), problem.deadline)
    solutions = []
    if outcome.values:
        solutions.append(outcome.values)
    row_sets, column_sets = _read_memberships(solutions, problem.profits.shape)
    bound = outcome.bound
    if not problem.rows_follow:
        # The blocks with a cell that was forbidden for the solver lie below the threshold, and below 0.
        bound = max(bound, min(problem.threshold, 0))
    return row_sets, column_sets, bound


def solve_pricing_in_minizinc(
    run: Run, problem: PricingProblem, listing: bool = False
) -> tuple[Mask, Mask, float]:
    """Return the rows and columns of the constraint solver's solutions, best last, and a bound.

    The bound is infinite unless the search was complete.
    """
    solver = run.solvers.pricing
    assert isinstance(solver, ConstraintSolver)
    user_model = None
    if run.problem.minizinc:
        user_model = run.problem.minizinc.user
    # A user's model speaks of the rows and columns as the user has them.
    is_transposed = bool(user_model and run.problem.transposed)
    if is_transposed:
        problem = replace(problem.transposed(), ties_rows=True)
    problem, solve_item = separate_solve_item(problem, run.problem.helpers, run.problem.scale)
    files, data, factor = build_minizinc_model(problem, run.config.pricing.model, listing, solve_item)
    max_solutions = None
    if listing:
        max_solutions = problem.limit
    solutions, is_complete = solver.solve(files, data, problem.deadline, user_model, max_solutions)

    bound = math.inf
    if is_complete:
        best_total = max((solution["total"] for solution in solutions), default=data["threshold"])
        bound = best_total / factor
        if solve_item:
            bound -= solve_item.constant
    row_sets, column_sets = _read_memberships(solutions[-problem.limit :], problem.profits.shape)
    if is_transposed:
        return column_sets, row_sets, bound
    return row_sets, column_sets, bound


def _read_memberships(solutions: Sequence[Any], shape: tuple[int, ...]) -> tuple[Mask, Mask]:
    """Return the rows and the columns of a solver's solutions, with one array row for each solution."""
    row_count, column_count = shape
    takes_row = np.array([solution["takes_row"] for solution in solutions], float)
    takes_col = np.array([solution["takes_col"] for solution in solutions], float)
    row_sets = takes_row.reshape(-1, row_count) > BINARY_THRESHOLD
    column_sets = takes_col.reshape(-1, column_count) > BINARY_THRESHOLD
    return row_sets, column_sets
