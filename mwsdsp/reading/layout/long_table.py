"""Long tables and edge lists, in which each record names its own row and column."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from enum import Enum, auto
from itertools import chain, islice, permutations

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.binary import BOOLEAN_DIGITS
from mwsdsp.reading.layout.columns import format_na_flag
from mwsdsp.reading.layout.footnotes import skip_footnotes
from mwsdsp.reading.layout.list_comments import (
    HEAD_ROWS,
    is_comment,
    mark_leading_comments,
    read_header_names,
)
from mwsdsp.reading.layout.name_patterns import is_key_name
from mwsdsp.reading.layout.pivoting import KeyColumn, list_possible_sizes, pivot
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import find_position
from mwsdsp.reading.text.cells import Row, filled_length, is_count, pad_cells
from mwsdsp.reading.text.number_format import NUMBER_LIKE, NumberFormat, detect_decimal
from mwsdsp.support.phrases import format_count, quote_value

#: A comment such as ``%5 3 2`` gives at most this many sizes.
MAX_SIZES_IN_COMMENT = 3

#: A first record may give the sizes if it has at most this many numbers, and at least so many records follow.
MAX_SIZES = 4
MIN_RECORDS_AFTER_SIZES = 4

#: Fewer records will do if the first gives the rows, columns and records exactly as Matrix Market does.
MIN_RECORDS_AFTER_MARKET_SIZES = 3


class _FirstLine(Enum):
    """What the first record of a table turns out to be."""

    RECORD = auto()
    SIZES = auto()
    AMBIGUOUS = auto()


class _Records:
    """The row name, the column name and perhaps the value of every record.

    ``fields`` are the positions of those two or three in a line. ``values`` stays empty if there are two.
    """

    def __init__(self, fields: list[int]) -> None:
        self.fields = fields
        self.rows = KeyColumn()
        self.columns = KeyColumn()
        self.values: array[float] = array("d")

    def __len__(self) -> int:
        return len(self.rows.codes)

    def extend(
        self, rows: Iterable[Row], number_format: NumberFormat, options: ReadOptions, is_sheet: bool
    ) -> None:
        """Add the record of each row that is no comment, or raise `InputError` at one that is faulty."""
        width = max(self.fields) + 1
        keys = [(self.rows, self.fields[0]), (self.columns, self.fields[1])]
        value_field = _get_value_field(self.fields)
        digit_by_word = BOOLEAN_DIGITS if options.since(4) else {}
        for line, cells in rows:
            if cells[0].startswith(("#", "%")) and is_comment(cells):
                continue
            if len(cells) < width:
                if not is_sheet:
                    raise InputError(
                        f"line {line} has {format_count(len(cells), 'cell')}, but --long needs {width}"
                    )
                cells = pad_cells(cells, width)
            for key_column, field in keys:
                if not cells[field].strip():
                    raise InputError(f"line {line}, column {field + 1} is blank, so the record has no place")
                key_column.add(cells[field])
            if value_field is None:
                continue
            cell = cells[value_field]
            value = number_format.parse(digit_by_word.get(cell.strip().lower(), cell))
            if value is None or value == math.inf:
                raise InputError(
                    f"line {line}, column {value_field + 1}: {quote_value(cell)} is not a finite number; "
                    f"give {format_na_flag(cell.strip())} if it means missing, "
                    "or --header-rows 1 if it is a heading"
                )
            self.values.append(value)

    def drop_first(self) -> None:
        """Remove the first record."""
        self.rows.drop_first()
        self.columns.drop_first()
        del self.values[:1]

    def describe(self, names: list[str] | None) -> str:
        """Return a note on how many records were read, and from which of the columns with these names."""

        def describe_field(field: int) -> str:
            if names and field < len(names):
                return quote_value(names[field])
            return f"column {field + 1}"

        rows_source, columns_source, *values_source = map(describe_field, self.fields)
        cells = "1 for each pair"
        if self.values:
            cells = f"values from {values_source[0]}"
        how_many = format_count(len(self), "record")
        return f"Read {how_many}: rows from {rows_source}, columns from {columns_source}, {cells}."


def read_long_table(rows: Iterator[Row], options: ReadOptions, is_sheet: bool) -> LabelledMatrix:
    """Read records whose row, column and value stand in the columns that ``options.long`` names.

    In a sheet a row ends at its last cell, so a short one has a missing value.
    """
    head = _take_head(rows, options)
    header_end = _find_header_end(head, options)
    body = [(line, cells) for line, cells in head[header_end:] if not is_comment(cells)]
    if not body:
        if header_end:
            raise InputError("there is no record below the header")
        raise InputError("there is no record")
    names = None
    if header_end:
        _, header_cells = head[header_end - 1]
        names = _read_names(header_cells, body, options, is_sheet)
    fields = _find_fields(names, body, options)

    notes: list[str] = []
    records = _Records(fields)
    number_format = _detect_number_format(body, fields, options)
    rows = skip_footnotes(chain(body, rows), max(fields) + 1, fields[-1], notes)
    records.extend(rows, number_format, options, is_sheet)

    if options.header_rows is None:
        if _is_size_line(records, body, options, notes):
            records.drop_first()
            del body[0]
            notes.append(
                "Skipped the first line, which gives the sizes; --header-rows 0 reads it as a record."
            )
        if not header_end:
            first_line, _ = body[0]
            notes.append(f"No header was found; if line {first_line} is one, give --header-rows 1.")
    notes.insert(0, records.describe(names))
    values = None
    if records.values:
        values = np.frombuffer(records.values)
    return pivot(records.rows.to_axis(), records.columns.to_axis(), values, options, notes)


def _take_head(rows: Iterator[Row], options: ReadOptions) -> list[Row]:
    """Consume and return the first rows, in which comments that look like records are dropped or marked."""
    head = list(islice(rows, HEAD_ROWS + (options.header_rows or 0)))
    if head and options.since(3):
        _, last_cells = head[-1]
        names_start_with_percent = last_cells[0].startswith("%")
        if not names_start_with_percent:
            head = [(line, cells) for line, cells in head if not _is_size_comment(cells)]
    if options.since(4) and options.header_rows is None:
        head = mark_leading_comments(head)
    return head


def _is_size_comment(cells: list[str]) -> bool:
    """Return whether a line is like ``%5 3 2``, in which the mark is no part of a name."""
    return bool(re.fullmatch(r"%\d+", cells[0].strip())) and len(cells) <= MAX_SIZES_IN_COMMENT


def _find_header_end(head: list[Row], options: ReadOptions) -> int:
    """Return how many of the first rows are no records. The last of them may have the names."""
    rows = [cells for _, cells in head]
    field_names = {field for field in options.long if not field.isdecimal()}
    if field_names:
        for index, cells in enumerate(rows):
            if field_names <= set(read_header_names(cells)):
                return index + 1
        return 1
    uncommented = [index for index, cells in enumerate(rows) if not is_comment(cells)]
    with_several_cells = [index for index in uncommented if filled_length(rows[index]) > 1]
    start = min(with_several_cells or uncommented, default=len(rows))
    if options.header_rows is not None:
        return start + options.header_rows
    if start + 1 < len(rows) and _is_header(rows[start], rows[start + 1 :], options):
        return start + 1
    return start


def _is_header(cells: list[str], rows_below: list[list[str]], options: ReadOptions) -> bool:
    """Return whether a row is shorter than the next, has text above a number, or has the names of keys."""
    next_cells = rows_below[0]
    if len(cells) < len(next_cells):
        return True
    number_format = NumberFormat.from_options(options.decimal, options)
    for cell, cell_below in zip(cells, next_cells, strict=False):
        is_text = number_format.parse(cell) is None and not NUMBER_LIKE.fullmatch(cell.strip())
        if is_text and NUMBER_LIKE.fullmatch(cell_below.strip()):
            return True
    key_names = [name for name in read_header_names(cells) if is_key_name(name)]
    # A single name such as gene1 may as well be that of a row.
    has_key_names = len(key_names) > 1 or any(name.isalpha() for name in key_names)
    cells_below = {cell for row in rows_below for cell in row}
    return has_key_names and cells_below.isdisjoint(cells)


def _read_names(
    header_cells: list[str], body: list[Row], options: ReadOptions, is_sheet: bool
) -> list[str] | None:
    """Return the names of the columns, or None if the header is a comment that gives the sizes."""
    names = read_header_names(header_cells)
    if options.since(4) and is_comment(header_cells) and all(map(is_count, names)):
        return None
    filled_width = max(filled_length(cells) for _, cells in body)
    if len(names) == filled_width - 1 and not is_sheet:
        names.insert(0, "")  # R gives its row numbers no heading.
    return names


def _find_fields(names: list[str] | None, body: list[Row], options: ReadOptions) -> list[int]:
    """Return the positions of the two or three columns that ``--long`` names."""
    width = max(len(cells) for _, cells in body)
    fields = [find_position("long", field, names, width) for field in options.long]
    if len(set(fields)) < len(fields):
        raise InputError(f"--long {','.join(options.long)} names a column twice")
    return fields


def _get_value_field(fields: list[int]) -> int | None:
    """Return the position of the values, which is the third field, or None if records have no value."""
    if len(fields) < 3:
        return None
    return fields[2]


def _detect_number_format(body: list[Row], fields: list[int], options: ReadOptions) -> NumberFormat:
    """Return the format of the values, with the decimal mark that the options name or the values show."""
    decimal = options.decimal
    value_field = _get_value_field(fields)
    if not decimal and value_field is not None:
        decimal = detect_decimal((line, cells[value_field : value_field + 1]) for line, cells in body)
    return NumberFormat.from_options(decimal, options)


def _is_size_line(records: _Records, body: list[Row], options: ReadOptions, notes: list[str]) -> bool:
    """Return whether the first record gives the sizes of the table, and add a note if it only may."""
    if options.since(4):
        first_line = _classify_first_line(records, body)
        if first_line is _FirstLine.SIZES:
            return True
        if first_line is _FirstLine.AMBIGUOUS:
            line, _ = body[0]
            notes.append(f"Line {line} was read as a record; if it gives the sizes, give --header-rows 1.")
    return options.since(3) and _starts_with_market_sizes(records)


def _classify_first_line(records: _Records, body: list[Row]) -> _FirstLine:
    """Judge whether the first record gives the numbers of rows, columns, nodes or records."""
    _, cells = body[0]
    cells = cells[: filled_length(cells)]
    record_count = len(records) - 1
    if record_count < MIN_RECORDS_AFTER_SIZES or len(cells) > MAX_SIZES or not all(map(is_count, cells)):
        return _FirstLine.RECORD

    numbers = [int(cell) for cell in cells]
    row_names = records.rows.collect_names(skip=1)
    column_names = records.columns.collect_names(skip=1)
    row_counts = list_possible_sizes(row_names)
    column_counts = list_possible_sizes(column_names)
    node_counts = {
        max(row_counts | column_counts),
        len(row_names | column_names),
        len(row_names) + len(column_names),
    }
    pairs = list(permutations(numbers, 2))
    gives_shape = any(rows in row_counts and columns in column_counts for rows, columns in pairs)
    gives_graph_size = any(nodes in node_counts and edges == record_count for nodes, edges in pairs)
    if not (gives_shape or gives_graph_size):
        return _FirstLine.RECORD

    has_unknown_names = cells[0].strip() not in row_names and cells[1].strip() not in column_names
    is_longest = all(filled_length(other_cells) < len(cells) for _, other_cells in body[1:])
    # Records that are sorted by their rows would not begin with the last of them.
    rows = records.rows.to_axis().indices
    is_out_of_order = rows[0] > rows[1] and (np.diff(rows[1:]) >= 0).all()
    gives_all_sizes = gives_shape and len(cells) > 2 and record_count in numbers
    if has_unknown_names or is_longest or is_out_of_order or gives_all_sizes:
        return _FirstLine.SIZES
    return _FirstLine.AMBIGUOUS


def _starts_with_market_sizes(records: _Records) -> bool:
    """Return whether the first record gives the numbers of rows, columns and records, as in Matrix Market."""
    record_count = len(records.values) - 1
    if record_count < MIN_RECORDS_AFTER_MARKET_SIZES or records.values[0] != record_count:
        return False
    return records.rows.starts_with_largest() and records.columns.starts_with_largest()
