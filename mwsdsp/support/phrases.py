"""Counts, places and quotations for one-line messages."""

from collections.abc import Sequence
from typing import SupportsIndex

LONGEST_QUOTE = 40
LONGEST_LIST = 8


def quoted(value: object) -> str:
    """A value as Python writes it, cut short."""
    text = repr(str(value) if isinstance(value, str) else value).replace("\n", " ")
    return text if len(text) <= LONGEST_QUOTE else f"{text[: LONGEST_QUOTE - 4]}...{text[-1]}"


def left_out(noun: str, positions: Sequence[int], names: Sequence[str] | None) -> str:
    """Say that these rows or columns are no part of the matrix, by name or else by number from 1."""
    items = [(names and names[position]) or position + 1 for position in positions]
    return f"Left out {noun}{'s' if len(items) > 1 else ''} {listed(items)}"


def listed(items: Sequence[object]) -> str:
    """The first few items, and how many more there are."""
    more = len(items) - LONGEST_LIST
    return ", ".join(map(quoted, items[:LONGEST_LIST])) + (f" and {more:,} more" if more > 0 else "")


def counted(count: SupportsIndex, noun: str) -> str:
    """A count with its noun: ``1 row``, ``2,000 rows``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def place(
    row: int, column: int, row_labels: Sequence[str] | None, column_labels: Sequence[str] | None
) -> str:
    """Name a cell for a message, counting from 1."""
    return ", ".join(
        f"{axis} {index + 1}" + (f" ({labels[index]!r})" if labels else "")
        for axis, index, labels in (("row", row, row_labels), ("column", column, column_labels))
    )
