"""Solving the bare problem beside one under a user's models, for a first bound and first suggestions."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.exact.decomposition import exact_slices, is_within_reach
from mwsdsp.kernels import kernel_loader
from mwsdsp.problems.kinds import create_problem
from mwsdsp.search.greedy_starts import construct_greedily
from mwsdsp.search.iterated_local_search import IteratedLocalSearch, SharedSearchState
from mwsdsp.search.overlap_annealing import OverlapAnnealer
from mwsdsp.support.registry import selects_part
from mwsdsp.tuning.searches import LOCAL_SEARCH


def _bare_run(run: Run) -> Run:
    """The run of the problem without the models' constraints. It uses no solver that the user named."""
    problem = create_problem(run.problem.weights, run.problem.k, True, True, run.problem.rules)
    config = replace(run.config, verbose=0).updated({"pricing_stages": ("alternation", "enumeration")})
    bare = Run(problem, config, run.solvers, run.started, run.deadline)
    bare.worker_pool = run.worker_pool
    return bare


def _bare_search(bare: Run) -> Iterator[None]:
    yield from construct_greedily(bare, [], [], bare.rng(3))
    part = "local-search" if bare.problem.is_additive else "overlap-search"
    if selects_part(bare.config.parts, part) and kernel_loader.load(
        bare.deadline, "run_local_search" if bare.problem.is_additive else "anneal_covers"
    ):
        search = (IteratedLocalSearch if bare.problem.is_additive else OverlapAnnealer)(
            bare, SharedSearchState(), 0
        )
        yield from islice(search.slices(), LOCAL_SEARCH.warm_start_slices_per_block * bare.problem.k)


def relax(run: Run, pricing_time_limit: float) -> Iterator[None]:
    """Constraints only remove solutions. So the bare problem's bounds hold, and its answers may."""
    if run.problem.positive_sum <= 0:
        return
    bare, best = _bare_run(run), 0.0
    proves = selects_part(run.config.parts, "branch-and-price")
    proof = (
        exact_slices(bare, pricing_time_limit, branches=False)
        if proves and is_within_reach(bare)
        else iter(())
    )
    for slices in (_bare_search(bare), proof):
        for _ in slices:
            scale, bonus = bare.problem.scale, run.problem.max_bonus
            if bare.objective > best:
                best, blocks = bare.objective, list(map(bare.problem.lift, bare.solution))
                run.suggestions.append(blocks)
                run.offer(blocks, "search")
            run.prove(bare.upper_bound * scale + bonus, "bare-problem")
            if slices is proof and (bare.is_optimal or run.upper_bound < best * scale + bonus):
                return
            yield
    run.prove(bare.upper_bound * bare.problem.scale + run.problem.max_bonus, "bare-problem")
