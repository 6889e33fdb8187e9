"""Matching a sample sheet to the samples of a table, and telling which of its columns are traits."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.reading.sample_sheet import SheetColumn
from mwsdsp.support.phrases import counted, listed, quoted

#: Text with more levels than this identifies samples rather than groups them.
MOST_LEVELS = 100

IDENTIFIER = re.compile(r"(?i)(.*[ _.-])?id|index|barcode")


def matched_traits(sheet: Sequence[SheetColumn], samples: Sequence[str]) -> dict[str, Any]:
    """The ``annotations`` of a discovery. The column that names the most samples is the key."""
    names = [name.strip() for name in samples]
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
    traits = [
        _trait(column, [column.cells[lines[name]] if name in lines else None for name in names])
        for column in others
    ]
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


def _numbers(cells: list[str | None]) -> list[float | None] | None:
    try:
        numbers = [math.nan if cell is None else float(cell) for cell in cells]
    except ValueError:
        return None
    return [number if math.isfinite(number) else None for number in numbers]


def _trait(column: SheetColumn, cells: list[str | None]) -> dict[str, Any] | None:
    """Numbers, or indices into ``levels``. None for a constant or an identifier."""
    counts = Counter(cell for cell in cells if cell is not None)
    if len(counts) < 2:
        return None
    is_unique = len(counts) == counts.total()
    may_measure = len(counts) > 2 and not (column.is_categorical or IDENTIFIER.fullmatch(column.name))
    if may_measure and (numbers := _numbers(cells)):
        return {"name": column.name, "levels": None, "values": numbers}
    if is_unique or len(counts) > min(MOST_LEVELS, max(3, 0.5 * counts.total())):
        return None
    levels = sorted(counts, key=lambda level: (len(level) if level.isdecimal() else math.inf, level))
    codes: dict[str | None, int] = {level: code for code, level in enumerate(levels)}
    return {"name": column.name, "levels": levels, "values": list(map(codes.get, cells))}
