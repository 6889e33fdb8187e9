"""The master's candidates and their overlap groups, equation (8) of the paper."""

import uuid
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mwsdsp.blocks import Block, Floats, Indices, memberships
from mwsdsp.problems.base import Problem


class Pool:
    """A list of distinct candidates, and a partition of the cells by which candidates cover them.

    Attributes
    ----------
    group_of
        Each cell's group, numbered from 0, or -1 where no candidate covers it.
    weights
        Each candidate's weight less its costs.
    identity
        The key by which a solver knows this pool's LP again.
    last_lp_size
        The numbers of candidates and of groups in its last LP.
    group_sizes
        The number of cells in each group.
    """

    def __init__(self, problem: Problem, blocks: Iterable[Block] = ()) -> None:
        self._problem = problem
        self.identity = uuid.uuid4()
        self.last_lp_size = (0, 0)
        self.blocks: list[Block] = []
        self.weights: list[float] = []
        self._keys: set[tuple[bytes, bytes]] = set()
        self.group_of: NDArray[np.int32] = np.full(problem.shape, -1, np.int32)
        self.group_sizes: Indices = np.zeros(0, np.intp)
        self.extend(blocks)

    def __len__(self) -> int:
        return len(self.blocks)

    def __contains__(self, block: Block) -> bool:
        return block.key in self._keys

    def extend(self, blocks: Iterable[Block]) -> list[Block]:
        """Add the blocks that are new, not empty and not forbidden, and return them."""
        first_new = len(self)
        for block in blocks:
            if not block.size or block in self:
                continue
            value = self._problem.value(block)
            if value > -np.inf:
                self._keys.add(block.key)
                self.blocks.append(block)
                self.weights.append(value)
                self._split_groups(block)
        return self.blocks[first_new:]

    def _split_groups(self, block: Block) -> None:
        """Split each group that the block covers in part. Only the block's own cells are touched."""
        group_count = len(self.group_sizes)
        # The arrays below have an entry for the uncovered cells, and then one for each group.
        entries = self.group_of[block.cells] + 1
        covered_sizes = np.bincount(entries.ravel(), minlength=group_count + 1)
        # No count equals the -1, so cells that were uncovered always form a new group.
        is_split = (covered_sizes > 0) & (covered_sizes != np.append(-1, self.group_sizes))
        new_numbers = np.arange(-1, group_count, dtype=np.int32)
        new_numbers[is_split] = group_count + np.arange(is_split.sum())
        self.group_of[block.cells] = new_numbers[entries]
        moved_sizes = np.where(is_split, covered_sizes, 0)[1:]
        self.group_sizes = np.append(self.group_sizes - moved_sizes, covered_sizes[is_split])

    def list_covering_candidates(self, rows: Indices, columns: Indices) -> list[list[int]]:
        """Return, for each of the given cells, the candidates that cover it."""
        in_rows, in_columns = memberships(self.blocks, self.group_of.shape)
        cells, candidates = np.nonzero(in_rows.T[rows] & in_columns.T[columns])
        starts = np.searchsorted(cells, np.arange(len(rows) + 1)).tolist()
        all_candidates = candidates.tolist()
        return [all_candidates[starts[cell] : starts[cell + 1]] for cell in range(len(rows))]

    def groups(self) -> list[list[int]]:
        """Return, for each group, the candidates that cover it."""
        # Any one cell stands for its group. The extra entry at the end takes the uncovered cells.
        representatives = np.zeros(len(self.group_sizes) + 1, np.intp)
        representatives[self.group_of.ravel()] = np.arange(self.group_of.size)
        rows, columns = np.divmod(representatives[:-1], self.group_of.shape[1])
        return self.list_covering_candidates(rows, columns)

    def spread(self, group_duals: Floats) -> Floats:
        """Return the duals of the cells: an equal share of their group's dual, or 0 if they are uncovered."""
        return np.append(group_duals / self.group_sizes, 0.0)[self.group_of]
