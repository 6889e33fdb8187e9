"""A matrix as it was read, with its labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mwsdsp.support.phrases import describe_cell
from mwsdsp.support.sparse_storage import dense_on_demand, transpose

OPPOSITE_SIDE: dict[str | None, str] = {"rows": "columns", "columns": "rows"}


@dense_on_demand("values")
@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """A matrix of numbers with the labels of its rows and columns, as `read_matrix` returns it.

    Attributes
    ----------
    values
        The cells, as a two-dimensional array that is not empty. NaN is a missing cell and -inf a forbidden
        one, and +inf never occurs. A sparse source is made dense only when this attribute is read.
    row_labels, column_labels
        One text for each row and each column, or None where the source has none. Labels may repeat.
    source
        The name of the file, or None for an object in memory.
    notes
        Sentences that say what was taken as labels and what was left out.
    genes
        The side that holds the genes, ``"rows"`` or ``"columns"``, or None if the format does not say.

    Examples
    --------
    >>> import numpy as np
    >>> matrix = LabelledMatrix(np.array([[1.0, -2.0]]), ("gene",), ("left", "right"))
    >>> matrix.shape
    (1, 2)
    >>> matrix.transposed().row_labels
    ('left', 'right')
    """

    values: NDArray[np.float64]
    row_labels: tuple[str, ...] | None = None
    column_labels: tuple[str, ...] | None = None
    source: str | None = None
    notes: tuple[str, ...] = ()
    genes: str | None = None

    @property
    def stored(self) -> Any:
        """The values as they are held, which is an array or a SciPy matrix in the CSR format."""
        return vars(self)["values"]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and the number of columns."""
        rows, columns = self.stored.shape
        return int(rows), int(columns)

    def changed(self, **fields: Any) -> "LabelledMatrix":
        """Return a copy with some attributes replaced.

        Parameters
        ----------
        **fields
            The new value of each attribute that is to change.

        Returns
        -------
        LabelledMatrix
            The copy. A sparse matrix stays sparse, which it would not under `dataclasses.replace`.
        """
        fields.setdefault("values", self.stored)
        return replace(self, **fields)

    def noted(self, *last: str, first: Sequence[str] = ()) -> "LabelledMatrix":
        """Return a copy with more notes.

        Parameters
        ----------
        *last
            The notes to put after the present ones.
        first
            The notes to put before the present ones.

        Returns
        -------
        LabelledMatrix
            The copy, which shares its values with this matrix.
        """
        return self.changed(notes=(*first, *self.notes, *last))

    def transposed(self) -> "LabelledMatrix":
        """Return the matrix with its rows and columns swapped.

        Returns
        -------
        LabelledMatrix
            The transpose, in which the labels and the side of the genes are swapped too.
        """
        return LabelledMatrix(
            values=transpose(self.stored),
            row_labels=self.column_labels,
            column_labels=self.row_labels,
            source=self.source,
            notes=self.notes,
            genes=OPPOSITE_SIDE.get(self.genes),
        )

    def first_place(self, mask: NDArray[np.bool_]) -> str:
        """Describe the first cell that is set in a mask, for use in a message.

        Parameters
        ----------
        mask
            A two-dimensional mask of all cells, or a flat mask of the stored entries of a sparse matrix.

        Returns
        -------
        str
            The row and the column of that cell, in words.
        """
        first = int(mask.argmax())
        if mask.ndim == 1:
            row = int(self.stored.indptr.searchsorted(first, "right")) - 1
            column = int(self.stored.indices[first])
        else:
            row, column = divmod(first, self.shape[1])
        return describe_cell(row, column, self.row_labels, self.column_labels)
