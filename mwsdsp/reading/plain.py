"""The fast way through a text file that holds nothing but numbers."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.decoding import LONGEST_LINE
from mwsdsp.reading.delimited import SEPARATORS
from mwsdsp.reading.doubts import doubts_about_columns, doubts_about_first_row
from mwsdsp.reading.limits import check_shape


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
    first = stream.readline(LONGEST_LINE).decode("ascii")
    separator = next((mark for mark in SEPARATORS.strip(" ") if mark in first), None)
    width = len(first.split(separator))
    if not first.strip():
        raise ValueError("a blank first line")

    def lines() -> Iterator[str]:
        line, rows = first, 1
        while line:
            if len(line) == LONGEST_LINE:
                raise ValueError("too long a line")
            check_shape((rows, width))
            yield line
            line = stream.readline(LONGEST_LINE).decode("ascii")
            rows += not line.isspace()

    values = np.loadtxt(lines(), delimiter=separator, comments=None, ndmin=2)
    if np.fmax.reduce(values, axis=None) == np.inf:
        raise ValueError("an infinite cell")
    return values
