"""The compiled annealing of one block in a matrix that is mostly 0, where a move touches few rows."""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Doubles, Flags, Integers
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.random_numbers import draw_uniform

#: A move that loses more than this many temperatures is rejected without a random draw.
MAX_LOSS_IN_TEMPERATURES = 15


class SparseBlock(NamedTuple):
    """One block of a matrix in compressed sparse column form. Each row with a positive sum is in the block.

    Attributes
    ----------
    starts
        For each column, where its entries begin in ``rows`` and ``cells``.
    rows, cells
        The row and the weight of each nonzero entry.
    column_cost
        The cost that the block pays for each column.
    sums
        Each row's sum over the taken columns, less the cost of a row.
    taken, best
        Whether each column is in the block: now, and in the best block so far.
    """

    starts: Integers
    rows: Integers
    cells: Doubles
    column_cost: float
    sums: Doubles
    taken: Flags
    best: Flags

    @classmethod
    def from_dense(
        cls, matrix: np.ndarray, taken: np.ndarray, row_cost: float, column_cost: float
    ) -> "SparseBlock":
        """Return the block of a dense ``matrix`` that has ``taken`` these columns."""
        columns, rows = np.nonzero(matrix.T)
        return cls(
            starts=np.searchsorted(columns, np.arange(len(taken) + 1)),
            rows=np.ascontiguousarray(rows),
            cells=matrix[rows, columns],
            column_cost=column_cost,
            sums=matrix @ taken - row_cost,
            taken=taken.copy(),
            best=taken.copy(),
        )


@kernel
def anneal_sparse(
    block: SparseBlock, rng: Integers, sweeps: int, first_temperature: float, last_temperature: float
) -> None:
    """Try to take or drop each column in turn, ``sweeps`` times, and record the best columns."""
    improvement = 0.0
    best_improvement = 0.0
    for sweep in range(sweeps):
        temperature = first_temperature + (last_temperature - first_temperature) * sweep / sweeps
        min_change = -MAX_LOSS_IN_TEMPERATURES * temperature
        for column in range(len(block.taken)):
            sign = 1.0
            if block.taken[column]:
                sign = -1.0
            change = -sign * block.column_cost
            for entry in range(block.starts[column], block.starts[column + 1]):
                row_sum = block.sums[block.rows[entry]]
                change += max(row_sum + sign * block.cells[entry], 0.0) - max(row_sum, 0.0)
            if change >= 0 or (change > min_change and draw_uniform(rng) < math.exp(change / temperature)):
                for entry in range(block.starts[column], block.starts[column + 1]):
                    block.sums[block.rows[entry]] += sign * block.cells[entry]
                block.taken[column] = sign > 0
                improvement += change
        if improvement > best_improvement:
            best_improvement = improvement
            for column in range(len(block.taken)):
                block.best[column] = block.taken[column]
