"""Building a matrix from rows of cells, whether they come from text or from a sheet."""

import math
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.columns import Columns, column_name, find_columns
from mwsdsp.reading.delimited import Row
from mwsdsp.reading.doubts import doubts_about_columns, doubts_about_first_row
from mwsdsp.reading.header import Header, find_header
from mwsdsp.reading.limits import check_shape
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.sample import Sample, filled_length, label, starts_with_hash, take_head, usual_width
from mwsdsp.reading.spelling import NUMBER_LIKE, Spelling, detect_decimal, missing_numbers
from mwsdsp.support.phrases import counted, left_out, quoted

INFINITY_ADVICE = "is infinite, so no total is largest; correct it, or give --na-values inf"


def read_table(rows: Iterable[Row], options: ReadOptions, *, sheet: bool = False) -> LabelledMatrix:
    """Read rows one at a time, so that only the numbers and the labels are ever held.

    In a ``sheet`` a row ends at its last cell, and the decimal mark is not in doubt.
    """
    rows = (row for row in rows if filled_length(row[1]))
    head = take_head(rows, options.header_rows or 0)
    if not head:
        raise InputError("it is empty" + (f" below line {options.skip_rows}" if options.skip_rows else ""))
    width = max(len(cells) for _, cells in head) if sheet else usual_width(head)
    if sheet:
        head, rows = list(_padded(head, width)), _padded(rows, width)
    decimal = options.decimal or (None if sheet else detect_decimal(head))
    spelling = Spelling(decimal, frozenset(options.na_values))
    sample = Sample(list(_without_comments(head, width)), width, spelling)
    header = find_header(sample, options)
    columns = find_columns(sample, header, options)
    body = _Body(sample, header, columns, spelling)
    for line, cells in chain(sample.rows[header.end :], rows):
        body.add(line, cells)
    values, data = body.finish(infinity_is_missing=math.inf in missing_numbers(options))
    names = tuple(header.names[column] for column in data) if header.names else None
    notes = list(_layout_notes(sample, header, columns, options))
    if len(data) < len(columns.data):
        notes.append(f"Left out {counted(len(columns.data) - len(data), 'blank column')} at the edge.")
    if decimal == ",":
        notes.append("Commas were read as decimal marks.")
    if options.header_rows is None and not header.names:
        notes += doubts_about_first_row(values)
    if options.label_columns is None:
        notes += doubts_about_columns(values, names, data)
    return LabelledMatrix(values, tuple(body.labels) or None, names, notes=tuple(notes))


def _padded(rows: Iterable[Row], width: int) -> Iterator[Row]:
    return ((line, cells + [""] * (width - len(cells))) for line, cells in rows)


def _without_comments(head: list[Row], width: int) -> Iterator[Row]:
    """Keep a row that starts with # only if it is as wide as the table, so may be a header or data."""
    filled = max(
        (filled_length(cells[:width]) for _, cells in head if not starts_with_hash(cells)), default=0
    )
    for line, cells in head:
        if not starts_with_hash(cells) or filled_length(cells) == (filled or width) > 1:
            yield line, cells


def _layout_notes(sample: Sample, header: Header, columns: Columns, options: ReadOptions) -> Iterator[str]:
    lines = [line for line, _ in sample.rows]
    if header.start:
        yield f"Skipped the text above line {lines[header.start]}, from {quoted(sample.cells[0][0])} on."
    if header.names:
        first, last = lines[header.start], lines[header.end - 1]
        place = f"line {first}" if first == last else f"lines {first} to {last}"
        yield f"Column labels come from {place}{', which is one cell short' if header.short else ''}."
    elif columns.labels is not None and options.header_rows is None:
        yield f"No header was found; if line {lines[header.end]} is one, give --header-rows 1."
    if columns.labels is not None:
        yield f"Row labels come from {column_name(header, columns.labels)}."
    if columns.left_out:
        advice = "; --label-columns sets where the data start" * (options.label_columns is None)
        yield f"{left_out('column', columns.left_out, header.names)}{advice}."


class _Body:
    """The rows of data, as they accumulate."""

    def __init__(self, sample: Sample, header: Header, columns: Columns, spelling: Spelling) -> None:
        self.sample, self.header, self.columns, self.spelling = sample, header, columns, spelling
        self.width = sample.values.shape[1]
        self.contiguous = columns.data[-1] - columns.data[0] + 1 == len(columns.data)
        self.values: array[float] = array("d")
        self.lines: list[int] = []
        self.labels: list[str] = []

    def add(self, line: int, cells: list[str]) -> None:
        """Append one row, unless it is a comment."""
        data = self.columns.data
        if starts_with_hash(cells) and not self._is_record(cells):
            return
        if len(cells) != self.width:
            if len(cells) < self.sample.filled_width or filled_length(cells) > self.width:
                raise InputError(
                    f"line {line} ({quoted(cells[0])}) has {counted(len(cells), 'cell')} but others have "
                    f"{self.sample.filled_width}; correct it, or give --separator{self._top_advice(line)}"
                )
            cells = cells + [""] * (self.width - len(cells))
        own = cells[data[0] : data[-1] + 1] if self.contiguous else [cells[column] for column in data]
        values = self.spelling.values(own)
        check_shape((len(self.lines) + 1, len(data)))
        try:
            self.values.fromlist(values)  # type: ignore[arg-type]  # None, for text, is the TypeError
        except TypeError:
            column = data[values.index(None)]
            raise self._not_a_number(line, column, cells[column].strip()) from None
        self.lines.append(line)
        if self.columns.labels is not None:
            self.labels.append(label(cells[self.columns.labels]))

    def finish(self, infinity_is_missing: bool) -> tuple[np.ndarray, list[int]]:
        """The numbers, and their columns, without the blank columns at either edge."""
        data = self.columns.data
        check_shape((len(self.lines), len(data)))
        values = np.frombuffer(self.values).reshape(len(self.lines), len(data))
        if not infinity_is_missing and np.fmax.reduce(values, axis=None) == np.inf:
            row, index = divmod(int((values == np.inf).argmax()), len(data))
            raise InputError(f"{self._place(self.lines[row], data[index])}: the value {INFINITY_ADVICE}")
        blank = self.sample.blank[self.header.start :]
        used = [
            index
            for index, column in enumerate(data)
            if not blank[:, column].all()
            or (self.header.names and self.header.names[column])
            or not np.isnan(values[:, index]).all()
        ]
        kept = slice(used[0], used[-1] + 1) if used else slice(None)
        return values[:, kept], data[kept]

    def _is_record(self, cells: list[str]) -> bool:
        """Whether a row that starts with # is data, its label being something like #12."""
        if self.columns.data[0] == 0 or len(cells) < self.sample.filled_width:
            return False
        return any(NUMBER_LIKE.fullmatch(cell.strip()) for cell in cells[self.columns.data[0] :])

    def _place(self, line: int, column: int) -> str:
        return f"line {line}, {column_name(self.header, column)}"

    def _top_advice(self, line: int) -> str:
        if self.lines:
            return ""
        return f"; if line {line} is no data, give --header-rows or --skip-rows"

    def _not_a_number(self, line: int, column: int, cell: str) -> InputError:
        if NUMBER_LIKE.fullmatch(cell):
            advice = "write it like -1234.5, or name the decimal mark with --decimal"
        else:
            leading = f"--label-columns {column + 1} or " if column == self.columns.data[0] else ""
            advice = (
                f"give --na-values if it means missing, or {leading}--drop-columns if the column is no data"
            )
        return InputError(
            f"{self._place(line, column)}: {quoted(cell)} is not a number; {advice}{self._top_advice(line)}"
        )
