"""Matching a sample sheet to the samples of a table, and telling which of its columns are traits."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.reading.layout.sample import label
from mwsdsp.reading.sample_sheet import SheetColumn
from mwsdsp.support.phrases import counted, listed, quoted

#: Text with more levels than this identifies samples rather than groups them.
MOST_LEVELS = 100

IDENTIFIER = re.compile(r"(?i)(.*[ _.-])?id|index|barcode")


def matched_traits(
    sheet: Sequence[SheetColumn], samples: Sequence[str], adjust: Sequence[str] = ()
) -> dict[str, Any]:
    """The ``annotations`` of a discovery. The column that names the most samples is the key.

    The traits to ``adjust`` for must be among the others, and known for every sample.
    """
    names = list(map(label, samples))
    known = set(names)
    key = max(sheet, key=lambda column: len(known.intersection(column.cells)))
    if known.isdisjoint(key.cells):
        first = next((column for column in sheet if column.name), key)
        raise InputError(
            f"no column of the annotations names a sample: the table has {listed(samples[:3])}, "
            f"and the annotations start with {listed(first.cells[:3])}"
        )
    others = [column for column in sheet if column is not key and column.name]
    lines: dict[str, int] = {}
    for line, name in enumerate(key.cells):
        earlier = line if name is None else lines.setdefault(name, line)
        if name in known and any(column.cells[line] != column.cells[earlier] for column in others):
            raise InputError(f"the annotations have two different lines for the sample {quoted(name)}")
    if unknown := [name for name in adjust if name not in (column.name for column in others)]:
        has = listed([column.name for column in others]) or "none"
        raise InputError(f"--adjust names {quoted(unknown[0])}, but the traits of the annotations are {has}")
    traits = []
    for column in others:
        own = column.of_lines([lines.get(name) for name in names])
        traits.append(_adjusted(own, names) if column.name in adjust else _trait(own))
    return {
        "matched": sum(name in lines for name in names),
        "only_in_table": [name for name in names if name not in lines],
        "only_in_annotations": [name for name in lines if name not in known],
        "skipped": [column.name for column, trait in zip(others, traits, strict=True) if not trait],
        "traits": [trait for trait in traits if trait],
    }


def mismatches(annotations: dict[str, Any]) -> list[str]:
    """A warning for each side that has samples which the other lacks."""
    sides = {"only_in_table": "with no annotation", "only_in_annotations": "annotated but not in the table"}
    return [
        f"{counted(len(names), 'sample')} {fault}: {listed(names)}"
        for side, fault in sides.items()
        if (names := annotations[side])
    ]


def _trait(column: SheetColumn) -> dict[str, Any] | None:
    """Numbers, or indices into ``levels``. None for a constant or an identifier."""
    counts = Counter(cell for cell in column.numbers or column.cells if cell is not None)
    if len(counts) < 2:
        return None
    is_unique = len(counts) == counts.total()
    if column.numbers and len(counts) > 2 and not IDENTIFIER.fullmatch(column.name):
        return {"name": column.name, "levels": None, "values": list(column.numbers)}
    if is_unique or len(counts) > min(MOST_LEVELS, max(3, 0.5 * counts.total())):
        return None
    return _category(column)


def _adjusted(column: SheetColumn, samples: Sequence[str]) -> dict[str, Any]:
    """Whole numbers that each occur more than once are taken for the names of batches."""
    cells, numbers = column.cells, column.numbers
    counts, what = Counter(numbers or cells), f"cannot adjust for {quoted(column.name)}"
    if lacking := [name for name, cell in zip(samples, cells, strict=True) if cell is None]:
        raise InputError(
            f"{what}: it is missing for {listed(lacking)}; fill it in, or leave those samples out"
        )
    if len(counts) < 2:
        raise InputError(f"{what}: it is the same in all samples")
    if numbers and (min(counts.values()) == 1 or any(each % 1 for each in numbers if each)):
        return {"name": column.name, "levels": None, "values": list(numbers)}
    if len(counts) == len(cells):
        raise InputError(f"{what}: no two samples share a level, so nothing would be left")
    return _category(column)


def _category(column: SheetColumn) -> dict[str, Any]:
    name, cells = column.name, column.cells
    given = {cell for cell in cells if cell is not None}
    levels = sorted(given, key=lambda level: (len(level) if level.isdecimal() else math.inf, level))
    codes: dict[str | None, int] = {level: code for code, level in enumerate(levels)}
    return {"name": name, "levels": levels, "values": list(map(codes.get, cells))}
