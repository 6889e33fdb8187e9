"""A short, fixed amount of the default method's search, which gives an exact method its incumbent."""

from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.search.searcher import Exchange, Searcher
from mwsdsp.search.starts import GREEDY_RANDOM_STREAM, construct
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.schedules import ALLOWED
from mwsdsp.tuning.searches import SEARCH


def warm_start(run: Run, deadline: Deadline) -> None:
    """Offer a greedy solution, then search briefly if the kernels load in time."""
    for _ in construct(run, kept=[], known=[], rng=run.rng(GREEDY_RANDOM_STREAM)):
        if run.over:
            return
    kernel_deadline = deadline
    if not run.config.iterations:
        kernel_deadline = deadline.within(ALLOWED.loading)
    if not loading.load(kernel_deadline, "iterate"):
        return
    block_count = min(run.problem.k, run.problem.weights.size)
    search = Searcher(run, Exchange(), number=0)
    for _ in islice(search.slices(), SEARCH.warm_start_slices * block_count):
        if deadline.expired() or run.closed:
            return
