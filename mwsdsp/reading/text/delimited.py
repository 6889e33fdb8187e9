"""Splitting lines of text into cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice

from mwsdsp.errors import InputError
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.cells import Row
from mwsdsp.reading.text.decoding import Line
from mwsdsp.reading.text.number_format import NUMBER_LIKE

#: The separators that are tried. One that seldom occurs inside a cell goes first.
NON_BLANK_SEPARATORS = "\t;,|"
SEPARATORS = NON_BLANK_SEPARATORS + " "

#: The separators that are tried for a list of records, which may also use two colons.
LIST_SEPARATORS = ("\t", "::", ";", ",", "|", " ")

#: A list's separator is passed over if another one is on more than this many times as many lines.
RARE_SEPARATOR_FACTOR = 5

#: The separator is detected from this many lines, and from this many characters of each.
SNIFFED_LINES = 100
SNIFFED_CHARACTERS = 1000

#: Excel lets the first line declare the separator, as in ``sep=;``.
SEPARATOR_DECLARATION = re.compile(r'"?sep=(?P<separator>.)"?\s*')

SEVERAL_NUMBERS = re.compile(r"[-+]?[\d.,]+( +[-+]?[\d.,]+)+")
COMMENT = re.compile(r"\s*[#%]+(\s|$)")
BOOLEAN_OR_CROSS = re.compile(r"(?i)\b(true|false)\b|(?<=[\t;,|])[x\u00d7\u2713\u2714](?=[\t;,|\n]|$)")


def split_rows(lines: Iterable[Line], options: ReadOptions) -> Iterator[Row]:
    """Yield the cells of each record, with the number of its first line."""
    # A table that was copied from Markdown may still have its code fences.
    lines = ((number, text) for number, text in lines if not text.startswith("```"))
    head, declared_separator = _take_head(lines)
    lines = chain(head, lines)

    separator = options.separator or declared_separator
    if not separator:
        if options.is_wide:
            separator = _detect_table_separator(head, options)
        else:
            separator = _detect_list_separator(head)
    if separator == "::":  # The csv module takes only one character.
        lines = ((number, text.replace("::", "\t")) for number, text in lines)
        separator = "\t"
    if separator == " " and options.since(4) and not options.is_wide:
        return _split_list_at_blanks(lines)
    return _split(lines, separator)


def _take_head(lines: Iterator[Line]) -> tuple[list[Line], str | None]:
    """Consume the lines that show the separator. Return them, and the separator if the file declares it."""
    head = list(islice(lines, SNIFFED_LINES))
    declared_separator = None
    if head:
        _, first_text = head[0]
        declaration = SEPARATOR_DECLARATION.fullmatch(first_text)
        if declaration:
            declared_separator = declaration["separator"]
            del head[0]
    while head:  # Read on past a long run of comments.
        _, last_text = head[-1]
        if not last_text.startswith("#"):
            break
        more_lines = list(islice(lines, SNIFFED_LINES))
        if not more_lines:
            break
        head += more_lines
    return head, declared_separator


def _split_list_at_blanks(lines: Iterable[Line]) -> Iterator[Row]:
    """Split a list at blanks. A comment may fill a line, or end one after a lone #."""
    for is_comment, group in groupby(lines, _is_comment_line):
        if is_comment:
            for number, text in group:
                # The blank after the mark is kept, since it tells a comment from a name such as #12.
                words = text.split()
                mark_and_first_word = " ".join(words[:2])
                yield number, [mark_and_first_word, *words[2:]]
        else:
            for number, cells in _split(group, " "):
                if "#" in cells:
                    cells = cells[: cells.index("#")]
                yield number, cells


def _is_comment_line(line: Line) -> bool:
    """Return whether a line starts with # or % and then a blank."""
    _, text = line
    return bool(COMMENT.match(text))


def _split(lines: Iterable[Line], separator: str) -> Iterator[Row]:
    """Split the lines at a separator, by the rules of CSV for quotes."""
    record_lines: list[int] = []  # The numbers of the lines that the reader took for the present record.
    long_texts: list[str] = []  # The line of that record, if it was kept from the reader.

    def feed_reader() -> Iterator[str]:
        for number, text in lines:
            record_lines.append(number)
            if separator == " ":
                # The # before a header is no cell of its own.
                yield re.sub("^# +", "#", text.strip().replace("\t", " "))
            elif len(text) > csv.field_size_limit() and len(record_lines) == 1 and '"' not in text:
                # The csv module has one limit on a cell for the whole program. A line with no quote can
                # be split without it.
                long_texts.append(text.rstrip("\r\n"))
                yield ""
            else:
                yield text

    try:
        for cells in csv.reader(feed_reader(), delimiter=separator, skipinitialspace=True):
            if len(record_lines) > 1 and _has_stray_quote(cells, separator):
                raise InputError(f"line {record_lines[0]} opens a quote that it does not close")
            if long_texts:
                cells = long_texts.pop().split(separator)
            yield record_lines[0], cells
            record_lines.clear()
    except csv.Error as error:
        raise InputError(f"line {record_lines[0]}: {error}; close its quote, or give --separator") from error


def _has_stray_quote(cells: list[str], separator: str) -> bool:
    """Return whether a cell holds a whole row. A mere line break in a cell is allowed."""
    separators_per_row = max(1, len(cells) - 1)
    return any("\n" in cell and cell.count(separator) >= separators_per_row for cell in cells)


def _detect_list_separator(head: list[Line]) -> str:
    """Return the first separator that is not far rarer than any other. A list may hold no number."""
    texts = [text.strip() for _, text in head if not text.startswith(("#", "%"))]
    counts = {separator: sum(separator in text for text in texts) for separator in LIST_SEPARATORS}
    max_count = max(counts.values())
    return next(
        separator for separator, count in counts.items() if RARE_SEPARATOR_FACTOR * count >= max_count
    )


def _detect_table_separator(head: list[Line], options: ReadOptions) -> str:
    """Return the first separator that cuts numbers out of most lines, or else the one that comes nearest."""
    texts = [text for _, text in head]
    if options.since(4):  # A table of truth values or crosses may have no digit at all.
        texts = [BOOLEAN_OR_CROSS.sub("1", text) for text in texts]
    texts = [text for text in texts if re.search(r"\d", text)] or texts
    texts = [text for text in texts if not text.startswith("#")] or texts
    # The upper half may be a preamble.
    lower_half = texts[(len(texts) - 1) // 2 :]
    texts = [text[:SNIFFED_CHARACTERS].rstrip("\n") for text in lower_half]

    scores = {}
    for separator in SEPARATORS:
        rows = [cells for text in texts for _, cells in _split([(0, text)], separator) if len(cells) > 1]
        rows_with_numbers = sum(_isolates_numbers(cells) for cells in rows)
        if 2 * rows_with_numbers > len(texts):
            return separator
        # Blanks between words show nothing.
        split_count = 0 if separator == " " else len(rows)
        scores[separator] = (rows_with_numbers, split_count)
    return max(scores, key=lambda separator: scores[separator])


def _isolates_numbers(cells: list[str]) -> bool:
    """Return whether some cell is a number, and no cell is several numbers with blanks between them."""
    others = [cell for cell in map(str.strip, cells) if not NUMBER_LIKE.fullmatch(cell)]
    return len(others) < len(cells) and not any(SEVERAL_NUMBERS.fullmatch(cell) for cell in others)
