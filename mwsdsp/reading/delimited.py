"""Splitting lines of text into cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from mwsdsp.errors import InputError
from mwsdsp.reading.decoding import Line
from mwsdsp.reading.spelling import NUMBER_LIKE

# A mark that seldom occurs inside a cell goes first.
SEPARATORS = "\t;,| "
SNIFFED_LINES = 100
SNIFFED_CHARACTERS = 1000
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*')
SEVERAL_NUMBERS = re.compile(r"[-+]?[\d.,]+( +[-+]?[\d.,]+)+")

Row = tuple[int, list[str]]


def split_rows(lines: Iterable[Line], separator: str | None) -> Iterator[Row]:
    """Yield the cells of each record, with the number of its first line."""
    lines = (line for line in lines if not line[1].startswith("```"))
    head = list(islice(lines, SNIFFED_LINES))
    if head and (declared := SEPARATOR_LINE.fullmatch(head[0][1])):
        separator = separator or declared[1]
        del head[0]
    while head and head[-1][1].startswith("#") and (more := list(islice(lines, SNIFFED_LINES))):
        head += more
    return _split(chain(head, lines), separator or _detect_separator(head))


def _split(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    record: list[int] = []

    def texts() -> Iterator[str]:
        for number, text in lines:
            record.append(number)
            if separator == " ":
                # The # before a header is no cell of its own.
                text = re.sub("^# +", "#", text.strip().replace("\t", " "))
            yield text

    try:
        for cells in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            # A cell may hold a line break, but one that holds a whole row comes from a stray quote.
            if len(record) > 1 and any(
                "\n" in cell and cell.count(separator) >= max(1, len(cells) - 1) for cell in cells
            ):
                raise InputError(f"line {record[0]} opens a quote that it does not close")
            yield record[0], cells
            record.clear()
    except csv.Error as error:
        raise InputError(f"line {record[0]}: {error}; close its quote, or give --separator") from error


def _detect_separator(head: list[Line]) -> str:
    """The first mark that cuts numbers out of most lines, or else the one that comes nearest."""
    texts = [text for _, text in head if re.search(r"\d", text)]
    texts = [text for text in texts if not text.startswith("#")] or texts
    # The upper half may be a preamble.
    texts = [text[:SNIFFED_CHARACTERS].rstrip("\n") for text in texts[(len(texts) - 1) // 2 :]]
    scores = {}
    for mark in SEPARATORS:
        rows = [cells for text in texts for _, cells in _split([(0, text)], mark) if len(cells) > 1]
        with_numbers = sum(map(_holds_numbers, rows))
        if 2 * with_numbers > len(texts):
            return mark
        # Blanks between words show nothing.
        scores[mark] = (with_numbers, 0 if mark == " " else len(rows))
    return max(scores, key=scores.__getitem__)


def _holds_numbers(cells: list[str]) -> bool:
    others = [cell for cell in map(str.strip, cells) if not NUMBER_LIKE.fullmatch(cell)]
    return len(others) < len(cells) and not any(map(SEVERAL_NUMBERS.fullmatch, others))
