"""Branch-and-price, from the incumbent of the default method's search."""

import itertools
import math

from mwsdsp.bounds.low_rank import improve_low_rank_bound
from mwsdsp.engine.run import Run
from mwsdsp.exact.decomposition import exact_slices, is_within_reach
from mwsdsp.methods.auto import auto
from mwsdsp.methods.parts import suits_search
from mwsdsp.search.warm_start import warm_start
from mwsdsp.support.registry import selects_part
from mwsdsp.support.slices import run_to_completion
from mwsdsp.tuning.schedules import BUDGETS


def branch_and_price(run: Run) -> str:
    """Search briefly, then work on the proof until it is complete or a limit is reached."""
    if not suits_search(run):
        return auto(run, pricing_time_limit=math.inf)
    if selects_part(run.config.parts, "local-search"):
        warm_start(run, run.deadline.share(BUDGETS.bnp_start_fraction))
    if selects_part(run.config.parts, "low-rank") and not is_within_reach(run):
        # The root's pricing may never be proven, and the result should still have a useful bound.
        for _ in improve_low_rank_bound(run):
            if run.is_over:
                break
    if run.is_over:
        return "time_limit"
    slice_numbers = itertools.count(1)

    def check_limits() -> str | None:
        if run.is_over:
            return "time_limit"
        if next(slice_numbers) == run.config.iterations:
            return "iteration_limit"
        return None

    return run_to_completion(exact_slices(run, pricing_time_limit=math.inf), check_limits)
