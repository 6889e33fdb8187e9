"""The first rows of a table, from which its layout is decided."""

import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.text.delimited import Row
from mwsdsp.reading.text.spelling import MISSING, NUMBER_LIKE, Spelling

FEWEST_ROWS = 20
MOST_ROWS = 1000
ENOUGH_CELLS = 10_000


def label(cell: str) -> str:
    """A cell without its padding, and with its accents composed."""
    return unicodedata.normalize("NFC", cell.replace("\0", "").strip())


def filled_length(cells: list[str]) -> int:
    """The number of cells up to the last that is not blank."""
    length = len(cells)
    while length and not cells[length - 1].strip():
        length -= 1
    return length


def starts_with_hash(cells: list[str]) -> bool:
    """Whether a row may be a comment. ``#N/A`` starts none."""
    first = cells[0].strip().lower()
    return first.startswith("#") and first not in MISSING


def take_head(rows: Iterator[Row], header_rows: int) -> list[Row]:
    """Consume enough rows to see the header and some data."""
    head = []
    count = cells = 0
    for row in rows:
        head.append(row)
        if not starts_with_hash(row[1]):
            count += 1
            cells += len(row[1])
        if count - header_rows >= (FEWEST_ROWS if cells >= ENOUGH_CELLS else MOST_ROWS):
            break
    return head


def usual_width(head: list[Row]) -> int:
    """The commonest number of cells among the rows that hold a number; the larger one in a tie."""
    rows = [cells for _, cells in head if any(NUMBER_LIKE.fullmatch(cell.strip()) for cell in cells)]
    rows = [cells for cells in rows if not starts_with_hash(cells)] or rows or [cells for _, cells in head]
    widths = Counter(map(len, rows))
    return max(widths, key=lambda width: (widths[width], width))


class Sample:
    """Rows cut or padded to one width, with the kind of each cell.

    Attributes
    ----------
    rows
        The rows as they came.
    cells, values
        Each cell's text, and its number or NaN.
    blank, number, text
        Masks of the cells. A cell that spells *missing* is in none.
    filled_width
        The width without the columns that trailing separators make.
    """

    def __init__(self, rows: list[Row], width: int, spelling: Spelling) -> None:
        if not rows:
            raise InputError("there is no table, only comments")
        self.rows = rows
        self.cells = [[*map(label, cells[:width]), *[""] * (width - len(cells))] for _, cells in rows]
        parsed = [spelling.values(cells) for cells in self.cells]
        self.values = np.array(parsed, dtype=np.float64)
        self.blank = np.array([[not cell for cell in cells] for cells in self.cells])
        self.text = np.array([[value is None for value in row] for row in parsed])
        self.number = ~np.isnan(self.values)
        for row, column in np.argwhere(self.text):
            if NUMBER_LIKE.fullmatch(self.cells[row][column]):
                self.number[row, column], self.text[row, column] = True, False
        self.filled_width = max(map(filled_length, self.cells))
