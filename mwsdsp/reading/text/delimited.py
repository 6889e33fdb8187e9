"""Splitting lines of text into cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice

from mwsdsp.errors import InputError
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.decoding import Line
from mwsdsp.reading.text.spelling import NUMBER_LIKE

# A mark that seldom occurs inside a cell goes first.
SEPARATORS = "\t;,| "
SNIFFED_LINES = 100
SNIFFED_CHARACTERS = 1000
SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*')
SEVERAL_NUMBERS = re.compile(r"[-+]?[\d.,]+( +[-+]?[\d.,]+)+")

COMMENT = re.compile(r"\s*[#%]+(\s|$)")
TRUTH = re.compile(r"(?i)\b(true|false)\b|(?<=[\t;,|])[x\u00d7\u2713\u2714](?=[\t;,|\n]|$)")

Row = tuple[int, list[str]]


def split_rows(lines: Iterable[Line], options: ReadOptions) -> Iterator[Row]:
    """Yield the cells of each record, with the number of its first line."""
    separator = options.separator
    lines = filter(lambda line: not line[1].startswith("```"), lines)
    head = list(islice(lines, SNIFFED_LINES))
    if head and (declared := SEPARATOR_LINE.fullmatch(head[0][1])):
        separator = separator or declared[1]
        del head[0]
    while head and head[-1][1].startswith("#") and (more := list(islice(lines, SNIFFED_LINES))):
        head += more
    lines = chain(head, lines)
    if not (separator or options.is_wide) and (separator := _list_separator(head)) == "::":
        lines, separator = ((number, text.replace("::", "\t")) for number, text in lines), "\t"
    if not separator and options.since(4):  # A table of truth values or crosses may have no digit at all.
        head = [(number, TRUTH.sub("1", text)) for number, text in head]
    separator = separator or _detect_separator(head)
    if separator == " " and options.since(4) and not options.is_wide:
        return _split_list(lines)
    return _split(lines, separator)


def _split_list(lines: Iterable[Line]) -> Iterator[Row]:
    """Split at blanks. A comment's mark stays apart from its first word; one may end a line."""
    for is_comment, run in groupby(lines, lambda line: bool(COMMENT.match(line[1]))):
        if is_comment:
            words = ((number, text.split()) for number, text in run)
            yield from ((number, [" ".join(each[:2]), *each[2:]]) for number, each in words)
        else:
            for number, cells in _split(run, " "):
                yield number, cells[: cells.index("#")] if "#" in cells else cells


def _list_separator(head: list[Line]) -> str:
    """The first mark that is not far rarer than any. A list need hold no number to tell it by."""
    texts = [text.strip() for _, text in head if not text.startswith(("#", "%"))]
    counts = {mark: sum(mark in text for text in texts) for mark in ("\t", "::", *SEPARATORS[1:])}
    return next(mark for mark, count in counts.items() if 5 * count >= max(counts.values()))


def _split(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    record: list[int] = []
    unsplit: list[str] = []

    def texts() -> Iterator[str]:
        for number, text in lines:
            record.append(number)
            # The csv module limits a cell, for the whole program. A line with no quote can do without it.
            if (
                len(text) > csv.field_size_limit()
                and len(record) == 1
                and separator != " "
                and '"' not in text
            ):
                unsplit.append(text.rstrip("\r\n"))
                text = ""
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
            yield record[0], unsplit.pop().split(separator) if unsplit else cells
            record.clear()
    except csv.Error as error:
        raise InputError(f"line {record[0]}: {error}; close its quote, or give --separator") from error


def _detect_separator(head: list[Line]) -> str:
    """The first mark that cuts numbers out of most lines, or else the one that comes nearest."""
    texts = [text for _, text in head if re.search(r"\d", text)] or [text for _, text in head]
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
