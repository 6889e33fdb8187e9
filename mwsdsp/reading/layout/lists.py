"""Long tables, edge lists and item lists: records that name their own row and column."""

import math
import re
from array import array
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from mwsdsp.blocks import Floats, Indices
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.layout.clues import names_key
from mwsdsp.reading.layout.columns import na_flag
from mwsdsp.reading.layout.mending import without_footnotes
from mwsdsp.reading.layout.sample import filled_length, label, starts_with_hash
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import one_position
from mwsdsp.reading.text.delimited import Row
from mwsdsp.reading.text.spelling import NUMBER_LIKE, Spelling, detect_decimal
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import counted, quoted

HEAD_ROWS = 200
SPMF_REMARKS = ("@CONVERTED_FROM", "@ITEM=")
REPEATS = {"sum": "are added up", "mean": "are averaged", "max": "keep their largest value"}


def is_comment(cells: list[str]) -> bool:
    """Whether a line of a list starts with # or % as a remark does, and not as a name such as #12."""
    first = cells[0].strip()
    return first.startswith(SPMF_REMARKS) or (
        (starts_with_hash(cells) or first.startswith("%")) and (len(cells) == 1 or not first[1:2].isalnum())
    )


class _Names:
    """Numbers the names of one side in the order in which they come."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self.codes: array[int] = array("i")

    def add(self, name: str) -> None:
        self.codes.append(self._numbers.setdefault(name, len(self._numbers)))

    def starts_with_largest(self) -> bool:
        """Whether all names are whole numbers, and none is above the first."""
        numbers = [int(name) if name.strip().isdecimal() else math.inf for name in self._numbers]
        return numbers[0] == max(numbers) < math.inf

    def forget_first(self) -> None:
        """Take the first record away, and its name unless another record has it."""
        del self.codes[0]
        if 0 not in self.codes:
            self._numbers = {name: number - 1 for name, number in self._numbers.items() if number}
            self.codes = array("i", (code - 1 for code in self.codes))

    def settled(self) -> tuple[Indices, list[str]]:
        """Each record's line, and the lines' labels. Whole numbers are put in order."""
        spelt = [label(name) for name in self._numbers]
        labels = list(dict.fromkeys(spelt))
        if all(name.isdecimal() for name in labels):
            labels.sort(key=lambda name: (len(name.lstrip("0")), name.lstrip("0")))
        places = {name: place for place, name in enumerate(labels)}
        return np.array([places[name] for name in spelt], np.intp)[np.frombuffer(self.codes, np.intc)], labels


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
    end = _header_end(head, options)
    if not (body := [row for row in head[end:] if not is_comment(row[1])]):
        raise InputError("there is no record below the header" if end else "there is no record")
    width, names = max(len(cells) for _, cells in body), header_names(head[end - 1][1]) if end else None
    if names and len(names) == max(filled_length(cells) for _, cells in body) - 1 and not sheet:
        names.insert(0, "")  # R gives its row numbers no heading.
    fields = [one_position("long", field, names, width) for field in options.long]
    if len(set(fields)) < len(fields):
        raise InputError(f"--long {','.join(options.long)} names a column twice")
    cells_of_values = [(line, cells[at : at + 1]) for at in fields[2:] for line, cells in body]
    spelling = Spelling.of(options.decimal or detect_decimal(cells_of_values), options)
    sides, values, last = (_Names(), _Names()), array("d"), max(fields)
    skipped: list[str] = []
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
            if (value := spelling.value(cells[at])) is None or value == math.inf:
                raise InputError(
                    f"line {line}, column {at + 1}: {quoted(cells[at])} is not a finite number; "
                    f"give {na_flag(cells[at].strip())} if it means missing, "
                    "or --header-rows 1 if it is a heading"
                )
            values.append(value)
    if options.since(3) and options.header_rows is None and _starts_with_sizes(sides, values):
        for side in sides:
            side.forget_first()
        del values[0], body[0]
        skipped.append("Skipped the first line, which gives the sizes; --header-rows 0 reads it as a record.")
    called = [quoted(names[at]) if names and at < len(names) else f"column {at + 1}" for at in fields]
    cell = f"values from {called[2]}" if values else "1 for each pair"
    count = counted(len(sides[0].codes), "record")
    note = f"Read {count}: rows from {called[0]}, columns from {called[1]}, {cell}."
    notes = [note, *skipped]
    if not end and options.header_rows is None:
        notes.append(f"No header was found; if line {body[0][0]} is one, give --header-rows 1.")
    return _pivoted(
        sides[0].settled(), sides[1].settled(), np.frombuffer(values) if values else None, options, notes
    )


def _starts_with_sizes(sides: tuple[_Names, _Names], values: "array[float]") -> bool:
    """Whether the first record gives the numbers of rows, columns and records, as in Matrix Market."""
    return (
        len(values) > 3 and values[0] == len(values) - 1 and all(side.starts_with_largest() for side in sides)
    )


def read_item_lists(rows: Iterator[Row], options: ReadOptions) -> LabelledMatrix:
    """Read a row from each line, with a 1 in the column of each item that the line lists."""
    items, lengths, skipped = _Names(), [], options.label_columns or 0
    labels: list[str] = []
    for _, cells in islice((row for row in rows if not is_comment(row[1])), options.header_rows, None):
        lengths.append(len(listed := [cell for cell in cells[skipped:] if cell.strip()]))
        labels += map(label, cells[: min(skipped, 1)])
        for item in listed:
            items.add(item)
    if not items.codes:
        raise InputError("no line lists an item")
    lines = np.repeat(np.arange(len(lengths)), lengths)
    note = f"Read {counted(len(lengths), 'list')} as rows, with 1 in the column of each item."
    return _pivoted((lines, labels or range(len(lengths))), items.settled(), None, options, [note])


def _pivoted(
    rows: tuple[Indices, list[str] | range],
    columns: tuple[Indices, list[str]],
    values: Floats | None,
    options: ReadOptions,
    notes: list[str],
) -> LabelledMatrix:
    """Put each record in its cell. With no ``values`` a cell is 1, unless repeats are to be added up."""
    from scipy.sparse import coo_array

    shape = len(rows[1]), len(columns[1])
    pairs, cell_of, counts = np.unique(
        rows[0] * shape[1] + columns[0], return_inverse=True, return_counts=True
    )
    check_entries(len(pairs), shape)
    repeats = options.repeats or ("max" if values is None else "sum")
    if len(repeated := pairs[counts > 1]):
        row, column = divmod(int(repeated[0]), shape[1])
        first = f"{quoted(rows[1][row])} with {quoted(columns[1][column])}"
        if repeats == "error":
            raise InputError(f"{counted(len(repeated), 'pair')} repeated, such as {first}; see --repeats")
        fate = "count once" if values is None and repeats != "sum" else REPEATS[repeats]
        notes.append(f"Repeated pairs {fate}: {len(repeated):,}, such as {first}; --repeats changes that.")
    merged = _merged(np.ones(len(cell_of)) if values is None else values, cell_of, repeats)
    if options.absent == "missing":
        check_shape(shape, "leave out --absent missing")
        cells = np.full(shape, np.nan)
        cells.flat[pairs] = merged
    else:
        cells = coo_array((merged, np.divmod(pairs, shape[1])), shape)
    if absent := shape[0] * shape[1] - len(pairs):
        fate = "missing" if options.absent == "missing" else "0; --absent missing makes them missing"
        notes.append(f"Absent pairs, {absent:,} of {shape[0] * shape[1]:,}, are {fate}.")
    row_labels = None if isinstance(rows[1], range) else rows[1]
    plain = replace(options, header_rows=None, label_columns=None, long=(), item_lists=False)
    return read_array(cells, plain, row_labels, columns[1]).noted(first=notes)


def _merged(values: Floats, cell_of: Indices, repeats: str) -> Floats:
    """One value for each cell. It is missing only if all its records are."""
    if repeats == "max":
        np.fmax.at(largest := np.full(cell_of.max() + 1, np.nan), cell_of, values)
        return largest
    present = ~np.isnan(values)
    totals, counts = np.bincount(cell_of, np.where(present, values, 0)), np.bincount(cell_of, present)
    return np.where(counts > 0, totals / np.maximum(counts, 1) if repeats == "mean" else totals, np.nan)
