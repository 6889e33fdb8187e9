"""Proving the Lagrangian bound within a run."""

import math

from mwsdsp.engine.run import Run
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.problems.duals import Centre

SOURCE = "lagrangian"


def keep_prices(run: Run, centre: Centre, dolls: DollSearch | None) -> None:
    """Keep the duals of the best bound for the certificate. Those of a user's models are not for it."""
    problem = run.problem
    with run.lock:
        kept = run.evidence.get(SOURCE)
        if problem.is_stock and problem.bound(centre) < (problem.bound(kept[0]) if kept else math.inf):
            run.evidence[SOURCE] = centre, dolls


def prove_by_prices(run: Run, centre: Centre, dolls: DollSearch | None = None) -> None:
    """Prove the bound of duals whose profit is proven, perhaps by these ``dolls``."""
    keep_prices(run, centre, dolls)
    run.prove(run.problem.bound(centre), SOURCE)
