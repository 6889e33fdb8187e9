"""The master's candidates and their overlap groups, equation (8) of the paper."""

import uuid
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mwsdsp.blocks import Block, Floats, Indices, memberships
from mwsdsp.problems.base import Problem


class Pool:
    """Distinct candidates, and a partition of the cells by which candidates cover them.

    Attributes
    ----------
    group_of
        Each cell's group, numbered from 0, or -1 where no candidate covers it.
    weights
        Each candidate's weight less its costs.
    identity, solved
        What a solver knows this pool by, and the numbers of candidates and groups in its last LP.
    group_sizes
        The number of cells in each group.
    """

    def __init__(self, problem: Problem, blocks: Iterable[Block] = ()) -> None:
        self._problem = problem
        self.identity, self.solved = uuid.uuid4(), (0, 0)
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
        before = len(self)
        for block in blocks:
            if block.size and block not in self and (value := self._problem.value(block)) > -np.inf:
                self._keys.add(block.key)
                self.blocks.append(block)
                self.weights.append(value)
                self._refine(block)
        return self.blocks[before:]

    def _refine(self, block: Block) -> None:
        """Split each group that the block covers in part. Only the block's own cells are touched."""
        old = self.group_of[block.cells] + 1  # Place 0 is for the cells that were uncovered.
        count = len(self.group_sizes)
        inside = np.bincount(old.ravel(), minlength=count + 1)
        split = (inside > 0) & (inside != np.append(-1, self.group_sizes))
        new = np.arange(-1, count, dtype=np.int32)
        new[split] = count + np.arange(split.sum())
        self.group_of[block.cells] = new[old]
        self.group_sizes = np.append(self.group_sizes - (inside * split)[1:], inside[split])

    def coverers(self, rows: Indices, columns: Indices) -> list[list[int]]:
        """For each of the given cells, the candidates that cover it."""
        in_rows, in_columns = memberships(self.blocks, self.group_of.shape)
        cells, candidates = np.nonzero(in_rows.T[rows] & in_columns.T[columns])
        ends = np.searchsorted(cells, np.arange(len(rows) + 1)).tolist()
        flat = candidates.tolist()
        return [flat[ends[index] : ends[index + 1]] for index in range(len(rows))]

    def groups(self) -> list[list[int]]:
        """For each group, its candidates."""
        sample = np.zeros(len(self.group_sizes) + 1, np.intp)
        sample[self.group_of.ravel()] = np.arange(self.group_of.size)
        return self.coverers(*np.divmod(sample[:-1], self.group_of.shape[1]))

    def spread(self, group_duals: Floats) -> Floats:
        """Give each cell an equal share of its group's dual."""
        return np.append(group_duals / self.group_sizes, 0.0)[self.group_of]
