"""The rows of data below a table's header."""

import math
from array import array

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.layout.columns import Columns, describe_column, format_na_flag
from mwsdsp.reading.layout.header import Header
from mwsdsp.reading.layout.known_tools import is_tool_row_label
from mwsdsp.reading.layout.preview import Preview
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import is_selected
from mwsdsp.reading.text.cells import clean_label, filled_length, has_number, pad_cells, starts_with_hash
from mwsdsp.reading.text.number_format import NUMBER_LIKE, NumberFormat
from mwsdsp.support.limits import check_shape
from mwsdsp.support.phrases import format_count, quote_value

INFINITY_ADVICE = "is infinite, so no total is largest; correct it, or give --na-values inf"


class Body:
    """A collector of the rows of data, which keeps only their numbers, labels and line numbers."""

    def __init__(
        self,
        preview: Preview,
        header: Header,
        columns: Columns,
        number_format: NumberFormat,
        options: ReadOptions,
    ) -> None:
        self.preview = preview
        self.header = header
        self.columns = columns
        self.number_format = number_format
        self.options = options
        self.is_contiguous = columns.data[-1] - columns.data[0] + 1 == len(columns.data)
        self.values: array[float] = array("d")
        self.lines: list[int] = []
        self.labels: list[str] = []

    def is_comment(self, cells: list[str]) -> bool:
        """Return whether a row starts with #, and is not data with a label such as #12."""
        if not starts_with_hash(cells):
            return False
        first_column = self.columns.data[0]
        if first_column == 0 or len(cells) < self.preview.filled_width:
            return True
        return not has_number(cells[first_column:])

    def add(self, line: int, cells: list[str]) -> None:
        """Append one row, or raise `InputError` if it has the wrong width or text among its data."""
        data_columns = self.columns.data
        if len(cells) != self.preview.width:
            self._check_width(line, cells)
            cells = pad_cells(cells, self.preview.width)
        if self.is_contiguous:
            data_cells = cells[data_columns[0] : data_columns[-1] + 1]
        else:
            data_cells = [cells[column] for column in data_columns]
        values = self.number_format.parse_all(data_cells)
        check_shape((len(self.lines) + 1, len(data_columns)))

        label = ""
        if self.columns.labels is not None:
            label = clean_label(cells[self.columns.labels])
            if not label and self.options.since(2) and data_columns[0] > 0:
                label = clean_label(cells[0])
            self.labels.append(label)
        self.lines.append(line)
        try:
            self.values.fromlist(values)  # type: ignore[arg-type]  # None, for text, is the TypeError
        except TypeError:
            if not self._will_be_dropped(label):
                raise self._build_text_error(line, cells, values) from None
            # The row is no data, so it may hold anything.
            self.values.fromlist([math.nan if value is None else value for value in values])

    def finish(self, infinity_is_missing: bool) -> tuple[np.ndarray, list[int]]:
        """Return the numbers and their columns in the table, without the blank columns at either edge."""
        data_columns = self.columns.data
        shape = (len(self.lines), len(data_columns))
        check_shape(shape)
        values = np.frombuffer(self.values).reshape(shape)
        if not infinity_is_missing and np.fmax.reduce(values, axis=None) == np.inf:
            row, index = divmod(int((values == np.inf).argmax()), len(data_columns))
            location = self._describe_cell(self.lines[row], data_columns[index])
            raise InputError(f"{location}: the value {INFINITY_ADVICE}")
        is_blank = self.preview.is_blank[self.header.start :]
        used = [
            index
            for index, column in enumerate(data_columns)
            if not is_blank[:, column].all()
            or (self.header.names and self.header.names[column])
            or not np.isnan(values[:, index]).all()
        ]
        if not used:
            return values, data_columns
        kept = slice(used[0], used[-1] + 1)
        return values[:, kept], data_columns[kept]

    def _check_width(self, line: int, cells: list[str]) -> None:
        """Raise `InputError` unless a row differs from the others only in blank cells at its end."""
        if len(cells) < self.preview.filled_width or filled_length(cells) > self.preview.width:
            raise InputError(
                f"line {line} ({quote_value(cells[0])}) has "
                f"{format_count(len(cells), 'cell')} but others have "
                f"{self.preview.filled_width}; correct it, or give --separator"
                f"{self._suggest_header_rows(line)}"
            )

    def _will_be_dropped(self, label: str) -> bool:
        """Return whether the last row, which has this label, is one that the user drops or a tool adds."""
        if is_selected(self.options.drop_rows, label, len(self.lines)):
            return True
        return self.options.tidies and is_tool_row_label(label)

    def _describe_cell(self, line: int, column: int) -> str:
        """Return the place of a cell, as messages give it."""
        return f"line {line}, {describe_column(self.header, column)}"

    def _suggest_header_rows(self, line: int) -> str:
        """Return the advice to extend the header if this is the first line of data, and else nothing."""
        if self.lines and self.lines[0] != line:
            return ""
        header_rows = self.header.end - self.header.start + 1
        return f"; if line {line} belongs to the header, give --header-rows {header_rows}"

    def _build_text_error(self, line: int, cells: list[str], values: list[float | None]) -> InputError:
        """Return the error for the first text among the data of the last row."""
        column = self.columns.data[values.index(None)]
        cell = cells[column].strip()
        if NUMBER_LIKE.fullmatch(cell):
            advice = "write it like -1234.5, or name the decimal mark with --decimal"
        else:
            is_mostly_text = values.count(None) > max(1, len(values) / 2)
            if is_mostly_text:
                drop_flag = f"--drop-rows {len(self.lines)} if the row"
            else:
                drop_flag = f"--drop-columns {column + 1} if the column"
            advice = f"give {format_na_flag(cell)} if it means missing, or {drop_flag} is no data"
        advice += self._suggest_header_rows(line)
        return InputError(
            f"{self._describe_cell(line, column)}: {quote_value(cell)} is not a number; {advice}"
        )
