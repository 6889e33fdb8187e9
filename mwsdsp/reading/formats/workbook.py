"""Excel workbooks."""

import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice, pairwise
from typing import IO, Any

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.sample import filled_length
from mwsdsp.reading.layout.table import read_table
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import chosen_sheet, other_sheets
from mwsdsp.reading.streams import parsing
from mwsdsp.reading.text.delimited import Row
from mwsdsp.reading.text.spelling import NUMBER_LIKE
from mwsdsp.support.phrases import quoted

#: The rows that tell a table from a cover.
SAMPLED_ROWS = 60


@contextmanager
def opened_workbook(stream: IO[bytes]) -> Iterator[Any]:
    """The workbook, with the saved value of each formula."""
    import openpyxl

    # openpyxl warns of styles and extensions that it would lose on saving.
    with (
        parsing("xlsx workbook"),
        warnings.catch_warnings(action="ignore"),
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        yield book


def read_workbook(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the sheet that the options name, or else the first visible one that is more than a cover."""
    with opened_workbook(stream) as book:
        names = [sheet.title for sheet in book.worksheets]
        if options.sheet is None:
            name = min(names, key=lambda name: book[name].sheet_state != "visible")
            if options.since(2) and len(names) > 1:
                visible = [name for name in names if book[name].sheet_state == "visible"]
                name = max(visible, key=lambda name: _likeness(book[name], options), default=name)
        else:
            name = chosen_sheet(options.sheet, names)
        advice = other_sheets(name, names)
        try:
            matrix = read_table(sheet_rows(book[name], options), options, sheet=True)
        except InputError as error:
            raise InputError(f"sheet {quoted(name)}: {error}{advice}") from error
    return matrix.noted(first=[f"Read sheet {quoted(name)}{advice}."])


def _likeness(sheet: Any, options: ReadOptions) -> int:
    """How many first rows have a number, up to a cap that any table with numbers side by side reaches."""
    rows = islice(sheet_rows(sheet, options), SAMPLED_ROWS)
    marks = ("True", "False", "x", "X") if options.since(4) else ()
    numbers = [[bool(NUMBER_LIKE.fullmatch(cell)) or cell in marks for cell in cells] for _, cells in rows]
    is_table = sum((True, True) in pairwise(row) for row in numbers) > 1
    return SAMPLED_ROWS // 2 if is_table else min(SAMPLED_ROWS // 2, sum(map(any, numbers)))


def sheet_rows(sheet: Any, options: ReadOptions) -> Iterator[Row]:
    """The cells as a text file would have them."""
    # The dimensions that a sheet declares are often wrong.
    sheet.reset_dimensions()
    first = 1 + (options.skip_rows or 0)
    for number, values in enumerate(sheet.iter_rows(min_row=first, values_only=True), start=first):
        cells = [_text(value, options.decimal or ".") for value in values]
        yield number, cells[: filled_length(cells)]


def _text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    return "" if value is None else str(value).removesuffix(" 00:00:00")
