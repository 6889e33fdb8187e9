"""The parts of `auto` and `bnp` under a user's models: relax, repair, improve, and prove."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

from mwsdsp.bounds.low_rank import low_rank_bound
from mwsdsp.engine.plugins import Plugins
from mwsdsp.engine.policy import Aim
from mwsdsp.engine.reduced import Problem
from mwsdsp.engine.run import Run
from mwsdsp.engine.scheduling import Part, helping_parts, loading_part, run_in_lanes, run_in_rounds
from mwsdsp.errors import SolverError
from mwsdsp.exact.proof import exact_slices, is_within_reach
from mwsdsp.kernels import loading
from mwsdsp.methods.greedy import greedy_blocks
from mwsdsp.methods.overlapping import proving_parts, reprice
from mwsdsp.pricing.stages import MOST_FAILURES, StagedPricer
from mwsdsp.search.coverer import Coverer
from mwsdsp.search.repairing import Repairer
from mwsdsp.search.searcher import Exchange, Searcher
from mwsdsp.search.solver_repair import SolverRepairer
from mwsdsp.search.starts import construct
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import ALLOWED
from mwsdsp.tuning.searches import SEARCH


def _bare_run(run: Run) -> Run:
    """The run of the problem without the models' constraints. It uses no solver that the user named."""
    problem = Problem.of(run.problem.weights, run.problem.k, True, True, run.problem.rules)
    config = replace(run.config, verbose=0).updated({"pricing_stages": ("alternation", "enumeration")})
    bare = Run(problem, config, run.solvers, Plugins(), run.started, run.deadline)
    bare.crew = run.crew
    return bare


def _bare_search(bare: Run) -> Iterator[None]:
    yield from construct(bare, [], [], bare.rng(3))
    if "search" in bare.config.parts and loading.load(bare.deadline):
        search = (Coverer if bare.problem.rules.overlap else Searcher)(bare, Exchange(), 0)
        yield from islice(search.slices(), SEARCH.warm_start_slices * bare.problem.k)


def _relax(run: Run, patience: float) -> Iterator[None]:
    """Constraints only remove solutions. So the bare problem's bounds hold, and its answers may."""
    if run.problem.positive_sum <= 0:
        return
    bare, best = _bare_run(run), 0.0
    proves = "exact" in run.config.parts
    proof = exact_slices(bare, patience, branches=False) if proves and is_within_reach(bare) else iter(())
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


def _prove(run: Run, patience: float) -> Iterator[None]:
    assert run.conditions
    if run.plugins.pricer and run.plugins.restricts:
        greedy_blocks(run, StagedPricer(run), run.deadline.share(ALLOWED.start_share), run.rng(3))
        yield
    if propagator := run.conditions.on_columns:
        run.menu = propagator.menu(PRICING.menu_size)
    if patience == math.inf or is_within_reach(run):
        yield from exact_slices(run, patience)


def _surviving(run: Run, name: str, start: Callable[[int], Iterator[None]]) -> Iterator[None]:
    """A part in which a solver fails starts again, a few times."""
    for attempt in range(MOST_FAILURES):
        try:
            yield from start(attempt)
            return
        except SolverError as error:
            run.fail(f"{name}: {error}")
            yield


def _search(run: Run, lane: int, attempt: int) -> Iterator[None]:
    return Repairer(run, lane * MOST_FAILURES + attempt).slices()


def _parts(run: Run, patience: float, lanes: int) -> list[Part]:
    conditions, wanted, began = run.conditions, run.config.parts, run.elapsed()
    assert conditions
    if run.problem.weights.size <= PRICING.most_solver_cells or run.plugins.pricer:
        patience = math.inf

    def part(name: str, start: Callable[[int], Iterator[None]], aim: Aim, weight: float, **more: Any) -> Part:
        return Part(name, _surviving(run, name, start), aim, weight, **more)

    def can_start() -> bool:
        return bool(run.suggestions) or loading.is_loaded()

    def has_searched() -> bool:
        return bool(run.suggestions) and (
            bool(run.config.iterations) or run.elapsed() > began + ALLOWED.search_before_solver
        )

    parts = [part("bare", lambda _: _relax(run, patience), Aim.BOUND, 4.0), loading_part(run)]
    if overlap := run.problem.rules.overlap:
        parts += [
            part("search", lambda _: reprice(run), Aim.SOLUTION, 6.0),
            *proving_parts(run, 1, ALLOWED.heuristic_call),
        ]
    elif "search" in wanted and not (run.plugins.pricer and run.plugins.restricts):
        for lane in range(lanes):
            parts.append(
                part(
                    "search",
                    partial(_search, run, lane),
                    Aim.SOLUTION,
                    0.3 if lane else 4.0,
                    is_due=can_start,
                )
            )
    if run.plugins.minizinc and not (conditions.knows_each or overlap):
        parts.append(
            part("solver", lambda _: SolverRepairer(run).slices(), Aim.SOLUTION, 16.0, is_due=has_searched)
        )
    if not conditions.knows_together:
        from mwsdsp.master.variations import vary

        parts.append(part("variations", lambda _: vary(run), Aim.SOLUTION, 16.0))
    if "low-rank" in wanted:
        parts.append(Part("low-rank", low_rank_bound(run), Aim.BOUND, 0.5))
    if "exact" in wanted or run.config.method == "bnp":
        settings = {"is_awaited": patience == math.inf, "needs_kernels": True}
        parts.append(part("exact", lambda _: _prove(run, patience), Aim.BOUND, 6.0, **settings))
    return [*parts, *helping_parts(run, lanes, 6.0)]


def under_models(run: Run, patience: float) -> str:
    """Share the cores among the parts. With no end to ``patience``, the proof is worked on until it ends."""
    if rounds := run.config.iterations:
        loading.load(run.deadline)
        return run_in_rounds(run, _parts(run, math.inf, 1), rounds)
    # A user's pricer need not expect two threads.
    lanes = 1 if run.plugins.pricer else run.config.threads or 1
    return run_in_lanes(run, _parts(run, patience, lanes), lanes)
