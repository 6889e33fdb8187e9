"""Taking over solutions that were found without the user's models, as far as those allow them."""

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import create_master
from mwsdsp.methods.milp import offer_if_feasible
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.support.registry import find_complete_stage
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.user_models.search.fix_and_optimise import FixAndOptimise


def _ask_pricing(run: Run, block: Block) -> None:
    """Price a matrix in which nothing but ``block`` itself beats the threshold, so that it is vouched for."""
    problem, deadline = run.problem, run.deadline.within(BUDGETS.heuristic_call_seconds)
    each = problem.largest + 2 * sum(np.abs(costs).max() for costs in problem.line_costs)
    profits = np.full(problem.shape, -np.inf)
    profits[block.cells] = each
    threshold = run.problem.pricing(profits).profit(block) - problem.largest / 2
    stages = None if run.hooks.pricer else [find_complete_stage(run.config.pricing.stages or ())]
    StagedPricer(run, stages).price(run.problem.pricing(profits, threshold=threshold, deadline=deadline))


def adopt(run: Run, blocks: list[Block], source: str) -> None:
    """Offer those of the ``blocks`` that the user's models allow, which keep the rules together."""
    if (problem := run.problem).formulation:
        offer_if_feasible(run, blocks, source)
        return
    for block in () if problem.knows_each else blocks:
        if not problem.allows(block):
            _ask_pricing(run, block)
    blocks = list(filter(problem.allows, blocks))
    if problem.allows_together(blocks):
        run.offer(blocks, source)
    else:
        create_master(run, Pool(run.problem, blocks)).solve_integer(
            run.deadline.within(BUDGETS.heuristic_call_seconds)
        )


def fall_back(run: Run) -> None:
    """Look for a first answer in the time that a method has left, if it found no submatrix."""
    if run.is_over or not run.problem.knows_together:
        return
    for _ in FixAndOptimise(run, 0).find_first_answer():
        if run.is_over:
            return
