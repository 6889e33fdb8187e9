"""Having the pricing solver list everything above a threshold, for root enumeration."""

from collections.abc import Generator

import numpy as np

from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Mask
from mwsdsp.engine.run import Run
from mwsdsp.pricing.problem import PricingProblem
from mwsdsp.pricing.solver_models import memberships_in, minizinc_data, mip_task

#: A MIP solver needs one solve for each set, so it lists no more than this.
MOST_BY_MIP = 150


def list_with_minizinc(run: Run, problem: PricingProblem) -> tuple[Mask, Mask, bool]:
    """Up to ``limit`` submatrices above the threshold, and whether that is all of them.

    Where rows follow, there is one for each column set.
    """
    solver = run.solvers.pricing
    assert not isinstance(solver, LinearSolver)
    files, data, _ = minizinc_data(problem, run.config.pricing.model, listing=True)
    solutions, complete = solver.solve(files, data, problem.deadline, run.plugins.minizinc, problem.limit)
    return *memberships_in(solutions, problem.profits.shape), complete


def list_column_sets(run: Run, problem: PricingProblem) -> Generator[None, None, Mask | None]:
    """All column sets with a profit above the threshold, or None if the solver could not list them."""
    solver = run.solvers.pricing
    with run.timed("pricing", "listing"):
        if not isinstance(solver, LinearSolver):
            _, sets, complete = list_with_minizinc(run, problem)
            return np.unique(sets, axis=0) if complete else None
    seen: list[Mask] = []
    while len(seen) < min(problem.limit, MOST_BY_MIP):
        with run.timed("pricing", "listing"):
            outcome = solver.solve(mip_task(problem, run.plugins.pricing_model, seen), problem.deadline)
        if outcome.bound <= problem.threshold:
            return np.array(seen, bool).reshape(-1, problem.profits.shape[1])
        if not outcome.values or outcome.bound == np.inf:
            break
        seen.append(outcome.values["takes_col"] > 0.5)
        yield
    return None
