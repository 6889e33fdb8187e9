"""Proofs for a few submatrices that may overlap.

Once the columns are given out, each row takes its best set of submatrices. So the value of two groups of
columns is at most the sum of their values. That prunes the search by Russian dolls, and it makes the optima
of groups add up to a bound. Limits, costs and models are left out, which can only raise the bound.
"""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np

from mwsdsp.blocks import Block, Mask
from mwsdsp.engine.parallel_search import ParallelTreeSearch
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.kernels.cover_search import CoverTree
from mwsdsp.kernels.doll_search import UNKNOWN
from mwsdsp.kernels.instructions import LANES, MOST_COVERS
from mwsdsp.pricing.relaxed import most_shared_first
from mwsdsp.tuning.proofs import CLOSING
from mwsdsp.tuning.schedules import SLICE

#: The source of what the search of all columns finds and proves.
SOURCE = "russian-doll-search"

#: The source of the bound that adds up the optima of groups of columns.
GROUP_SOURCE = "column-groups"

#: The most columns, and the most rows, whose totals must fit into 32 bits.
MOST_COLUMNS, MOST_ROWS = 1000, 200_000


#: What a row's gains may add up to, in 16 bits, before they are rounded up.
LARGEST = 30_000


def can_prove_covers(run: Run) -> bool:
    """Whether `CoverProof` applies."""
    problem = run.problem
    is_small = min(problem.shape) <= MOST_COLUMNS and max(problem.shape) <= MOST_ROWS
    return not problem.is_additive and 1 < problem.k <= MOST_COVERS and is_small and problem.positive_sum > 0


class CoverJob(ParallelTreeSearch[CoverTree]):
    """The search of all columns, in about a branch for each of ``threads``.

    ``search`` does a slice of a tree above a floor.
    """

    def __init__(self, root: CoverTree, search: Callable[[CoverTree, int], None], threads: int) -> None:
        super().__init__(root, 0)
        self._search, self._threads = search, threads

    def advance(self, branch: CoverTree) -> bool:
        """Leave a part for a thread that has none, and do a slice of the rest."""
        if self.open_count < self._threads and (other := branch.split()):
            self.add(other)
        self._search(branch, self.floor)
        self.raise_floor(int(branch.floor[0]))
        return bool(branch.depth[0] >= 0)


class CoverProof:
    """The search, on weights rounded up to whole units. The run's crew helps with its last step."""

    def __init__(self, run: Run) -> None:
        self._run = run

    def _round_up(self) -> None:
        problem = self._run.problem
        self._is_wide = problem.shape[0] < problem.shape[1]
        weights = problem.weights.T if self._is_wide else problem.weights
        self._order = most_shared_first(gains := np.maximum(weights, 0))
        self._unit = 2.0 ** math.ceil(math.log2(gains.sum(axis=1).max() / LARGEST))
        self._weights = weights[:, self._order]
        units = np.ceil(np.maximum(self._weights, -LARGEST * self._unit) / self._unit)
        self._columns = np.pad(units.T, ((0, 0), (0, -len(units) % LANES))).astype(np.int16, order="C")
        self._slice = int(SLICE.overlap_proof / (self._columns.shape[1] + 100) / 2**problem.k) + 1

    def _advance(self, tree: CoverTree, shows_leaves: bool = False) -> int:
        kernels = loading.load(self._run.deadline, "search_covers")
        return int(kernels.search_covers(tree, shows_leaves, self._slice)) if kernels else 0

    def _tree(self, end: int, dolls: list[int], floor: int) -> CoverTree:
        return CoverTree.root(self._columns[end - len(dolls) : end], dolls, self._run.problem.k, floor)

    def _extend(self, end: int, dolls: list[int], most_nodes: int) -> Generator[None, None, bool]:
        """Put the optima of ever more columns before ``end`` in front of the ``dolls``, until that is dear.

        Return whether a doll has come to cost more than trying all that the columns before it allow.
        """
        while len(dolls) <= end:
            tree, nodes = self._tree(end, dolls, dolls[0]), 0
            while tree.depth[0] >= 0:
                nodes += self._advance(tree)
                yield
            dolls.insert(0, int(tree.floor[0]))
            if nodes >> self._run.problem.k * (end + 1 - len(dolls)) > 2:
                return True
            if nodes > most_nodes:
                return False
        return True

    def slices(self) -> Iterator[None]:
        """Prove bounds from ever larger groups, until one search of all columns is the cheapest way on."""
        self._round_up()
        count, dolls, most_nodes = len(self._columns), [0], CLOSING.group_nodes
        while not (yield from self._extend(count, dolls, most_nodes)):
            end, bound = count + 1 - len(dolls), dolls[0]
            while end:
                yield from self._extend(end, group := [0], most_nodes)
                end, bound = end + 1 - len(group), bound + group[0]
            self._run.prove(bound * self._unit + self._run.problem.most_bonus, GROUP_SOURCE)
            most_nodes *= CLOSING.group_growth
        yield from self._finish(([UNKNOWN] * count + dolls)[-count:])

    def _finish(self, dolls: list[int]) -> Iterator[None]:
        """Search all columns for anything above the incumbent."""
        run = self._run
        job = CoverJob(self._tree(len(dolls), dolls, 0), self._search, run.worker_pool.size)
        with run.worker_pool.posted(job):
            while not job.is_done():
                job.lead()
                yield
        run.prove(max(run.cutoff(), job.floor * self._unit + run.problem.most_bonus), SOURCE)

    def _search(self, tree: CoverTree, floor: int) -> None:
        """Do a slice of the last search, and offer the solution at which it stops, if any."""
        run = self._run
        tree.floor[0] = max(floor, math.floor((run.cutoff() - run.problem.most_bonus) / self._unit))
        self._advance(tree, shows_leaves=run.problem.is_stock and not run.problem.rules.binds_lines)
        if tree.depth[0] == len(tree.masks):
            sets = tree.masks[1:] >> np.arange(run.problem.k)[:, None] & 1 > 0
            run.offer(self._completed(sets), SOURCE)

    def _completed(self, sets: Mask) -> list[Block]:
        """The best solution with these sets of columns."""
        choices = np.arange(2 ** len(sets))[:, None] >> np.arange(len(sets)) & 1 > 0
        chosen = np.argmax([self._weights[:, union].sum(axis=1) for union in choices @ sets], axis=0)
        blocks = map(Block.where, choices[chosen].T, sets[:, np.argsort(self._order)])
        return [block.transposed() if self._is_wide else block for block in blocks if block.size]
