"""A fast reader for a text file that holds nothing but numbers."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.data_warnings import warn_about_columns, warn_about_first_row
from mwsdsp.reading.options import READER_VERSION
from mwsdsp.reading.text.decoding import MAX_LINE_LENGTH, has_too_many_cells
from mwsdsp.reading.text.delimited import NON_BLANK_SEPARATORS
from mwsdsp.support.limits import check_shape

#: With more blank lines than this beyond one for each row, the general reader takes over, and counts them.
MAX_BLANK_LINES = 1000


def read_numeric_text(stream: IO[bytes]) -> LabelledMatrix | None:
    """Return what the general reader would return. At anything irregular, rewind and return None."""
    try:
        values = _load_numbers(stream)
    except InputError:
        raise
    except ValueError:
        stream.seek(0)
        return None
    notes = (*warn_about_first_row(values), *warn_about_columns(values, None, range(values.shape[1])))
    return LabelledMatrix(values, notes=notes)


def _load_numbers(stream: IO[bytes]) -> np.ndarray:
    """Load the numbers with NumPy, or raise `ValueError` if the file needs the general reader."""
    max_length = MAX_LINE_LENGTH[READER_VERSION]
    first_line = stream.readline(max_length).decode("ascii")
    if has_too_many_cells(first_line):
        raise ValueError("too many cells")
    if not first_line.strip():
        raise ValueError("a blank first line")
    # None stands for any run of blanks.
    separator = next((separator for separator in NON_BLANK_SEPARATORS if separator in first_line), None)
    width = len(first_line.split(separator))

    def read_lines() -> Iterator[str]:
        line = first_line
        row_count = 1
        blank_count = 0
        while line:
            if len(line) == max_length or has_too_many_cells(line):
                raise ValueError("too long a line")
            if blank_count > row_count + MAX_BLANK_LINES:
                raise ValueError("too many blank lines")
            check_shape((row_count, width))
            yield line
            line = stream.readline(max_length).decode("ascii")
            if line.isspace():
                blank_count += 1
            else:
                row_count += 1

    values = np.loadtxt(read_lines(), delimiter=separator, comments=None, ndmin=2)
    if np.fmax.reduce(values, axis=None) == np.inf:
        raise ValueError("an infinite cell")
    return values
