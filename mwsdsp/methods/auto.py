"""The default method: search, bounds and exact solving side by side."""

import math
from collections.abc import Iterator

from mwsdsp.bounds.low_rank import low_rank_bound
from mwsdsp.engine.borrowing import blas_threads
from mwsdsp.engine.policy import Aim
from mwsdsp.engine.run import Run
from mwsdsp.engine.scheduling import Part, helping_parts, loading_part, run_in_lanes, run_in_rounds
from mwsdsp.exact.proof import exact_slices, is_within_reach
from mwsdsp.kernels import loading
from mwsdsp.methods.overlapping import overlapping_parts
from mwsdsp.search import annealer
from mwsdsp.search.annealer import Annealer
from mwsdsp.search.searcher import Exchange, Searcher
from mwsdsp.search.sparse import is_sparse, sparse_search
from mwsdsp.search.starts import starts
from mwsdsp.search.walk import MOST_SLOTS
from mwsdsp.tuning.schedules import ALLOWED
from mwsdsp.tuning.searches import SEARCH

#: A counted run always has this many searchers, so that its result does not depend on the machine.
COUNTED_SEARCHERS = 2

#: The weight of the exact part, where a local search has 1. It gets a whole core, unless the search is fresh.
EXACT_WEIGHT = 12.0


def _needs_kernels(run: Run) -> bool:
    return "search" in run.config.parts or "exact" in run.config.parts


def _parts(run: Run, searchers: int, patience: float) -> list[Part]:
    exchange, anneals = Exchange(), annealer.suits(run)

    def search(slices: Iterator[None], weight: float = 1.0) -> Part:
        return Part("search", slices, Aim.SOLUTION, weight, needs_kernels=True)

    if run.problem.rules.overlap:
        return overlapping_parts(run, searchers, patience)
    is_alone = run.config.parts == ("low-rank",)
    parts = [
        Part("starts", starts(run, exchange), Aim.SOLUTION, 0.2),
        *(search(Searcher(run, exchange, number).slices()) for number in range(searchers)),
        Part("low-rank", low_rank_bound(run), Aim.BOUND, 3.0 if anneals else 5.0, is_awaited=is_alone),
    ]
    if SEARCH.first_windowed_k <= run.problem.k <= MOST_SLOTS:
        parts.append(search(Searcher(run, exchange, searchers).windows()))
    if anneals:
        parts += [search(Annealer(run, exchange, number).slices(), 1.5) for number in range(searchers)]
    if is_sparse(run):
        parts.append(search(sparse_search(run), 3.0))
    if is_within_reach(run):
        slices = exact_slices(run, math.inf if run.config.iterations else patience)
        parts.append(Part("exact", slices, Aim.BOUND, EXACT_WEIGHT, needs_kernels=True))
        parts += helping_parts(run, 1 if run.config.iterations else searchers, EXACT_WEIGHT)
    parts = [part for part in parts if part.name in run.config.parts]
    if _needs_kernels(run):  # After the first starts, which often leave little to do.
        parts.insert(1 if "starts" in run.config.parts else 0, loading_part(run))
    return parts


def auto(run: Run, patience: float = ALLOWED.exact_pricing) -> str:
    """Share the cores among the parts by their weights, or give them equal turns in a counted run.

    One exact pricing may take ``patience`` seconds.
    """
    config = run.config
    if run.conditions:
        from mwsdsp.methods.modelled import under_models

        return under_models(run, patience)
    if config.iterations:
        if _needs_kernels(run):
            loading.load(run.deadline)
        return run_in_rounds(run, _parts(run, COUNTED_SEARCHERS, patience), config.iterations)
    lanes = (config.threads or 1) - blas_threads(config, run.problem.weights.size) + 1
    return run_in_lanes(run, _parts(run, lanes, patience), lanes)
