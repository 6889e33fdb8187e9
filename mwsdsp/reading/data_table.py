"""Tables of data for a user's model: a list for each heading. They are split and spelt as matrices are."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path
from typing import IO, Any, NoReturn

from mwsdsp.errors import InputError
from mwsdsp.reading.formats.workbook import opened_workbook, sheet_rows
from mwsdsp.reading.layout.sample import filled_length, label
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.sample_sheet import MISSING_WORDS
from mwsdsp.reading.streams import open_bytes, parsing_file, peek
from mwsdsp.reading.text.decoding import decoded_lines
from mwsdsp.reading.text.delimited import SEPARATORS, Row, split_rows
from mwsdsp.reading.text.spelling import MISSING, Spelling, detect_decimal
from mwsdsp.support.phrases import listed, quoted

TABLE_NAME = re.compile(r"\.(csv|tsv|tab|txt|xlsx)(\.(gz|bz2|xz))?$", re.IGNORECASE)

TRUTHS = {"true": True, "false": False}
WHOLE = re.compile(r"[-+]?\d+")

#: As a number, 007 would no longer match its label.
CODE = re.compile(r"0\d+")


@dataclass(frozen=True, eq=False)
class Missing:
    """An empty cell. None or NaN would pass for false or for unequal, so any use of this one is refused."""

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
    """The columns of a table by heading."""

    def headings_in_words(self) -> str:
        """Say what was taken for the headings, which shows a title that stands in their place."""
        return f"the table's first line must hold the headings, and it holds {listed(list(self))}"

    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(f"there is no column {quoted(name)}; {self.headings_in_words()}")


def read_data_table(path: str) -> DataTable:
    """The columns by heading, each of truths, of whole numbers, of numbers or of text, with any `Missing`."""
    with parsing_file(f"cannot read {path}", "table"), open_bytes(Path(path)) as stream:
        if peek(stream).startswith(b"PK\x03\x04"):
            return _columns(path, _from_workbook(stream), ".")
        # Under these two suffixes, a blank is part of a cell.
        has_blanks = not re.search(r"\.[ct]sv(\.\w+)?$", path, re.IGNORECASE)
        rows, separator = _from_text(stream, SEPARATORS if has_blanks else SEPARATORS.strip(" "))
        return _columns(path, rows, {";": ",", ",": "."}.get(separator))


def _trimmed(rows: Sequence[Row]) -> list[Row]:
    """Without the blank lines around the table. Inside it, one is a cell if there is only one column."""
    filled = [at for at, (_, cells) in enumerate(rows) if filled_length(cells)]
    if not filled:
        raise InputError("it is empty")
    is_list = len(rows[filled[0]][1]) == 1
    return [
        (line, list(map(label, cells or [""])))
        for line, cells in rows[filled[0] : filled[-1] + 1]
        if is_list or len(cells) > 1 or filled_length(cells)
    ]


def _from_workbook(stream: IO[bytes]) -> list[Row]:
    with opened_workbook(stream) as book:
        sheet = min(book.worksheets, key=lambda each: each.sheet_state != "visible")
        rows = list(sheet_rows(sheet, ReadOptions()))
    width = max((len(cells) for _, cells in rows), default=0)
    table = _trimmed([(line, cells + [""] * (width - len(cells))) for line, cells in rows])
    _refuse_title(table)
    return table


def _refuse_title(rows: Sequence[Row]) -> None:
    """Raise if lines of one cell stand above a table that has several columns and headings of its own."""
    filled = [(line, cells) for line, cells in rows if filled_length(cells)]
    table = list(dropwhile(lambda row: filled_length(row[1]) == 1, filled))
    if len(table) == len(filled) or len(table) < 2:
        return
    header_line, header = table[0]
    has_headings = all(name[0].isalpha() for name in header if name)
    if has_headings and all(len(cells) == len(header) for _, cells in table):
        title_line, title = filled[0]
        raise InputError(
            f"line {title_line} ({quoted(title[0])}) looks like a title above the headings in line "
            f"{header_line}; delete what is above those, since the first line must hold the headings"
        )


def _from_text(stream: IO[bytes], marks: str) -> tuple[list[Row], str]:
    """A table need hold no number to tell its separator by, but that cuts each line as it cuts the first."""
    lines = list(decoded_lines(stream, ReadOptions(), [], "save it as UTF-8 or xlsx"))
    splits, faults = {}, []
    for mark in marks:
        try:
            splits[mark] = _trimmed(list(split_rows(lines, ReadOptions(separator=mark))))
        except InputError as error:
            faults.append(error)

    def fit(mark: str) -> tuple[bool, bool, int]:
        widths = [len(cells) for _, cells in splits[mark]]
        is_even = len(set(widths)) == 1
        return widths[0] > 1 and (is_even or mark != " "), is_even, 0 if mark == " " else widths[0]

    mark = max(splits, key=fit, default="")
    if not mark or (faults and not fit(mark)[0]):
        raise faults[0]
    _refuse_title(splits[mark])
    if not fit(mark)[0]:  # A title hides the separator, since none cuts the first line.
        for other in splits.keys() - {" "}:
            _refuse_title(splits[other])
    return splits[mark], mark


def _columns(path: str, rows: Sequence[Row], usual_decimal: str | None) -> DataTable:
    (_, header), *body = rows
    for line, cells in body:
        if len(cells) != len(header):
            raise InputError(
                f"line {line} has {len(cells)} fields, but the first, which must hold the headings and no "
                f"title, has {len(header)}: {listed(header)}"
            )
    shown = None
    with suppress(InputError):  # It matters only to a column that cannot tell by itself.
        shown = detect_decimal(body)
    columns = DataTable()
    for at, name in enumerate(header):
        column = [(line, cells[at]) for line, cells in body]
        if not name and not any(cell for _, cell in column):
            continue
        if name in columns:
            raise InputError(f"its first line names the column {quoted(name)} twice: {listed(header)}")
        values = _values(column, shown or usual_decimal, shown)
        columns[name] = [
            Missing(f"{path}, line {line}, column {quoted(name)}") if value is None else value
            for (line, _), value in zip(column, values, strict=True)
        ]
    return columns


def _values(column: Sequence[tuple[int, str]], likely: str | None, shown: str | None) -> list[Any]:
    """The cells as the first kind that suits them all, and None where one is missing."""
    words = [None if cell.lower() in MISSING_WORDS else cell for _, cell in column]
    known = {word for word in words if word and word.lower() not in MISSING}
    if not known or any(map(CODE.fullmatch, known)):
        return words
    if all(word.lower() in TRUTHS for word in known):
        return [TRUTHS.get(cell.lower()) for _, cell in column]
    if all(map(WHOLE.fullmatch, known)):
        return [int(word) if word and word in known else None for word in words]
    try:
        own = detect_decimal((line, [cell]) for line, cell in column)
    except InputError as error:
        if not likely:
            cause = str(error).partition(";")[0]
            raise InputError(f"{cause}; write the numbers with a point and no grouping") from error
        own = likely
    for decimal in (own or shown, None):
        numbers = {word: Spelling(decimal, frozenset()).value(word) for word in known}
        if all(each is not None and not math.isnan(each) for each in numbers.values()):
            return [numbers.get(word or "") for word in words]
    return words
