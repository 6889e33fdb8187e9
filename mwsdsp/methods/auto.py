"""The default method, which runs search, bounds and exact solving side by side."""

from collections.abc import Sequence

from mwsdsp.engine.run import Run
from mwsdsp.engine.scheduler import run_in_rounds, run_in_threads
from mwsdsp.engine.thread_limits import count_blas_threads
from mwsdsp.methods.parts import PART_KINDS, PartContext, PartKind, build_parts
from mwsdsp.tuning.schedules import BUDGETS

#: A counted run always has this many searchers, so that its result does not depend on the machine.
COUNTED_SEARCHERS = 2


def auto(
    run: Run,
    pricing_time_limit: float = BUDGETS.exact_pricing_seconds,
    kinds: Sequence[PartKind] = PART_KINDS,
) -> str:
    """Share the cores among the parts by their weights, or give them equal turns in a counted run.

    One exact pricing may take ``pricing_time_limit`` seconds. The ``kinds`` are the parts to choose from.
    """
    if run.config.iterations:
        context = PartContext(run, pricing_time_limit, searchers=COUNTED_SEARCHERS, threads=1)
        return run_in_rounds(run, build_parts(context, kinds), run.config.iterations)
    threads = _count_threads(run)
    context = PartContext(run, pricing_time_limit, searchers=threads, threads=threads)
    return run_in_threads(run, build_parts(context, kinds), threads)


def _count_threads(run: Run) -> int:
    """Return the threads that run parts. The others are left to BLAS."""
    if run.hooks.pricer:  # A user's pricer need not expect two threads.
        return 1
    extra_blas_threads = count_blas_threads(run.config, run.problem.weights.size) - 1
    return (run.config.threads or 1) - extra_blas_threads
