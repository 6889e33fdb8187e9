"""Proving the Lagrangian bound within a run."""

import math

from mwsdsp.engine.run import Run
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.problems.duals import DualSolution

SOURCE = "lagrangian"


def keep_duals_for_certificate(run: Run, dual_solution: DualSolution, dolls: DollSearch | None) -> None:
    """Keep the duals for the certificate if their bound is the best."""
    problem = run.problem
    if not problem.is_certifiable:
        return
    with run.lock:
        best_bound = math.inf
        if SOURCE in run.evidence:
            best_duals, _ = run.evidence[SOURCE]
            best_bound = problem.bound(best_duals)
        if problem.bound(dual_solution) < best_bound:
            run.evidence[SOURCE] = (dual_solution, dolls)


def prove_lagrangian_bound(run: Run, dual_solution: DualSolution, dolls: DollSearch | None = None) -> None:
    """Give the run the bound of duals whose best profit is proven, perhaps by these ``dolls``."""
    keep_duals_for_certificate(run, dual_solution, dolls)
    run.prove(run.problem.bound(dual_solution), SOURCE)
