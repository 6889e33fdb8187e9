"""Closing the gap under any model, by giving the integer master every block that the duals leave open.

It is root enumeration for whole blocks. It asks nothing of the user's constraints, but blocks are many.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.blocks import Block, Floats, rounding_error
from mwsdsp.engine.run import Run
from mwsdsp.exact.exact_pricer import enumerates
from mwsdsp.master.pool import Pool
from mwsdsp.master.restricted import master_of
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.solver_models import ask_minizinc, is_affordable
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import CLOSING
from mwsdsp.tuning.schedules import ALLOWED

SOURCE = "submatrix-enumeration"


def _row_sets(sums: Floats, slack: float) -> Iterator[np.ndarray]:
    """Every set of rows whose sum is less than ``slack`` below that of the positive ones."""
    order = np.argsort(np.abs(sums), kind="stable")
    losses = np.abs(sums[order]).tolist()
    stack = [(0, slack, sums > 0)]
    while stack:
        first, left, rows = stack.pop()
        yield rows
        for place in range(first, len(losses)):
            if losses[place] >= left:
                break
            flipped = rows.copy()
            flipped[order[place]] ^= True
            stack.append((place + 1, left - losses[place], flipped))


def _listed_here(problem: PricingProblem) -> list[Block] | None:
    enumeration = Enumeration(problem, best_only=False)
    for _ in enumeration.slices():
        pass
    sets, _ = enumeration.found()
    if not enumeration.complete or len(sets) == problem.limit:
        return None
    blocks, tries = [], 0
    for columns, sums, constant in zip(sets, *problem.relaxed().responses(sets), strict=True):
        best = np.maximum(sums, 0).sum() - columns @ problem.column_prices + constant
        for rows in _row_sets(sums, best - problem.threshold):
            if problem.sizes.admits(block := Block.where(rows, columns)):
                blocks.append(block)
            if len(blocks) > problem.limit or (tries := tries + 1) > 20 * problem.limit:
                return None
    return blocks


def close_with_all_blocks(run: Run, dual_solution: DualSolution) -> None:
    """Prove the optimum if few enough blocks could be in a better solution."""
    problem, cutoff = run.problem, run.cutoff()
    size = float(np.abs(dual_solution.duals).sum()) + dual_solution.prices.size + problem.magnitude
    others = (problem.k - 1) * max(dual_solution.profit - dual_solution.prices.block, 0)
    floor = (
        cutoff
        - dual_solution.dual_constant
        - others
        + dual_solution.prices.block
        - rounding_error(problem.shape, 4 * problem.k * size)
    )
    deadline = run.deadline if run.config.iterations else run.deadline.share(0.5).within(ALLOWED.exact_call)
    fields = {"threshold": floor, "limit": CLOSING.most_blocks, "deadline": deadline}
    listing = problem.pricing_under(dual_solution, **fields)
    listing, blocks = replace(listing, needs_row=True), None
    if enumerates(run) and problem.knows_each:
        blocks = _listed_here(listing)
        if blocks:  # One that cannot be judged in time stays, and so keeps the bound valid.
            blocks = [block for block in blocks if problem.verdict(block) is not False]
    elif (
        isinstance(run.solvers.pricing, ConstraintSolver) and is_affordable(listing) and not run.hooks.pricer
    ):
        with run.timed("pricing", "listing"):
            rows, columns, bound = ask_minizinc(run, listing, listing=True)
        blocks = list(map(Block.where, rows, columns)) if bound < np.inf else None
        problem.mark_allowed(blocks or ())
    if blocks is not None:
        master = master_of(run, Pool(problem, [*run.solution, *blocks]))
        run.prove(max(master.combine(deadline), cutoff), SOURCE)
        run.record_round(None, len(blocks), "listing")
