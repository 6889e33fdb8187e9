"""Overlapping submatrices where no cell loses, and some are forbidden, as in role mining.

A larger submatrix is then never worse, so only the maximal ones matter. If they are few, they are listed, and
a solver chooses among them: first the fewest that cover everything, and if those are too many, the best K.
"""

from collections.abc import Generator, Iterator

import numpy as np
from scipy import sparse

from mwsdsp.backends.linear import Outcome
from mwsdsp.backends.program import Program
from mwsdsp.blocks import Block, Mask, unpacked
from mwsdsp.engine.run import Run
from mwsdsp.master.pool import Pool
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.proofs import CLOSING
from mwsdsp.tuning.schedules import ALLOWED

SOURCE = "maximal-submatrices"


def _maximal_sets(allowed: Mask) -> Generator[None, None, tuple[Mask, bool]]:
    """The columns of the maximal blocks, which are the intersections of rows, and whether that is all."""
    packed, count = np.packbits(allowed, axis=1), allowed.shape[1]
    rows = list(dict.fromkeys(int.from_bytes(each.tobytes()) for each in packed))
    found, work = set(rows), 0
    for row in rows:
        if len(found) > CLOSING.most_maximal:
            break
        found |= {row & each for each in found}
        if (work := work + len(found)) > CLOSING.intersections_per_slice:
            work = 0
            yield
    sets = np.frombuffer(b"".join(each.to_bytes(packed.shape[1]) for each in sorted(found - {0})), np.uint8)
    return unpacked(sets.reshape(-1, packed.shape[1]), count), len(found) <= CLOSING.most_maximal


def _inside(first: Mask, second: Mask) -> Mask:
    """For each set of the ``first`` and each of the ``second``, whether the one lies within the other."""
    return np.asarray(first.astype(np.float32) @ ~second.T == 0)


def _essential(allowed: Mask, wanted: Mask) -> Mask:
    """The wanted cells that no other brings with it: what covers a smaller row covers a larger one."""
    for _ in range(2):
        within = _inside(allowed, allowed)
        is_smaller = within & (~within.T | np.tri(len(within), k=-1, dtype=bool).T)
        wanted = wanted & (is_smaller.T.astype(np.float32) @ wanted == 0)
        allowed, wanted = allowed.T, wanted.T
    return wanted


def _fewest(run: Run, rows: Mask, columns: Mask, cells: Mask) -> Mask:
    """Which of these blocks make a smallest cover of the ``cells``; none if not found."""
    at_rows, at_columns = np.nonzero(cells)
    covering = sparse.csr_array(rows.T)[at_rows].multiply(sparse.csr_array(columns.T)[at_columns])
    ones = np.ones(len(rows))
    program = Program(
        -ones, -sparse.csr_array(covering, dtype=float), -np.ones(len(at_rows)), 0 * ones, ones, ones > 0
    )

    def offer(outcome: Outcome) -> Mask:
        chosen = outcome.values["x"] > 0.5 if outcome.values else ones < 0
        if chosen.sum() <= run.problem.k:
            run.offer(map(Block.where, rows[chosen], columns[chosen]), SOURCE)
        return chosen

    with run.timed("master", "cover"):
        return offer(run.solvers.mip.solve(program.task(), _turn(run), offer))


def _turn(run: Run) -> Deadline:
    return run.deadline if run.config.iterations else run.deadline.share(0.5).within(ALLOWED.cover_call)


def _best_first(run: Run, blocks: list[Block]) -> list[Block]:
    """K of the ``blocks``: the one that adds least to the others goes, again and again."""
    weights, counts = run.problem.weights, np.zeros(run.problem.shape, np.int32)
    for block in blocks:
        counts[block.cells] += 1
    while len(blocks) > run.problem.k:
        losses = [weights[each.cells].sum(where=counts[each.cells] == 1) for each in blocks]
        for place in sorted(np.argsort(losses)[: 1 + (len(blocks) - run.problem.k) // 4], reverse=True):
            counts[blocks.pop(place).cells] -= 1
    return blocks


def maximal_slices(run: Run) -> Iterator[None]:
    """Offer the best covers by maximal blocks, and prove the optimum if the master can take them all."""
    problem = run.problem
    allowed = problem.weights >= 0
    columns, is_all = yield from _maximal_sets(allowed)
    rows = _inside(columns, allowed)
    is_fit = problem.rules.rows.admits(rows.sum(axis=1)) & problem.rules.columns.admits(columns.sum(axis=1))
    rows, columns = rows[is_fit], columns[is_fit]
    yield
    coverable = rows.T.astype(np.float32) @ columns > 0
    if not (cells := _essential(allowed, coverable & (problem.weights > 0))).any():
        return
    chosen = _fewest(run, rows, columns, cells)
    run.offer(_best_first(run, list(map(Block.where, rows[chosen], columns[chosen]))), SOURCE)
    yield
    if is_all and rows.sum(axis=1) @ columns.sum(axis=1) <= CLOSING.most_master_cells and not run.over:
        from mwsdsp.master.restricted import master_of  # Most covers are done before Pyomo is needed.

        run.prove(master_of(run, Pool(problem, map(Block.where, rows, columns))).combine(_turn(run)), SOURCE)
