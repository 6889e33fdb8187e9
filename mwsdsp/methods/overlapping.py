"""The parts of `auto` and `bnp` where submatrices may overlap."""

import math
from collections.abc import Iterator

from mwsdsp.bounds.low_rank import low_rank_bound
from mwsdsp.engine.policy import Aim
from mwsdsp.engine.run import Run
from mwsdsp.engine.scheduling import Part, helping_parts, loading_part
from mwsdsp.exact.covers import CoverProof, can_prove_covers
from mwsdsp.exact.proof import exact_slices, is_within_reach
from mwsdsp.methods.greedy import greedy_blocks
from mwsdsp.pricing.posing import posed
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.search.coverer import Coverer
from mwsdsp.search.searcher import Exchange
from mwsdsp.tuning.schedules import ALLOWED


def _start(run: Run) -> Iterator[None]:
    greedy_blocks(run, StagedPricer(run, ["alternation"]), run.deadline, run.rng(3))
    yield from ()


def reprice(run: Run) -> Iterator[None]:
    """Search under a user's pricing: take out a few submatrices, and price what is left for others."""
    problem, pricer, rng = run.problem, StagedPricer(run), run.rng(15)
    while True:
        kept = max(len(run.solution) - rng.geometric(0.5), 0)
        blocks = [run.solution[place] for place in rng.permutation(len(run.solution))[:kept]]
        while len(blocks) < problem.k:
            profits, turn = (
                problem.rules.without(problem.weights, blocks),
                run.deadline.share(0.5 / problem.k),
            )
            priced = pricer.price(posed(run, profits, deadline=turn.within(ALLOWED.heuristic_call), rng=rng))
            yield
            if (block := next(iter(priced.candidates), None)) is None:
                break
            blocks.append(block)
            run.offer(blocks, "pricing")


def proving_parts(run: Run, lanes: int, patience: float) -> list[Part]:
    """The part that proves a small K, and one for each other lane to help it."""
    if not (can_prove_covers(run) and run.problem.positive_sum > 0):
        return []
    slices, is_awaited = CoverProof(run).slices(), patience == math.inf
    return [
        Part("exact", slices, Aim.BOUND, 6.0, needs_kernels=True, is_awaited=is_awaited),
        *helping_parts(run, lanes, 6.0),
    ]


def overlapping_parts(run: Run, lanes: int, patience: float) -> list[Part]:
    """A search for each lane, and the bounds. With no end to ``patience``, the proofs are awaited."""
    exchange = Exchange()
    parts = [Part("starts", _start(run), Aim.SOLUTION, 1.0)]
    parts += [
        Part("search", Coverer(run, exchange, lane).slices(), Aim.SOLUTION, 1.0, needs_kernels=True)
        for lane in range(lanes)
    ]
    parts += [Part("low-rank", low_rank_bound(run), Aim.BOUND, 0.2), *proving_parts(run, lanes, patience)]
    if is_within_reach(run) or patience == math.inf:
        weight = 12.0 if run.problem.k == 1 else 0.3  # Prices prove one submatrix, and weaken with each more.
        slices, is_awaited = exact_slices(run, patience), patience == math.inf
        parts.append(Part("exact", slices, Aim.BOUND, weight, needs_kernels=True, is_awaited=is_awaited))
    parts = [part for part in parts if part.name in run.config.parts or part.is_awaited]
    return [*parts[:1], loading_part(run), *parts[1:]]
