"""The parts of the default method under a user's models, and their shares of the time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from mwsdsp.engine.run import MAX_FAILURES, Run
from mwsdsp.engine.scheduler import Part
from mwsdsp.engine.time_policy import Aim
from mwsdsp.exact.cover_search import can_prove_covers
from mwsdsp.exact.decomposition import exact_slices, is_within_reach
from mwsdsp.kernels import kernel_loader
from mwsdsp.methods.greedy import find_greedy_blocks
from mwsdsp.methods.parts import (
    GREEDY_STREAM,
    PartContext,
    PartKind,
    build_worker_parts,
    create_low_rank_part,
    create_overlap_proof_part,
    list_branch_and_price_kernels,
)
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.user_models.bare_problem import bare_problem_slices
from mwsdsp.user_models.compact_milp import COMPACT, compact_model_slices, has_at_most_nonzeros
from mwsdsp.user_models.pricing.row_subproblems import ROW_SUBPROBLEM_KERNELS
from mwsdsp.user_models.problem import as_modelled


@dataclass(frozen=True)
class PartWeights:
    """The shares of the time. Parts that want a core at once get it in the ratio of their weights."""

    #: A tiny compact model takes a moment and leaves nothing to do, so it goes before all others.
    tiny_compact_model: float = 100.0
    compact_model: float = 4.0
    #: The problem without the models gives the first bound and the first suggestions.
    bare: float = 4.0
    #: One copy of the search is the main one. The copies for further threads fill idle time.
    search: float = 4.0
    further_search: float = 0.3
    #: Where only the user's master can judge a solution, these find the allowed ones.
    variations: float = 16.0
    #: This bound knows nothing of the user's constraints.
    low_rank: float = 0.5
    #: A worker weighs as much as the proof that it works for.
    proof: float = 6.0


WEIGHTS = PartWeights()


def _has_restricting_pricer(run: Run) -> bool:
    return bool(run.hooks.pricer) and not run.problem.allows_every_block


def _find_pricing_time_limit(context: PartContext) -> float:
    """Return the seconds that one pricing by a solver may take. A solver may be all that can price."""
    run = context.run
    is_small = run.problem.weights.size <= PRICING.max_solver_cells
    if run.config.iterations or is_small or run.hooks.pricer:
        return math.inf
    return context.pricing_time_limit


def _suits_tiny_compact_model(run: Run) -> bool:
    return has_at_most_nonzeros(run, COMPACT.max_tiny_nonzeros)


def _suits_compact_model(run: Run) -> bool:
    return has_at_most_nonzeros(run, COMPACT.max_nonzeros)


def _build_tiny_compact_model(name: str, context: PartContext) -> Iterator[Part]:
    def start(failures: int) -> Iterator[None]:
        return compact_model_slices(context.run, [COMPACT.tiny_seconds])

    yield Part(name, start, Aim.BOUND, WEIGHTS.tiny_compact_model, runs_alone=True)


def _build_compact_model(name: str, context: PartContext) -> Iterator[Part]:
    def start(failures: int) -> Iterator[None]:
        return compact_model_slices(context.run, COMPACT.list_time_limits(context.run.config.time_limit))

    yield Part(name, start, Aim.BOUND, WEIGHTS.compact_model)


def _build_bare(name: str, context: PartContext) -> Iterator[Part]:
    time_limit = _find_pricing_time_limit(context)
    yield Part(name, lambda _: bare_problem_slices(context.run, time_limit), Aim.SETUP, WEIGHTS.bare)


def _build_search(name: str, context: PartContext) -> Iterator[Part]:
    from mwsdsp.user_models.search.fix_and_optimise import KERNELS, FixAndOptimise

    run = context.run

    def start(thread: int, failures: int) -> Iterator[None]:
        if run.config.iterations:
            kernel_loader.load(run.deadline, *KERNELS)
        random_stream = thread * MAX_FAILURES + failures
        return FixAndOptimise(run, random_stream).slices()

    yield Part(name, partial(start, 0), Aim.SOLUTION, WEIGHTS.search)
    for thread in range(1, context.threads):
        yield Part(name, partial(start, thread), Aim.SOLUTION, WEIGHTS.further_search)


def _build_variations(name: str, context: PartContext) -> Iterator[Part]:
    from mwsdsp.user_models.search.variations import vary

    yield Part(name, lambda _: vary(context.run), Aim.SOLUTION, WEIGHTS.variations)


def _build_low_rank(name: str, context: PartContext) -> Iterator[Part]:
    yield create_low_rank_part(name, context.run, WEIGHTS.low_rank)


def _build_overlap_proof(name: str, context: PartContext) -> Iterator[Part]:
    yield create_overlap_proof_part(name, context.run, is_awaited=False)


def _build_branch_and_price(name: str, context: PartContext) -> Iterator[Part]:
    run = context.run
    problem = as_modelled(run.problem)
    pricing_time_limit = _find_pricing_time_limit(context)
    is_awaited = pricing_time_limit == math.inf
    # Once the allowed column sets are enumerated, exact pricing may be within reach after all.
    if problem.allows_every_block and not (is_awaited or is_within_reach(run)):
        return

    def start(failures: int) -> Iterator[None]:
        if _has_restricting_pricer(run):
            deadline = run.deadline.share(BUDGETS.start_fraction)
            find_greedy_blocks(run, StagedPricer(run), deadline, run.rng(GREEDY_STREAM))
            yield
        if not problem.allows_every_block:
            kernels = kernel_loader.load(run.deadline, "screen", "list_sets")
            if kernels:
                problem.enumerate_column_sets(kernels)
        if is_awaited or is_within_reach(run):
            yield from exact_slices(run, pricing_time_limit)

    kernels = list_branch_and_price_kernels(run)
    if problem.auxiliary or problem.propagator:
        kernels += ROW_SUBPROBLEM_KERNELS
    yield Part(name, start, Aim.BOUND, WEIGHTS.proof, kernels=kernels, is_awaited=is_awaited)


#: All kinds of parts under a user's models, in the order of their first turns.
PART_KINDS = (
    PartKind("compact-model", _suits_tiny_compact_model, _build_tiny_compact_model),
    PartKind("bare", lambda run: True, _build_bare),
    PartKind("fix-and-optimise", lambda run: not _has_restricting_pricer(run), _build_search),
    PartKind("variations", lambda run: not as_modelled(run.problem).knows_together, _build_variations),
    PartKind("low-rank", lambda run: run.problem.has_rank_bound, _build_low_rank),
    PartKind("overlap-proof", can_prove_covers, _build_overlap_proof),
    PartKind("branch-and-price", lambda run: True, _build_branch_and_price),
    PartKind("compact-model", _suits_compact_model, _build_compact_model),
    PartKind("workers", lambda run: True, partial(build_worker_parts, weight=WEIGHTS.proof)),
)
