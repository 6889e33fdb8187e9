"""Submatrices as the methods pass them around, and the arithmetic on weights that all of them share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

#: A slab is a run of rows with about this many cells, which stays in the processor's cache.
SLAB_CELLS = 2**16

#: The bound on the rounding error of a sum allows for so many operations beside its additions,
#: and is then multiplied by the safety factor.
EXTRA_OPERATIONS = 64
ROUNDING_SAFETY_FACTOR = 4


@dataclass(frozen=True, eq=False)
class Block:
    """A submatrix as the algorithms hold it: the cells where some rows cross some columns.

    Two blocks are compared by their `key`, and not with ``==``.

    Attributes
    ----------
    rows, columns
        The indices from 0, as sorted arrays without repeats. Any sequences of indices may be given.

    Examples
    --------
    >>> import numpy as np
    >>> from mwsdsp import Block
    >>> weights = np.array([[3.0, 2.0, -9.0], [1.0, 4.0, -9.0], [-9.0, -9.0, 5.0]])
    >>> block = Block(rows=[1, 0], columns=[0, 1, 2])
    >>> block.rows.tolist(), block.size, block.weight(weights)
    ([0, 1], 6, -8.0)
    >>> Block(rows=[0, 1, 2], columns=[0, 1]).trimmed(weights).rows.tolist()
    [0, 1]
    """

    rows: Indices
    columns: Indices

    def __post_init__(self) -> None:
        object.__setattr__(self, "rows", _sorted_indices(self.rows))
        object.__setattr__(self, "columns", _sorted_indices(self.columns))

    @classmethod
    def where(cls, rows: NDArray[Any], columns: NDArray[Any]) -> "Block":
        """Return the block of two membership vectors.

        Parameters
        ----------
        rows, columns
            A value for each row and each column of the matrix, which is nonzero for those in the block.
        """
        return cls(np.flatnonzero(rows), np.flatnonzero(columns))

    @property
    def cells(self) -> tuple[Indices, Indices]:
        """The index that selects the block in a matrix, as in ``weights[block.cells]``."""
        return self.rows[:, None], self.columns

    @property
    def size(self) -> int:
        """The number of cells, which is 0 if the block has no rows or no columns."""
        return len(self.rows) * len(self.columns)

    @property
    def key(self) -> tuple[bytes, bytes]:
        """A hashable value that is equal for blocks with the same rows and columns."""
        return self.rows.tobytes(), self.columns.tobytes()

    def weight(self, weights: Floats) -> float:
        """Return the sum of the block's cells.

        Parameters
        ----------
        weights
            The whole matrix.
        """
        return float(weights[self.cells].sum())

    def trimmed(
        self, weights: Floats, costs: tuple[float, float] = (0, 0), least: tuple[int, int] = (0, 0)
    ) -> "Block":
        """Return the block without the rows and columns whose sum in it is no more than their cost.

        Parameters
        ----------
        weights
            The whole matrix.
        costs
            The cost of a row, and that of a column.
        least
            The numbers of rows and of columns that are kept even at a loss.
        """
        row_cost, column_cost = costs
        min_rows, min_columns = least
        rows = self.rows
        columns = self.columns
        cells = weights[self.cells]
        while True:
            keeps_row = _lines_to_keep(cells.sum(axis=1) - row_cost, min_rows)
            if not keeps_row.all():
                rows = rows[keeps_row]
                cells = cells[keeps_row]
                continue
            keeps_column = _lines_to_keep(cells.sum(axis=0) - column_cost, min_columns)
            if keeps_column.all():
                return Block(rows, columns)
            columns = columns[keeps_column]
            cells = cells[:, keeps_column]

    def transposed(self) -> "Block":
        """Return the block with the same cells in the transposed matrix."""
        return Block(self.columns, self.rows)


def _sorted_indices(lines: Any) -> Indices:
    """Return ``lines`` as a sorted array without repeats, which is no copy if they are one already."""
    indices = np.asarray(lines, dtype=np.intp)
    if (indices[1:] <= indices[:-1]).any():
        return np.unique(indices)
    return indices


def _lines_to_keep(gains: Floats, min_count: int) -> Mask:
    """Return which lines have a positive gain, or else the best ``min_count`` lines."""
    return select_best_lines(gains[None], min(min_count, len(gains)), None)[0]


def select_best_lines(gains: Floats, min_count: int, max_count: int | None) -> Mask:
    """Return, for each vector in ``gains``, which ``min_count`` to ``max_count`` entries sum highest."""
    taken = gains > 0
    if min_count <= 0 and max_count is None:
        return taken
    counts = taken.sum(axis=1)
    if min_count:
        _take_exactly(min_count, gains, taken, counts < min_count)
    if max_count:
        _take_exactly(max_count, gains, taken, counts > max_count)
    return taken


def _take_exactly(count: int, gains: Floats, taken: Mask, is_affected: Mask) -> None:
    """Mark in ``taken`` only the ``count`` largest entries of each vector of ``gains`` that is affected."""
    if is_affected.any():
        best = np.argpartition(-gains[is_affected], count - 1, axis=1)[:, :count]
        taken[is_affected] = False
        taken[np.flatnonzero(is_affected)[:, None], best] = True


def memberships(blocks: Sequence[Block], shape: tuple[int, ...]) -> tuple[Mask, Mask]:
    """Return two Boolean matrices that say which rows, and which columns, each block holds."""
    has_row = np.zeros((len(blocks), shape[0]), bool)
    has_column = np.zeros((len(blocks), shape[1]), bool)
    for index, block in enumerate(blocks):
        has_row[index, block.rows] = True
        has_column[index, block.columns] = True
    return has_row, has_column


def _intersects(sets: Mask) -> Mask:
    """Return, for each pair of ``sets``, whether they have a member in common."""
    indicators = sets.astype(np.float32)  # BLAS multiplies floats much faster than NumPy does Booleans.
    return indicators @ indicators.T > 0


def overlaps(
    blocks: Sequence[Block], shape: tuple[int, ...], exclusive: tuple[bool, bool] = (False, False)
) -> Mask:
    """Return, for each pair of different blocks, whether they share a cell.

    Where the rows or the columns are ``exclusive``, sharing one of those counts too.
    """
    exclusive_rows, exclusive_columns = exclusive
    has_row, has_column = memberships(blocks, shape)
    share_row = _intersects(has_row)
    share_column = _intersects(has_column)
    conflicts = share_row & share_column
    if exclusive_rows:
        conflicts |= share_row
    if exclusive_columns:
        conflicts |= share_column
    np.fill_diagonal(conflicts, False)
    return conflicts


def count_coverage(
    blocks: Sequence[Block], shape: tuple[int, ...]
) -> Iterator[tuple[tuple[Indices, Indices], Floats]]:
    """Yield how many of the ``blocks`` cover each cell of the lines that they use, slab by slab.

    Each item is the index of a slab's cells in the matrix, and the counts for those cells.
    """
    has_row, has_column = memberships(blocks, shape)
    used_rows = np.flatnonzero(has_row.any(axis=0))
    used_columns = np.flatnonzero(has_column.any(axis=0))
    column_indicators = has_column[:, used_columns].astype(np.float32)
    for slab in row_slabs(len(used_rows), len(used_columns)):
        rows = used_rows[slab]
        counts = has_row[:, rows].T.astype(np.float32) @ column_indicators
        yield (rows[:, None], used_columns), counts


def covered_weight(weights: Floats, blocks: Sequence[Block]) -> float:
    """Return the sum of the cells that at least one of the ``blocks`` covers."""
    slab_sums = (
        weights[cells].sum(where=counts > 0) for cells, counts in count_coverage(blocks, weights.shape)
    )
    return float(sum(slab_sums))


def disjoint_subset(blocks: Sequence[Block], clashes: Mask, limit: int) -> list[Block]:
    """Return up to ``limit`` blocks in their order, skipping each that clashes with one already taken."""
    taken: list[int] = []
    for index in range(len(blocks)):
        if len(taken) < limit and not clashes[index, taken].any():
            taken.append(index)
    return [blocks[index] for index in taken]


def unpack_sets(packed: NDArray[Any], count: int) -> Mask:
    """Return sets of ``count`` lines as membership vectors, from the bits of `numpy.packbits`."""
    return np.unpackbits(packed, axis=1, count=count).view(bool)


def slabs(matrix: NDArray[Any]) -> list[slice]:
    """Return runs of rows that stay in the processor's cache, and spare a large matrix temporary copies."""
    row_count, column_count = matrix.shape
    return row_slabs(row_count, column_count)


def row_slabs(count: int, width: int) -> list[slice]:
    """Return the `slabs` of a matrix with ``count`` rows of this ``width``."""
    height = SLAB_CELLS // max(1, width) + 1
    return [slice(first, first + height) for first in range(0, count, height)]


def positive_sums(weights: Floats) -> tuple[Floats, Floats]:
    """Return the sum of the positive cells in each row, and in each column."""
    if np.isfortran(weights):  # The slabs of the transposed matrix are contiguous.
        by_column, by_row = positive_sums(weights.T)
        return by_row, by_column
    row_count, column_count = weights.shape
    by_row = np.zeros(row_count)
    by_column = np.zeros(column_count)
    for slab in slabs(weights):
        positive_cells = np.maximum(weights[slab], 0)
        by_row[slab] = positive_cells.sum(axis=1)
        by_column += positive_cells.sum(axis=0)
    return by_row, by_column


def positive_sum(weights: Floats) -> float:
    """Return the sum of the positive cells, which no solution can exceed."""
    by_row, _ = positive_sums(weights)
    return float(by_row.sum())


def with_finite_weights(
    weights: Floats, dtype: DTypeLike | None = None, deep: bool = False, bonus: float = 0.0
) -> Floats:
    """Return a copy in which forbidden and hugely negative cells have a finite value that no row can afford.

    A row that holds such a cell sums to less than 0, so no optimal solution holds one and the optimum
    is unchanged. No weight falls, so a bound for the copy is a bound for ``weights``.

    Parameters
    ----------
    weights
        The matrix.
    dtype
        The type of the copy; that of ``weights`` by default.
    deep
        Whether such a cell must outweigh the whole matrix, as when a rule can force a row on a submatrix.
    bonus
        An amount that such a cell must outweigh on top of that.
    """
    to_outweigh, _ = positive_sums(weights)
    if deep:
        to_outweigh = np.full_like(to_outweigh, to_outweigh.sum())
    margin = weights.max(initial=0) or 1
    min_weights = -(to_outweigh + bonus + margin)
    return np.maximum(weights, min_weights[:, None].astype(weights.dtype), out=np.empty_like(weights, dtype))


def rounding_error(shape: tuple[int, ...], magnitude: float) -> float:
    """Return a bound on the error of adding up, row by row, cells whose sizes total ``magnitude``."""
    epsilon = float(np.finfo(float).eps)
    return ROUNDING_SAFETY_FACTOR * epsilon * (sum(shape) + EXTRA_OPERATIONS) * magnitude
