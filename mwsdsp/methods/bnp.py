"""Branch-and-price, from the incumbent of the default method's search."""

import itertools
import math

from mwsdsp.bounds.low_rank import low_rank_bound
from mwsdsp.engine.run import Run
from mwsdsp.exact.proof import exact_slices, is_within_reach
from mwsdsp.methods.auto import auto
from mwsdsp.search.warm_start import warm_start

WARM_START_SHARE = 0.3


def branch_and_price(run: Run) -> str:
    """Search briefly, then work on the proof until it is complete or a limit is reached."""
    if run.conditions:
        from mwsdsp.methods.modelled import under_models

        return under_models(run, patience=math.inf)
    if run.problem.rules.overlap:  # Its tree branches on cells that one submatrix owns.
        return auto(run)
    if "search" in run.config.parts:
        warm_start(run, run.deadline.share(WARM_START_SHARE))
    if "low-rank" in run.config.parts and not is_within_reach(run):
        # The root's pricing may never be proven, and the result should still have a useful bound.
        for _ in low_rank_bound(run):
            if run.over:
                break
    slices = exact_slices(run, patience=math.inf)
    for count in itertools.count():
        if run.over:
            break
        if count == run.config.iterations:
            return "iteration_limit"
        try:
            next(slices)
        except StopIteration as end:
            return str(end.value)
    return "time_limit"
