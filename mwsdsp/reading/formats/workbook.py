"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice, pairwise
from typing import IO, Any

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.table import read_table
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import choose_sheet, describe_other_sheets
from mwsdsp.reading.streams import translate_errors
from mwsdsp.reading.text.cells import Row, filled_length
from mwsdsp.reading.text.number_format import NUMBER_LIKE
from mwsdsp.support.phrases import quote_value

#: A table is told from a cover sheet by this many rows.
SAMPLED_ROWS = 60

#: All sheets that are clearly tables get this score, so that the first of them is read.
MAX_SHEET_SCORE = SAMPLED_ROWS // 2

#: These cells count as numbers when a sheet is scored.
BINARY_CELLS = ("True", "False", "x", "X")


@contextmanager
def open_workbook(stream: IO[bytes]) -> Iterator[Any]:
    """Yield the workbook, with the saved value of each formula."""
    import openpyxl

    # openpyxl warns of styles and extensions that it would lose on saving.
    with (
        translate_errors("xlsx workbook"),
        warnings.catch_warnings(action="ignore"),
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        yield book


def is_hidden(sheet: Any) -> bool:
    """Return whether Excel hides a sheet."""
    return bool(sheet.sheet_state != "visible")


def read_workbook(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the sheet that the options name, or else the first visible one that is more than a cover."""
    with open_workbook(stream) as book:
        names = [sheet.title for sheet in book.worksheets]
        if options.sheet is None:
            name = _choose_default_sheet(book, names, options)
        else:
            name = choose_sheet(options.sheet, names)
        advice = describe_other_sheets(name, names)
        try:
            matrix = read_table(read_sheet_rows(book[name], options), options, is_sheet=True)
        except InputError as error:
            raise InputError(f"sheet {quote_value(name)}: {error}{advice}") from error
    return matrix.noted(first=[f"Read sheet {quote_value(name)}{advice}."])


def _choose_default_sheet(book: Any, names: list[str], options: ReadOptions) -> str:
    """Return the name of the visible sheet that is most like a table, or in version 1 of the first."""
    first_visible = min(names, key=lambda name: is_hidden(book[name]))
    if len(names) == 1 or not options.since(2):
        return first_visible
    visible = [name for name in names if not is_hidden(book[name])]
    return max(visible, key=lambda name: _score_sheet(book[name], options), default=first_visible)


def _score_sheet(sheet: Any, options: ReadOptions) -> int:
    """Return how many of the first rows have a number, or the top score if two have numbers side by side."""
    rows_with_number = 0
    rows_with_adjacent_numbers = 0
    for _, cells in islice(read_sheet_rows(sheet, options), SAMPLED_ROWS):
        is_number = [
            bool(NUMBER_LIKE.fullmatch(cell)) or (options.since(4) and cell in BINARY_CELLS) for cell in cells
        ]
        if any(is_number):
            rows_with_number += 1
        if any(left and right for left, right in pairwise(is_number)):
            rows_with_adjacent_numbers += 1
    if rows_with_adjacent_numbers > 1:
        return MAX_SHEET_SCORE
    return min(MAX_SHEET_SCORE, rows_with_number)


def read_sheet_rows(sheet: Any, options: ReadOptions) -> Iterator[Row]:
    """Yield the rows of a sheet as a text file would have them, each up to its last filled cell."""
    # The dimensions that a sheet declares are often wrong.
    sheet.reset_dimensions()
    first_row = 1 + (options.skip_rows or 0)
    decimal = options.decimal or "."
    for number, values in enumerate(sheet.iter_rows(min_row=first_row, values_only=True), start=first_row):
        cells = [_format_value(value, decimal) for value in values]
        yield number, cells[: filled_length(cells)]


def _format_value(value: object, decimal: str) -> str:
    """Return the value of a cell as text. A date loses its time if that is midnight."""
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if value is None:
        return ""
    return str(value).removesuffix(" 00:00:00")
