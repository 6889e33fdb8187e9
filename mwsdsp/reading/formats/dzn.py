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
from mwsdsp.reading.selection import chosen_sheet, other_sheets
from mwsdsp.reading.text.decoding import decoded_lines
from mwsdsp.support.limits import check_shape
from mwsdsp.support.phrases import listed, quoted

#: Comments, and then assignments, of which one begins an array.
DZN_START = (
    rb"(?s)(\xef\xbb\xbf)?(?:\s|%[^\n]*\n|/\*.*?\*/)*+\w+\s*=(?=(.*;)?[^;]*?(\[\s*[|{]|\barray2d\s*\())"
)

STRING_OR_COMMENT = re.compile(r'"(?:\\.|[^"\\\n])*"|%[^\n]*|/\*.*?\*/', re.DOTALL)
BY_ROWS = re.compile(r"\[\s*\|(.*)\|\s*\]", re.DOTALL)
FLAT = re.compile(r"array2d\s*\(([^,]+),([^,]+),\s*\[(.*)\]\s*\)", re.DOTALL)
OF_SETS = re.compile(r"\[\s*(\{.*|\d+\s*\.\..*)\]", re.DOTALL)
WORDS = {"true": "1", "false": "0", "<>": "nan"}


def read_dzn(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the only array of two dimensions, or of sets, or the one that the options name."""
    notes: list[str] = []
    text = STRING_OR_COMMENT.sub(" ", "".join(line for _, line in decoded_lines(stream, options, notes)))
    values = {
        name.strip(): value.strip() for name, _, value in (item.partition("=") for item in text.split(";"))
    }
    names = [name for name, value in values.items() if BY_ROWS.fullmatch(value) or FLAT.fullmatch(value)]
    of_sets = [name for name, value in values.items() if OF_SETS.fullmatch(value)]
    if options.sheet is None and len(names or of_sets) != 1:
        choice = (
            f"choose one of {listed(names or of_sets)} with --sheet"
            if names or of_sets
            else "is it cut short?"
        )
        raise InputError(f"this MiniZinc data file does not have exactly one matrix; {choice}")
    name = (names or of_sets)[0] if options.sheet is None else chosen_sheet(options.sheet, names + of_sets)
    notes.append(f"Read {quoted(name)} from a MiniZinc data file{other_sheets(name, names + of_sets)}.")
    options = replace(options, sheet=None, encoding=None)
    if name in of_sets:
        sets = re.findall(r"\{[^{}]*\}|\d+\s*\.\.\s*\d+", values[name])
        lists = [(number, [str(number), *_members(each, values)]) for number, each in enumerate(sets, 1)]
        return read_item_lists(iter(lists), replace(options, label_columns=1, header_rows=0)).noted(
            first=notes
        )
    if found := BY_ROWS.fullmatch(values[name]):
        rows = [_numbers(row, name) for row in found[1].split("|")]
        if ragged := [number for number, row in enumerate(rows, 1) if len(row) != len(rows[0])]:
            raise InputError(
                f"row {ragged[0]} of {quoted(name)} does not have the {len(rows[0])} cells of the first"
            )
        return read_array(np.array(rows), options).noted(first=notes)
    found = FLAT.fullmatch(values[name])
    assert found
    cells, shape = (
        _numbers(found[3].replace("|", ","), name),
        [len(_members(found[side], values)) for side in (1, 2)],
    )
    if len(cells) != shape[0] * shape[1]:
        raise InputError(
            f"{quoted(name)} has {len(cells):,} cells, but its index sets are {shape[0]} x {shape[1]}"
        )
    return read_array(np.reshape(cells, shape), options).noted(first=notes)


def _numbers(text: str, name: str) -> list[float]:
    numbers = []
    for cell in filter(None, map(str.strip, text.split(","))):
        try:
            numbers.append(float(WORDS.get(cell, cell)))
        except ValueError:
            raise InputError(f"{quoted(cell)} in {quoted(name)} is not a number") from None
    return numbers


def _members(text: str, values: dict[str, str]) -> list[str]:
    """The members of a set that is written out, or is a range, or has a name in the file."""
    text = values.get(text.strip(), text.strip())
    if text.startswith("{"):
        return list(filter(None, map(str.strip, text[1:-1].split(","))))
    try:
        low, high = (int(values.get(end.strip(), end)) for end in text.split(".."))
    except ValueError:
        raise InputError(
            f"the set {quoted(text)} is not defined in this file; write it as a range such as 1..5"
        ) from None
    check_shape((1, high - low + 1))
    return list(map(str, range(low, high + 1)))
