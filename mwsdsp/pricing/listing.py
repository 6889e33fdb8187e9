"""Having the pricing solver list everything above a threshold, for root enumeration."""

from collections.abc import Generator

import numpy as np

from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Mask
from mwsdsp.engine.run import Run
from mwsdsp.pricing.solver_models import ask_minizinc, mip_task
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import PRICING


def list_column_sets(run: Run, problem: PricingProblem) -> Generator[None, None, Mask | None]:
    """All column sets with a profit above the threshold, or None if the solver could not list them."""
    solver = run.solvers.pricing
    with run.timed("pricing", "listing"):
        if not isinstance(solver, LinearSolver):
            _, sets, bound = ask_minizinc(run, problem, listing=True)
            return np.unique(sets, axis=0) if bound < np.inf else None
    seen: list[Mask] = []
    while len(seen) < min(problem.limit, PRICING.most_by_mip):
        with run.timed("pricing", "listing"):
            outcome = solver.solve(mip_task(problem, run.problem.demands, seen), problem.deadline)
        if outcome.bound <= problem.threshold:
            return np.array(seen, bool).reshape(-1, problem.profits.shape[1])
        if not outcome.values or outcome.bound == np.inf:
            break
        seen.append(outcome.values["takes_col"] > 0.5)
        yield
    return None
