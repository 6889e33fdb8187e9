"""The default method: search, bounds and exact solving side by side, and the master if it is asked for."""

import math
from collections.abc import Iterator

from mwsdsp.bounds.low_rank import low_rank_bound
from mwsdsp.engine.run import Run
from mwsdsp.engine.scheduling import Part, run_by_payoff, run_in_rounds
from mwsdsp.engine.tuning import blas_threads
from mwsdsp.errors import SolverError
from mwsdsp.exact.proof import exact_slices, is_within_reach
from mwsdsp.kernels import loading
from mwsdsp.search import annealer
from mwsdsp.search.annealer import Annealer
from mwsdsp.search.searcher import FIRST_WINDOWED_K, Exchange, Searcher
from mwsdsp.search.sparse import is_sparse, sparse_search
from mwsdsp.search.starts import starts
from mwsdsp.search.walk import MOST_SLOTS

#: A counted run always has this many searchers, so that its result does not depend on the machine.
COUNTED_SEARCHERS = 2

#: Below this many cells, a part in NumPy spends much of its time in the interpreter.
INTERPRETED_CELLS = 500_000

#: The master holds arrays of the matrix's size, which past this many cells cost more than it gives.
MOST_MASTER_CELLS = 500_000

#: Importing Pyomo stalls the bounds for a second, so the master waits this long, and stays out when the
#: gap is so small that the bounds are about to close it.
MASTER_DELAY, MASTER_GAP = 3.0, 0.01

#: The seconds that one exact pricing may take before the exact part gives up.
PATIENCE = 3.0


def _kernels(run: Run) -> Iterator[None]:
    loading.load(run.deadline.within(0))
    yield from ()


def _master(run: Run, exchange: Exchange) -> Iterator[None]:
    from mwsdsp.master.recombination import recombination

    yield from recombination(run, exchange)


def _exact(run: Run) -> Iterator[None]:
    try:
        yield from exact_slices(run, math.inf if run.config.iterations else PATIENCE)
    except SolverError as error:
        run.fail(f"exact solving: {error}")


def _needs_kernels(run: Run) -> bool:
    return "search" in run.config.parts or "exact" in run.config.parts


def _parts(run: Run, searchers: int) -> list[Part]:
    exchange, cells = Exchange(), run.problem.weights.size
    anneals = annealer.suits(run)
    small = cells < INTERPRETED_CELLS

    def master_is_due() -> bool:
        has_room = run.upper_bound > run.objective * (1 + MASTER_GAP)
        return has_room and min(run.elapsed(), run.deadline.remaining()) > MASTER_DELAY

    def search(slices: Iterator[None], weight: float = 1.0) -> Part:
        return Part("search", slices, weight, False, needs_kernels=True)

    parts = [
        Part("starts", starts(run, exchange), 0.3 if anneals else 2.0, small),
        *(search(Searcher(run, exchange, number).slices()) for number in range(searchers)),
        Part("low-rank", low_rank_bound(run), 1.0 if anneals else 2.0, small),
    ]
    if FIRST_WINDOWED_K <= run.problem.k <= MOST_SLOTS:
        parts.append(search(Searcher(run, exchange, searchers).windows()))
    if anneals:
        parts += [search(Annealer(run, exchange, number).slices(), 1.5) for number in range(searchers)]
    if is_sparse(run):
        parts.append(search(sparse_search(run), 3.0))
    if is_within_reach(run):
        parts.append(Part("exact", _exact(run), 4.0, True, needs_kernels=True, is_patient=True))
        helpers = 0 if run.config.iterations else searchers - 1
        parts += [
            Part("exact", run.crew.slices(), 4.0, False, run.crew.is_wanted, is_help=True, is_patient=True)
            for _ in range(helpers)
        ]
        run.crew.size = helpers + 1
    if run.problem.k > 1 and cells <= MOST_MASTER_CELLS:
        parts.append(Part("master", _master(run, exchange), 0.3, True, master_is_due))
    parts = [part for part in parts if part.name in run.config.parts]
    if _needs_kernels(run):  # After the first starts, which often leave little to do.
        parts.insert(int("starts" in run.config.parts), Part("kernels", _kernels(run), 100.0, True))
    return parts


def auto(run: Run) -> str:
    """Share the cores among the parts by their payoff, or give them equal turns in a counted run."""
    config = run.config
    if run.conditions:
        from mwsdsp.methods.modelled import under_models

        return under_models(run, PATIENCE)
    if config.iterations:
        if _needs_kernels(run):
            loading.load(run.deadline)
        return run_in_rounds(run, _parts(run, COUNTED_SEARCHERS), config.iterations)
    lanes = (config.threads or 1) - blas_threads(config, run.problem.weights.size) + 1
    return run_by_payoff(run, _parts(run, lanes), lanes)
