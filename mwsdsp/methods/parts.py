"""The parts of the default method: when each applies, how it starts, and what share of the time it gets.

`mwsdsp.support.registry` says which names in the setting ``parts`` select them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from mwsdsp.bounds.low_rank import improve_low_rank_bound
from mwsdsp.engine.run import Run
from mwsdsp.engine.scheduler import Part
from mwsdsp.engine.time_policy import Aim
from mwsdsp.exact.cover_search import CoverProof, can_prove_covers
from mwsdsp.exact.decomposition import exact_slices, is_within_reach
from mwsdsp.exact.exact_pricer import can_enumerate
from mwsdsp.exact.exhaustive_search import is_tiny, try_all_sets
from mwsdsp.kernels import kernel_loader
from mwsdsp.methods.greedy import find_greedy_blocks
from mwsdsp.pricing.enumeration import list_pricing_kernels
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.search import column_annealing
from mwsdsp.search.greedy_starts import generate_greedy_starts
from mwsdsp.search.iterated_local_search import IteratedLocalSearch, SharedSearchState
from mwsdsp.search.local_search import MAX_JOINT_BLOCKS
from mwsdsp.search.overlap_annealing import OverlapAnnealer
from mwsdsp.search.sparse_annealing import anneal_sparse_matrix, suits_sparse_annealing
from mwsdsp.support.registry import PART_GROUPS, START_STAGES, selects_part
from mwsdsp.tuning.proofs import GAP_CLOSING
from mwsdsp.tuning.searches import LOCAL_SEARCH

#: The stream of random numbers for a greedy start.
GREEDY_STREAM = 3


@dataclass(frozen=True)
class PartWeights:
    """The shares of the time. Parts that want a core at once get it in the ratio of their weights.

    The unit is one copy of the local search. A part never gets more than one core.
    """

    #: These take only a moment and may leave nothing to do, so they go before all others.
    kernels: float = 100.0
    exhaustive_search: float = 100.0

    #: New starts matter little once the search has its first ones.
    construction: float = 0.2
    #: The greedy start for overlap is a single slice.
    greedy_start: float = 1.0

    #: The searches. Each thread has its own copy of the first three, and the last two run once.
    local_search: float = 1.0
    overlap_search: float = 1.0
    annealing: float = 1.5
    windows: float = 1.0
    sparse_annealing: float = 3.0

    #: The low-rank bound is often the only bound for disjoint submatrices. Annealing takes some of its time.
    low_rank: float = 5.0
    low_rank_beside_annealing: float = 3.0
    #: It is weak with overlap.
    low_rank_with_overlap: float = 0.2

    #: A proof gets a whole core, unless the search has just improved the solution.
    branch_and_price: float = 12.0
    maximal_submatrices: float = 12.0
    #: With overlap the Lagrangian bound weakens with each submatrix, so the search for overlap proves more.
    branch_and_price_with_overlap: float = 0.3
    overlap_proof: float = 6.0
    #: A worker weighs as much as the proof that it works for: that of disjoint submatrices, or another.
    worker: float = 12.0
    worker_for_other_proofs: float = 6.0


WEIGHTS = PartWeights()


@dataclass(frozen=True)
class PartContext:
    """The settings and shared state from which the default method builds its parts.

    Attributes
    ----------
    pricing_time_limit
        The seconds that one pricing by a solver may take. If it is infinite, the proofs are awaited.
    searchers
        The number of copies of a search.
    threads
        The number of threads that run parts.
    exchange
        The place where the starts and the searches pass solutions to each other.
    """

    run: Run
    pricing_time_limit: float
    searchers: int
    threads: int
    exchange: SharedSearchState = field(default_factory=SharedSearchState)


# When a part applies.


def suits_search(run: Run) -> bool:
    """Return whether the local search for disjoint blocks applies."""
    return run.problem.is_additive


def _suits_overlap_search(run: Run) -> bool:
    return not run.problem.is_additive


def _suits_windows(run: Run) -> bool:
    return suits_search(run) and LOCAL_SEARCH.min_k_for_windows <= run.problem.k <= MAX_JOINT_BLOCKS


def _suits_annealing(run: Run) -> bool:
    return suits_search(run) and column_annealing.suits(run)


def _suits_sparse_annealing(run: Run) -> bool:
    return suits_search(run) and suits_sparse_annealing(run)


def _suits_low_rank(run: Run) -> bool:
    return run.problem.has_rank_bound


def _suits_maximal_submatrices(run: Run) -> bool:
    problem = run.problem
    return (
        problem.k > 1 and max(problem.shape) <= GAP_CLOSING.max_lines_for_maximal and problem.favours_maximal
    )


def _suits_every_problem(run: Run) -> bool:
    return True


# The parts that find and improve solutions.


def _build_construction(name: str, context: PartContext) -> Iterator[Part]:
    yield Part(
        name,
        lambda _: generate_greedy_starts(context.run, context.exchange),
        Aim.SOLUTION,
        WEIGHTS.construction,
    )


def _build_greedy_start(name: str, context: PartContext) -> Iterator[Part]:
    run = context.run

    def start(failures: int) -> Iterator[None]:
        find_greedy_blocks(run, StagedPricer(run, START_STAGES), run.deadline, run.rng(GREEDY_STREAM))
        yield from ()

    yield Part(name, start, Aim.SOLUTION, WEIGHTS.greedy_start)


def _search_part(
    name: str, slices: Callable[[], Iterator[None]], weight: float, kernels: tuple[str, ...]
) -> Part:
    return Part(name, lambda _: slices(), Aim.SOLUTION, weight, kernels=kernels)


def _build_local_search(name: str, context: PartContext) -> Iterator[Part]:
    for number in range(context.searchers):
        search = IteratedLocalSearch(context.run, context.exchange, number)
        yield _search_part(name, search.slices, WEIGHTS.local_search, ("run_local_search",))


def _build_overlap_search(name: str, context: PartContext) -> Iterator[Part]:
    for number in range(context.searchers):
        search = OverlapAnnealer(context.run, context.exchange, number)
        yield _search_part(name, search.slices, WEIGHTS.overlap_search, ("anneal_covers",))


def _build_annealing(name: str, context: PartContext) -> Iterator[Part]:
    for number in range(context.searchers):
        search = column_annealing.ColumnAnnealer(context.run, context.exchange, number)
        yield _search_part(name, search.slices, WEIGHTS.annealing, ("anneal_columns", "run_local_search"))


def _build_windows(name: str, context: PartContext) -> Iterator[Part]:
    search = IteratedLocalSearch(context.run, context.exchange, context.searchers)
    yield _search_part(name, search.window_slices, WEIGHTS.windows, ("run_local_search",))


def _build_sparse_annealing(name: str, context: PartContext) -> Iterator[Part]:
    slices = partial(anneal_sparse_matrix, context.run)
    yield _search_part(name, slices, WEIGHTS.sparse_annealing, ("anneal_sparse",))


# The parts that prove bounds.


def _low_rank_weight(run: Run) -> float:
    if not run.problem.is_additive:
        return WEIGHTS.low_rank_with_overlap
    if column_annealing.suits(run):
        return WEIGHTS.low_rank_beside_annealing
    return WEIGHTS.low_rank


def _build_low_rank(name: str, context: PartContext) -> Iterator[Part]:
    yield create_low_rank_part(name, context.run, _low_rank_weight(context.run))


def create_low_rank_part(name: str, run: Run, weight: float) -> Part:
    """Return the part that improves the low-rank bound."""
    return Part(
        name,
        lambda _: improve_low_rank_bound(run),
        Aim.BOUND,
        weight,
        is_awaited=run.config.parts == (name,),
        # The first bound that beats the positive sum takes a while, and on sparse data it may never come.
        awaited_evidence="low-rank",
    )


def _build_overlap_proof(name: str, context: PartContext) -> Iterator[Part]:
    yield create_overlap_proof_part(name, context.run, is_awaited=context.pricing_time_limit == math.inf)


def create_overlap_proof_part(name: str, run: Run, is_awaited: bool) -> Part:
    """Return the part that bounds a few overlapping submatrices by Russian dolls."""
    return Part(
        name,
        lambda _: CoverProof(run).slices(),
        Aim.BOUND,
        WEIGHTS.overlap_proof,
        kernels=("search_covers",),
        is_awaited=is_awaited,
    )


def _build_exhaustive_search(name: str, context: PartContext) -> Iterator[Part]:
    yield Part(
        name, lambda _: try_all_sets(context.run), Aim.BOUND, WEIGHTS.exhaustive_search, runs_alone=True
    )


def _build_maximal_submatrices(name: str, context: PartContext) -> Iterator[Part]:
    from mwsdsp.exact.maximal_submatrices import maximal_slices

    yield Part(
        name, lambda _: maximal_slices(context.run), Aim.BOUND, WEIGHTS.maximal_submatrices, is_awaited=True
    )


def _solver_time_limit(context: PartContext) -> float:
    """Return the seconds that one pricing by a solver may take."""
    run = context.run
    if run.config.iterations and not _suits_overlap_search(run):
        return math.inf  # A counted run has no clock.
    return context.pricing_time_limit


def list_branch_and_price_kernels(run: Run) -> list[str]:
    """Return the kernels that exact pricing and the work at the root call."""
    problem = run.problem
    kernels: list[str] = []
    if can_enumerate(run):
        kernels += list_pricing_kernels(problem.pricing(problem.weights))
    if problem.needs_solver or not problem.is_one_pricing:
        kernels.append("run_tabu_search")
        if problem.is_additive and problem.k <= GAP_CLOSING.max_enumeration_k:
            kernels.append("search_tuples")
    return kernels


def _branch_and_price_weight(run: Run) -> float:
    if run.problem.is_additive or run.problem.k == 1:
        return WEIGHTS.branch_and_price
    return WEIGHTS.branch_and_price_with_overlap


def _build_branch_and_price(name: str, context: PartContext) -> Iterator[Part]:
    run = context.run
    pricing_time_limit = _solver_time_limit(context)
    is_awaited = pricing_time_limit == math.inf and not suits_search(run)

    def start(failures: int) -> Iterator[None]:
        return exact_slices(run, pricing_time_limit)

    if is_awaited or is_within_reach(run):
        yield Part(
            name,
            start,
            Aim.BOUND,
            _branch_and_price_weight(run),
            kernels=list_branch_and_price_kernels(run),
            is_awaited=is_awaited,
        )


def _build_workers(name: str, context: PartContext) -> Iterator[Part]:
    weight = WEIGHTS.worker if suits_search(context.run) else WEIGHTS.worker_for_other_proofs
    return build_worker_parts(name, context, weight)


def build_worker_parts(name: str, context: PartContext, weight: float) -> Iterator[Part]:
    """Yield a part for each further thread, in which it joins the search of a proof."""
    worker_pool = context.run.worker_pool
    worker_pool.size = context.threads
    for _ in range(context.threads - 1):
        yield Part(name, lambda _: worker_pool.slices(), Aim.HELP, weight, worker_pool.is_wanted)


class PartKind(NamedTuple):
    """One kind of part: its name, the test of whether it applies, and the function that builds its copies."""

    name: str
    suits: Callable[[Run], bool]
    build: Callable[[str, PartContext], Iterator[Part]]


#: All kinds of parts, in the order of their first turns.
PART_KINDS = (
    PartKind("construction", suits_search, _build_construction),
    PartKind("greedy-start", _suits_overlap_search, _build_greedy_start),
    PartKind("exhaustive-search", is_tiny, _build_exhaustive_search),
    PartKind("maximal-submatrices", _suits_maximal_submatrices, _build_maximal_submatrices),
    PartKind("local-search", suits_search, _build_local_search),
    PartKind("overlap-search", _suits_overlap_search, _build_overlap_search),
    PartKind("low-rank", _suits_low_rank, _build_low_rank),
    PartKind("windows", _suits_windows, _build_windows),
    PartKind("annealing", _suits_annealing, _build_annealing),
    PartKind("sparse-annealing", _suits_sparse_annealing, _build_sparse_annealing),
    PartKind("overlap-proof", can_prove_covers, _build_overlap_proof),
    PartKind("branch-and-price", _suits_every_problem, _build_branch_and_price),
    PartKind("workers", _suits_every_problem, _build_workers),
)


def build_parts(context: PartContext, kinds: Sequence[PartKind]) -> list[Part]:
    """Return all parts of these ``kinds`` that the settings select and that apply to the problem."""
    run = context.run
    parts: list[Part] = []
    for kind in kinds:
        if _is_selected(run, kind.name) and kind.suits(run):
            parts.extend(kind.build(kind.name, context))
    _insert_kernel_request(parts)
    return parts


def _is_selected(run: Run, name: str) -> bool:
    if run.config.method == "bnp" and name in PART_GROUPS["exact"]:
        return True  # That method always works on its proof.
    return selects_part(run.config.parts, name)


def _insert_kernel_request(parts: list[Part]) -> None:
    """Add the part that asks for all kernels, before the first part that needs one.

    The parts before that often leave little to do, and then no kernel is loaded.
    """
    kernels = [kernel for part in parts for kernel in part.kernels]
    if not kernels:
        return

    def start(failures: int) -> Iterator[None]:
        kernel_loader.request(*kernels)
        yield from ()

    position = next(index for index, part in enumerate(parts) if part.kernels)
    parts.insert(position, Part("kernels", start, Aim.SETUP, WEIGHTS.kernels, runs_alone=True))
