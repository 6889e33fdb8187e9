"""Rows of text cells, which is the form that every table has before its layout is known."""

import unicodedata
from collections.abc import Iterable, Iterator

from mwsdsp.reading.text.number_format import MISSING, NUMBER_LIKE

#: A row is the number of its first line, from 1, and its cells. It is a plain tuple because a file may have
#: millions of rows, and a named tuple is slower to build.
Row = tuple[int, list[str]]

#: An integer with more digits than this may not fit in 64 bits.
MAX_COUNT_DIGITS = 18


def clean_label(cell: str) -> str:
    """Return a cell without its padding, and with its accents composed."""
    return unicodedata.normalize("NFC", cell.replace("\0", "").strip())


def filled_length(cells: list[str]) -> int:
    """Return the number of cells up to the last that is not blank."""
    length = len(cells)
    while length and not cells[length - 1].strip():
        length -= 1
    return length


def pad_cells(cells: list[str], width: int) -> list[str]:
    """Return a copy of the cells, with blank ones added if there are fewer than ``width``."""
    return cells + [""] * (width - len(cells))


def drop_blank_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """Yield the rows in which some cell is not blank."""
    return ((line, cells) for line, cells in rows if filled_length(cells))


def starts_with_hash(cells: list[str]) -> bool:
    """Return whether a row starts with #, and so may be a comment. ``#N/A`` does not count."""
    first = cells[0].strip().lower()
    return first.startswith("#") and first not in MISSING


def has_number(cells: list[str]) -> bool:
    """Return whether some cell looks like a number."""
    return any(NUMBER_LIKE.fullmatch(cell.strip()) for cell in cells)


def is_count(cell: str) -> bool:
    """Return whether a cell is an integer that could be a size."""
    return cell.strip().isdecimal() and len(cell) <= MAX_COUNT_DIGITS
