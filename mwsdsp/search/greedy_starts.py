"""The greedy starting solutions. They need only NumPy, so they are there before the compiled search is."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.pricing.alternation import alternate
from mwsdsp.problems.base import Problem
from mwsdsp.search.iterated_local_search import SharedSearchState
from mwsdsp.tuning.searches import LOCAL_SEARCH

#: The number of the stream of random numbers for greedy starts.
GREEDY_RANDOM_STREAM = 3


class _RankedBlock(NamedTuple):
    value: float
    block: Block


def construct_greedily(
    run: Run, kept: list[Block], known: list[Block], rng: np.random.Generator
) -> Iterator[None]:
    """Add to ``kept`` the heaviest blocks among the free cells, until there are K; yield after each batch.

    The best solution's blocks and the ``known`` ones compete with each batch, so that no good block is lost.
    The heaviest of them all replace the contents of ``known``.
    """
    problem = run.problem
    rules = problem.rules
    free_weights = rules.without(problem.weights, kept, np.float32)
    while len(kept) < problem.k:
        limit = LOCAL_SEARCH.greedy_candidates_per_block * problem.k
        pricing = run.problem.pricing(free_weights, limit=limit, deadline=run.deadline, rng=rng)
        ranked = _rank_blocks(problem, [*known, *run.solution, *alternate(pricing).candidates])
        known[:] = [candidate.block for candidate in ranked[: LOCAL_SEARCH.remembered_per_block * problem.k]]
        addable = _select_addable(problem, kept, ranked)
        if not addable or addable[0].value <= 0:
            return
        min_value = LOCAL_SEARCH.greedy_batch_fraction * addable[0].value
        heavy = [candidate.block for candidate in addable if candidate.value >= min_value]
        batch = rules.compatible(heavy, problem.shape, problem.k - len(kept))
        kept.extend(batch)
        rules.forbid(free_weights, batch)
        run.offer(kept, "starts")
        yield


def generate_greedy_starts(run: Run, shared: SharedSearchState) -> Iterator[None]:
    """Build a solution greedily. Then, for ever, rebuild the lighter or a random part of the best one."""
    rng = run.rng(GREEDY_RANDOM_STREAM)
    kept: list[Block] = []
    known: list[Block] = []
    while True:
        yield from construct_greedily(run, kept, known, rng)
        shared.starts.append(kept)
        yield
        ordered = sorted(run.solution, key=lambda block: -run.problem.value(block))
        if rng.random() < LOCAL_SEARCH.random_rebuild_probability:
            ordered = [ordered[index] for index in rng.permutation(len(ordered))]
        kept_count = rng.integers(max(1, len(ordered)))
        kept = ordered[:kept_count]


def _rank_blocks(problem: Problem, blocks: list[Block]) -> list[_RankedBlock]:
    """Return the distinct ``blocks`` that keep the rules, the most valuable first."""
    distinct = {block.key: block for block in blocks}
    ranked = []
    for block in distinct.values():
        if problem.rules.admits(block):
            ranked.append(_RankedBlock(problem.value(block), block))
    return sorted(ranked, key=lambda candidate: -candidate.value)


def _select_addable(problem: Problem, kept: list[Block], ranked: list[_RankedBlock]) -> list[_RankedBlock]:
    """Return those of the ``ranked`` blocks that conflict with none of the ``kept`` ones."""
    blocks = kept + [candidate.block for candidate in ranked]
    conflicts = problem.rules.clashes(blocks, problem.shape)
    conflicts_with_kept = conflicts[: len(kept), len(kept) :].any(axis=0)
    return [ranked[index] for index in np.flatnonzero(~conflicts_with_kept)]
