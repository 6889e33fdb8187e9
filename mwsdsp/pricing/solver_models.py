"""Pricing by a solver: the MiniZinc models for constraint solvers, the Pyomo model for MIP solvers."""

import math
from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

import numpy as np

from mwsdsp.backends.linear import Task
from mwsdsp.backends.minizinc_files import MiniZincFiles
from mwsdsp.backends.roles import ConstraintSolver, LinearSolver
from mwsdsp.blocks import Block, Mask
from mwsdsp.engine.run import Run
from mwsdsp.pricing.minizinc_model import SolveItem, build_minizinc_model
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
    """Solve the pricing problem with a solver, unless stating it would use up the time."""
    if problem.profits.max() <= 0 and not problem.bonus and problem.threshold >= 0:
        return Priced(bound=0.0)
    if not is_affordable(problem):
        return Priced()
    if isinstance(solver, LinearSolver):
        row_sets, column_sets, bound = _solve_as_mip(run, solver, problem)
    else:
        row_sets, column_sets, bound = create_solver_models(run).solve_in_minizinc(problem)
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
    outcome = solver.solve(create_solver_models(run).build_task(problem), problem.deadline)
    solutions = []
    if outcome.values:
        solutions.append(outcome.values)
    row_sets, column_sets = _read_memberships(solutions, problem.profits.shape)
    bound = outcome.bound
    if not problem.rows_follow:
        # The blocks with a cell that was forbidden for the solver lie below the threshold, and below 0.
        bound = max(bound, min(problem.threshold, 0))
    return row_sets, column_sets, bound


def create_solver_models(run: Run) -> "SolverModels":
    """Return the object that states the pricing problems of the ``run`` to a solver."""
    return resolve_name(run.problem.solver_models)(run)


class SolverModels:
    """Our pricing models, as a solver gets them. A subclass adds a user's model."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def build_task(self, problem: PricingProblem, seen: Sequence[Mask] = ()) -> Task:
        """Return the task for a MIP solver, in which the column sets ``seen`` are ruled out."""
        return build_pricing_task(problem, None, seen)

    def solve_in_minizinc(self, problem: PricingProblem, listing: bool = False) -> tuple[Mask, Mask, float]:
        """Return the rows and columns of the constraint solver's solutions, best last, and a bound.

        The bound is infinite unless the search was complete.
        """
        return self._call_minizinc(problem, listing)

    def _call_minizinc(
        self,
        problem: PricingProblem,
        listing: bool,
        further_files: MiniZincFiles | None = None,
        solve_item: SolveItem | None = None,
    ) -> tuple[Mask, Mask, float]:
        solver = self._run.solvers.pricing
        assert isinstance(solver, ConstraintSolver)
        files, data, factor = build_minizinc_model(
            problem, self._run.config.pricing.model, listing, solve_item
        )
        max_solutions = problem.limit if listing else None
        solutions, is_complete = solver.solve(files, data, problem.deadline, further_files, max_solutions)
        bound = math.inf
        if is_complete:
            best_total = max((solution["total"] for solution in solutions), default=data["threshold"])
            bound = best_total / factor
        row_sets, column_sets = _read_memberships(solutions[-problem.limit :], problem.profits.shape)
        return row_sets, column_sets, bound


def _read_memberships(solutions: Sequence[Any], shape: tuple[int, ...]) -> tuple[Mask, Mask]:
    """Return the rows and the columns of a solver's solutions, with one array row for each solution."""
    row_count, column_count = shape
    takes_row = np.array([solution["takes_row"] for solution in solutions], float)
    takes_col = np.array([solution["takes_col"] for solution in solutions], float)
    row_sets = takes_row.reshape(-1, row_count) > BINARY_THRESHOLD
    column_sets = takes_col.reshape(-1, column_count) > BINARY_THRESHOLD
    return row_sets, column_sets
