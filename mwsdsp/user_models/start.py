"""Taking over solutions that were found without the user's models, as far as those allow them."""

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import create_master
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.support.registry import find_complete_stage
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.user_models.formulation_milp import FormulationMilp
from mwsdsp.user_models.problem import as_modelled


def adopt(run: Run, blocks: list[Block], source: str) -> None:
    """Offer those of the ``blocks`` that the user's models allow. They must keep the rules together."""
    problem = as_modelled(run.problem)
    if problem.formulation:
        FormulationMilp(run).offer_if_feasible(blocks, source)
        return
    for block in blocks:
        if not (problem.knows_each or problem.allows(block)):
            _ask_pricing(run, block)
    allowed = [block for block in blocks if problem.allows(block)]
    if problem.allows_together(allowed):
        run.offer(allowed, source)
    else:
        master = create_master(run, Pool(problem, allowed))
        master.solve_integer(run.deadline.within(BUDGETS.heuristic_call_seconds))


def _ask_pricing(run: Run, block: Block) -> None:
    """Price a matrix in which only ``block`` beats the threshold. If it is returned, it is allowed."""
    problem = run.problem
    cell_profit = problem.largest + 2 * sum(np.abs(costs).max() for costs in problem.line_costs)
    profits = np.full(problem.shape, -np.inf)
    profits[block.cells] = cell_profit
    threshold = problem.pricing(profits).profit(block) - problem.largest / 2
    stages = None
    if not run.hooks.pricer:
        stages = [find_complete_stage(run.config.pricing.stages or ())]
    deadline = run.deadline.within(BUDGETS.heuristic_call_seconds)
    StagedPricer(run, stages).price(problem.pricing(profits, threshold=threshold, deadline=deadline))


def fall_back(run: Run) -> None:
    """Search in the time that a method has left, until there is a submatrix."""
    from mwsdsp.user_models.search.fix_and_optimise import FixAndOptimise

    problem = as_modelled(run.problem)
    can_choose_lines = problem.knows_together and (problem.knows_each or problem.minizinc)
    if run.is_over or not can_choose_lines:
        return
    deadline = run.deadline
    if not run.config.time_limit:
        deadline = deadline.within(BUDGETS.heuristic_call_seconds)
    search = FixAndOptimise(run, 0)
    # Where the empty answer is allowed it may be the best, so only what ends by itself is tried.
    slices = search.find_first_answer() if problem.allows_empty else search.slices()
    for _ in slices:
        if run.solution or run.is_over or deadline.expired():
            return
