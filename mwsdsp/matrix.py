"""A matrix as it was read, with its labels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mwsdsp.support.phrases import place


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """Numbers and their labels.

    Attributes
    ----------
    values
        Two-dimensional and not empty. NaN is a missing cell and -inf a forbidden one; +inf never occurs.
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

    def first_place(self, mask: NDArray[np.bool_]) -> str:
        """Name the first cell that is set in ``mask``."""
        row, column = divmod(int(mask.argmax()), mask.shape[1])
        return place(row, column, self.row_labels, self.column_labels)
