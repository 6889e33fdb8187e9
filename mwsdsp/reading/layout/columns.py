"""Deciding which columns of a table are data, which one labels the rows, and which are left out."""

import shlex
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.layout import clues
from mwsdsp.reading.layout.header import Header
from mwsdsp.reading.layout.sample import Sample
from mwsdsp.reading.layout.tools import Tool, first_matching, matching, tool_of
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import positions
from mwsdsp.support.phrases import LONGEST_QUOTE, quoted


@dataclass(frozen=True)
class Columns:
    """Positions in the table, from 0.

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


def column_name(header: Header, column: int) -> str:
    """A column as messages name it."""
    name = header.names[column] if header.names else ""
    return f"column {column + 1}" + (f" ({quoted(name)})" if name else "")


def na_flag(cell: str) -> str:
    """The flag that makes this text a missing cell, as a shell takes it."""
    return (
        f"--na-values={shlex.quote(cell)}"
        if len(cell) <= LONGEST_QUOTE and "," not in cell
        else "--na-values"
    )


def find_columns(sample: Sample, header: Header, options: ReadOptions) -> Columns:
    """Sort the columns, or raise `InputError` if one could be data as well as metadata."""
    width = sample.values.shape[1]
    names = header.names or [""] * width
    dropped = set(positions("drop_columns", options.drop_columns, header.names, width))
    kept = [column for column in range(width) if column not in dropped]
    tool = (options.label_columns is None and tool_of(names, options)) or Tool("")
    named, foreign = first_matching(tool.labels, names), matching(tool.columns, names)
    last_foreign = max(named + foreign, default=-1)
    if wanted := set(positions("keep_columns", options.keep_columns, header.names, width)):
        data = [column for column in kept if column in wanted and column >= (options.label_columns or 0)]
        below = slice(header.end, None)
        if data and sample.text[below, data[0]].any() and not sample.number[below, data[0]].any():
            del data[0]  # The column of labels may well be named among those to keep.
    elif options.label_columns is not None:
        data = [column for column in kept if column >= options.label_columns]
    elif options.keep_all:
        data = _all_numbers(sample, header, [column for column in kept if column not in named])
        if tool.data:  # Its other columns may hold a number in one row and a list such as 3;2 in the next.
            data = [column for column in data if not sample.text[header.end :, column].any()]
    elif declared := first_matching(tool.data, names):
        data = [column for column in declared if column not in dropped]
    else:
        end = min(matching(tool.after, names), default=width)
        data = _guess_data(sample, header, names, [at for at in kept if last_foreign < at < end], options)
    if not data or data[0] >= sample.filled_width:
        raise InputError(
            "no column of numbers is left; --label-columns and --drop-columns say which are not, "
            "and --long reads a list of pairs"
        )
    filled = ~sample.blank[header.end :].all(axis=0)
    others = sorted(set(np.flatnonzero(filled).tolist()) - set(data))
    barred = dropped.union(set(foreign) - set(named))
    candidates = [
        column
        for column in others
        if column not in barred and (column < data[0] or sample.text[header.end :, column].any())
    ]

    def unfit(column: int) -> bool:
        unnamed_counter = not names[column] and clues.counter(sample.values[header.end :, column])
        return column < data[0] and (unnamed_counter or clues.names_metadata(names[column]))

    def is_repeating(column: int) -> bool:
        cells = [row[column] for row in sample.cells[header.end :]]
        return len(set(cells)) <= clues.REPEATING * len(cells)

    ranked = sorted(candidates, key=lambda at: (at not in named, at not in wanted, at > data[0], unfit(at)))
    labels = ranked[0] if ranked else None
    if options.since(3) and labels is not None and labels not in {*named, *wanted} and is_repeating(labels):
        # A column that groups the rows often stands before the one that names them.
        names_them = (
            at
            for at in ranked
            if at < data[0]
            and not (unfit(at) or is_repeating(at))
            and not sample.number[header.end :, at].all()
        )
        labels = next(names_them, labels)
    return Columns(data, labels, [column for column in others if column != labels])


def _all_numbers(sample: Sample, header: Header, kept: list[int]) -> list[int]:
    """Every column of numbers, except a first one that is all there is to label the rows."""
    numbers, texts = sample.number[header.end :].sum(axis=0), sample.text[header.end :].sum(axis=0)
    data = [column for column in kept if numbers[column] >= texts[column]]
    has_labels = header.names and (not header.names[0] or clues.names_identifier(header.names[0]))
    return data[1:] if has_labels and data[:1] == [0] else data


def _guess_data(
    sample: Sample, header: Header, names: list[str], kept: list[int], options: ReadOptions
) -> list[int]:
    """The one run of columns that lies between the labels and metadata on either side."""
    values = sample.values[header.end :]
    numbers, texts = sample.number[header.end :].sum(axis=0), sample.text[header.end :].sum(axis=0)
    is_text = (texts > 0) & (numbers == 0)
    first = next((column for column in kept if names[column] or numbers[column] or texts[column]), None)
    first_numbers = next((column for column in kept if numbers[column] and not texts[column]), 0)

    def is_metadata(column: int) -> bool:
        name = names[column]
        if is_text[column] or (column == 0 and header.names and not name and numbers[0]):
            return True
        if column == first and (texts[column] > numbers[column] or clues.names_identifier(name)):
            return True
        if column == first and is_text[column + 1 : column + 2].any():
            return clues.could_identify(values[:, column]) or clues.names_metadata(name)
        if options.since(3) and column < first_numbers and is_text[column + 1]:
            return True  # Names, of which some are numbers.
        known = clues.names_code(name) or clues.names_metadata(name)
        return known and clues.whole(values[:, column])

    def trimmed(columns: list[int]) -> list[int]:
        start = 0
        for index, column in enumerate(columns):
            if is_metadata(column) or (clues.names_total(names[column]) and len(columns) > 2):
                start = index + 1
            elif numbers[column] or texts[column]:
                break
        return columns[start:]

    data = trimmed(trimmed(kept)[::-1])[::-1]
    for column in data:
        if is_text[column]:
            row = header.end + int(sample.text[header.end :, column].argmax())
            runs = [list(run) for is_gap, run in groupby(data, is_text.__getitem__) if not is_gap]
            longest = trimmed(trimmed(run := max(runs, key=len))[::-1])[::-1] or run
            texts_between = ",".join(str(at + 1) for at in data if is_text[at])
            raise InputError(
                f"line {sample.rows[row][0]}, {column_name(header, column)}: "
                f"{quoted(sample.cells[row][column])} is text between columns of numbers; give "
                f"--keep-columns {longest[0] + 1}-{longest[-1] + 1} for the longest run of numbers, "
                f"--drop-columns {texts_between} for all numbers, "
                f"or {na_flag(sample.cells[row][column])} if it means missing"
            )
    if header.names and len(data) > 1 and data[0] == 0:
        _check_first_column(values[:, data], header, [names[column] for column in data[:2]])
    return data


def _check_first_column(values: clues.Floats, header: Header, first_names: list[str]) -> None:
    """Refuse a first column that has an unknown name, unlike the next one's, and looks like identifiers."""
    stems = {name.rstrip("0123456789") for name in first_names}
    convincing = len(values) >= clues.CONVINCING_COUNT and clues.stands_out(values[:, 0], values[:, 1:])
    if convincing and len(stems) > 1:
        raise InputError(
            f"{column_name(header, 0)} holds distinct whole numbers, which may be identifiers; "
            "give --label-columns 1 if they are, or --label-columns 0 if they are data"
        )
