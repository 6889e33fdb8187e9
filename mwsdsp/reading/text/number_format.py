"""The ways in which numbers and missing cells are written."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from mwsdsp.errors import InputError
from mwsdsp.reading.options import ReadOptions
from mwsdsp.support.phrases import format_list, quote_value

#: The texts that mean a missing cell, in lower case. Those that start with # are Excel's errors.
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

#: The texts that agencies write for a suppressed cell, and that Spectronaut writes for a missing one.
SUPPRESSED = frozenset({"*", "**", "***", "..", "...", "\N{HORIZONTAL ELLIPSIS}", ":", "Filtered"})

#: This matches what a person would call a number, such as (1.5), <0.01 or 12%. That is never a label.
NUMBER_LIKE = re.compile(
    r"[-+\u2212\u2013(<>=~$€£ ]*(\d{1,3}([.,'\s]\d{3})+|\d+|(?=[.,]\d))([.,]\d*)?([eEdD][-+]?\d+)?[-)%€* ]*"
)


def _compile_number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, and perhaps this mark between thousands."""
    integer_part = rf"[1-9]\d{{0,2}}([{grouping}'\s]\d{{3}})+|\d+|(?=[{decimal}]\d)"
    return re.compile(rf"[-+]?({integer_part})([{decimal}]\d*)?([eE][-+]?\d+)?")


#: The pattern of a number, by its decimal mark.
NUMBER_PATTERNS = {
    ".": _compile_number_pattern(decimal=".", grouping=","),
    ",": _compile_number_pattern(decimal=",", grouping="."),
}


@dataclass(frozen=True)
class NumberFormat:
    """The conventions by which one table writes numbers and missing cells.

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
    def from_options(cls, decimal: str | None, options: ReadOptions) -> "NumberFormat":
        """Return the conventions that the ``options`` ask for, with this decimal mark."""
        na_values = frozenset(options.na_values)
        if options.since(3):
            return cls(decimal, na_values | SUPPRESSED, reads_percent=True)
        return cls(decimal, na_values)

    def describe(self, cells: Iterable[str]) -> list[str]:
        """Return notes that tell the user which conventions were applied to these cells of data."""
        notes = []
        if self.decimal == ",":
            notes.append("Commas were read as decimal marks.")
        if self.reads_percent:
            special = {cell for cell in map(str.strip, cells) if cell in SUPPRESSED or cell.endswith("%")}
            suppressed = special & SUPPRESSED
            percentages = special - SUPPRESSED
            if suppressed:
                notes.append(f"Read {format_list(sorted(suppressed))} as missing.")
            if percentages:
                notes.append("Percentages were read as their numbers, so that 35% is 35.")
        return notes

    def parse(self, cell: str) -> float | None:
        """Return the nearest float to a cell, NaN if the cell is missing, or None if it is text."""
        cell = cell.strip()
        if cell in self.na_values or cell.lower() in MISSING:
            return math.nan
        cell = cell.replace("\N{MINUS SIGN}", "-")
        if self.reads_percent and cell.endswith("%"):
            cell = cell[:-1].rstrip()
        if self.decimal and NUMBER_PATTERNS[self.decimal].fullmatch(cell):
            ungrouped = re.sub(rf"[^-+\deE{self.decimal}]", "", cell)
            return float(ungrouped.replace(",", "."))
        # Python reads 1_2 as 12, but in a table it is a name.
        if "_" in cell or (self.decimal == "," and "." in cell):
            return None
        try:
            return float(cell)
        except ValueError:
            return None

    def parse_all(self, cells: Sequence[str]) -> list[float | None]:
        """Do what `parse` does for each cell, but faster. Numbers among `na_values` may stay as they are."""
        joined = "".join(cells)
        may_use_float = "_" not in joined and not (self.decimal == "," and "." in joined)
        if may_use_float:
            with suppress(ValueError):
                return list(map(float, cells))
            # Each cell is its own default, so only the missing ones are replaced.
            texts = map(self._nan_by_text.get, cells, cells)
            with suppress(ValueError):
                if self.decimal == ",":
                    return [float(text.replace(",", ".")) for text in texts]
                return list(map(float, texts))
        return list(map(self.parse, cells))

    @cached_property
    def _nan_by_text(self) -> dict[str, str]:
        """A mapping from the commonest ways to write a missing cell to ``"nan"``."""
        return dict.fromkeys([*MISSING, *map(str.upper, MISSING), *self.na_values], "nan")


def detect_decimal(rows: Iterable[tuple[int, list[str]]]) -> str | None:
    """Return the decimal mark that the cells show, or None if no number has a comma.

    Raises
    ------
    InputError
        If as many cells are numbers with one mark as with the other.
    """
    cells = []
    for line, row in rows:
        if "," not in "".join(row):
            continue
        for cell in map(str.strip, row):
            if "," in cell:
                cell = cell.rstrip(" %")
            cells.append((line, cell))
    with_comma = [(line, cell) for line, cell in cells if "," in cell and NUMBER_LIKE.fullmatch(cell)]
    if not with_comma:
        return None
    point_votes = sum(bool(NUMBER_PATTERNS["."].fullmatch(cell)) for _, cell in cells)
    comma_votes = sum(bool(NUMBER_PATTERNS[","].fullmatch(cell)) for _, cell in cells)
    if point_votes > comma_votes:
        return "."
    if comma_votes > point_votes:
        return ","
    line, cell = with_comma[0]
    raise InputError(
        f"line {line}: the comma in {quote_value(cell)} may mark decimals or thousands; "
        "name the decimal mark with --decimal , or --decimal ."
    )


def parse_missing_codes(options: ReadOptions) -> list[float]:
    """Return those of ``--na-values`` that are numbers, so that -1 also matches -1.0."""
    number_format = NumberFormat(options.decimal, frozenset())
    values = [number_format.parse(text) for text in options.na_values]
    return [value for value in values if value is not None]
