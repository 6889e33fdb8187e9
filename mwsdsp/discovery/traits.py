"""Matching a sample sheet to the samples of a table, and telling which of its columns are traits."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.layout.sample import label
from mwsdsp.reading.sample_sheet import SheetColumn
from mwsdsp.support.phrases import counted, listed, quoted
from mwsdsp.weighing.designs import basis, trait_columns

#: Text with more levels than this identifies samples rather than groups them.
MOST_LEVELS = 100

#: Traits go together if one explains this share of the other's variance, beyond chance.
CONFOUNDED = 0.25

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


def confounded(traits: Sequence[Mapping[str, Any]], adjust: Sequence[str]) -> list[str]:
    """A warning for each trait whose effect the adjustment takes out too."""
    adjusted, warnings = [trait for trait in traits if trait["name"] in adjust], []
    for trait in (each for each in traits if adjusted and each["name"] not in adjust):
        # Several traits may explain together what none does alone.
        shares = [(_explained(trait, own), own) for own in [*([each] for each in adjusted), adjusted]]
        most = max(share for share, _ in shares)
        if most > CONFOUNDED:
            causes = next(own for share, own in shares if share > CONFOUNDED and share >= most - 1e-6)
            names, lost = " and ".join(quoted(each["name"]) for each in causes), quoted(trait["name"])
            warnings.append(
                f"{lost} follows wholly from {names}, so --adjust takes out its effect too; "
                "no analysis can tell them apart"
                if most > 1 - 1e-6
                else f"{lost} goes with {names}, so --adjust takes out a part of its effect too; "
                "its groups may be wrong or missing, so compare with a run without --adjust"
            )
    return warnings


def _explained(trait: Mapping[str, Any], others: Sequence[Mapping[str, Any]]) -> float:
    """The adjusted R² of a trait on ``others``. Of a category, it is that of its best explained level."""
    values = np.array(trait["values"], float)
    present = ~np.isnan(values)
    own = trait_columns({**trait, "values": values[present]})
    own -= own.mean(axis=0)
    known = basis(len(own), [trait_columns(each)[present] for each in others])
    if (freedom := len(own) - known.shape[1]) < 1:
        return 0.0
    left = 1 - np.square(known.T @ own).sum(axis=0) / np.maximum(np.square(own).sum(axis=0), 1e-300)
    return float(1 - left.min() * (len(own) - 1) / freedom)


def _trait(column: SheetColumn) -> dict[str, Any] | None:
    """Numbers, or indices into ``levels``. None for a constant or an identifier."""
    counts = Counter(cell for cell in column.numbers or column.cells if cell is not None)
    if len(counts) < 2:
        return None
    alone = sum(count == 1 for count in counts.values())
    if column.numbers and len(counts) > 2 and not IDENTIFIER.fullmatch(column.name):
        return {"name": column.name, "levels": None, "values": list(column.numbers)}
    if 2 * alone > counts.total() or len(counts) > MOST_LEVELS:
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
