"""Exact solving from start to end, as slices of work that `bnp` runs alone and `auto` among others.

The root work of `root` gets a head start. If that leaves a gap, the tree joins, and the two take turns.
"""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from copy import copy
from dataclasses import dataclass, field
from itertools import islice
from pkgutil import resolve_name

import numpy as np

from mwsdsp.blocks import Block, memberships
from mwsdsp.engine.run import Run
from mwsdsp.exact.dual_descent import DualDescent
from mwsdsp.exact.exact_pricer import ExactPricer, can_enumerate
from mwsdsp.exact.root import root_slices
from mwsdsp.exact.single_submatrix import solve_single
from mwsdsp.exact.tree_stages import select_stages_around_enumeration, select_stages_beyond_enumeration
from mwsdsp.pricing.dolls import estimate_min_doll_work
from mwsdsp.pricing.forbidden_cells import has_many_forbidden_cells
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.duals import DualSolution
from mwsdsp.problems.subproblem import Pricer
from mwsdsp.tuning.proofs import GAP_CLOSING, PRICING

#: Up to this size K = 1 is always tried: if one block dominates, the chord bound or a MIP solver proves it.
MAX_SINGLE_COLUMNS = 200
MAX_SINGLE_CELLS = 200_000


def is_within_reach(run: Run) -> bool:
    """Return whether exact solving may well improve the bound."""
    problem = run.problem
    rows, columns = problem.shape
    cells = rows * columns
    if problem.k == 1 and columns <= MAX_SINGLE_COLUMNS and cells <= MAX_SINGLE_CELLS:
        return True
    if not can_enumerate(run):
        return cells <= PRICING.max_solver_cells
    if (
        problem.k == 1
        and cells <= PRICING.max_forbidden_search_cells
        and has_many_forbidden_cells(problem.weights, problem.finite)
    ):
        return True
    if problem.has_few_column_sets:
        return True
    return estimate_min_doll_work(rows, columns, problem.rules.max_columns) <= PRICING.max_affordable_slices


@dataclass
class _RootState:
    """What the work at the root hands to the tree.

    Attributes
    ----------
    remaining_slices
        The work at the root that is not done yet.
    dual_solution
        The duals with the best proven bound, if there are any.
    candidates, heuristic
        For a small master: the candidates to start with, and a pricer that remembers good column sets.
    """

    remaining_slices: Iterator[None] = field(default_factory=lambda: iter(()))
    dual_solution: DualSolution | None = None
    candidates: list[Block] = field(default_factory=list)
    heuristic: Pricer | None = None


def exact_slices(run: Run, pricing_time_limit: float, branches: bool = True) -> Generator[None, None, str]:
    """Work towards a proof, and return why there is nothing more to do.

    ``pricing_time_limit`` is the seconds that one pricing in the tree or by a solver may take.
    """
    problem = run.problem
    exact_pricer = ExactPricer(run, pricing_time_limit)
    pricing_is_only_a_bound = problem.needs_solver and exact_pricer.is_compiled
    is_one_pricing = problem.is_one_pricing and not pricing_is_only_a_bound
    if is_one_pricing:
        return (yield from solve_single(run, exact_pricer, pricing_time_limit))
    if not run.objective:
        reason = yield from _seek_first_solution(run, exact_pricer, pricing_time_limit)
        if run.is_optimal:
            return reason

    may_branch = branches and problem.can_branch and _can_price_nodes(run)
    prefers_lp = _prefers_lp_to_descent(run)
    root = yield from _work_at_root(run, exact_pricer, may_branch, prefers_lp)
    may_list_blocks = problem.is_additive or problem.weights.size <= GAP_CLOSING.max_overlap_enumeration_cells
    if not problem.can_branch and root.dual_solution and may_list_blocks:
        from mwsdsp.exact.submatrix_enumeration import close_with_all_blocks

        close_with_all_blocks(run, root.dual_solution)
    # A tree needs thousands of pricings.
    is_tree_affordable = exact_pricer.is_cheap or prefers_lp or pricing_time_limit == math.inf
    if not (may_branch and is_tree_affordable):
        return "stalled"

    from mwsdsp.exact.tree import Tree  # Most small matrices are done before Pyomo is needed.

    stages = _select_tree_stages(run, exact_pricer, has_heuristic=root.heuristic is not None)
    pricer = StagedPricer(run, stages, root.heuristic)
    tree = Tree(run, pricer, root.dual_solution, pricing_time_limit, root.candidates)
    slices_per_round = (
        GAP_CLOSING.small_master_slices_per_round if prefers_lp else GAP_CLOSING.root_slices_per_round
    )
    return (yield from _interleave(tree.slices(), root.remaining_slices, slices_per_round))


def _seek_first_solution(
    run: Run, exact_pricer: ExactPricer, pricing_time_limit: float
) -> Generator[None, None, str]:
    """Price with no duals, which finds a solution or shows that no block pays. Return why that ended.

    A pass over enumerated sets costs as much as one under good duals, so it ends once there is a solution.
    """
    pricing = solve_single(run, exact_pricer, pricing_time_limit)
    if not run.problem.has_few_column_sets:
        return (yield from pricing)
    with closing(pricing):
        for _ in pricing:
            if run.objective:
                break
            yield
    return "finished"


def _can_price_nodes(run: Run) -> bool:
    """Return whether the nodes can be priced exactly. Constraints that tie rows need a solver for that."""
    problem = run.problem
    if run.hooks.pricer or not problem.needs_solver:
        return True
    return problem.weights.size <= PRICING.max_solver_cells


def _prefers_lp_to_descent(run: Run) -> bool:
    """Return whether the tree should start early, because the master is small and K is large.

    Gradient steps never give exact duals, and K multiplies their error. A small LP does, and quickly.
    """
    problem = run.problem
    has_large_k = problem.k > GAP_CLOSING.max_enumeration_k // 2
    return problem.has_small_master and has_large_k and not problem.needs_solver and is_within_reach(run)


def _work_at_root(
    run: Run, exact_pricer: ExactPricer, may_branch: bool, prefers_lp: bool
) -> Generator[None, None, _RootState]:
    """Work at the root until that is done, or until its head start is over and the tree can join."""
    root = _RootState()
    if run.hooks.pricer or exact_pricer.stage not in _select_tree_stages(run, exact_pricer):
        return root
    head_start = GAP_CLOSING.small_master_head_start if prefers_lp else GAP_CLOSING.root_head_start
    descent: DualDescent = resolve_name(run.problem.descent)(run, exact_pricer)
    root.remaining_slices = root_slices(run, exact_pricer, descent)
    for count, _ in enumerate(root.remaining_slices):
        yield
        can_tree_join = may_branch and descent.best and (exact_pricer.is_cheap or prefers_lp)
        if can_tree_join and count >= head_start:
            break
    root.dual_solution = descent.best
    if prefers_lp and exact_pricer.is_compiled:
        root.candidates = [*descent.best_blocks(), *_list_neighbours(run)]
        root.heuristic = copy(descent.working_set).price
    return root


def _select_tree_stages(run: Run, exact_pricer: ExactPricer, has_heuristic: bool = False) -> list[str]:
    """Return the stages that price in the tree. The root's own heuristic makes exact pricing rare."""
    configured = list(run.config.pricing.stages or ())
    if not exact_pricer.is_compiled:
        return configured
    if not has_heuristic and not is_within_reach(run):
        stages = select_stages_beyond_enumeration(configured)
        if stages is not None:
            return stages
    return select_stages_around_enumeration(configured, exact_pricer.is_cheap or has_heuristic)


def _list_neighbours(run: Run) -> list[Block]:
    """Return the best solution's blocks with one line changed.

    They tell the LP most of what its duals must keep.
    """
    problem = run.problem
    row_count, column_count = problem.shape
    neighbours: list[Block] = []
    solution_rows, solution_columns = memberships(run.solution, problem.shape)
    for rows, columns in zip(solution_rows, solution_columns, strict=True):
        flipped = np.concatenate([rows, columns]) ^ np.eye(row_count + column_count, dtype=bool)
        neighbours += map(Block.where, flipped[:, :row_count], flipped[:, row_count:])
    neighbours = [block for block in neighbours if problem.rules.admits(block) and problem.value(block) > 0]
    return [block for block in neighbours[: GAP_CLOSING.small_master_pool_size] if problem.allows(block)]


def _interleave(
    tree: Generator[None, None, str], root: Iterator[None], slices_per_round: int
) -> Generator[None, None, str]:
    """Alternate a round of the tree with slices at the root until both are done. Return the tree's reason."""
    while True:
        try:
            next(tree)
        except StopIteration as end:
            yield from root
            return str(end.value)
        yield
        yield from islice(root, slices_per_round)
