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
from mwsdsp.exact.bit_sets import decode_sets
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.cover_search import CoverTree
from mwsdsp.kernels.doll_search import UNKNOWN_BOUND
from mwsdsp.kernels.intrinsics import LANES, MAX_OVERLAPPING_BLOCKS
from mwsdsp.pricing.relaxation import order_by_shared_gains
from mwsdsp.tuning.proofs import GAP_CLOSING
from mwsdsp.tuning.schedules import SLICE_WORK

#: The source of what the search of all columns finds and proves.
SOURCE = "russian-doll-search"

#: The source of the bound that adds up the optima of groups of columns.
GROUP_SOURCE = "column-groups"

#: The search takes at most so many columns, and so many rows, whose totals must fit into 32 bits.
MAX_COLUMNS = 1000
MAX_ROWS = 200_000

#: A row's gains may add up to this many units before they are rounded up, so that they fit into 16 bits.
MAX_ROW_UNITS = 30_000

#: Beyond the work for each row, a node costs as much as this many rows.
NODE_OVERHEAD = 100

#: No further doll is built once one has taken more than this many nodes for each way to assign the columns
#: before it.
MAX_NODES_PER_PREFIX = 2


def can_prove_covers(run: Run) -> bool:
    """Return whether `CoverProof` applies."""
    problem = run.problem
    is_small = min(problem.shape) <= MAX_COLUMNS and max(problem.shape) <= MAX_ROWS
    return (
        not problem.is_additive
        and 1 < problem.k <= MAX_OVERLAPPING_BLOCKS
        and is_small
        and problem.positive_sum > 0
    )


class CoverJob(ParallelTreeSearch[CoverTree]):
    """The search of all columns, split into about one branch for each of ``threads``.

    The function ``search`` does a slice of a tree above a cutoff.
    """

    def __init__(self, root: CoverTree, search: Callable[[CoverTree, int], None], threads: int) -> None:
        super().__init__(root, 0)
        self._search = search
        self._threads = threads

    def advance(self, branch: CoverTree) -> bool:
        """Split off a branch for a thread that has none, and do a slice of the rest."""
        if self.open_count < self._threads:
            other_branch = branch.split()
            if other_branch:
                self.add(other_branch)
        self._search(branch, self.cutoff)
        self.raise_cutoff(int(branch.cutoff[0]))
        return bool(branch.depth[0] >= 0)


class CoverProof:
    """The proof by Russian dolls, on weights rounded up to integers. The worker pool joins its last step.

    A list of dolls holds the optimum of each suffix of a range of columns. The longest suffix comes first,
    and the 0 of the empty one comes last.
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    def slices(self) -> Iterator[None]:
        """Prove bounds from ever larger groups, until one search of all columns is the cheapest way on."""
        self._round_weights_up()
        column_count = len(self._columns)
        dolls = [0]
        max_nodes = GAP_CLOSING.initial_group_nodes
        while True:
            is_ready = yield from self._extend_dolls(column_count, dolls, max_nodes)
            if is_ready:
                break
            yield from self._prove_by_groups(dolls, max_nodes)
            max_nodes *= GAP_CLOSING.group_nodes_growth
        padded_dolls = [UNKNOWN_BOUND] * column_count + dolls
        yield from self._search_all_columns(padded_dolls[-column_count:])

    def _round_weights_up(self) -> None:
        """Order the columns of the short side, and convert them to 16-bit integers."""
        problem = self._run.problem
        self._is_transposed = problem.shape[0] < problem.shape[1]
        weights = problem.weights.T if self._is_transposed else problem.weights
        gains = np.maximum(weights, 0)
        self._order = order_by_shared_gains(gains)
        self._unit = 2.0 ** math.ceil(math.log2(gains.sum(axis=1).max() / MAX_ROW_UNITS))
        self._weights = weights[:, self._order]
        units = np.ceil(np.maximum(self._weights, -MAX_ROW_UNITS * self._unit) / self._unit)
        padding_rows = -len(units) % LANES
        self._columns = np.pad(units.T, ((0, 0), (0, padding_rows))).astype(np.int16, order="C")
        node_cost = self._columns.shape[1] + NODE_OVERHEAD
        self._nodes_per_slice = int(SLICE_WORK.overlap_proof / node_cost / 2**problem.k) + 1

    def _advance(self, tree: CoverTree, stops_at_leaves: bool = False) -> int:
        """Do one slice of a search, and return the number of its nodes."""
        kernels = kernel_loader.load(self._run.deadline, "search_covers")
        if not kernels:
            return 0
        return int(kernels.search_covers(tree, stops_at_leaves, self._nodes_per_slice))

    def _create_tree(self, end: int, dolls: list[int], cutoff: int) -> CoverTree:
        """Return the root of a search over as many columns before ``end`` as there are ``dolls``."""
        return CoverTree.root(self._columns[end - len(dolls) : end], dolls, self._run.problem.k, cutoff)

    def _extend_dolls(self, end: int, dolls: list[int], max_nodes: int) -> Generator[None, None, bool]:
        """Put the optima of ever more columns before ``end`` in front of the ``dolls``.

        Return False once a doll has taken more than ``max_nodes``. Return True if all columns are done, or
        if a doll has come to cost more than trying all that the columns before it allow.
        """
        while len(dolls) <= end:
            tree = self._create_tree(end, dolls, dolls[0])
            nodes = 0
            while tree.depth[0] >= 0:
                nodes += self._advance(tree)
                yield
            dolls.insert(0, int(tree.cutoff[0]))
            columns_left = end + 1 - len(dolls)
            prefixes = 2 ** (self._run.problem.k * columns_left)
            if nodes // prefixes > MAX_NODES_PER_PREFIX:
                return True
            if nodes > max_nodes:
                return False
        return True

    def _prove_by_groups(self, dolls: list[int], max_nodes: int) -> Iterator[None]:
        """Split the columns that the ``dolls`` do not reach into groups, and prove the sum of all optima."""
        columns_left = len(self._columns) + 1 - len(dolls)
        bound = dolls[0]
        while columns_left:
            group_dolls = [0]
            yield from self._extend_dolls(columns_left, group_dolls, max_nodes)
            columns_left -= len(group_dolls) - 1
            bound += group_dolls[0]
        self._run.prove(bound * self._unit + self._run.problem.max_bonus, GROUP_SOURCE)

    def _search_all_columns(self, dolls: list[int]) -> Iterator[None]:
        """Search all columns for anything above the incumbent."""
        run = self._run
        job = CoverJob(self._create_tree(len(dolls), dolls, 0), self._search_slice, run.worker_pool.size)
        with run.worker_pool.posted(job):
            while not job.is_done():
                job.work_or_wait()
                yield
        run.prove(max(run.cutoff(), job.cutoff * self._unit + run.problem.max_bonus), SOURCE)

    def _search_slice(self, tree: CoverTree, cutoff: int) -> None:
        """Do a slice of the last search, and offer the solution at which it stops, if any."""
        run = self._run
        problem = run.problem
        incumbent_cutoff = math.floor((run.cutoff() - problem.max_bonus) / self._unit)
        tree.cutoff[0] = max(cutoff, incumbent_cutoff)
        is_leaf_a_solution = (
            problem.allows_every_block and problem.merges_rows and not problem.rules.binds_lines
        )
        self._advance(tree, stops_at_leaves=is_leaf_a_solution)
        is_at_leaf = tree.depth[0] == len(tree.masks)
        if is_at_leaf:
            sets = decode_sets(tree.masks[1:], problem.k).T
            run.offer(self._assign_rows(sets), SOURCE)

    def _assign_rows(self, sets: Mask) -> list[Block]:
        """Return the best solution with these sets of columns. Each row takes its best subset of them."""
        subsets = decode_sets(np.arange(2 ** len(sets)), len(sets))
        row_sums = [self._weights[:, union].sum(axis=1) for union in subsets @ sets]
        rows = subsets[np.argmax(row_sums, axis=0)].T
        columns = sets[:, np.argsort(self._order)]
        blocks = [block for block in map(Block.where, rows, columns) if block.size]
        if self._is_transposed:
            return [block.transposed() for block in blocks]
        return blocks
