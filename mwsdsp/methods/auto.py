"""The default method: search, bounds and exact solving side by side."""

from mwsdsp.engine.run import Run
from mwsdsp.engine.scheduler import run_in_lanes, run_in_rounds
from mwsdsp.engine.thread_limits import blas_threads
from mwsdsp.methods.parts import Staffing, parts_for
from mwsdsp.tuning.schedules import ALLOWED

#: A counted run always has this many searchers, so that its result does not depend on the machine.
COUNTED_SEARCHERS = 2


def auto(run: Run, pricing_time_limit: float = ALLOWED.exact_pricing) -> str:
    """Share the cores among the parts by their weights, or give them equal turns in a counted run.

    One exact pricing may take ``pricing_time_limit`` seconds.
    """
    config = run.config
    if config.iterations:
        return run_in_rounds(
            run, parts_for(Staffing(run, COUNTED_SEARCHERS, 1, pricing_time_limit)), config.iterations
        )
    lanes = (config.threads or 1) - blas_threads(config, run.problem.weights.size) + 1
    lanes = 1 if run.hooks.pricer else lanes  # A user's pricer need not expect two threads.
    return run_in_lanes(run, parts_for(Staffing(run, lanes, lanes, pricing_time_limit)), lanes)
