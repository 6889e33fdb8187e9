"""Matrices that are stored without all their cells: sparse values, and weights with few allowed lines."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.support.limits import check_shape

Class = TypeVar("Class", bound=type)

#: The number of entries of a sparse matrix that are worked on at a time.
SLAB_ENTRIES = 2**21

#: The position of a row or a column that was cropped away.
ABSENT = -1


def is_sparse(cells: Any) -> bool:
    """Return whether this is one of SciPy's sparse matrices."""
    return hasattr(cells, "tocsr") and hasattr(cells, "toarray")


def stored_entries(cells: Any) -> Floats:
    """Return the values that are stored. All others are 0."""
    if is_sparse(cells):
        return np.asarray(cells.data)
    return np.asarray(cells)


def to_dense(cells: Any) -> Floats:
    """Return all the cells as an array, which is ``cells`` itself if that is one."""
    if isinstance(cells, np.ndarray) or not hasattr(cells, "toarray"):
        return cells  # type: ignore[no-any-return]
    check_shape(cells.shape, "keep fewer rows with --top-rows, or fewer columns")
    return np.asarray(cells.toarray())


def transpose(cells: Any) -> Any:
    """Return the transposed matrix, in the CSR format if it is sparse."""
    if is_sparse(cells):
        return cells.T.tocsr()
    return cells.T


def sparse_deviations(
    cells: Any, change: Callable[[Floats, Indices], Floats], count: int, zero: float = 0.0
) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each row of a sparse matrix, after changing its values.

    Parameters
    ----------
    cells
        A matrix in the CSR format.
    change
        A function from entries and their columns to the changed entries.
    count
        The number of cells in a row. Those that ``change`` makes infinite or NaN are not counted.
    zero
        The value that ``change`` would give to a 0.
    """
    row_count = cells.shape[0]
    means = np.zeros(row_count)
    deviations = np.zeros(row_count)
    first_entries = np.arange(0, cells.nnz, SLAB_ENTRIES)
    first_rows = np.searchsorted(cells.indptr, first_entries, "right") - 1
    for start, stop in pairwise(np.unique([0, *first_rows, row_count])):
        height = stop - start
        span = slice(cells.indptr[start], cells.indptr[stop])
        rows = np.repeat(np.arange(height), np.diff(cells.indptr[start : stop + 1]))
        with np.errstate(all="ignore"):
            # The shift keeps the cells that are not stored at 0.
            values = change(cells.data[span], cells.indices[span]) - zero
            zero_counts = np.maximum(count - np.bincount(rows, minlength=height), 0)
            is_finite = np.isfinite(values)
            rows = rows[is_finite]
            values = values[is_finite]
            cell_counts = np.maximum(zero_counts + np.bincount(rows, minlength=height), 1)
            shifted_means = np.bincount(rows, values, height) / cell_counts
            stored_squares = np.bincount(rows, np.square(values - shifted_means[rows]), height)
            squares = stored_squares + zero_counts * np.square(shifted_means)
            means[start:stop] = shifted_means + zero
            deviations[start:stop] = np.sqrt(squares / cell_counts)
    return means, deviations


@dataclass(frozen=True, eq=False)
class Cropped:
    """A matrix of weights that is forbidden, or -inf, outside some rows and columns.

    Attributes
    ----------
    shape
        The shape of the full matrix.
    rows, columns
        The sorted indices of the lines that are kept.
    cells
        The weights where those lines cross.
    """

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    cells: Floats

    @classmethod
    def of_rows(cls, count: int, rows: Indices, cells: Floats) -> "Cropped":
        """Return the weights that keep all columns, and only these of ``count`` rows."""
        column_count = cells.shape[1]
        return cls((count, column_count), rows, np.arange(column_count), cells)

    @property
    def T(self) -> "Cropped":
        """The transposed weights."""
        row_count, column_count = self.shape
        return Cropped((column_count, row_count), self.columns, self.rows, self.cells.T)

    def places(self) -> tuple[Indices, Indices]:
        """Return the position in ``cells`` of each row and of each column, or `ABSENT`."""
        row_count, column_count = self.shape
        return _positions_among(self.rows, row_count), _positions_among(self.columns, column_count)

    def __getitem__(self, index: tuple[Indices, Indices]) -> Floats:
        """Return the weights where some rows cross some columns, as `Block.cells` selects them."""
        wanted_rows, wanted_columns = index
        row_positions, column_positions = self.places()
        rows = row_positions[np.ravel(wanted_rows)]
        columns = column_positions[np.ravel(wanted_columns)]
        if not self.cells.size:
            return np.full((len(rows), len(columns)), -np.inf)
        cells = self.cells[rows[:, None], columns]
        cells[rows == ABSENT] = -np.inf
        cells[:, columns == ABSENT] = -np.inf
        return cells

    def max(self, axis: int) -> Floats:
        """Return the largest weight of each row, or with ``axis`` 0 of each column."""
        row_positions, column_positions = self.places()
        # The position `ABSENT` reads the value that is appended.
        maxima = np.append(self.cells.max(axis, initial=-np.inf), -np.inf)
        if axis == 0:
            return maxima[column_positions]
        return maxima[row_positions]

    def toarray(self) -> Floats:
        """Return all the weights as an array."""
        weights = np.full(self.shape, -np.inf)
        weights[self.rows[:, None], self.columns] = self.cells
        return weights


def _positions_among(kept: Indices, count: int) -> Indices:
    """Return the position of each of ``count`` lines among those that are ``kept``, or `ABSENT`."""
    positions = np.full(count, ABSENT, np.intp)
    positions[kept] = np.arange(len(kept))
    return positions


def kept_cells(weights: Any) -> Floats:
    """Return the part of some weights outside which all cells are forbidden, as an array."""
    if isinstance(weights, Cropped):
        return weights.cells
    return to_dense(weights)


def dense_on_demand(field: str) -> Callable[[Class], Class]:
    """Let a field of a frozen dataclass take any storage, and turn it into an array when it is first read.

    Code that can work on the storage reads ``vars(self)[field]`` instead.
    """

    def read(self: object) -> Floats:
        cells = to_dense(vars(self)[field])
        vars(self)[field] = cells
        return cells

    def write(self: object, cells: Any) -> None:
        vars(self)[field] = cells

    def decorate(cls: Class) -> Class:
        setattr(cls, field, property(read, write))
        return cls

    return decorate
