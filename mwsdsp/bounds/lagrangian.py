"""Proving the Lagrangian bound within a run."""

import math

from mwsdsp.engine.run import Run
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.problems.duals import DualSolution

SOURCE = "lagrangian"


def keep_prices(run: Run, dual_solution: DualSolution, dolls: DollSearch | None) -> None:
    """Keep the duals of the best bound for the certificate. Those of a user's models are not for it."""
    problem = run.problem
    with run.lock:
        kept = run.evidence.get(SOURCE)
        if problem.is_stock and problem.bound(dual_solution) < (problem.bound(kept[0]) if kept else math.inf):
            run.evidence[SOURCE] = dual_solution, dolls


def prove_by_prices(run: Run, dual_solution: DualSolution, dolls: DollSearch | None = None) -> None:
    """Prove the bound of duals whose profit is proven, perhaps by these ``dolls``."""
    keep_prices(run, dual_solution, dolls)
    run.prove(run.problem.bound(dual_solution), SOURCE)
