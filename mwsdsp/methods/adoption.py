"""Starting from an earlier solution, as far as the user's models allow it."""

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import Master
from mwsdsp.methods.milp import offer_if_feasible
from mwsdsp.pricing.posing import posed
from mwsdsp.pricing.stages import PATIENCE_SECONDS, StagedPricer


def _is_allowed(run: Run, pricer: StagedPricer, block: Block) -> bool:
    """Price a matrix in which nothing but ``block`` itself beats the threshold."""
    profits, deadline = np.full(run.problem.shape, -np.inf), run.deadline.within(PATIENCE_SECONDS)
    each = run.problem.largest + 2 * (run.problem.rules.row_cost + run.problem.rules.column_cost)
    profits[block.cells] = each
    threshold = each * block.size - run.problem.rules.cost(block) - run.problem.largest / 2
    found = pricer.price(posed(run, profits, threshold=threshold, deadline=deadline)).candidates
    return any(other.key == block.key for other in found)


def adopt(run: Run, blocks: list[Block], source: str) -> None:
    """Offer those of the ``blocks`` that the user's models allow, which keep the rules together."""
    if run.plugins.restricts:
        pricer = StagedPricer(run)
        blocks = [block for block in blocks if _is_allowed(run, pricer, block)]
    if run.plugins.formulation:
        offer_if_feasible(run, blocks, source)
    elif run.plugins.master:
        Master(run, Pool(run.problem, blocks)).combine(run.deadline.within(PATIENCE_SECONDS))
    else:
        run.offer(blocks, source)
