"""Building a matrix from rows of cells, whether they come from text or from a sheet."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.binary import convert_binary_words
from mwsdsp.reading.layout.body import Body
from mwsdsp.reading.layout.columns import Columns, classify_columns, describe_column
from mwsdsp.reading.layout.data_warnings import warn_about_columns, warn_about_first_row
from mwsdsp.reading.layout.footnotes import skip_footnotes
from mwsdsp.reading.layout.header import Header, find_header
from mwsdsp.reading.layout.header_repair import repair_header
from mwsdsp.reading.layout.item_lists import read_item_lists
from mwsdsp.reading.layout.long_detection import detect_long_fields
from mwsdsp.reading.layout.long_table import read_long_table
from mwsdsp.reading.layout.preview import Preview, find_usual_width, take_head
from mwsdsp.reading.options import FEATURE_FIELDS, ReadOptions
from mwsdsp.reading.text.cells import Row, drop_blank_rows, filled_length, pad_cells, starts_with_hash
from mwsdsp.reading.text.number_format import NumberFormat, detect_decimal, parse_missing_codes
from mwsdsp.support.phrases import describe_left_out, format_count, format_list, quote_value

#: Lines look like item lists if they have at least this many different lengths, and at most this fraction
#: of them has the usual length.
MIN_RAGGED_LENGTHS = 3
MAX_USUAL_LENGTH_FRACTION = 0.7

#: A function that returns the numbers and the row labels for these columns, or None if it cannot.
BodyLoader = Callable[[Columns], tuple[np.ndarray, list[str]] | None]


def read_table(
    rows: Iterable[Row], options: ReadOptions, *, is_sheet: bool = False, load_body: BodyLoader | None = None
) -> LabelledMatrix:
    """Read rows one at a time, so that only the numbers and the labels are ever held.

    In a sheet a row ends at its last cell, and the decimal mark is known. A source that has its numbers at
    hand may pass ``load_body``, which is called once the columns are known and spares the parsing.
    """
    options.refuse(FEATURE_FIELDS, "a table")
    if options.item_lists:
        return read_item_lists(iter(rows), options)
    rows = drop_blank_rows(rows)
    if options.long:
        return read_long_table(rows, options, is_sheet)

    head = take_head(rows, options.header_rows or 0)
    if not head:
        if options.skip_rows:
            raise InputError(f"it is empty below line {options.skip_rows}")
        raise InputError("it is empty")
    if is_sheet:
        width = max(len(cells) for _, cells in head)
        head = list(_pad_rows(head, width))
        rows = _pad_rows(rows, width)
    notes: list[str] = []
    if options.since(4) and load_body is None:
        head, rows, notes = convert_binary_words(head, rows)
    decimal = options.decimal
    if not is_sheet:
        width = find_usual_width(head)
        decimal = decimal or detect_decimal(head)
    number_format = NumberFormat.from_options(decimal, options)

    if options.tidies and _may_guess_columns(options) and not options.drop_columns:
        fields, lookahead = detect_long_fields(head, rows, width, number_format, options)
        rows = chain(lookahead, rows)
        if fields:
            matrix = read_long_table(chain(head, rows), replace(options, long=fields), is_sheet)
            note = f"This is a long table, read as with --long {','.join(fields)}; --keep-all prevents that."
            return matrix.noted(first=[note])
    options.refuse(["absent", "repeats"], "a table that is read without --long or --item-lists")
    try:
        return _read_wide_table(head, rows, width, number_format, options, load_body).noted(first=notes)
    except InputError as error:
        if _is_ragged(head, width) and "--item-lists" not in str(error):
            raise InputError(f"{error}; if each line is a list of items, give --item-lists") from None
        raise


def _may_guess_columns(options: ReadOptions) -> bool:
    """Return whether the user has left it to the reader to tell the columns of data from the labels."""
    return options.label_columns is None and not options.keep_columns


def _pad_rows(rows: Iterable[Row], width: int) -> Iterator[Row]:
    """Yield the rows with blank cells added up to this width."""
    return ((line, pad_cells(cells, width)) for line, cells in rows)


def _is_ragged(head: list[Row], width: int) -> bool:
    """Return whether the lines differ in length as item lists do."""
    counts = Counter(len(cells) for _, cells in head if not starts_with_hash(cells))
    return len(counts) >= MIN_RAGGED_LENGTHS and counts[width] <= MAX_USUAL_LENGTH_FRACTION * counts.total()


def _read_wide_table(
    head: list[Row],
    rows: Iterator[Row],
    width: int,
    number_format: NumberFormat,
    options: ReadOptions,
    load_body: BodyLoader | None,
) -> LabelledMatrix:
    """Read a table that holds the matrix itself. The ``head`` shows its layout, and the ``rows`` follow."""
    notes: list[str] = []
    if options.since(2):
        head, notes = repair_header(head, width)
    head = _drop_comments(head, width)
    preview = Preview(head, width, number_format)
    header = find_header(preview, options)
    columns = classify_columns(preview, header, options)
    notes += _describe_header(preview, header, columns, options)
    notes += _describe_columns(header, columns, options)

    loaded = None
    if load_body is not None:
        loaded = load_body(columns)
    if loaded is None:
        body = Body(preview, header, columns, number_format, options)
        _fill_body(body, chain(head[header.end :], rows), options, notes)
        values, data_columns = body.finish(infinity_is_missing=math.inf in parse_missing_codes(options))
        row_labels = body.labels
    else:
        values, row_labels = loaded
        data_columns = columns.data
    column_labels = None
    if header.names:
        column_labels = tuple(header.names[column] for column in data_columns)

    blank_count = len(columns.data) - len(data_columns)
    if blank_count:
        notes.append(f"Left out {format_count(blank_count, 'blank column')} at the edge.")
    data_cells = (cells[column] for cells in preview.cells[header.end :] for column in data_columns)
    notes += number_format.describe(data_cells)
    if options.header_rows is None and not header.names:
        notes += warn_about_first_row(values)
    if _may_guess_columns(options):
        notes += warn_about_columns(values, column_labels, data_columns)
    return LabelledMatrix(values, tuple(row_labels) or None, column_labels, notes=tuple(notes))


def _fill_body(body: Body, rows: Iterator[Row], options: ReadOptions, notes: list[str]) -> None:
    """Add the rows below the header to the body, except for comments and footnotes."""
    rows = ((line, cells) for line, cells in rows if not body.is_comment(cells))
    if options.since(2):
        rows = skip_footnotes(rows, body.preview.filled_width, body.columns.data[0], notes)
    for line, cells in rows:
        body.add(line, cells)


def _drop_comments(head: list[Row], width: int) -> list[Row]:
    """Drop the rows that start with #, unless they are as wide as the table and may be a header or data."""
    lengths = [filled_length(cells[:width]) for _, cells in head if not starts_with_hash(cells)]
    filled_width = max(lengths, default=0) or width
    return [
        (line, cells)
        for line, cells in head
        if not starts_with_hash(cells) or (filled_width > 1 and filled_length(cells) == filled_width)
    ]


def _describe_header(
    preview: Preview, header: Header, columns: Columns, options: ReadOptions
) -> Iterator[str]:
    """Yield notes on what was skipped above the table, and on where its column labels come from."""
    lines = preview.lines
    if header.start:
        yield (
            f"Skipped the text above line {lines[header.start]}, from {quote_value(preview.cells[0][0])} on."
        )
    if header.names:
        first_line = lines[header.start]
        last_line = lines[header.end - 1]
        source = f"line {first_line}"
        if last_line != first_line:
            source = f"lines {first_line} to {last_line}"
        if header.is_short:
            source += ", which is one cell short"
        yield f"Column labels come from {source}."
        corners = [cells[0] for cells in preview.cells[header.start + 1 : header.end] if cells[0]]
        if corners and options.header_rows is None:
            yield (
                f"The header takes in the rows {format_list(corners)}; "
                "if they are data, give --header-rows 1."
            )
    elif columns.labels is not None and options.header_rows is None:
        yield f"No header was found; if line {lines[header.end]} is one, give --header-rows 1."


def _describe_columns(header: Header, columns: Columns, options: ReadOptions) -> Iterator[str]:
    """Yield notes on where the row labels come from, and on the columns that were left out."""
    if columns.labels is not None:
        yield f"Row labels come from {describe_column(header, columns.labels)}."
    if not columns.left_out:
        return
    omission = describe_left_out("column", columns.left_out, header.names)
    if _may_guess_columns(options):
        yield f"{omission}; --keep-columns chooses the columns."
        if len(columns.data) == 1:
            yield "One column of values is left; if this is a long table, give --long."
    else:
        yield f"{omission}."
