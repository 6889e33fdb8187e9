"""The first rows of a table, from which its layout is decided."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.text.cells import Row, clean_label, filled_length, has_number, pad_cells, starts_with_hash
from mwsdsp.reading.text.number_format import NUMBER_LIKE, NumberFormat

#: The head of a table has up to MAX_ROWS rows of data. MIN_ROWS will do once it has ENOUGH_CELLS cells.
MIN_ROWS = 20
MAX_ROWS = 1000
ENOUGH_CELLS = 10_000


def take_head(rows: Iterator[Row], header_rows: int) -> list[Row]:
    """Consume and return enough rows to see the header and some data."""
    head = []
    row_count = 0
    cell_count = 0
    for line, cells in rows:
        head.append((line, cells))
        if not starts_with_hash(cells):
            row_count += 1
            cell_count += len(cells)
        data_rows = row_count - header_rows
        if data_rows >= MAX_ROWS or (data_rows >= MIN_ROWS and cell_count >= ENOUGH_CELLS):
            break
    return head


def find_usual_width(head: list[Row]) -> int:
    """Return the commonest number of cells among the rows that hold a number, and the larger one in a tie."""
    all_rows = [cells for _, cells in head]
    with_numbers = [cells for cells in all_rows if has_number(cells)]
    data_rows = [cells for cells in with_numbers if not starts_with_hash(cells)]
    counts = Counter(len(cells) for cells in data_rows or with_numbers or all_rows)
    return max(counts, key=lambda width: (counts[width], width))


class Preview:
    """The first rows of a table, cut or padded to one width, with the kind of each cell.

    Attributes
    ----------
    lines, raw_cells
        The line number of each row, and its cells as they came.
    cells, values
        Each cell's cleaned text, and its number or NaN.
    is_blank, is_number, is_text
        Masks of the cells. A cell such as ``NA``, which says that it is missing, is in none of them.
    row_count, width
        The shape of the values and the masks.
    filled_width
        The width without the columns that trailing separators make.
    """

    def __init__(self, rows: list[Row], width: int, number_format: NumberFormat) -> None:
        if not rows:
            raise InputError("there is no table, only comments")
        self.row_count = len(rows)
        self.width = width
        self.lines = [line for line, _ in rows]
        self.raw_cells = [cells for _, cells in rows]
        self.cells = [pad_cells(list(map(clean_label, cells[:width])), width) for cells in self.raw_cells]
        self.filled_width = max(map(filled_length, self.cells))

        parsed = [number_format.parse_all(cells) for cells in self.cells]
        self.values = np.array(parsed, dtype=np.float64)
        self.is_blank = np.array([[not cell for cell in cells] for cells in self.cells])
        self.is_text = np.array([[value is None for value in row] for row in parsed])
        self.is_number = ~np.isnan(self.values)
        # A number that cannot be parsed, such as <0.01, still belongs to the data.
        for row, column in np.argwhere(self.is_text):
            if NUMBER_LIKE.fullmatch(self.cells[row][column]):
                self.is_number[row, column] = True
                self.is_text[row, column] = False
