"""Building a matrix from rows of cells, whether they come from text or from a sheet."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.binary import as_digits
from mwsdsp.reading.layout.body import Body
from mwsdsp.reading.layout.columns import Columns, column_name, find_columns
from mwsdsp.reading.layout.doubts import doubts_about_columns, doubts_about_first_row
from mwsdsp.reading.layout.header import Header, find_header
from mwsdsp.reading.layout.item_lists import read_item_lists
from mwsdsp.reading.layout.lists import read_long
from mwsdsp.reading.layout.long_guess import long_fields
from mwsdsp.reading.layout.mending import mended_header, without_footnotes
from mwsdsp.reading.layout.sample import Sample, filled_length, starts_with_hash, take_head, usual_width
from mwsdsp.reading.options import FEATURE_FIELDS, ReadOptions
from mwsdsp.reading.text.delimited import Row
from mwsdsp.reading.text.spelling import Spelling, detect_decimal, missing_numbers
from mwsdsp.support.phrases import counted, left_out, listed, quoted

#: Lines look like lists if no more than this share of them has the usual length.
RAGGED = 0.7

Whole = Callable[[Columns], tuple[np.ndarray, list[str]] | None]


def read_table(
    rows: Iterable[Row], options: ReadOptions, *, sheet: bool = False, whole: Whole | None = None
) -> LabelledMatrix:
    """Read rows one at a time, so that only the numbers and the labels are ever held.

    In a ``sheet`` a row ends at its last cell, and the decimal mark is not in doubt. A source that has its
    numbers at hand may give them ``whole``, with the labels, once the columns are known.
    """
    options.refuse(FEATURE_FIELDS, "a table")
    if options.item_lists:
        return read_item_lists(iter(rows), options)
    rows = filter(lambda row: filled_length(row[1]), rows)
    if options.long:
        return read_long(rows, options, sheet)
    head = take_head(rows, options.header_rows or 0)
    if not head:
        raise InputError("it is empty" + (f" below line {options.skip_rows}" if options.skip_rows else ""))
    width = max(len(cells) for _, cells in head) if sheet else usual_width(head)
    if sheet:
        head, rows = list(_padded(head, width)), _padded(rows, width)
    notes: list[str] = []
    if options.since(4) and not whole:
        head, rows, notes = as_digits(head, rows, max(len(cells) for _, cells in head))
        width = usual_width(head) if notes and not sheet else width
    decimal = options.decimal or (None if sheet else detect_decimal(head))
    spelling = Spelling.of(decimal, options)
    if (
        options.tidies
        and options.label_columns is None
        and not (options.keep_columns or options.drop_columns)
    ):
        fields, more = long_fields(head, rows, width, spelling, options)
        rows = chain(more, rows)
        if fields:
            note = f"This is a long table, read as with --long {','.join(fields)}; --keep-all prevents that."
            return read_long(chain(head, rows), replace(options, long=fields), sheet).noted(first=[note])
    options.refuse(["absent", "repeats"], "a table that is read without --long or --item-lists")
    try:
        return _read_wide(head, rows, width, spelling, options, whole).noted(first=notes)
    except InputError as error:
        lengths = Counter(len(cells) for _, cells in head if not starts_with_hash(cells))
        if len(lengths) < 3 or lengths[width] > RAGGED * lengths.total() or "--item-lists" in str(error):
            raise
        raise InputError(f"{error}; if each line is a list of items, give --item-lists") from None


def _read_wide(
    head: list[Row],
    rows: Iterator[Row],
    width: int,
    spelling: Spelling,
    options: ReadOptions,
    whole: Whole | None,
) -> LabelledMatrix:
    is_mending = options.since(2)
    head, notes = mended_header(head, width) if is_mending else (head, [])
    sample = Sample(list(_without_comments(head, width)), width, spelling)
    header = find_header(sample, options)
    columns = find_columns(sample, header, options)
    notes += _layout_notes(sample, header, columns, options)
    if given := whole and whole(columns):
        (values, labels), data = given, columns.data
    else:
        body = Body(sample, header, columns, spelling, options)
        rows = (row for row in chain(sample.rows[header.end :], rows) if not body.is_comment(row[1]))
        if is_mending:
            rows = without_footnotes(rows, sample.filled_width, columns.data[0], notes)
        for line, cells in rows:
            body.add(line, cells)
        (values, data), labels = body.finish(math.inf in missing_numbers(options)), body.labels
    names = tuple(header.names[column] for column in data) if header.names else None
    if len(data) < len(columns.data):
        notes.append(f"Left out {counted(len(columns.data) - len(data), 'blank column')} at the edge.")
    notes += spelling.notes(cells[column] for cells in sample.cells[header.end :] for column in data)
    if options.header_rows is None and not header.names:
        notes += doubts_about_first_row(values)
    if options.label_columns is None and not options.keep_columns:
        notes += doubts_about_columns(values, names, data)
    return LabelledMatrix(values, tuple(labels) or None, names, notes=tuple(notes))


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
        corners = [cells[0] for cells in sample.cells[header.start + 1 : header.end] if cells[0]]
        if corners and options.header_rows is None:
            yield f"The header takes in the rows {listed(corners)}; if they are data, give --header-rows 1."
    elif columns.labels is not None and options.header_rows is None:
        yield f"No header was found; if line {lines[header.end]} is one, give --header-rows 1."
    if columns.labels is not None:
        yield f"Row labels come from {column_name(header, columns.labels)}."
    if columns.left_out:
        is_guessed = options.label_columns is None and not options.keep_columns
        advice = "; --keep-columns chooses the columns" if is_guessed else ""
        yield f"{left_out('column', columns.left_out, header.names)}{advice}."
        if len(columns.data) == 1 and is_guessed:
            yield "One column of values is left; if this is a long table, give --long."
