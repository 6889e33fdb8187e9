"""A short, fixed amount of the default method's search, to give an exact method its incumbent."""

from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.search.searcher import Exchange, Searcher
from mwsdsp.search.starts import construct
from mwsdsp.support.deadline import Deadline

#: Slices of search for each submatrix.
SLICES = 4

#: Long enough to load the kernels from the cache, but not to compile them.
LOAD_SECONDS = 4.0


def warm_start(run: Run, deadline: Deadline) -> None:
    """Offer the greedy starts, then search briefly if the kernels load in time."""
    for _ in construct(run, [], [], run.rng(3)):
        if run.over:
            return
    if loading.load(deadline if run.config.iterations else deadline.within(LOAD_SECONDS)):
        for _ in islice(Searcher(run, Exchange(), 0).slices(), SLICES * run.problem.k):
            if deadline.expired() or run.closed:
                return
