"""The fast way through a text file that holds nothing but numbers."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.doubts import doubts_about_columns, doubts_about_first_row
from mwsdsp.reading.options import READER_VERSION
from mwsdsp.reading.text.decoding import LONGEST_LINE, has_too_many_cells
from mwsdsp.reading.text.delimited import SEPARATORS
from mwsdsp.support.limits import check_shape

#: With more blank lines than this beyond one for each row, the general reader takes over, and counts them.
MOST_BLANK_LINES = 1000


def read_plain(stream: IO[bytes]) -> LabelledMatrix | None:
    """What the general reader would return, or None, with the stream rewound, at anything irregular."""
    try:
        values = _load(stream)
    except InputError:
        raise
    except ValueError:
        stream.seek(0)
        return None
    notes = (*doubts_about_first_row(values), *doubts_about_columns(values, None, range(values.shape[1])))
    return LabelledMatrix(values, notes=notes)


def _load(stream: IO[bytes]) -> np.ndarray:
    longest = LONGEST_LINE[READER_VERSION]
    if has_too_many_cells(first := stream.readline(longest).decode("ascii")):
        raise ValueError("too many cells")
    separator = next((mark for mark in SEPARATORS.strip(" ") if mark in first), None)
    width = len(first.split(separator))
    if not first.strip():
        raise ValueError("a blank first line")

    def lines() -> Iterator[str]:
        line, rows, count = first, 1, 1
        while line:
            if len(line) == longest or has_too_many_cells(line) or count > 2 * rows + MOST_BLANK_LINES:
                raise ValueError("too long a line, or too many blank ones")
            check_shape((rows, width))
            yield line
            line = stream.readline(longest).decode("ascii")
            rows, count = rows if line.isspace() else rows + 1, count + 1

    values = np.loadtxt(lines(), delimiter=separator, comments=None, ndmin=2)
    if np.fmax.reduce(values, axis=None) == np.inf:
        raise ValueError("an infinite cell")
    return values
