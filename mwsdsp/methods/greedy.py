"""The greedy method, section 2.2 of the paper: solve an MSSP, forbid its cells, and repeat."""

import math

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.bounds.lagrangian import prove_by_prices
from mwsdsp.engine.run import Run
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.schedules import ALLOWED


def greedy_blocks(
    run: Run, pricer: StagedPricer, budget: Deadline, rng: np.random.Generator, is_hasty: bool = False
) -> list[Block]:
    """Find up to K blocks, giving each an even part of what is left of ``budget``.

    The budget limits the search for a better block. As in the paper, a step that has none yet goes on.
    If ``is_hasty``, only the first step, which gives a bound, tries to beat what the first stage finds.
    """
    problem = run.problem
    blocks: list[Block] = []
    while len(blocks) < problem.k and not run.over:
        seconds = budget.remaining() / (problem.k - len(blocks))
        step = budget.within(seconds if seconds < math.inf else ALLOWED.heuristic_call)
        profits = problem.rules.without(problem.weights, blocks)
        priced = pricer.price(
            run.problem.pricing(profits, deadline=step, rng=rng), thorough=not (is_hasty and blocks)
        )
        if not priced.candidates and priced.bound == math.inf:
            patience = run.deadline.within(2 * ALLOWED.heuristic_call)
            priced = pricer.price(run.problem.pricing(profits, deadline=patience, rng=rng))
        if not blocks and (problem.is_additive or problem.k == 1):  # Several blocks can share one loss.
            prove_by_prices(
                run, DualSolution(np.broadcast_to(0.0, problem.shape), priced.bound, run.problem.base_prices)
            )
        if not priced.candidates:
            break
        blocks.append(next(iter(priced.candidates)))
        run.offer(blocks, "greedy")
    return blocks


def greedy(run: Run) -> str:
    """Take the heaviest submatrix that is left, K times, and return the stop reason."""
    greedy_blocks(run, StagedPricer(run), run.deadline.share(0.9), run.rng())
    return "finished"
