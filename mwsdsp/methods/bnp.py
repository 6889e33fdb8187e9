"""Branch-and-price, from the incumbent of the default method's search."""

import itertools
import math

from mwsdsp.bounds.low_rank import low_rank_bound
from mwsdsp.engine.run import Run
from mwsdsp.exact.decomposition import exact_slices, is_within_reach
from mwsdsp.methods.auto import auto
from mwsdsp.methods.parts import suits_search
from mwsdsp.search.warm_start import warm_start
from mwsdsp.support.slices import completed
from mwsdsp.tuning.schedules import ALLOWED


def branch_and_price(run: Run) -> str:
    """Search briefly, then work on the proof until it is complete or a limit is reached."""
    if not suits_search(run):
        return auto(run, pricing_time_limit=math.inf)
    if "search" in run.config.parts:
        warm_start(run, run.deadline.share(ALLOWED.bnp_start_share))
    if "low-rank" in run.config.parts and not is_within_reach(run):
        # The root's pricing may never be proven, and the result should still have a useful bound.
        for _ in low_rank_bound(run):
            if run.over:
                break
    counts = itertools.count(1)

    def limit() -> str | None:
        return (
            "time_limit" if run.over else "iteration_limit" if next(counts) == run.config.iterations else None
        )

    return "time_limit" if run.over else completed(exact_slices(run, pricing_time_limit=math.inf), limit)
