"""Markdown that reads the same on a git host and in MkDocs."""

from collections.abc import Iterable, Sequence

from tabulate import tabulate


def format_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table with one row of headings."""
    return tabulate(rows, header, tablefmt="github", disable_numparse=True)
