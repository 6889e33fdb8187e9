"""Exact solving from start to end, as slices of work that `bnp` runs alone and `auto` among others.

The root work of `root` gets a head start. If that leaves a gap, the tree joins, and the two take turns.
"""

import math
from collections.abc import Generator, Iterator
from copy import copy
from itertools import islice

import numpy as np

from mwsdsp.blocks import Block, memberships
from mwsdsp.engine.run import Run
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.exact.exact_pricer import ExactPricer, enumerates
from mwsdsp.exact.root import root_slices
from mwsdsp.exact.single_submatrix import solve_single
from mwsdsp.pricing.alive import rows_die_quickly
from mwsdsp.pricing.dolls import least_work
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.tuning.proofs import CLOSING, PRICING


def is_within_reach(run: Run) -> bool:
    """Whether exact solving may well improve the bound."""
    rows, columns = run.problem.shape
    if run.problem.k == 1 and columns <= 200 and rows * columns <= 200_000:
        return True  # If one block dominates, the chord bound or the MIP solver can prove it.
    if (
        run.problem.k == 1
        and rows * columns <= PRICING.most_alive_cells
        and rows_die_quickly(run.problem.weights, run.problem.finite)
    ):
        return enumerates(run) or rows * columns <= PRICING.most_solver_cells
    if not enumerates(run):
        return rows * columns <= PRICING.most_solver_cells
    return (
        run.problem.menu is not None
        or least_work(rows, columns, run.problem.rules.max_columns) <= PRICING.most_slices
    )


def _in_turn(
    tree: Generator[None, None, str], root: Iterator[None], slices: int
) -> Generator[None, None, str]:
    """Alternate a round of the tree with so many ``slices`` until both are done, and say why it ended."""
    while True:
        try:
            next(tree)
        except StopIteration as end:
            yield from root
            return str(end.value)
        yield
        yield from islice(root, slices)


def _tree_stages(run: Run, exact_pricer: ExactPricer) -> list[str]:
    """The stages that price in the tree. Where enumeration does, the solver sees only links between rows."""
    stages = list(run.config.pricing.stages or ())
    if not exact_pricer.is_compiled:
        return stages
    if not is_within_reach(run) and "whole" in stages:
        return [name for name in stages if name != "enumeration"]
    if "alternation" in stages and not exact_pricer.is_cheap:
        return ["alternation", "enumeration", "whole"]
    return ["enumeration", "whole"]


def _neighbours(run: Run) -> list[Block]:
    """The best solution's blocks with one line changed. They tell the LP most of what its duals must keep."""
    problem = run.problem
    found: list[Block] = []
    for sides in zip(*memberships(run.solution, problem.shape), strict=True):
        lines = np.concatenate(sides) ^ np.eye(sum(problem.shape), dtype=bool)
        found += map(Block.where, *np.hsplit(lines, problem.shape[:1]))
    found = [block for block in found if problem.rules.admits(block) and problem.value(block) > 0]
    return list(filter(problem.allows, found[: CLOSING.small_pool_size]))


def exact_slices(run: Run, pricing_time_limit: float, branches: bool = True) -> Generator[None, None, str]:
    """Work towards a proof, and return why there is nothing more to do.

    ``pricing_time_limit`` is the seconds that one pricing in the tree or by a solver may take.
    """
    problem, exact_pricer = run.problem, ExactPricer(run, pricing_time_limit)
    is_single = run.problem.k == 1 and not (
        problem.has_own_master or (problem.needs_solver and exact_pricer.is_compiled)
    )
    if is_single or not run.objective:
        reason = yield from solve_single(run, exact_pricer, pricing_time_limit)
        if is_single or run.closed:
            return reason
    # The tree needs a solver for what ties rows.
    is_priceable = (
        not problem.needs_solver or run.hooks.pricer or run.problem.weights.size <= PRICING.most_solver_cells
    )
    branches = branches and problem.can_branch and bool(is_priceable)
    root: Iterator[None] = iter(())
    centre, known, search = None, [], None
    # Gradient steps never give exact duals, and K multiplies their error. A small LP does, and quickly.
    is_small = (
        problem.has_small_master
        and problem.k > CLOSING.most_k // 2
        and not problem.needs_solver
        and is_within_reach(run)
    )
    head_start = CLOSING.short_head_start if is_small else CLOSING.head_start
    if exact_pricer.stage in _tree_stages(run, exact_pricer) and not run.hooks.pricer:
        descent = DualDescent(run, exact_pricer)
        root = root_slices(run, exact_pricer, descent)
        for count, _ in enumerate(root):
            yield
            if branches and descent.best and (exact_pricer.is_cheap or is_small) and count >= head_start:
                break
        centre = descent.best
        if is_small and exact_pricer.is_compiled:
            known, search = [*descent.blocks(), *_neighbours(run)], copy(descent.working).price
    if (
        not problem.can_branch
        and centre
        and (run.problem.weights.size <= CLOSING.most_covered_cells or problem.is_additive)
    ):
        from mwsdsp.exact.submatrix_enumeration import close_with_all_blocks

        close_with_all_blocks(run, centre)
    if not branches or not (exact_pricer.is_cheap or is_small or pricing_time_limit == math.inf):
        return "stalled"  # A tree needs thousands of pricings.

    from mwsdsp.exact.tree import Tree  # Most small matrices are done before Pyomo is needed.

    stages = ["enumeration", "whole"] if search else _tree_stages(run, exact_pricer)
    tree = Tree(run, StagedPricer(run, stages, search), centre, pricing_time_limit, known)
    return (
        yield from _in_turn(
            tree.slices(), root, CLOSING.few_slices_per_round if is_small else CLOSING.slices_per_round
        )
    )
