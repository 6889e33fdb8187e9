"""The traits of the samples: the columns of a sample sheet, matched to the samples of a table.

A trait is a dict with a ``name``, ``levels`` and ``values``. A category has a list of levels, and its values
are indices into that list. A number has None for its levels.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.reading.sample_sheet import SheetColumn
from mwsdsp.reading.text.cells import clean_label
from mwsdsp.support.phrases import format_count, format_list, quote_value

#: Text with more levels than this identifies samples rather than groups them.
MAX_LEVELS = 100

#: A column of numbers with such a name is not a measurement.
IDENTIFIER_NAME = re.compile(r"(?i)(.*[ _.-])?id|index|barcode")

#: A message shows this many samples as examples.
EXAMPLE_COUNT = 3


def match_traits(
    sheet: Sequence[SheetColumn], samples: Sequence[str], adjust: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the ``annotations`` of a discovery. The column that names the most samples is the key.

    The traits to ``adjust`` for must be among the other columns, and known for every sample.
    """
    sample_names = [clean_label(sample) for sample in samples]
    in_table = set(sample_names)
    key = _find_key_column(sheet, in_table, samples)
    columns = [column for column in sheet if column is not key and column.name]
    line_of_sample = _index_lines(key, columns, in_table)
    _check_adjusted_names(adjust, columns)

    lines = [line_of_sample.get(name) for name in sample_names]
    traits = []
    skipped = []
    for column in columns:
        matched_column = column.select_lines(lines)
        if column.name in adjust:
            traits.append(_parse_adjusted_trait(matched_column, sample_names))
            continue
        trait = _parse_trait(matched_column)
        if trait is None:
            skipped.append(column.name)
        else:
            traits.append(trait)
    return {
        "matched": sum(name in line_of_sample for name in sample_names),
        "only_in_table": [name for name in sample_names if name not in line_of_sample],
        "only_in_annotations": [name for name in line_of_sample if name not in in_table],
        "skipped": skipped,
        "traits": traits,
    }


def describe_mismatches(annotations: dict[str, Any]) -> list[str]:
    """Return a warning if the table has samples that the sheet lacks, and one for the reverse."""
    faults = {"only_in_table": "with no annotation", "only_in_annotations": "annotated but not in the table"}
    warnings = []
    for key, fault in faults.items():
        names = annotations[key]
        if names:
            warnings.append(f"{format_count(len(names), 'sample')} {fault}: {format_list(names)}")
    return warnings


def _find_key_column(sheet: Sequence[SheetColumn], in_table: set[str], samples: Sequence[str]) -> SheetColumn:
    """Return the column that names the most samples of the table."""
    key = max(sheet, key=lambda column: len(in_table.intersection(column.cells)))
    if in_table.isdisjoint(key.cells):
        first_named = next((column for column in sheet if column.name), key)
        raise InputError(
            "no column of the annotations names a sample: the table "
            f"has {format_list(samples[:EXAMPLE_COUNT])}, "
            f"and the annotations start with {format_list(first_named.cells[:EXAMPLE_COUNT])}"
        )
    return key


def _index_lines(key: SheetColumn, columns: Sequence[SheetColumn], in_table: set[str]) -> dict[str, int]:
    """Return the first line of each name in the sheet. The lines of one sample of the table must agree."""
    first_lines: dict[str, int] = {}
    for line, name in enumerate(key.cells):
        if name is None:
            continue
        first_line = first_lines.setdefault(name, line)
        if name in in_table and any(column.cells[line] != column.cells[first_line] for column in columns):
            raise InputError(f"the annotations have two different lines for the sample {quote_value(name)}")
    return first_lines


def _check_adjusted_names(adjust: Sequence[str], columns: Sequence[SheetColumn]) -> None:
    column_names = [column.name for column in columns]
    for name in adjust:
        if name not in column_names:
            available = format_list(column_names) or "none"
            raise InputError(
                f"--adjust names {quote_value(name)}, but the traits of the annotations are {available}"
            )


def _parse_trait(column: SheetColumn) -> dict[str, Any] | None:
    """Return the column as a number or a category, or None if it is a constant or an identifier."""
    counts = Counter(cell for cell in column.numbers or column.cells if cell is not None)
    if len(counts) < 2:
        return None
    if column.numbers and len(counts) > 2 and not IDENTIFIER_NAME.fullmatch(column.name):
        return {"name": column.name, "levels": None, "values": list(column.numbers)}
    singleton_count = sum(count == 1 for count in counts.values())
    is_mostly_unique = 2 * singleton_count > counts.total()
    if is_mostly_unique or len(counts) > MAX_LEVELS:
        return None
    return _build_category(column)


def _parse_adjusted_trait(column: SheetColumn, samples: Sequence[str]) -> dict[str, Any]:
    """Return a trait to adjust for. Integers that each occur more than once are the names of batches."""
    refusal = f"cannot adjust for {quote_value(column.name)}"
    lacking = [name for name, cell in zip(samples, column.cells, strict=True) if cell is None]
    if lacking:
        raise InputError(
            f"{refusal}: it is missing for {format_list(lacking)}; fill it in, or leave those samples out"
        )
    counts = Counter(column.numbers or column.cells)
    if len(counts) < 2:
        raise InputError(f"{refusal}: it is the same in all samples")
    if column.numbers:
        has_singleton = min(counts.values()) == 1
        has_fraction = any(number % 1 != 0 for number in column.numbers if number is not None)
        if has_singleton or has_fraction:
            return {"name": column.name, "levels": None, "values": list(column.numbers)}
    if len(counts) == len(column.cells):
        raise InputError(f"{refusal}: no two samples share a level, so nothing would be left")
    return _build_category(column)


def _build_category(column: SheetColumn) -> dict[str, Any]:
    levels = sorted({cell for cell in column.cells if cell is not None}, key=_rank_level)
    codes: dict[str | None, int] = {level: code for code, level in enumerate(levels)}
    return {"name": column.name, "levels": levels, "values": [codes.get(cell) for cell in column.cells]}


def _rank_level(level: str) -> tuple[float, str]:
    """Return a sort key that puts integers first, with 9 before 10, and then other text."""
    if level.isdecimal():
        return len(level), level
    return math.inf, level
