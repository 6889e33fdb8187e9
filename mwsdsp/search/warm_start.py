"""A short, fixed amount of the default method's search, to give an exact method its incumbent."""

from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.search.searcher import Exchange, Searcher
from mwsdsp.search.starts import construct
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.schedules import ALLOWED
from mwsdsp.tuning.searches import SEARCH


def warm_start(run: Run, deadline: Deadline) -> None:
    """Offer the greedy starts, then search briefly if the kernels load in time."""
    for _ in construct(run, [], [], run.rng(3)):
        if run.over:
            return
    if loading.load(deadline if run.config.iterations else deadline.within(ALLOWED.loading), "iterate"):
        count = SEARCH.warm_start_slices * min(run.problem.k, run.problem.weights.size)
        for _ in islice(Searcher(run, Exchange(), 0).slices(), count):
            if deadline.expired() or run.closed:
                return
