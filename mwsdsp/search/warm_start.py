"""A short, fixed amount of the default method's search, which gives an exact method its incumbent."""

from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.kernels import kernel_loader
from mwsdsp.search.greedy_starts import GREEDY_RANDOM_STREAM, construct_greedily
from mwsdsp.search.iterated_local_search import IteratedLocalSearch, SharedSearchState
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.tuning.searches import LOCAL_SEARCH


def warm_start(run: Run, deadline: Deadline) -> None:
    """Offer a greedy solution, then search briefly if the kernels load in time."""
    for _ in construct_greedily(run, kept=[], known=[], rng=run.rng(GREEDY_RANDOM_STREAM)):
        if run.is_over:
            return
    kernel_deadline = deadline
    if not run.config.iterations:
        kernel_deadline = deadline.within(BUDGETS.kernel_loading_seconds)
    if not kernel_loader.load(kernel_deadline, "run_local_search"):
        return
    block_count = min(run.problem.k, run.problem.weights.size)
    search = IteratedLocalSearch(run, SharedSearchState(), number=0)
    for _ in islice(search.slices(), LOCAL_SEARCH.warm_start_slices_per_block * block_count):
        if deadline.expired() or run.is_optimal:
            return
