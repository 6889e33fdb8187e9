"""A matrix as it was read, with its labels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


def counted(count: int | np.integer, noun: str) -> str:
    """A count with its noun: ``1 row``, ``2,000 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def place(
    row: int, column: int, row_labels: Sequence[str] | None, column_labels: Sequence[str] | None
) -> str:
    """Name a cell for a message, counting from 1."""
    return ", ".join(
        f"{axis} {index + 1}" + (f" ({labels[index]!r})" if labels else "")
        for axis, index, labels in (("row", row, row_labels), ("column", column, column_labels))
    )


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
    """

    values: NDArray[np.float64]
    row_labels: tuple[str, ...] | None = None
    column_labels: tuple[str, ...] | None = None
    source: str | None = None
    notes: tuple[str, ...] = ()

    def first_place(self, mask: NDArray[np.bool_]) -> str:
        """Name the first cell that is set in ``mask``."""
        row, column = divmod(int(mask.argmax()), mask.shape[1])
        return place(row, column, self.row_labels, self.column_labels)
