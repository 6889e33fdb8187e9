"""Long tables and edge lists: records that name their own row and column."""

import math
import re
from array import array
from collections.abc import Iterator
from itertools import chain, islice, permutations

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.binary import TRUTHS
from mwsdsp.reading.layout.clues import names_key
from mwsdsp.reading.layout.columns import na_flag
from mwsdsp.reading.layout.mending import without_footnotes
from mwsdsp.reading.layout.pivoting import Names, is_count, pivoted
from mwsdsp.reading.layout.sample import filled_length, label, starts_with_hash
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import one_position
from mwsdsp.reading.text.delimited import Row
from mwsdsp.reading.text.spelling import NUMBER_LIKE, Spelling, detect_decimal
from mwsdsp.support.phrases import counted, quoted

HEAD_ROWS = 200
SPMF_REMARKS = ("@CONVERTED_FROM", "@ITEM=")


def is_comment(cells: list[str]) -> bool:
    """Whether a line of a list starts with # or % as a remark does, and not as a name such as #12."""
    first = cells[0].strip()
    return first.startswith(SPMF_REMARKS) or (
        (starts_with_hash(cells) or first.startswith("%")) and (len(cells) == 1 or not first[1:2].isalnum())
    )


def with_leading_comments(head: list[Row]) -> list[Row]:
    """Mark first lines such as ``#made up`` as comments, unless names that start so occur further down."""
    start = next((at for at, (_, cells) in enumerate(head) if cells[:1] and not starts_with_hash(cells)), 0)
    if any(
        cell.strip().startswith("#")
        for _, cells in head[start:]
        if cells and not is_comment(cells)
        for cell in cells
    ):
        return head
    top = [
        (line, [re.sub(r"^\s*#(?=[^\W\d])", "# ", cell, count=1) for cell in cells])
        for line, cells in head[:start]
    ]
    return top + head[start:]


def _header_end(head: list[Row], options: ReadOptions) -> int:
    """How many of the first rows are no records. The last of them may have the names."""
    if named := {field for field in options.long if not field.isdecimal()}:
        return next((at + 1 for at, row in enumerate(head) if named <= set(header_names(row[1]))), 1)
    records = [at for at, row in enumerate(head) if not is_comment(row[1])]
    start = next((at for at in records if filled_length(head[at][1]) > 1), min(records, default=len(head)))
    if options.header_rows is not None or start + 1 >= len(head):
        return start + (options.header_rows or 0)
    first, second = head[start][1], head[start + 1][1]
    spelling = Spelling.of(options.decimal, options)

    def is_text(cell: str) -> bool:
        return spelling.value(cell) is None and not NUMBER_LIKE.fullmatch(cell.strip())

    tops = any(is_text(a) and NUMBER_LIKE.fullmatch(b.strip()) for a, b in zip(first, second, strict=False))
    below = {cell for _, cells in head[start + 1 :] for cell in cells}
    keys = list(filter(names_key, header_names(first)))
    names_keys = (len(keys) > 1 or "".join(keys).isalpha()) and below.isdisjoint(first)
    return start + 1 if tops or len(first) < len(second) or names_keys else start


def header_names(cells: list[str]) -> list[str]:
    """The names in a header, which may be written as a comment."""
    return [label(cells[0].lstrip("#% ")), *map(label, cells[1:])]


def read_long(rows: Iterator[Row], options: ReadOptions, sheet: bool) -> LabelledMatrix:
    """Read records whose row, column and value stand in the columns that ``options.long`` names.

    In a ``sheet`` a row ends at its last cell, so a short one has a missing value.
    """
    head = list(islice(rows, HEAD_ROWS + (options.header_rows or 0)))
    if options.since(3):  # In %5 3 2, the mark is no part of a name.
        head = [
            row
            for row in head
            if not re.fullmatch(r"%\d+", row[1][0].strip())
            or len(row[1]) > 3
            or head[-1][1][0].startswith("%")
        ]
    if options.since(4) and options.header_rows is None:
        head = with_leading_comments(head)
    end = _header_end(head, options)
    if not (body := [row for row in head[end:] if not is_comment(row[1])]):
        raise InputError("there is no record below the header" if end else "there is no record")
    width, names = max(len(cells) for _, cells in body), header_names(head[end - 1][1]) if end else None
    if names and options.since(4) and is_comment(head[end - 1][1]) and all(map(is_count, names)):
        names = None  # A comment that gives the sizes.
    if names and len(names) == max(filled_length(cells) for _, cells in body) - 1 and not sheet:
        names.insert(0, "")  # R gives its row numbers no heading.
    fields = [one_position("long", field, names, width) for field in options.long]
    if len(set(fields)) < len(fields):
        raise InputError(f"--long {','.join(options.long)} names a column twice")
    cells_of_values = [(line, cells[at : at + 1]) for at in fields[2:] for line, cells in body]
    spelling = Spelling.of(options.decimal or detect_decimal(cells_of_values), options)
    sides, values, last = (Names(), Names()), array("d"), max(fields)
    skipped: list[str] = []
    truths = TRUTHS if options.since(4) else {}
    for line, cells in without_footnotes(chain(body, rows), last + 1, fields[-1], skipped):
        if cells[0].startswith(("#", "%")) and is_comment(cells):
            continue
        if len(cells) <= last:
            if not sheet:
                raise InputError(
                    f"line {line} has {counted(len(cells), 'cell')}, but --long needs {last + 1}"
                )
            cells = cells + [""] * last
        for side, at in zip(sides, fields, strict=False):
            if not cells[at].strip():
                raise InputError(f"line {line}, column {at + 1} is blank, so the record has no place")
            side.add(cells[at])
        for at in fields[2:]:
            if (
                value := spelling.value(truths.get(cells[at].strip().lower(), cells[at]))
            ) is None or value == math.inf:
                raise InputError(
                    f"line {line}, column {at + 1}: {quoted(cells[at])} is not a finite number; "
                    f"give {na_flag(cells[at].strip())} if it means missing, "
                    "or --header-rows 1 if it is a heading"
                )
            values.append(value)
    has_sizes = (
        _gives_sizes(body[0][1], body[1:], sides)
        if options.since(4) and options.header_rows is None
        else False
    )
    if has_sizes is None:
        skipped.append(
            f"Line {body[0][0]} was read as a record; if it gives the sizes, give --header-rows 1."
        )
    if has_sizes or (options.since(3) and options.header_rows is None and _starts_with_sizes(sides, values)):
        for side in sides:
            side.forget_first()
        del values[:1], body[0]
        skipped.append("Skipped the first line, which gives the sizes; --header-rows 0 reads it as a record.")
    called = [quoted(names[at]) if names and at < len(names) else f"column {at + 1}" for at in fields]
    cell = f"values from {called[2]}" if values else "1 for each pair"
    count = counted(len(sides[0].codes), "record")
    note = f"Read {count}: rows from {called[0]}, columns from {called[1]}, {cell}."
    notes = [note, *skipped]
    if not end and options.header_rows is None:
        notes.append(f"No header was found; if line {body[0][0]} is one, give --header-rows 1.")
    return pivoted(
        sides[0].settled(), sides[1].settled(), np.frombuffer(values) if values else None, options, notes
    )


def _gives_sizes(first: list[str], others: list[Row], sides: tuple[Names, Names]) -> bool | None:
    """Whether the first record gives the numbers of rows, columns, nodes or records; None if it only may."""
    records = len(sides[0].codes) - 1
    if records < 4 or not all(map(is_count, first := first[: filled_length(first)])) or len(first) > 4:
        return False
    numbers, ((by_row, rows), (by_column, columns)) = list(map(int, first)), (side.sizes(1) for side in sides)
    has_sides = any(a in by_row and b in by_column for a, b in permutations(numbers, 2))
    nodes = {max(by_row | by_column), len(rows | columns), len(rows) + len(columns)}
    has_records = any(a in nodes and b == records for a, b in permutations(numbers, 2))
    if not (has_sides or has_records):
        return False
    is_foreign = first[0].strip() not in rows and first[1].strip() not in columns
    is_longer = all(filled_length(cells) < len(first) for _, cells in others)
    # Records that are sorted by their rows would not begin with the last of them.
    codes = sides[0].settled()[0]
    is_misplaced = bool(codes[0] > codes[1] and (np.diff(codes[1:]) >= 0).all())
    return (
        is_foreign
        or is_longer
        or is_misplaced
        or (has_sides and len(first) > 2 and records in numbers)
        or None
    )


def _starts_with_sizes(sides: tuple[Names, Names], values: "array[float]") -> bool:
    """Whether the first record gives the numbers of rows, columns and records, as in Matrix Market."""
    return (
        len(values) > 3 and values[0] == len(values) - 1 and all(side.starts_with_largest() for side in sides)
    )
