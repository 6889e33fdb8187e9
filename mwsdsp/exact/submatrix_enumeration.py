"""Submatrix enumeration, which gives the integer master every block that the duals leave open.

It is root enumeration for entire blocks. It asks nothing of the user's constraints, but blocks are many.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.blocks import Block, Floats, Mask, rounding_error
from mwsdsp.engine.run import Run
from mwsdsp.exact.exact_pricer import can_enumerate
from mwsdsp.exact.root_enumeration import min_useful_profit
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import create_master
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.solver_models import create_solver_models, is_affordable
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import GAP_CLOSING
from mwsdsp.tuning.schedules import BUDGETS

SOURCE = "submatrix-enumeration"

#: The listing and the integer master may take this share of the time left.
TIME_SHARE = 0.5

#: The listing gives up after trying so many sets of rows for each block that it may return.
MAX_TRIES_PER_BLOCK = 20


def _list_row_sets(row_sums: Floats, slack: float) -> Iterator[Mask]:
    """Yield every set of rows whose sum is less than ``slack`` below that of the positive rows."""
    order = np.argsort(np.abs(row_sums), kind="stable")
    losses = np.abs(row_sums[order]).tolist()
    # An entry holds the first position in that order that may still change, the slack left, and the rows.
    stack = [(0, slack, row_sums > 0)]
    while stack:
        first, slack_left, rows = stack.pop()
        yield rows
        for position in range(first, len(losses)):
            if losses[position] >= slack_left:
                break
            flipped = rows.copy()
            flipped[order[position]] ^= True
            stack.append((position + 1, slack_left - losses[position], flipped))


def _list_by_enumeration(pricing: PricingProblem) -> list[Block] | None:
    """Return all blocks above the threshold, or None if they are too many or the time runs out."""
    enumeration = Enumeration(pricing, best_only=False)
    for _ in enumeration.slices():
        pass
    sets, _ = enumeration.best_sets()
    if not enumeration.complete or len(sets) == pricing.limit:
        return None
    blocks = []
    tries = 0
    all_row_sums, constants = pricing.relaxed().responses(sets)
    for columns, row_sums, constant in zip(sets, all_row_sums, constants, strict=True):
        best_profit = np.maximum(row_sums, 0).sum() - columns @ pricing.column_prices + constant
        for rows in _list_row_sets(row_sums, best_profit - pricing.threshold):
            block = Block.where(rows, columns)
            if pricing.sizes.admits(block):
                blocks.append(block)
            tries += 1
            if len(blocks) > pricing.limit or tries > MAX_TRIES_PER_BLOCK * pricing.limit:
                return None
    return blocks


def _list_blocks(run: Run, pricing: PricingProblem) -> list[Block] | None:
    """Return all blocks above the threshold that may be allowed, or None if they cannot be listed."""
    problem = run.problem
    if can_enumerate(run) and problem.can_judge_blocks:
        blocks = _list_by_enumeration(pricing)
        if blocks is None:
            return None
        # A block that cannot be judged in time stays, and so keeps the bound valid.
        return [block for block in blocks if problem.verdict(block) is not False]
    if isinstance(run.solvers.pricing, ConstraintSolver) and is_affordable(pricing) and not run.hooks.pricer:
        with run.timed("pricing", "listing"):
            rows, columns, bound = create_solver_models(run).solve_in_minizinc(pricing, listing=True)
        if bound < np.inf:
            blocks = list(map(Block.where, rows, columns))
            problem.mark_allowed(blocks)
            return blocks
    return None


def close_with_all_blocks(run: Run, dual_solution: DualSolution) -> None:
    """Prove the optimum if few enough blocks could be in a better solution."""
    problem = run.problem
    cutoff = run.cutoff()
    magnitude = float(np.abs(dual_solution.duals).sum()) + dual_solution.prices.size + problem.magnitude
    error = rounding_error(problem.shape, 4 * problem.k * magnitude)
    threshold = min_useful_profit(dual_solution, problem.k, cutoff) - error
    deadline = run.deadline
    if not run.config.iterations:
        deadline = deadline.share(TIME_SHARE).within(BUDGETS.exact_call_seconds)
    pricing = problem.pricing_under(
        dual_solution, threshold=threshold, limit=GAP_CLOSING.max_enumerated_blocks, deadline=deadline
    )
    blocks = _list_blocks(run, replace(pricing, needs_row=True))
    if blocks is not None:
        master = create_master(run, Pool(problem, [*run.solution, *blocks]))
        run.prove(max(master.solve_integer(deadline), cutoff), SOURCE)
        run.record_round(None, len(blocks), "listing")
