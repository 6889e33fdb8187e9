"""Tables of data for a user's model, with a list for each heading.

Their cells are split and their numbers are parsed as those of a matrix are.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, NamedTuple, NoReturn

from mwsdsp.errors import InputError
from mwsdsp.reading.formats.workbook import is_hidden, open_workbook, read_sheet_rows
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.sample_sheet import MISSING_WORDS
from mwsdsp.reading.streams import ZIP_SIGNATURE, open_bytes, peek, translate_file_errors
from mwsdsp.reading.text.cells import Row, clean_label, drop_blank_rows, filled_length, pad_cells
from mwsdsp.reading.text.decoding import decode_lines
from mwsdsp.reading.text.delimited import NON_BLANK_SEPARATORS, SEPARATORS, split_rows
from mwsdsp.reading.text.number_format import MISSING, NumberFormat, detect_decimal
from mwsdsp.support.phrases import format_list, quote_value

TABLE_NAME = re.compile(r"\.(csv|tsv|tab|txt|xlsx)(\.(gz|bz2|xz))?$", re.IGNORECASE)

#: In a file with such a name, a blank is part of a cell and never a separator.
CSV_OR_TSV_NAME = re.compile(r"\.[ct]sv(\.\w+)?$", re.IGNORECASE)

#: The decimal mark that usually goes with a separator.
USUAL_DECIMALS = {";": ",", ",": "."}

BOOLEANS = {"true": True, "false": False}
INTEGER = re.compile(r"[-+]?\d+")

#: A cell such as 007 stays text, since as a number it would no longer match its label.
ZERO_PADDED = re.compile(r"0\d+")


@dataclass(frozen=True, eq=False)
class Missing:
    """An empty cell, which raises an error on any use. None or NaN would pass for false or for unequal."""

    place: str

    def refuse(self, *_: Any) -> NoReturn:
        """Raise the error that says where the cell is."""
        raise InputError(
            f"{self.place} has no value; fill it in, or have the model ask inputs.is_missing(value) first"
        )

    def __eq__(self, other: object) -> bool:
        if other is None or (isinstance(other, str) and not other):  # These only ask whether it is empty.
            return True
        self.refuse()

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):  # Libraries probe for such names, and expect this answer.
            raise AttributeError(name)
        self.refuse()

    __hash__ = __bool__ = __str__ = __format__ = __int__ = __float__ = __index__ = __round__ = refuse
    __lt__ = __le__ = __gt__ = __ge__ = __neg__ = __pos__ = __abs__ = __invert__ = __contains__ = refuse
    __add__ = __sub__ = __mul__ = __truediv__ = __floordiv__ = __mod__ = __pow__ = __and__ = __or__ = refuse
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rfloordiv__ = __rmod__ = __rpow__ = refuse
    __rand__ = __ror__ = refuse


class DataTable(dict[str, list[Any]]):
    """A dictionary of the columns of a table, by heading."""

    def headings_in_words(self) -> str:
        """Say what was taken for the headings, which shows a title that stands in their place."""
        return f"the table's first line must hold the headings, and it holds {format_list(list(self))}"

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(f"there is no column {quote_value(name)}; {self.headings_in_words()}")


class _SeparatorScore(NamedTuple):
    """A measure of how well a separator splits a table. Scores are compared field by field."""

    splits_header: bool
    has_equal_widths: bool
    header_width: int


def read_data_table(path: str) -> DataTable:
    """Read a table. Each column holds booleans, integers, floats or text, and `Missing` for an empty cell."""
    with translate_file_errors(f"cannot read {path}", "table"), open_bytes(Path(path)) as stream:
        if peek(stream).startswith(ZIP_SIGNATURE):
            return _build_table(path, _read_workbook_rows(stream), ".")
        separators = SEPARATORS
        if CSV_OR_TSV_NAME.search(path):
            separators = NON_BLANK_SEPARATORS
        rows, separator = _read_text_rows(stream, separators)
        return _build_table(path, rows, USUAL_DECIMALS.get(separator))


def _clean_rows(rows: Sequence[Row]) -> list[Row]:
    """Clean the cells and drop the blank lines. Inside a table of one column, a blank line is a cell."""
    filled = [index for index, (_, cells) in enumerate(rows) if filled_length(cells)]
    if not filled:
        raise InputError("it is empty")
    _, header = rows[filled[0]]
    has_one_column = len(header) == 1
    cleaned = []
    for line, cells in rows[filled[0] : filled[-1] + 1]:
        if has_one_column or len(cells) > 1 or filled_length(cells):
            cleaned.append((line, [clean_label(cell) for cell in cells or [""]]))
    return cleaned


def _read_workbook_rows(stream: IO[bytes]) -> list[Row]:
    """Return the rows of the first visible sheet."""
    with open_workbook(stream) as book:
        sheet = min(book.worksheets, key=is_hidden)
        rows = list(read_sheet_rows(sheet, ReadOptions()))
    width = max((len(cells) for _, cells in rows), default=0)
    table = _clean_rows([(line, pad_cells(cells, width)) for line, cells in rows])
    _refuse_title(table)
    return table


def _refuse_title(rows: Sequence[Row]) -> None:
    """Raise if lines of one cell stand above a table that has several columns and headings of its own."""
    filled = list(drop_blank_rows(rows))
    title_count = 0
    for _, cells in filled:
        if filled_length(cells) != 1:
            break
        title_count += 1
    table = filled[title_count:]
    if title_count == 0 or len(table) < 2:
        return
    header_line, header = table[0]
    has_headings = all(name[0].isalpha() for name in header if name)
    if has_headings and all(len(cells) == len(header) for _, cells in table):
        title_line, title = filled[0]
        raise InputError(
            f"line {title_line} ({quote_value(title[0])}) looks like a title above the headings in line "
            f"{header_line}; delete what is above those, since the first line must hold the headings"
        )


def _read_text_rows(stream: IO[bytes], separators: str) -> tuple[list[Row], str]:
    """Return the rows of a text file, and the one of the ``separators`` that splits them best.

    Such a table may hold no number to tell its separator by, but the right one gives all lines one width.
    """
    lines = list(decode_lines(stream, ReadOptions(), [], "save it as UTF-8 or xlsx"))
    splits = {}
    errors = []
    for separator in separators:
        try:
            splits[separator] = _clean_rows(list(split_rows(lines, ReadOptions(separator=separator))))
        except InputError as error:
            errors.append(error)
    if not splits:
        raise errors[0]

    scores = {separator: _score_separator(separator, rows) for separator, rows in splits.items()}
    best = max(scores, key=lambda separator: scores[separator])
    if errors and not scores[best].splits_header:
        raise errors[0]
    _refuse_title(splits[best])
    if not scores[best].splits_header:  # A title hides the separator, since none splits the first line.
        for separator in splits.keys() - {" "}:
            _refuse_title(splits[separator])
    return splits[best], best


def _score_separator(separator: str, rows: Sequence[Row]) -> _SeparatorScore:
    """Score a separator by the rows that it gives."""
    widths = [len(cells) for _, cells in rows]
    header_width = widths[0]
    has_equal_widths = len(set(widths)) == 1
    if separator == " ":  # Blanks also occur inside cells, so they count only if all lines agree.
        return _SeparatorScore(header_width > 1 and has_equal_widths, has_equal_widths, header_width=0)
    return _SeparatorScore(header_width > 1, has_equal_widths, header_width)


def _build_table(path: str, rows: Sequence[Row], usual_decimal: str | None) -> DataTable:
    """Turn a header and the rows below it into typed columns."""
    _, header = rows[0]
    body = rows[1:]
    for line, cells in body:
        if len(cells) != len(header):
            raise InputError(
                f"line {line} has {len(cells)} fields, but the first, which must hold the headings and no "
                f"title, has {len(header)}: {format_list(header)}"
            )
    table_decimal = None
    with suppress(InputError):  # It matters only to a column that cannot tell by itself.
        table_decimal = detect_decimal(body)

    table = DataTable()
    for index, name in enumerate(header):
        column = [(line, cells[index]) for line, cells in body]
        if not name and not any(cell for _, cell in column):
            continue
        if name in table:
            raise InputError(
                f"its first line names the column {quote_value(name)} twice: {format_list(header)}"
            )
        values = _parse_column(column, table_decimal, usual_decimal)
        table[name] = []
        for (line, _), value in zip(column, values, strict=True):
            if value is None:
                value = Missing(f"{path}, line {line}, column {quote_value(name)}")
            table[name].append(value)
    return table


def _parse_column(
    column: Sequence[tuple[int, str]], table_decimal: str | None, usual_decimal: str | None
) -> list[Any]:
    """Return the cells as the first type that suits them all, with None where one is missing."""
    cells = [cell for _, cell in column]
    words = [None if cell.lower() in MISSING_WORDS else cell for cell in cells]
    distinct = {word for word in words if word and word.lower() not in MISSING}
    if not distinct or any(ZERO_PADDED.fullmatch(word) for word in distinct):
        return words
    if all(word.lower() in BOOLEANS for word in distinct):
        return [BOOLEANS.get(cell.lower()) for cell in cells]
    if all(INTEGER.fullmatch(word) for word in distinct):
        integers = {word: int(word) for word in distinct}
        return [integers.get(cell) for cell in cells]
    column_decimal = _detect_column_decimal(column, fallback=table_decimal or usual_decimal)
    for decimal in (column_decimal or table_decimal, None):
        number_format = NumberFormat(decimal, frozenset())
        numbers = {word: number_format.parse(word) for word in distinct}
        if all(number is not None and not math.isnan(number) for number in numbers.values()):
            return [numbers.get(cell) for cell in cells]
    return words


def _detect_column_decimal(column: Sequence[tuple[int, str]], fallback: str | None) -> str | None:
    """Return the decimal mark that a column shows, or the ``fallback`` if its commas are ambiguous."""
    try:
        return detect_decimal((line, [cell]) for line, cell in column)
    except InputError as error:
        if fallback:
            return fallback
        cause, _, _ = str(error).partition(";")
        raise InputError(f"{cause}; write the numbers with a point and no grouping") from error
