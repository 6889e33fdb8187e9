"""The parts of the default method. Each says whether it suits a problem, and what share it then wants."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from mwsdsp.bounds.low_rank import low_rank_bound
from mwsdsp.engine.run import MOST_FAILURES, Run
from mwsdsp.engine.scheduler import Part
from mwsdsp.engine.time_policy import Aim
from mwsdsp.exact.cover_search import CoverProof, can_prove_covers
from mwsdsp.exact.decomposition import exact_slices, is_within_reach
from mwsdsp.exact.exact_pricer import enumerates
from mwsdsp.exact.exhaustive_search import is_tiny, try_all_sets
from mwsdsp.kernels import loading
from mwsdsp.methods.bare import relax
from mwsdsp.methods.greedy import greedy_blocks
from mwsdsp.pricing.enumeration import pruning_kernels
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.search import annealer
from mwsdsp.search.coverer import Coverer
from mwsdsp.search.searcher import Exchange, Searcher
from mwsdsp.search.sparse import is_sparse, sparse_search
from mwsdsp.search.starts import starts
from mwsdsp.search.walk import MOST_SLOTS
from mwsdsp.tuning.proofs import CLOSING, PRICING
from mwsdsp.tuning.schedules import ALLOWED
from mwsdsp.tuning.searches import SEARCH


@dataclass(frozen=True)
class Staffing:
    """What the parts of one run share.

    Attributes
    ----------
    searchers, lanes
        The copies of a search, and the threads.
    patience
        The seconds that one pricing by a solver may take. If it has no end, the proofs are awaited.
    """

    run: Run
    searchers: int
    lanes: int
    pricing_time_limit: float
    exchange: Exchange = field(default_factory=Exchange)

    def wants(self, name: str) -> bool:
        """Whether the setting ``parts`` has this name. `bnp` always wants its proof."""
        return name in self.run.config.parts or (name == "exact" and self.run.config.method == "bnp")


def suits_search(run: Run) -> bool:
    """Whether the local search for disjoint blocks applies."""
    return run.problem.is_stock and run.problem.is_additive


def _suits_cover_search(run: Run) -> bool:
    return run.problem.is_stock and not run.problem.is_additive


def _suits_repair(run: Run) -> bool:
    problem = run.problem
    return not problem.is_stock and problem.is_additive and not (run.hooks.pricer and problem.has_own_pricing)


def suits_single_lines(run: Run) -> bool:
    """Whether a solver can complete a line under the user's models."""
    problem = run.problem
    return not problem.is_stock and problem.knows_together and bool(problem.knows_each or problem.minizinc)


def _search(start: Callable[[], Iterator[None]], weight: float, *kernels: str) -> Part:
    return Part("search", lambda _: start(), Aim.SOLUTION, weight, kernels=kernels)


def _starts(plan: Staffing) -> Iterator[Part]:
    yield Part("starts", lambda _: starts(plan.run, plan.exchange), Aim.SOLUTION, 0.2)


def _greedy_start(plan: Staffing) -> Iterator[Part]:
    def start(_: int) -> Iterator[None]:
        greedy_blocks(plan.run, StagedPricer(plan.run, ["alternation"]), plan.run.deadline, plan.run.rng(3))
        yield from ()

    yield Part("starts", start, Aim.SOLUTION, 1.0)


def _bare(plan: Staffing) -> Iterator[Part]:
    yield Part("bare", lambda _: relax(plan.run, _solver_patience(plan)), Aim.BOUND, 4.0)


def _copies(kind: Any, weight: float, kernels: tuple[str, ...], plan: Staffing) -> Iterator[Part]:
    for number in range(plan.searchers):
        yield _search(kind(plan.run, plan.exchange, number).slices, weight, *kernels)


def _windows(plan: Staffing) -> Iterator[Part]:
    yield _search(Searcher(plan.run, plan.exchange, plan.searchers).windows, 1.0, "iterate")


def _sparse(plan: Staffing) -> Iterator[Part]:
    yield _search(partial(sparse_search, plan.run), 3.0, "anneal_sparse")


def _repricing(plan: Staffing) -> Iterator[Part]:
    from mwsdsp.search.repricing import reprice

    yield Part("search", lambda _: reprice(plan.run), Aim.SOLUTION, 6.0)


def _repair(plan: Staffing) -> Iterator[Part]:
    from mwsdsp.search.repairing import KERNELS, Repairer

    def start(lane: int, failures: int) -> Iterator[None]:
        if plan.run.config.iterations:
            loading.load(plan.run.deadline, *KERNELS)
        return Repairer(plan.run, lane * MOST_FAILURES + failures).slices()

    def is_due() -> bool:
        return bool(plan.run.suggestions) or bool(loading.load(plan.run.deadline.within(0), *KERNELS))

    for lane in range(plan.lanes):
        yield Part("search", partial(start, lane), Aim.SOLUTION, 0.3 if lane else 4.0, is_due)


def _solver_repair(plan: Staffing) -> Iterator[Part]:
    from mwsdsp.search.solver_repair import SolverRepairer

    run, due = plan.run, plan.run.elapsed() + ALLOWED.search_before_solver

    def is_due() -> bool:
        return bool(run.suggestions and (run.config.iterations or run.elapsed() > due))

    yield Part("solver", lambda _: SolverRepairer(run).slices(), Aim.SOLUTION, 16.0, is_due)


def _single_lines(plan: Staffing) -> Iterator[Part]:
    from mwsdsp.search.single_lines import single_lines

    yield Part("lines", lambda _: single_lines(plan.run), Aim.SOLUTION, 2.0)


def _variations(plan: Staffing) -> Iterator[Part]:
    from mwsdsp.master.variations import vary

    yield Part("variations", lambda _: vary(plan.run), Aim.SOLUTION, 16.0)


def _low_rank(plan: Staffing) -> Iterator[Part]:
    run = plan.run
    weight = (
        (3.0 if annealer.suits(run) else 5.0) if suits_search(run) else 0.2 if run.problem.is_stock else 0.5
    )
    yield Part(
        "low-rank",
        lambda _: low_rank_bound(run),
        Aim.BOUND,
        weight,
        is_awaited=run.config.parts == ("low-rank",),
    )


def _cover_proof(plan: Staffing) -> Iterator[Part]:
    is_awaited = plan.pricing_time_limit == math.inf and plan.run.problem.is_stock
    yield Part(
        "exact",
        lambda _: CoverProof(plan.run).slices(),
        Aim.BOUND,
        6.0,
        kernels=("search_covers",),
        is_awaited=is_awaited,
    )


def _tiny(plan: Staffing) -> Iterator[Part]:
    yield Part("exact", lambda _: try_all_sets(plan.run), Aim.BOUND, 100.0, runs_alone=True)


def _suits_maximal(run: Run) -> bool:
    problem = run.problem
    return problem.k > 1 and max(problem.shape) <= CLOSING.most_maximal_lines and problem.favours_maximal


def _maximal(plan: Staffing) -> Iterator[Part]:
    from mwsdsp.exact.maximal_submatrices import maximal_slices

    yield Part("exact", lambda _: maximal_slices(plan.run), Aim.BOUND, 12.0, is_awaited=True)


def _solver_patience(plan: Staffing) -> float:
    """A counted run has no clock, and under a user's models a solver may be all that can price."""
    run = plan.run
    is_small = run.problem.weights.size <= PRICING.most_solver_cells or bool(run.hooks.pricer)
    has_no_end = (run.config.iterations and not _suits_cover_search(run)) or (
        is_small and not run.problem.is_stock
    )
    return math.inf if has_no_end else plan.pricing_time_limit


def _exact_kernels(run: Run) -> list[str]:
    problem = run.problem
    names = list(pruning_kernels(problem.pricing(problem.weights))) if enumerates(run) else []
    if problem.k > 1 or not problem.is_stock:
        names += (
            ["climb", "search_tuples"] if problem.is_additive and problem.k <= CLOSING.most_k else ["climb"]
        )
    return names + (["adjust_sets", "bound_sets"] if problem.helpers or problem.propagator else [])


def _exact(plan: Staffing) -> Iterator[Part]:
    run, problem, pricing_time_limit = plan.run, plan.run.problem, _solver_patience(plan)
    is_awaited = pricing_time_limit == math.inf and not suits_search(run)

    def start(_: int) -> Iterator[None]:
        if run.hooks.pricer and problem.has_own_pricing:
            greedy_blocks(run, StagedPricer(run), run.deadline.share(ALLOWED.start_share), run.rng(3))
            yield
        if problem.has_own_pricing and (kernels := loading.load(run.deadline, "screen", "list_sets")):
            problem.list_menu(kernels)
        if is_awaited or is_within_reach(run):
            yield from exact_slices(run, pricing_time_limit)

    # It gets a whole core, unless the search is fresh. With overlap, prices weaken with each submatrix.
    weight = 6.0 if not problem.is_stock else 12.0 if problem.is_additive or problem.k == 1 else 0.3
    if is_awaited or is_within_reach(run) or problem.has_own_pricing:
        yield Part("exact", start, Aim.BOUND, weight, kernels=_exact_kernels(run), is_awaited=is_awaited)


def _helpers(plan: Staffing) -> Iterator[Part]:
    worker_pool = plan.run.worker_pool
    worker_pool.size = plan.lanes
    for _ in range(plan.lanes - 1):
        yield Part(
            "exact",
            lambda _: worker_pool.slices(),
            Aim.HELP,
            12.0 if suits_search(plan.run) else 6.0,
            worker_pool.is_wanted,
        )


class Entry(NamedTuple):
    """One kind of part. The setting ``parts`` can leave out those that have a ``switch``."""

    switch: str | None
    suits: Callable[[Run], object]
    build: Callable[[Staffing], Iterator[Part]]


#: In the order of their first turns.
PARTS = (
    Entry("starts", suits_search, _starts),
    Entry("starts", _suits_cover_search, _greedy_start),
    Entry(None, lambda run: not run.problem.is_stock, _bare),
    Entry("exact", is_tiny, _tiny),
    Entry("exact", _suits_maximal, _maximal),
    Entry("search", suits_search, partial(_copies, Searcher, 1.0, ("iterate",))),
    Entry("search", _suits_cover_search, partial(_copies, Coverer, 1.0, ("cover",))),
    Entry(None, lambda run: not (run.problem.is_stock or run.problem.is_additive), _repricing),
    Entry("search", _suits_repair, _repair),
    Entry(None, lambda run: _suits_repair(run) and not run.problem.knows_each, _solver_repair),
    Entry(None, lambda run: not run.problem.knows_together, _variations),
    Entry(None, suits_single_lines, _single_lines),
    Entry("low-rank", lambda run: run.problem.has_rank_bound, _low_rank),
    Entry(
        "search",
        lambda run: suits_search(run) and SEARCH.first_windowed_k <= run.problem.k <= MOST_SLOTS,
        _windows,
    ),
    Entry(
        "search",
        lambda run: suits_search(run) and annealer.suits(run),
        partial(_copies, annealer.Annealer, 1.5, ("anneal", "iterate")),
    ),
    Entry("search", lambda run: suits_search(run) and is_sparse(run), _sparse),
    Entry("exact", can_prove_covers, _cover_proof),
    Entry("exact", lambda run: True, _exact),
    Entry("exact", lambda run: True, _helpers),
)


def parts_for(plan: Staffing) -> list[Part]:
    """All that are wanted and suit the problem."""
    chosen = (each for each in PARTS if (not each.switch or plan.wants(each.switch)) and each.suits(plan.run))
    parts = [part for each in chosen for part in each.build(plan)]
    if names := [name for part in parts for name in part.kernels]:
        # Those before the first that needs a kernel often leave little to do.
        first = next(place for place, part in enumerate(parts) if part.kernels)
        parts.insert(first, Part("kernels", partial(_request, names), Aim.BOUND, 100.0, runs_alone=True))
    return parts


def _request(names: list[str], _: int) -> Iterator[None]:
    loading.request(*names)
    yield from ()
