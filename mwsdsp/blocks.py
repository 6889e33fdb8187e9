"""Submatrices as the methods pass them around, and the arithmetic on weights that all of them share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

SLAB_CELLS = 2**16


@dataclass(frozen=True, eq=False)
class Block:
    """The cells where ``rows`` cross ``columns``. Any sequences of indices may be given."""

    rows: Indices
    columns: Indices

    def __post_init__(self) -> None:
        for side in ("rows", "columns"):
            indices = np.asarray(getattr(self, side), dtype=np.intp)
            if (indices[1:] <= indices[:-1]).any():
                indices = np.unique(indices)
            object.__setattr__(self, side, indices)

    @classmethod
    def where(cls, rows: NDArray[Any], columns: NDArray[Any]) -> "Block":
        """The block of two membership vectors."""
        return cls(np.flatnonzero(rows), np.flatnonzero(columns))

    @property
    def cells(self) -> tuple[Indices, Indices]:
        """An index that selects the block in a matrix."""
        return self.rows[:, None], self.columns

    @property
    def size(self) -> int:
        """The number of cells; 0 if it has no rows or no columns."""
        return len(self.rows) * len(self.columns)

    @property
    def key(self) -> tuple[bytes, bytes]:
        """Equal for equal blocks."""
        return self.rows.tobytes(), self.columns.tobytes()

    def weight(self, weights: Floats) -> float:
        """The sum of its cells in ``weights``."""
        return float(weights[self.cells].sum())

    def trimmed(
        self, weights: Floats, costs: tuple[float, float] = (0, 0), least: tuple[int, int] = (0, 0)
    ) -> "Block":
        """The block without the rows and columns that do not pay their ``costs``, down to the ``least``."""
        rows, columns, inside = self.rows, self.columns, weights[self.cells]

        def paying(side: int) -> Mask:
            gains = inside.sum(axis=1 - side) - costs[side]
            return best_lines(gains[None], min(least[side], len(gains)), None)[0]

        while True:
            if not (keep := paying(0)).all():
                rows, inside = rows[keep], inside[keep]
            elif not (keep := paying(1)).all():
                columns, inside = columns[keep], inside[:, keep]
            else:
                return Block(rows, columns)

    def transposed(self) -> "Block":
        """The same cells in the transposed matrix."""
        return Block(self.columns, self.rows)


def best_lines(gains: Floats, least: int, most: int | None) -> Mask:
    """For each line of ``gains``, the ``least`` to ``most`` entries with the largest sum."""
    taken = gains > 0
    if least > 0 or most is not None:
        counts = taken.sum(axis=1)
        for count, wrong in ((least, counts < least), (most, counts > (most or np.inf))):
            if count and wrong.any():
                best = np.argpartition(-gains[wrong], count - 1, axis=1)[:, :count]
                taken[wrong] = False
                taken[np.flatnonzero(wrong)[:, None], best] = True
    return taken


def memberships(blocks: Sequence[Block], shape: tuple[int, ...]) -> tuple[Mask, Mask]:
    """For each block, which rows and which columns it holds."""
    rows, columns = np.zeros((len(blocks), shape[0]), bool), np.zeros((len(blocks), shape[1]), bool)
    for index, block in enumerate(blocks):
        rows[index, block.rows] = columns[index, block.columns] = True
    return rows, columns


def overlaps(
    blocks: Sequence[Block], shape: tuple[int, ...], lines: tuple[bool, bool] = (False, False)
) -> Mask:
    """For each pair of different blocks, whether they share a cell; or a row or column, as ``lines`` say."""
    rows, columns = (side.astype(np.float32) for side in memberships(blocks, shape))
    share_row, share_column = rows @ rows.T > 0, columns @ columns.T > 0
    shared = (share_row & share_column) | (share_row & lines[0]) | (share_column & lines[1])
    np.fill_diagonal(shared, False)
    return shared


def covers(
    blocks: Sequence[Block], shape: tuple[int, ...]
) -> Iterator[tuple[tuple[Indices, Indices], Floats]]:
    """For runs of the rows in use: their cells in the columns in use, and how often each is covered."""
    rows, columns = memberships(blocks, shape)
    in_rows, in_columns = np.flatnonzero(rows.any(axis=0)), np.flatnonzero(columns.any(axis=0))
    held = columns[:, in_columns].astype(np.float32)
    for run in row_runs(len(in_rows), len(in_columns)):
        part = in_rows[run]
        yield (part[:, None], in_columns), rows[:, part].T.astype(np.float32) @ held


def covered_weight(weights: Floats, blocks: Sequence[Block]) -> float:
    """The sum of the cells that at least one of the ``blocks`` covers."""
    return float(sum(weights[cells].sum(where=counts > 0) for cells, counts in covers(blocks, weights.shape)))


def disjoint_subset(blocks: Sequence[Block], clashes: Mask, limit: int) -> list[Block]:
    """Up to ``limit`` blocks, in their order, skipping each that clashes with one already taken."""
    taken: list[int] = []
    for index in range(len(blocks)):
        if len(taken) < limit and not clashes[index, taken].any():
            taken.append(index)
    return [blocks[index] for index in taken]


def unpacked(packed: NDArray[Any], count: int) -> Mask:
    """Sets of ``count`` lines, from the bits of `numpy.packbits`."""
    return np.unpackbits(packed, axis=1, count=count).view(bool)


def slabs(matrix: NDArray[Any]) -> list[slice]:
    """Runs of rows that stay in the processor's cache, and spare a large matrix its temporary copies."""
    return row_runs(*matrix.shape)


def row_runs(count: int, width: int) -> list[slice]:
    """The `slabs` of a matrix of this shape."""
    height = SLAB_CELLS // max(1, width) + 1
    return [slice(first, first + height) for first in range(0, count, height)]


def positive_sums(weights: Floats) -> tuple[Floats, Floats]:
    """The sum of the positive cells in each row, and in each column."""
    if np.isfortran(weights):
        return positive_sums(weights.T)[::-1]
    by_row, by_column = map(np.zeros, weights.shape)
    for part in slabs(weights):
        gains = np.maximum(weights[part], 0)
        by_row[part] = gains.sum(axis=1)
        by_column += gains.sum(axis=0)
    return by_row, by_column


def positive_sum(weights: Floats) -> float:
    """The sum of the positive cells, which no solution can exceed."""
    return float(positive_sums(weights)[0].sum())


def with_finite_weights(
    weights: Floats, dtype: DTypeLike | None = None, deep: bool = False, bonus: float = 0.0
) -> Floats:
    """Raise forbidden and hugely negative cells to a finite value that no row can afford.

    A row that holds such a cell sums to less than 0, so no optimal solution holds one and the optimum
    is unchanged. No weight falls, so a bound for the result is a bound for ``weights``. Where a rule can
    force a row on a submatrix, ``deep`` makes the cell outweigh the whole matrix, and any ``bonus`` on top.
    """
    gains = positive_sums(weights)[0]
    floor = -((np.full_like(gains, gains.sum()) if deep else gains) + bonus + (weights.max(initial=0) or 1))
    return np.maximum(weights, floor[:, None].astype(weights.dtype), out=np.empty_like(weights, dtype))


def rounding_error(shape: tuple[int, ...], magnitude: float) -> float:
    """More than the error of adding up a matrix's cells, row by row, whose sizes total ``magnitude``."""
    return 4 * float(np.finfo(float).eps) * (sum(shape) + 64) * magnitude
