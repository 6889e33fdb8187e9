"""A matrix as it was read, with its labels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mwsdsp.support.phrases import place
from mwsdsp.support.sparse_storage import dense_on_demand, transpose


@dense_on_demand("values")
@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """Numbers and their labels.

    Attributes
    ----------
    values
        Two-dimensional and not empty. NaN is a missing cell and -inf a forbidden one; +inf never occurs.
        A sparse source is made dense only when this is read.
    row_labels, column_labels
        One text per row and per column, or None where the source has none. They may repeat.
    source
        The file's name, or None for an object in memory.
    notes
        Sentences that say what was taken as labels and what was left out.
    genes
        ``rows`` or ``columns``, if the format says which side holds the genes.
    """

    values: NDArray[np.float64]
    row_labels: tuple[str, ...] | None = None
    column_labels: tuple[str, ...] | None = None
    source: str | None = None
    notes: tuple[str, ...] = ()
    genes: str | None = None

    @property
    def stored(self) -> Any:
        """The values as they are held: an array, or a SciPy matrix in the CSR format."""
        return vars(self)["values"]

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        rows, columns = self.stored.shape
        return int(rows), int(columns)

    def changed(self, **fields: Any) -> "LabelledMatrix":
        """Like `dataclasses.replace`, but a sparse matrix stays sparse."""
        return replace(self, **{"values": self.stored, **fields})

    def noted(self, *last: str, first: Sequence[str] = ()) -> "LabelledMatrix":
        """The matrix with more notes."""
        return self.changed(notes=(*first, *self.notes, *last))

    def transposed(self) -> "LabelledMatrix":
        """The matrix with rows and columns swapped."""
        values = transpose(self.stored)
        genes = {"rows": "columns", "columns": "rows"}.get(self.genes or "")
        return LabelledMatrix(values, self.column_labels, self.row_labels, self.source, self.notes, genes)

    def first_place(self, mask: NDArray[np.bool_]) -> str:
        """Name the first cell that is set in ``mask``, which is for all cells or for the stored entries."""
        row, column = divmod(first := int(mask.argmax()), self.shape[1])
        if mask.ndim == 1:
            row, column = int(self.stored.indptr.searchsorted(first, "right")) - 1, self.stored.indices[first]
        return place(row, int(column), self.row_labels, self.column_labels)
