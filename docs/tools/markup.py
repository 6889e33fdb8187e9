"""Markdown that reads the same on a git host and in MkDocs."""

from collections.abc import Iterable, Sequence

from tabulate import tabulate


def table(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    """A table with one line of headings."""
    return tabulate(lines, header, "github", disable_numparse=True)
