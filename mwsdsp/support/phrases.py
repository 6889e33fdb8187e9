"""Counts, places and quotations for one-line messages."""

from collections.abc import Sequence
from typing import SupportsIndex

#: A message quotes at most this many characters of a value.
MAX_QUOTE_LENGTH = 40

#: A message lists at most this many items.
MAX_LIST_LENGTH = 8


def on_one_line(text: object) -> str:
    """Return a text, or the message of an error, with each run of white space as one space."""
    return " ".join(str(text).split())


def quote_value(value: object) -> str:
    """Return a value as Python writes it. A long one is cut short, but keeps its closing quote or bracket."""
    if isinstance(value, str):
        value = str(value)  # A NumPy string would show its type.
    text = repr(value).replace("\n", " ")
    if len(text) <= MAX_QUOTE_LENGTH:
        return text
    ending = f"...{text[-1]}"
    return text[: MAX_QUOTE_LENGTH - len(ending)] + ending


def format_list(items: Sequence[object]) -> str:
    """Return the first few items as text, and say how many more there are."""
    text = ", ".join(quote_value(item) for item in items[:MAX_LIST_LENGTH])
    omitted = len(items) - MAX_LIST_LENGTH
    if omitted > 0:
        text += f" and {omitted:,} more"
    return text


def format_count(count: SupportsIndex, noun: str) -> str:
    """Return a count with its noun, such as ``1 row`` or ``2,000 rows``."""
    if count == 1:
        return f"{count:,} {noun}"
    return f"{count:,} {noun}s"


def describe_left_out(noun: str, positions: Sequence[int], names: Sequence[str] | None) -> str:
    """Return a note that these rows or columns are no part of the matrix, by name or by number from 1."""
    items: list[str | int] = []
    for position in positions:
        if names and names[position]:
            items.append(names[position])
        else:
            items.append(position + 1)
    if len(items) > 1:
        noun += "s"
    return f"Left out {noun} {format_list(items)}"


def describe_cell(
    row: int, column: int, row_labels: Sequence[str] | None, column_labels: Sequence[str] | None
) -> str:
    """Return the name of a cell for a message, counting from 1."""
    return f"{_describe_line('row', row, row_labels)}, {_describe_line('column', column, column_labels)}"


def _describe_line(noun: str, index: int, labels: Sequence[str] | None) -> str:
    if labels:
        return f"{noun} {index + 1} ({labels[index]!r})"
    return f"{noun} {index + 1}"
