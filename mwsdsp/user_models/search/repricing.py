"""The search for overlapping submatrices under a user's models."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.engine.run import Run
from mwsdsp.pricing.alternation import alternate
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import PRICING
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.user_models.problem import as_modelled


def _beside(run: Run, pricing: PricingProblem, blocks: Sequence[Block], start: Block | None) -> Block | None:
    """A block near ``start`` for the room that the master leaves. The last must also meet what it demands."""
    problem, solver = as_modelled(run.problem), run.solvers.mip
    together = problem.conditions.together
    room: Floats = together.limits - together.usage(blocks).sum(axis=1)
    is_kept = (room >= 0) | together.mentions.auxiliary | (len(blocks) + 1 == problem.k)
    repair = replace(problem.repair(pricing), together=replace(together, limits=room).subsystem(is_kept))
    if (start := start or next(iter(alternate(pricing).candidates), None)) is None:
        start = Block(*(pricing.rng.integers(count, size=1) for count in problem.shape))
    settings = pricing.deadline, PRICING.model_gap
    by_rows = repair.rows_for(solver, memberships([start], problem.shape)[1], *settings)
    by_columns = repair.columns_for(solver, by_rows.blocks or [start], *settings)
    again = repair.rows_for(solver, memberships(by_columns.blocks, problem.shape)[1], *settings)
    found = max(by_rows, by_columns, again, key=lambda each: each.value if each.blocks else -np.inf)
    return next(iter(found.blocks), None)


def reprice(run: Run) -> Iterator[None]:
    """For ever, take out a few submatrices, and price what is left for others.

    Under a master, it first mends each answer that was suggested, one submatrix after another.
    """
    problem, pricer, rng, mended = as_modelled(run.problem), StagedPricer(run), run.rng(15), None
    while True:
        kept = max(len(run.solution) - rng.geometric(0.5), 0)
        blocks, starts = [run.solution[place] for place in rng.permutation(len(run.solution))[:kept]], []
        if (
            problem.conditions.together
            and (latest := max(run.suggestions.copy(), key=problem.total, default=None)) is not mended
        ):
            blocks, starts, mended = [], sorted(latest or (), key=problem.value), latest
        while len(blocks) < problem.k:
            profits = problem.rules.without(problem.weights, blocks)
            turn = run.deadline.share(0.5 / problem.k).within(BUDGETS.heuristic_call_seconds)
            pricing = problem.pricing(profits, deadline=turn, rng=rng, threshold=problem.fees.block)
            if problem.conditions.together and problem.knows_each:
                block = _beside(run, pricing, blocks, starts.pop() if starts else None)
            else:
                block = next(iter(pricer.price(pricing).candidates), None)
            yield
            if block is None:
                break
            blocks.append(block)
            run.offer(blocks, "pricing")
