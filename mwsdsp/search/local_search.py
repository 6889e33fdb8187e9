"""The interface to the compiled local search, in terms of blocks instead of masks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Block, Floats, with_finite_weights
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.kernels.local_search_state import ResponseWorkspace, Side
from mwsdsp.kernels.random_numbers import create_random_state
from mwsdsp.rules import NO_RULES, Rules

#: The most blocks that are searched jointly. Their conflict graph has at most 1458 maximal independent sets.
MAX_JOINT_BLOCKS = 20


class SearchMatrix(NamedTuple):
    """The weights as the kernels read them: finite, in single precision, and stored both ways."""

    by_row: Floats
    by_column: Floats


def prepare_search_matrix(weights: Floats, rules: Rules = NO_RULES) -> SearchMatrix:
    """Return the ``weights`` in the form that the kernels read."""
    finite = with_finite_weights(weights, np.float32, deep=rules.min_rows > 1)
    return SearchMatrix(np.ascontiguousarray(finite), np.ascontiguousarray(finite.T))


class LocalSearch:
    """One run of the local search for up to ``block_count`` blocks. The ``start`` need not be disjoint."""

    def __init__(
        self,
        kernels: Kernels,
        matrix: SearchMatrix,
        block_count: int,
        start: Sequence[Block],
        rng: np.random.Generator,
        rules: Rules = NO_RULES,
    ) -> None:
        self._kernels = kernels
        self._matrix = matrix
        self._block_count = block_count
        self._rules = rules
        self._random_state = create_random_state(rng)
        self._row_masks = np.zeros(len(matrix.by_row), np.int32)
        self._column_masks = np.zeros(len(matrix.by_column), np.int32)
        for index, block in enumerate(start):
            self._row_masks[block.rows] |= 1 << index
            self._column_masks[block.columns] |= 1 << index

    def advance(
        self,
        rounds: int,
        first_temperature: float = 0.0,
        last_temperature: float = 0.0,
        cutoff: float = -math.inf,
    ) -> list[Block]:
        """Descend to a local optimum, then perturb and descend ``rounds`` times.

        Return the best solution on the way, or no blocks if that weighs less than ``cutoff``.
        """
        block_count = self._block_count
        rows = Side.create(self._matrix.by_row, self._row_masks, block_count, self._rules.rows)
        columns = Side.create(self._matrix.by_column, self._column_masks, block_count, self._rules.columns)
        longest_side = max(self._matrix.by_row.shape)
        workspace = ResponseWorkspace.empty(block_count, longest_side)
        new_masks = np.zeros(longest_side, np.int32)
        best_value = self._kernels.run_local_search(
            rows,
            columns,
            workspace,
            new_masks,
            self._random_state,
            rounds,
            first_temperature,
            last_temperature,
        )
        if best_value < cutoff:
            return []
        blocks = []
        for index in range(block_count):
            block = Block.where((rows.best_masks >> index) & 1, (columns.best_masks >> index) & 1)
            if block.size:
                blocks.append(block)
        return blocks
