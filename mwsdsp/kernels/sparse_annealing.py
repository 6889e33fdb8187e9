"""Compiled annealing of one submatrix in a matrix that is mostly 0, where a move touches few rows."""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Doubles, Flags, Integers
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.draws import uniform


class SparseBlock(NamedTuple):
    """One submatrix of a matrix whose column j has ``cells`` in the ``rows`` from ``starts[j]`` on.

    It has ``taken`` some columns, over which the rows have these ``sums``, less their cost.
    """

    starts: Integers
    rows: Integers
    cells: Doubles
    column_cost: float
    sums: Doubles
    taken: Flags
    best: Flags

    @classmethod
    def of(cls, matrix: np.ndarray, taken: np.ndarray, row_cost: float, column_cost: float) -> "SparseBlock":
        """The submatrix of a dense ``matrix`` that has ``taken`` these columns."""
        columns, rows = map(np.ascontiguousarray, np.nonzero(matrix.T))
        starts, sums = np.searchsorted(columns, np.arange(len(taken) + 1)), matrix @ taken - row_cost
        return cls(starts, rows, matrix[rows, columns], column_cost, sums, taken.copy(), taken.copy())


@kernel
def anneal_sparse(
    block: SparseBlock, rng: Integers, sweeps: int, first_heat: float, last_heat: float
) -> None:
    """Try to take or drop each column in turn, ``sweeps`` times, and note the best columns met."""
    value = record = 0.0
    for sweep in range(sweeps):
        heat = first_heat + (last_heat - first_heat) * sweep / sweeps
        for column in range(len(block.taken)):
            sign = -1.0 if block.taken[column] else 1.0
            change = -sign * block.column_cost
            for place in range(block.starts[column], block.starts[column + 1]):
                before = block.sums[block.rows[place]]
                change += max(before + sign * block.cells[place], 0.0) - max(before, 0.0)
            if change >= 0 or (change > -15 * heat and uniform(rng) < math.exp(change / heat)):
                for place in range(block.starts[column], block.starts[column + 1]):
                    block.sums[block.rows[place]] += sign * block.cells[place]
                block.taken[column] = sign > 0
                value += change
        if value > record:
            record = value
            for column in range(len(block.taken)):
                block.best[column] = block.taken[column]
