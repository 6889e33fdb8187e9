"""Having the pricing solver list every column set above a threshold, for root enumeration."""

from collections.abc import Generator

import numpy as np

from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Mask
from mwsdsp.engine.run import Run
from mwsdsp.pricing.solver_models import BINARY_THRESHOLD, create_solver_models
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import PRICING


def list_column_sets(run: Run, problem: PricingProblem) -> Generator[None, None, Mask | None]:
    """Return all column sets with a profit above the threshold, or None if the solver could not list them.

    A constraint solver lists them in one call. A MIP solver finds one in each solve, which is one slice.
    """
    solver = run.solvers.pricing
    models = create_solver_models(run)
    with run.timed("pricing", "listing"):
        if not isinstance(solver, LinearSolver):
            _, column_sets, bound = models.solve_in_minizinc(problem, listing=True)
            if bound == np.inf:
                return None
            return np.unique(column_sets, axis=0)
    listed: list[Mask] = []
    while len(listed) < min(problem.limit, PRICING.max_sets_by_mip):
        with run.timed("pricing", "listing"):
            outcome = solver.solve(models.build_task(problem, listed), problem.deadline)
        if outcome.bound <= problem.threshold:
            return np.array(listed, bool).reshape(-1, problem.profits.shape[1])
        if not outcome.values or outcome.bound == np.inf:
            break
        listed.append(outcome.values["takes_col"] > BINARY_THRESHOLD)
        yield
    return None
