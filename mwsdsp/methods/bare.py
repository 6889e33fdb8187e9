"""Solving the bare problem beside one under a user's models, for a first bound and first suggestions."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from mwsdsp.engine.run import Run
from mwsdsp.exact.decomposition import exact_slices, is_within_reach
from mwsdsp.kernels import loading
from mwsdsp.problems.kinds import problem_of
from mwsdsp.search.coverer import Coverer
from mwsdsp.search.searcher import Exchange, Searcher
from mwsdsp.search.starts import construct
from mwsdsp.tuning.searches import SEARCH


def _bare_run(run: Run) -> Run:
    """The run of the problem without the models' constraints. It uses no solver that the user named."""
    problem = problem_of(run.problem.weights, run.problem.k, True, True, run.problem.rules)
    config = replace(run.config, verbose=0).updated({"pricing_stages": ("alternation", "enumeration")})
    bare = Run(problem, config, run.solvers, run.started, run.deadline)
    bare.worker_pool = run.worker_pool
    return bare


def _bare_search(bare: Run) -> Iterator[None]:
    yield from construct(bare, [], [], bare.rng(3))
    if "search" in bare.config.parts and loading.load(
        bare.deadline, "iterate" if bare.problem.is_additive else "cover"
    ):
        search = (Searcher if bare.problem.is_additive else Coverer)(bare, Exchange(), 0)
        yield from islice(search.slices(), SEARCH.warm_start_slices * bare.problem.k)


def relax(run: Run, pricing_time_limit: float) -> Iterator[None]:
    """Constraints only remove solutions. So the bare problem's bounds hold, and its answers may."""
    if run.problem.positive_sum <= 0:
        return
    bare, best = _bare_run(run), 0.0
    proves = "exact" in run.config.parts
    proof = (
        exact_slices(bare, pricing_time_limit, branches=False)
        if proves and is_within_reach(bare)
        else iter(())
    )
    for slices in (_bare_search(bare), proof):
        for _ in slices:
            scale, bonus = bare.problem.scale, run.problem.most_bonus
            if bare.objective > best:
                best, blocks = bare.objective, list(map(bare.problem.lift, bare.solution))
                run.suggestions.append(blocks)
                run.offer(blocks, "search")
            run.prove(bare.upper_bound * scale + bonus, "bare-problem")
            if slices is proof and (bare.closed or run.upper_bound < best * scale + bonus):
                return
            yield
    run.prove(bare.upper_bound * bare.problem.scale + run.problem.most_bonus, "bare-problem")
