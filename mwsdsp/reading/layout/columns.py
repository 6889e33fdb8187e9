"""Deciding which columns of a table are data, which one labels the rows, and which are left out."""

import shlex
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.layout.header import Header
from mwsdsp.reading.layout.known_tools import Tool, detect_tool, find_first_matches, find_matches
from mwsdsp.reading.layout.name_patterns import (
    is_code_name,
    is_identifier_name,
    is_metadata_name,
    is_total_name,
)
from mwsdsp.reading.layout.preview import Preview
from mwsdsp.reading.layout.value_patterns import (
    MAX_DISTINCT_KEY_FRACTION,
    MIN_CONVINCING_COUNT,
    are_integers,
    could_be_identifiers,
    is_counter,
    look_like_identifiers,
)
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import find_positions
from mwsdsp.support.phrases import MAX_QUOTE_LENGTH, quote_value

#: This stands in for the tool of a table that no known tool wrote. It matches no column.
NO_TOOL = Tool("")


@dataclass(frozen=True)
class Columns:
    """The roles of a table's columns, which are given by their positions from 0.

    Attributes
    ----------
    data
        The columns of the matrix.
    labels
        The column that labels the rows, if any.
    left_out
        The other columns that are not blank.
    """

    data: list[int]
    labels: int | None
    left_out: list[int]


def describe_column(header: Header, column: int) -> str:
    """Return a column's number and its name, as messages give them."""
    if header.names and header.names[column]:
        return f"column {column + 1} ({quote_value(header.names[column])})"
    return f"column {column + 1}"


def format_na_flag(cell: str) -> str:
    """Return the flag that makes this text a missing cell, as a shell takes it."""
    if len(cell) > MAX_QUOTE_LENGTH or "," in cell:
        return "--na-values"
    return f"--na-values={shlex.quote(cell)}"


def classify_columns(preview: Preview, header: Header, options: ReadOptions) -> Columns:
    """Give each column its role, or raise `InputError` if one could be data as well as metadata."""
    classifier = _ColumnClassifier(preview, header, options)
    data = classifier.find_data()
    if not data or data[0] >= preview.filled_width:
        raise InputError(
            "no column of numbers is left; --label-columns and --drop-columns say which are not, "
            "and --long reads a list of pairs"
        )
    is_filled = ~preview.is_blank[header.end :].all(axis=0)
    others = sorted(set(np.flatnonzero(is_filled).tolist()) - set(data))
    labels = classifier.choose_labels(others, first_data=data[0])
    return Columns(data, labels, [column for column in others if column != labels])


class _ColumnClassifier:
    """The evidence on each column: its name, its cells below the header, the options and any known tool."""

    def __init__(self, preview: Preview, header: Header, options: ReadOptions) -> None:
        self.preview = preview
        self.header = header
        self.options = options
        self.names = header.names or [""] * preview.width
        self.values = preview.values[header.end :]
        self.number_counts = preview.is_number[header.end :].sum(axis=0)
        self.text_counts = preview.is_text[header.end :].sum(axis=0)
        self.is_text = (self.text_counts > 0) & (self.number_counts == 0)

        self.dropped = set(find_positions("drop_columns", options.drop_columns, header.names, preview.width))
        self.requested = set(
            find_positions("keep_columns", options.keep_columns, header.names, preview.width)
        )

        self.tool = NO_TOOL
        if options.label_columns is None:
            self.tool = detect_tool(self.names, options) or NO_TOOL
        self.tool_labels = find_first_matches(self.tool.label_columns, self.names)
        self.tool_metadata = find_matches(self.tool.leading_columns, self.names)

    def find_data(self) -> list[int]:
        """Return the columns of the matrix. The options decide first, then a known tool, then the content."""
        options = self.options
        columns = [column for column in range(self.preview.width) if column not in self.dropped]
        if options.label_columns is not None:
            columns = [column for column in columns if column >= options.label_columns]
        if self.requested:
            data = [column for column in columns if column in self.requested]
            if data and self.is_text[data[0]]:
                del data[0]  # The column of labels may well be named among those to keep.
            return data
        if options.label_columns is not None:
            return columns
        if options.keep_all:
            return self._find_all_numeric(columns)
        tool_data = find_first_matches(self.tool.data_columns, self.names)
        if tool_data:
            return [column for column in tool_data if column not in self.dropped]
        start = max(self.tool_labels + self.tool_metadata, default=-1) + 1
        end = min(find_matches(self.tool.trailing_columns, self.names), default=self.preview.width)
        return self._guess_data([column for column in columns if start <= column < end])

    def choose_labels(self, others: list[int], first_data: int) -> int | None:
        """Return the one of the ``others``, which are not data, that labels the rows best, if any does."""
        excluded = self.dropped | (set(self.tool_metadata) - set(self.tool_labels))
        candidates = [
            column
            for column in others
            if column not in excluded and (column < first_data or self.text_counts[column])
        ]
        if not candidates:
            return None

        def rank(column: int) -> tuple[bool, ...]:
            # False sorts first, so each entry is a reason against the column, and the weightiest leads.
            return (
                column not in self.tool_labels,
                column not in self.requested,
                column > first_data,
                column < first_data and self._is_poor_label(column),
            )

        candidates.sort(key=rank)
        best = candidates[0]
        is_prescribed = best in self.tool_labels or best in self.requested
        if self.options.since(3) and not is_prescribed and self._is_repeating(best):
            # A column that groups the rows often stands before the one that names them.
            for column in candidates:
                if column >= first_data or self._is_poor_label(column) or self._is_repeating(column):
                    continue
                if self.number_counts[column] < len(self.values):
                    return column
        return best

    def _is_poor_label(self, column: int) -> bool:
        """Return whether a column only counts the rows, or is named like metadata."""
        name = self.names[column]
        if not name:
            return is_counter(self.values[:, column])
        return is_metadata_name(name)

    def _is_repeating(self, column: int) -> bool:
        """Return whether too many cells of a column are equal for it to name the rows."""
        cells = [row[column] for row in self.preview.cells[self.header.end :]]
        return len(set(cells)) <= MAX_DISTINCT_KEY_FRACTION * len(cells)

    def _find_all_numeric(self, columns: list[int]) -> list[int]:
        """Return every column of numbers, except a first one that is all there is to label the rows."""
        data = [
            column
            for column in columns
            if column not in self.tool_labels and self.number_counts[column] >= self.text_counts[column]
        ]
        corner = self.names[0]
        if self.header.names and 0 in data and (not corner or is_identifier_name(corner)):
            data.remove(0)
        if self.tool.data_columns:
            # The tool's other columns may hold a number in one row and a list such as 3;2 in the next.
            data = [column for column in data if not self.text_counts[column]]
        return data

    def _guess_data(self, columns: list[int]) -> list[int]:
        """Return the one run of columns that lies between the labels and metadata on either side."""
        filled = (column for column in columns if self.names[column] or self._has_content(column))
        first_filled = next(filled, None)
        numeric = (
            column for column in columns if self.number_counts[column] and not self.text_counts[column]
        )
        first_numeric = next(numeric, 0)

        def trim_start(run: list[int]) -> list[int]:
            start = 0
            for index, column in enumerate(run):
                if self._is_metadata(column, first_filled, first_numeric) or (
                    is_total_name(self.names[column]) and len(run) > 2
                ):
                    start = index + 1
                elif self._has_content(column):
                    break
            return run[start:]

        def trim_both_ends(run: list[int]) -> list[int]:
            backwards = trim_start(run)[::-1]
            return trim_start(backwards)[::-1]

        data = trim_both_ends(columns)
        text_columns = [column for column in data if self.is_text[column]]
        if text_columns:
            groups = groupby(data, key=lambda column: self.is_text[column])
            longest_run = max((list(run) for is_text, run in groups if not is_text), key=len)
            raise self._build_text_column_error(text_columns, trim_both_ends(longest_run) or longest_run)
        if self.header.names and len(data) > 1 and data[0] == 0:
            self._check_first_column(data)
        return data

    def _has_content(self, column: int) -> bool:
        """Return whether a column has a number or a text below the header."""
        return bool(self.number_counts[column] or self.text_counts[column])

    def _is_metadata(self, column: int, first_filled: int | None, first_numeric: int) -> bool:
        """Return whether a column at the edge of the data labels or describes the rows.

        ``first_filled`` is the first column that is not blank, and ``first_numeric`` the first without text.
        """
        name = self.names[column]
        values = self.values[:, column]
        if self.is_text[column]:
            return True
        if column == 0 and self.header.names and not name and self.number_counts[column]:
            return True  # Numbers under a blank corner are an index.
        precedes_text = column + 1 < self.preview.width and self.is_text[column + 1]
        if column == first_filled:
            if self.text_counts[column] > self.number_counts[column] or is_identifier_name(name):
                return True
            if precedes_text:
                return could_be_identifiers(values) or is_metadata_name(name)
        if self.options.since(3) and column < first_numeric and precedes_text:
            return True  # These are names, of which some are numbers.
        return (is_code_name(name) or is_metadata_name(name)) and are_integers(values)

    def _build_text_column_error(self, text_columns: list[int], longest_run: list[int]) -> InputError:
        """Return the error for columns of text that stand between columns of numbers."""
        column = text_columns[0]
        row = self.header.end + int(self.preview.is_text[self.header.end :, column].argmax())
        cell = self.preview.cells[row][column]
        column_numbers = ",".join(str(text_column + 1) for text_column in text_columns)
        return InputError(
            f"line {self.preview.lines[row]}, {describe_column(self.header, column)}: "
            f"{quote_value(cell)} is text between columns of numbers; give "
            f"--keep-columns {longest_run[0] + 1}-{longest_run[-1] + 1} for the longest run of numbers, "
            f"--drop-columns {column_numbers} for all numbers, "
            f"or {format_na_flag(cell)} if it means missing"
        )

    def _check_first_column(self, data: list[int]) -> None:
        """Refuse a first column that looks like identifiers, unless it is named like the next one."""
        values = self.values[:, data]
        stems = {self.names[column].rstrip("0123456789") for column in data[:2]}
        if len(stems) == 1 or len(values) < MIN_CONVINCING_COUNT:
            return
        if look_like_identifiers(values[:, 0], values[:, 1:]):
            raise InputError(
                f"{describe_column(self.header, 0)} holds distinct whole numbers, which may be identifiers; "
                "give --label-columns 1 if they are, or --label-columns 0 if they are data"
            )
