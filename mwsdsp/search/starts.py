"""Solutions built greedily in NumPy alone, so that they are there before the compiled search is."""

from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.pricing.alternation import alternate
from mwsdsp.search.searcher import Exchange
from mwsdsp.tuning.searches import SEARCH


def construct(run: Run, kept: list[Block], known: list[Block], rng: np.random.Generator) -> Iterator[None]:
    """Add to ``kept`` the heaviest blocks among the free cells, until there are K; yield after each batch.

    The best solution's blocks and the ``known`` ones compete with each batch, so no lucky find is lost.
    """
    problem, rules = run.problem, run.problem.rules
    rest = rules.without(problem.weights, kept, np.float32)
    while len(kept) < problem.k:
        pricing = run.problem.pricing(rest, limit=4 * problem.k, deadline=run.deadline, rng=rng)
        blocks = {block.key: block for block in (*known, *run.solution, *alternate(pricing).candidates)}
        ranked = [(problem.value(block), block) for block in blocks.values() if rules.admits(block)]
        ranked.sort(key=lambda pair: -pair[0])
        known[:] = [block for _, block in ranked[: SEARCH.known_blocks * problem.k]]
        clashes = rules.clashes([*kept, *(block for _, block in ranked)], problem.shape)[
            : len(kept), len(kept) :
        ]
        found = [ranked[index] for index in np.flatnonzero(~clashes.any(axis=0))]
        if not found or found[0][0] <= 0:
            return
        heavy = [block for weight, block in found if weight >= SEARCH.close_enough * found[0][0]]
        kept += (new := rules.compatible(heavy, problem.shape, problem.k - len(kept)))
        rules.forbid(rest, new)
        run.offer(kept, "starts")
        yield


def starts(run: Run, exchange: Exchange) -> Iterator[None]:
    """Build a solution greedily. Then, for ever, rebuild the lighter or a random part of the best one."""
    rng = run.rng(3)
    kept: list[Block] = []
    known: list[Block] = []
    while True:
        yield from construct(run, kept, known, rng)
        exchange.seeds.append(kept)
        yield
        ranked = sorted(run.solution, key=lambda block: -run.problem.value(block))
        if rng.random() < 0.3:
            ranked = [ranked[index] for index in rng.permutation(len(ranked))]
        kept = ranked[: rng.integers(max(1, len(ranked)))]
