"""Overlapping submatrices where no cell loses, and some are forbidden, as in role mining.

A larger submatrix is then never worse, so only the maximal ones matter. If they are few, they are listed, and
a solver chooses among them: first the fewest that cover everything, and if those are too many, the best K.
"""

from collections.abc import Generator, Iterator

import numpy as np
from scipy import sparse

from mwsdsp.backends.linear import Outcome
from mwsdsp.backends.program import Program
from mwsdsp.blocks import Block, Mask, unpack_sets
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import GAP_CLOSING
from mwsdsp.tuning.schedules import BUDGETS

SOURCE = "maximal-submatrices"

#: One call of the solver may take this share of the time left.
CALL_SHARE = 0.5

#: While a cover has too many blocks, one in so many of the surplus is dropped at a time.
SURPLUS_PER_DROP = 4


def _list_maximal_sets(allowed: Mask) -> Generator[None, None, tuple[Mask, bool]]:
    """Return the columns of the maximal blocks, which are the intersections of rows, and if that is all."""
    packed = np.packbits(allowed, axis=1)
    byte_count = packed.shape[1]
    # Each set is the bits of one integer, so that & intersects two sets.
    distinct_rows = list(dict.fromkeys(int.from_bytes(row.tobytes()) for row in packed))
    codes = set(distinct_rows)
    work = 0
    for row in distinct_rows:
        if len(codes) > GAP_CLOSING.max_maximal_blocks:
            break
        codes |= {row & code for code in codes}
        work += len(codes)
        if work > GAP_CLOSING.intersections_per_slice:
            work = 0
            yield
    is_complete = len(codes) <= GAP_CLOSING.max_maximal_blocks
    content = b"".join(code.to_bytes(byte_count) for code in sorted(codes - {0}))
    packed_sets = np.frombuffer(content, np.uint8).reshape(-1, byte_count)
    return unpack_sets(packed_sets, allowed.shape[1]), is_complete


def _is_subset(first: Mask, second: Mask) -> Mask:
    """Return, for each set of the ``first`` and each of the ``second``, if the one lies within the other."""
    return np.asarray(first.astype(np.float32) @ ~second.T == 0)


def _drop_cells_implied_by_rows(allowed: Mask, wanted: Mask) -> Mask:
    """Drop each wanted cell that a smaller row wants too. A maximal block with that row has the larger."""
    is_subset = _is_subset(allowed, allowed)
    # Of two equal rows, the earlier counts as the smaller.
    is_earlier = np.tri(len(is_subset), k=-1, dtype=bool).T
    is_smaller = is_subset & (~is_subset.T | is_earlier)
    return wanted & (is_smaller.T.astype(np.float32) @ wanted == 0)


def _select_essential_cells(allowed: Mask, wanted: Mask) -> Mask:
    """Return the wanted cells that are not covered already by covering the others."""
    wanted = _drop_cells_implied_by_rows(allowed, wanted)
    return _drop_cells_implied_by_rows(allowed.T, wanted.T).T


def _find_smallest_cover(run: Run, rows: Mask, columns: Mask, cells: Mask) -> Mask:
    """Return which of these blocks make a smallest cover of the ``cells``; none if no cover was found."""
    cell_rows, cell_columns = np.nonzero(cells)
    covers = sparse.csr_array(rows.T)[cell_rows].multiply(sparse.csr_array(columns.T)[cell_columns])
    block_count = len(rows)
    # A program maximises under upper limits, so the set cover is stated with all signs turned.
    objective = -np.ones(block_count)
    constraints = -sparse.csr_array(covers, dtype=float)
    right_hand_sides = -np.ones(len(cell_rows))
    lower_bounds = np.zeros(block_count)
    upper_bounds = np.ones(block_count)
    is_integer = np.ones(block_count, bool)
    program = Program(objective, constraints, right_hand_sides, lower_bounds, upper_bounds, is_integer)

    def offer(outcome: Outcome) -> Mask:
        is_chosen = np.zeros(block_count, bool)
        if outcome.values:
            is_chosen = outcome.values["x"] > 0.5
        if is_chosen.sum() <= run.problem.k:
            run.offer(map(Block.where, rows[is_chosen], columns[is_chosen]), SOURCE)
        return is_chosen

    with run.timed("master", "cover"):
        return offer(run.solvers.mip.solve(program.task(), _call_deadline(run), offer))


def _call_deadline(run: Run) -> Deadline:
    if run.config.iterations:
        return run.deadline
    return run.deadline.share(CALL_SHARE).within(BUDGETS.covering_call_seconds)


def _reduce_to_k_blocks(run: Run, blocks: list[Block]) -> list[Block]:
    """Drop the blocks that add least to the others, again and again, until K are left."""
    weights = run.problem.weights
    cover_counts = np.zeros(run.problem.shape, np.int32)
    for block in blocks:
        cover_counts[block.cells] += 1
    while len(blocks) > run.problem.k:
        losses = [weights[block.cells].sum(where=cover_counts[block.cells] == 1) for block in blocks]
        drop_count = 1 + (len(blocks) - run.problem.k) // SURPLUS_PER_DROP
        for index in sorted(np.argsort(losses)[:drop_count], reverse=True):
            dropped = blocks.pop(index)
            cover_counts[dropped.cells] -= 1
    return blocks


def maximal_slices(run: Run) -> Iterator[None]:
    """Offer the best covers by maximal blocks, and prove the optimum if the master can take them all."""
    problem = run.problem
    rules = problem.rules
    allowed = problem.weights >= 0
    columns, is_complete = yield from _list_maximal_sets(allowed)
    rows = _is_subset(columns, allowed)
    keeps_sizes = rules.rows.admits(rows.sum(axis=1)) & rules.columns.admits(columns.sum(axis=1))
    rows = rows[keeps_sizes]
    columns = columns[keeps_sizes]
    yield
    coverable = rows.T.astype(np.float32) @ columns > 0
    cells = _select_essential_cells(allowed, coverable & (problem.weights > 0))
    if not cells.any():
        return
    is_chosen = _find_smallest_cover(run, rows, columns, cells)
    cover = list(map(Block.where, rows[is_chosen], columns[is_chosen]))
    run.offer(_reduce_to_k_blocks(run, cover), SOURCE)
    yield
    total_cells = rows.sum(axis=1) @ columns.sum(axis=1)
    if is_complete and total_cells <= GAP_CLOSING.max_covering_master_cells and not run.is_over:
        from mwsdsp.master.restricted import create_master  # Most covers are done before Pyomo is needed.

        master = create_master(run, Pool(problem, map(Block.where, rows, columns)))
        run.prove(master.solve_integer(_call_deadline(run)), SOURCE)
