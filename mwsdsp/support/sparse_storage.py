"""Matrices that are held in less than all their cells: sparse values, and weights with few lines in play."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.support.limits import check_shape

Kind = TypeVar("Kind", bound=type)

#: The entries of a sparse matrix that are worked on at a time.
SLAB_ENTRIES = 2**21


def is_sparse(cells: Any) -> bool:
    """Whether this is one of SciPy's sparse matrices."""
    return hasattr(cells, "tocsr") and hasattr(cells, "toarray")


def entries(cells: Any) -> Floats:
    """The values that are stored. All others are 0."""
    return np.asarray(cells.data if is_sparse(cells) else cells)


def dense(cells: Any) -> Floats:
    """All the cells as an array, which is ``cells`` itself if that is one."""
    if isinstance(cells, np.ndarray) or not hasattr(cells, "toarray"):
        return cells  # type: ignore[no-any-return]
    check_shape(cells.shape, "keep fewer rows with --top-rows, or fewer columns")
    return np.asarray(cells.toarray())


def transpose(cells: Any) -> Any:
    """An array transposed, or a sparse matrix transposed and in the CSR format."""
    return cells.T.tocsr() if is_sparse(cells) else cells.T


def sparse_deviations(
    cells: Any, change: Callable[[Floats, Indices], Floats], count: int, zero: float = 0.0
) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each row of a CSR matrix after a ``change`` of its values.

    That takes entries and their columns, and turns 0 into ``zero``. A row has ``count`` cells, less those
    that come out as not finite.
    """
    means, deviations = np.zeros((2, cells.shape[0]))
    cuts = np.searchsorted(cells.indptr, np.arange(0, cells.nnz, SLAB_ENTRIES), "right") - 1
    edges = np.unique([0, *cuts, cells.shape[0]])
    for first, last in pairwise(edges):
        span, size = slice(cells.indptr[first], cells.indptr[last]), last - first
        rows = np.repeat(np.arange(size), np.diff(cells.indptr[first : last + 1]))
        with np.errstate(all="ignore"):
            values = change(cells.data[span], cells.indices[span]) - zero
            zeros = np.maximum(count - np.bincount(rows, minlength=size), 0)
            rows, values = rows[(present := np.isfinite(values))], values[present]
            total = np.maximum(zeros + np.bincount(rows, minlength=size), 1)
            mean = np.bincount(rows, values, size) / total
            squares = np.bincount(rows, np.square(values - mean[rows]), size) + zeros * np.square(mean)
            means[first:last], deviations[first:last] = mean + zero, np.sqrt(squares / total)
    return means, deviations


@dataclass(frozen=True, eq=False)
class Cropped:
    """Weights that are ``cells`` in some sorted ``rows`` and ``columns``, and else -inf."""

    shape: tuple[int, int]
    rows: Indices
    columns: Indices
    cells: Floats

    @classmethod
    def of_rows(cls, count: int, rows: Indices, cells: Floats) -> "Cropped":
        """Weights in which only these of ``count`` rows are in play."""
        return cls((count, cells.shape[1]), rows, np.arange(cells.shape[1]), cells)

    @property
    def T(self) -> "Cropped":
        """The transposed weights."""
        return Cropped((self.shape[1], self.shape[0]), self.columns, self.rows, self.cells.T)

    def places(self) -> tuple[Indices, Indices]:
        """For each row and each column, its place in ``cells``, or -1."""
        rows, columns = (np.full(count, -1, np.intp) for count in self.shape)
        rows[self.rows], columns[self.columns] = np.arange(len(self.rows)), np.arange(len(self.columns))
        return rows, columns

    def __getitem__(self, index: tuple[Indices, Indices]) -> Floats:
        """The weights where some rows cross some columns, as `Block.cells` selects them."""
        rows, columns = (place[np.ravel(lines)] for place, lines in zip(self.places(), index, strict=True))
        cells = self.cells[rows[:, None], columns] if self.cells.size else np.zeros((len(rows), len(columns)))
        cells[rows < 0] = cells[:, columns < 0] = -np.inf
        return cells

    def max(self, axis: int) -> Floats:
        """The largest weight of each row, or with ``axis`` 0 of each column."""
        return np.append(self.cells.max(axis, initial=-np.inf), -np.inf)[self.places()[1 - axis]]

    def toarray(self) -> Floats:
        """All the weights."""
        weights = np.full(self.shape, -np.inf)
        weights[self.rows[:, None], self.columns] = self.cells
        return weights


def in_play(weights: Any) -> Floats:
    """The part of some weights outside which all cells are forbidden."""
    return weights.cells if isinstance(weights, Cropped) else dense(weights)


def dense_on_demand(field: str) -> Callable[[Kind], Kind]:
    """Let a field of a frozen dataclass take any storage, and turn it into an array when it is first read.

    Code that can work on the storage reads ``vars(self)[field]`` instead.
    """

    def read(self: object) -> Floats:
        vars(self)[field] = cells = dense(vars(self)[field])
        return cells

    def decorate(kind: Kind) -> Kind:
        setattr(kind, field, property(read, lambda self, cells: vars(self).update({field: cells})))
        return kind

    return decorate
