"""Other candidates for a master that turns down those of pricing, for reasons that pricing cannot see."""

import numpy as np

from mwsdsp.blocks import Block, best_lines, memberships
from mwsdsp.master.pool import Pool
from mwsdsp.pricing.problem import PricingProblem

#: The variations that are tried in one round, and the most that are kept.
TRIES, KEPT = 400, 40


def variations(problem: PricingProblem, pool: Pool) -> list[Block]:
    """New blocks above the threshold: candidates with a few lines changed, and the other side chosen anew."""
    rng, shape = problem.rng, problem.profits.shape
    parents = [pool.blocks[index] for index in rng.integers(len(pool), size=TRIES // 2)] if len(pool) else []
    rows, columns = memberships(parents, shape)

    def varied(members: np.ndarray) -> np.ndarray:
        kept = rng.random(members.shape) < rng.uniform(0.4, 1, (len(members), 1))
        return members & kept | (rng.random(members.shape) < 0.5 / members.shape[1])

    found, rows = problem.completed(varied(columns)), varied(rows)
    if problem.menu is None:
        sums = rows @ problem.finite - problem.column_prices
        found += map(
            Block.where, rows, best_lines(sums, problem.sizes.min_columns, problem.sizes.max_columns)
        )
    new = [block for block in found if problem.sizes.admits(block) and block not in pool]
    return [block for block in new if problem.profit(block) > problem.threshold][:KEPT]
