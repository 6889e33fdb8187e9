"""The rows of data below a table's header."""

import math
from array import array

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.layout.columns import Columns, column_name, na_flag
from mwsdsp.reading.layout.header import Header
from mwsdsp.reading.layout.sample import Sample, filled_length, label, starts_with_hash
from mwsdsp.reading.layout.tools import may_be_added
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import names_one
from mwsdsp.reading.text.spelling import NUMBER_LIKE, Spelling
from mwsdsp.support.limits import check_shape
from mwsdsp.support.phrases import counted, quoted

INFINITY_ADVICE = "is infinite, so no total is largest; correct it, or give --na-values inf"


class Body:
    """The rows of data, as they accumulate."""

    def __init__(
        self, sample: Sample, header: Header, columns: Columns, spelling: Spelling, options: ReadOptions
    ) -> None:
        self.options = options
        self.sample, self.header, self.columns, self.spelling = sample, header, columns, spelling
        self.width = sample.values.shape[1]
        self.contiguous = columns.data[-1] - columns.data[0] + 1 == len(columns.data)
        self.values: array[float] = array("d")
        self.lines: list[int] = []
        self.labels: list[str] = []

    def is_comment(self, cells: list[str]) -> bool:
        """Whether a row starts with # and is no data."""
        return starts_with_hash(cells) and not self._is_record(cells)

    def add(self, line: int, cells: list[str]) -> None:
        """Append one row."""
        data = self.columns.data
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
        name = ""
        if self.columns.labels is not None:
            name = label(cells[self.columns.labels])
            if not name and self.options.since(2) and data[0] > 0:
                name = label(cells[0])
            self.labels.append(name)
        self.lines.append(line)
        try:
            self.values.fromlist(values)  # type: ignore[arg-type]  # None, for text, is the TypeError
        except TypeError:
            if not (
                names_one(self.options.drop_rows, name, len(self.lines))
                or (self.options.tidies and may_be_added(name))
            ):
                column = data[values.index(None)]
                raise self._not_a_number(line, column, cells[column].strip(), values) from None
            # The row is no data, so it may hold anything.
            self.values.fromlist([math.nan if value is None else value for value in values])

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
        if self.lines[:1] not in ([], [line]):
            return ""
        header = self.header.end - self.header.start + 1
        return f"; if line {line} belongs to the header, give --header-rows {header}"

    def _not_a_number(self, line: int, column: int, cell: str, values: list[float | None]) -> InputError:
        if NUMBER_LIKE.fullmatch(cell):
            advice = "write it like -1234.5, or name the decimal mark with --decimal"
        else:
            is_whole_row = values.count(None) > max(1, len(values) / 2)
            other = (
                f"--drop-rows {len(self.lines)} if the row"
                if is_whole_row
                else f"--drop-columns {column + 1} if the column"
            )
            advice = f"give {na_flag(cell)} if it means missing, or {other} is no data"
        return InputError(
            f"{self._place(line, column)}: {quoted(cell)} is not a number; {advice}{self._top_advice(line)}"
        )
