"""MiniZinc data files."""

import re
from dataclasses import replace
from typing import IO

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.layout.item_lists import read_item_lists
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import choose_sheet, describe_other_sheets
from mwsdsp.reading.text.decoding import decode_lines
from mwsdsp.support.limits import check_shape
from mwsdsp.support.phrases import format_list, quote_value

#: A data file starts with any comments and then with assignments, of which one begins an array.
DZN_START = (
    rb"(?s)(\xef\xbb\xbf)?(?:\s|%[^\n]*\n|/\*.*?\*/)*+\w+\s*=(?=(.*;)?[^;]*?(\[\s*[|{]|\barray2d\s*\())"
)

STRING_OR_COMMENT = re.compile(r'"(?:\\.|[^"\\\n])*"|%[^\n]*|/\*.*?\*/', re.DOTALL)

#: The three ways to write a matrix are ``[| 1, 2 | 3, 4 |]``, ``array2d(1..2, 1..2, [1, 2, 3, 4])`` and
#: ``[{1, 2}, 2..4]``.
ARRAY_BY_ROWS = re.compile(r"\[\s*\|(?P<rows>.*)\|\s*\]", re.DOTALL)
ARRAY2D = re.compile(r"array2d\s*\((?P<rows>[^,]+),(?P<columns>[^,]+),\s*\[(?P<cells>.*)\]\s*\)", re.DOTALL)
ARRAY_OF_SETS = re.compile(r"\[\s*(\{.*|\d+\s*\.\..*)\]", re.DOTALL)
SET_OR_RANGE = re.compile(r"\{[^{}]*\}|\d+\s*\.\.\s*\d+")

#: The numbers that MiniZinc's literals stand for. ``<>`` is an absent value.
LITERALS = {"true": "1", "false": "0", "<>": "nan"}


def read_dzn(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the only array of two dimensions, or of sets, or the one that the options name."""
    notes: list[str] = []
    assignments = _parse_assignments("".join(line for _, line in decode_lines(stream, options, notes)))
    matrices = [
        name
        for name, value in assignments.items()
        if ARRAY_BY_ROWS.fullmatch(value) or ARRAY2D.fullmatch(value)
    ]
    set_arrays = [name for name, value in assignments.items() if ARRAY_OF_SETS.fullmatch(value)]
    if options.sheet is None:
        name = _get_only_name(matrices or set_arrays)
    else:
        name = choose_sheet(options.sheet, matrices + set_arrays)
    advice = describe_other_sheets(name, matrices + set_arrays)
    notes.append(f"Read {quote_value(name)} from a MiniZinc data file{advice}.")

    options = replace(options, sheet=None, encoding=None)
    if name in set_arrays:
        matrix = _read_sets(name, assignments, options)
    else:
        matrix = read_array(_parse_matrix(name, assignments), options)
    return matrix.noted(first=notes)


def _parse_assignments(text: str) -> dict[str, str]:
    """Return the text that is assigned to each name, without strings and comments."""
    assignments = {}
    for statement in STRING_OR_COMMENT.sub(" ", text).split(";"):
        name, _, value = statement.partition("=")
        assignments[name.strip()] = value.strip()
    return assignments


def _get_only_name(names: list[str]) -> str:
    """Return the name of the only matrix, or raise `InputError` if there are none or several."""
    if len(names) == 1:
        return names[0]
    advice = "is it cut short?"
    if names:
        advice = f"choose one of {format_list(names)} with --sheet"
    raise InputError(f"this MiniZinc data file does not have exactly one matrix; {advice}")


def _read_sets(name: str, assignments: dict[str, str], options: ReadOptions) -> LabelledMatrix:
    """Read an array of sets as item lists, each labelled by its index."""
    rows = []
    for number, text in enumerate(SET_OR_RANGE.findall(assignments[name]), start=1):
        rows.append((number, [str(number), *_parse_set(text, assignments)]))
    return read_item_lists(iter(rows), replace(options, label_columns=1, header_rows=0))


def _parse_matrix(name: str, assignments: dict[str, str]) -> np.ndarray:
    """Return the cells of an array that is written by rows or with ``array2d``."""
    by_rows = ARRAY_BY_ROWS.fullmatch(assignments[name])
    if by_rows:
        rows = [_parse_numbers(row, name) for row in by_rows["rows"].split("|")]
        width = len(rows[0])
        for number, row in enumerate(rows, start=1):
            if len(row) != width:
                raise InputError(
                    f"row {number} of {quote_value(name)} does not have the {width} cells of the first"
                )
        return np.array(rows)
    array2d = ARRAY2D.fullmatch(assignments[name])
    assert array2d
    cells = _parse_numbers(array2d["cells"].replace("|", ","), name)
    row_count = len(_parse_set(array2d["rows"], assignments))
    column_count = len(_parse_set(array2d["columns"], assignments))
    if len(cells) != row_count * column_count:
        raise InputError(
            f"{quote_value(name)} has {len(cells):,} cells, but its "
            f"index sets are {row_count} x {column_count}"
        )
    return np.reshape(cells, (row_count, column_count))


def _split_at_commas(text: str) -> list[str]:
    """Return the items between the commas, without the blank ones."""
    return [item for item in map(str.strip, text.split(",")) if item]


def _parse_numbers(text: str, name: str) -> list[float]:
    """Return the numbers in a part of the array ``name``."""
    numbers = []
    for cell in _split_at_commas(text):
        try:
            numbers.append(float(LITERALS.get(cell, cell)))
        except ValueError:
            raise InputError(f"{quote_value(cell)} in {quote_value(name)} is not a number") from None
    return numbers


def _parse_set(text: str, assignments: dict[str, str]) -> list[str]:
    """Return the members of a set that is written out, or is a range, or has a name in the file."""
    text = assignments.get(text.strip(), text.strip())
    if text.startswith("{"):
        return _split_at_commas(text[1:-1])
    try:
        low_text, high_text = text.split("..")
        low = int(assignments.get(low_text.strip(), low_text))
        high = int(assignments.get(high_text.strip(), high_text))
    except ValueError:
        raise InputError(
            f"the set {quote_value(text)} is not defined in this file; write it as a range such as 1..5"
        ) from None
    check_shape((1, high - low + 1))
    return list(map(str, range(low, high + 1)))
