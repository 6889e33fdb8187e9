"""The greedy method, section 2.2 of the paper: solve an MSSP, forbid its cells, and repeat."""

import math

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.bounds.lagrangian import prove_lagrangian_bound
from mwsdsp.engine.run import Run
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.schedules import BUDGETS

#: The steps share this much of the time. The rest is for a step that has found no block by then.
PLANNED_SHARE = 0.9


def long_call_deadline(run: Run) -> Deadline:
    """Return the deadline for a call that gets twice the time of one that only looks for a better block."""
    return run.deadline.within(2 * BUDGETS.heuristic_call_seconds)


def find_greedy_blocks(
    run: Run, pricer: StagedPricer, budget: Deadline, rng: np.random.Generator, is_quick: bool = False
) -> list[Block]:
    """Find up to K blocks, giving each an even part of what is left of ``budget``.

    The budget limits the search for a better block. As in the paper, a step that has none yet goes on.
    If ``is_quick``, only the first step, which gives a bound, tries to beat what the first stage finds.
    """
    problem = run.problem
    blocks: list[Block] = []
    while len(blocks) < problem.k and not run.is_over:
        is_first_step = not blocks
        seconds = budget.remaining() / (problem.k - len(blocks))
        if seconds == math.inf:
            seconds = BUDGETS.heuristic_call_seconds
        deadline = budget.within(seconds)
        profits = problem.rules.without(problem.weights, blocks)
        pricing = problem.pricing(profits, deadline=deadline, rng=rng)
        priced = pricer.price(pricing, thorough=is_first_step or not is_quick)
        if not priced.candidates and priced.bound == math.inf:
            priced = pricer.price(problem.pricing(profits, deadline=long_call_deadline(run), rng=rng))
        # With overlap, several blocks can share one loss, so K times the best block is no bound.
        if is_first_step and (problem.is_additive or problem.k == 1):
            zero_duals = np.broadcast_to(0.0, problem.shape)
            prove_lagrangian_bound(run, DualSolution(zero_duals, priced.bound, problem.base_prices))
        if not priced.candidates:
            break
        blocks.append(next(iter(priced.candidates)))
        run.offer(blocks, "greedy")
    return blocks


def greedy(run: Run) -> str:
    """Take the heaviest submatrix that is left, K times, and return the stop reason."""
    find_greedy_blocks(run, StagedPricer(run), run.deadline.share(PLANNED_SHARE), run.rng())
    return "finished"
