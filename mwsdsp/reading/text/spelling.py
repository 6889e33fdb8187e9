"""How numbers and missing cells are written."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from mwsdsp.errors import InputError
from mwsdsp.reading.options import ReadOptions
from mwsdsp.support.phrases import listed, quoted

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "null", "none", "missing", "nd", "n.d.", "-", "--", ".", "?", "\\n"}
    | {
        "\N{EN DASH}",
        "\N{EM DASH}",
        "#n/a",
        "#na",
        "#div/0!",
        "#value!",
        "#num!",
        "#null!",
        "#ref!",
        "#name?",
    }
)
#: What agencies write for a suppressed cell, and Spectronaut for a missing one.
SUPPRESSED = frozenset({"*", "**", "***", "..", "...", "\N{HORIZONTAL ELLIPSIS}", ":", "Filtered"})

# What a person would call a number, such as (1.5), <0.01 or 12%. It is never taken for a label.
NUMBER_LIKE = re.compile(
    r"[-+\u2212\u2013(<>=~$€£ ]*(\d{1,3}([.,'\s]\d{3})+|\d+|(?=[.,]\d))([.,]\d*)?([eEdD][-+]?\d+)?[-)%€* ]*"
)
NUMBER = {
    mark: re.compile(
        rf"[-+]?([1-9]\d{{0,2}}([{other}'\s]\d{{3}})+|\d+|(?=[{mark}]\d))([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Spelling:
    """The conventions of one table.

    Attributes
    ----------
    decimal
        The decimal mark, or None for a point with no grouping of thousands.
    na_values
        The user's own texts for a missing cell.
    reads_percent
        Whether 35% is the number 35.
    """

    decimal: str | None
    na_values: frozenset[str]
    reads_percent: bool = False

    @classmethod
    def of(cls, decimal: str | None, options: ReadOptions) -> "Spelling":
        """The conventions that the ``options`` ask for, with this decimal mark."""
        return cls(
            decimal,
            frozenset(options.na_values) | (SUPPRESSED if options.since(3) else set()),
            options.since(3),
        )

    def notes(self, cells: Iterable[str]) -> list[str]:
        """What a reader should be told about these cells of data."""
        odd = {cell for cell in map(str.strip, cells) if cell in SUPPRESSED or cell.endswith("%")}
        notes = ["Commas were read as decimal marks."] if self.decimal == "," else []
        if self.reads_percent and (marks := sorted(odd & SUPPRESSED)):
            notes.append(f"Read {listed(marks)} as missing.")
        if self.reads_percent and odd - SUPPRESSED:
            notes.append("Percentages were read as their numbers, so that 35% is 35.")
        return notes

    def value(self, cell: str) -> float | None:
        """The nearest float to a cell, NaN if it is missing, None if it is text."""
        cell = cell.strip()
        if cell in self.na_values or cell.lower() in MISSING:
            return math.nan
        cell = cell.replace("\N{MINUS SIGN}", "-")
        if self.reads_percent and cell.endswith("%"):
            cell = cell[:-1].rstrip()
        if self.decimal and NUMBER[self.decimal].fullmatch(cell):
            return float(re.sub(rf"[^-+\deE{self.decimal}]", "", cell).replace(",", "."))
        # Python reads 1_2 as 12, but in a table it is a name.
        if "_" in cell or (self.decimal == "," and "." in cell):
            return None
        try:
            return float(cell)
        except ValueError:
            return None

    def values(self, cells: Sequence[str]) -> list[float | None]:
        """The `value` of each cell, faster. Numbers among `na_values` may be left as they are."""
        joined = "".join(cells)
        if "_" not in joined and not (self.decimal == "," and "." in joined):
            with suppress(ValueError):
                return list(map(float, cells))
            texts = map(self._as_nan.get, cells, cells)
            with suppress(ValueError):
                if self.decimal == ",":
                    return [float(text.replace(",", ".")) for text in texts]
                return list(map(float, texts))
        return list(map(self.value, cells))

    @cached_property
    def _as_nan(self) -> dict[str, str]:
        """The commonest ways to write a missing cell."""
        return dict.fromkeys([*MISSING, *map(str.upper, MISSING), *self.na_values], "nan")


def detect_decimal(rows: Iterable[tuple[int, list[str]]]) -> str | None:
    """The decimal mark that the cells show, or None if no number has a comma."""
    cells = [
        (line, cell.strip().rstrip(" %") if "," in cell else cell.strip())
        for line, row in rows
        if "," in "".join(row)
        for cell in row
    ]
    with_comma = [(line, cell) for line, cell in cells if "," in cell and NUMBER_LIKE.fullmatch(cell)]
    if not with_comma:
        return None
    point, comma = (sum(bool(NUMBER[mark].fullmatch(cell)) for _, cell in cells) for mark in ".,")
    if point == comma:
        line, cell = with_comma[0]
        raise InputError(
            f"line {line}: the comma in {quoted(cell)} may mark decimals or thousands; "
            "name the decimal mark with --decimal , or --decimal ."
        )
    return "." if point > comma else ","


def missing_numbers(options: ReadOptions) -> list[float]:
    """Those of ``--na-values`` that are numbers, so that -1 also matches -1.0."""
    spelling = Spelling(options.decimal, frozenset())
    return [value for text in options.na_values if (value := spelling.value(text)) is not None]
