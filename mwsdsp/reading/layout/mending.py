"""The lines of a table that are not what their cells suggest: a header split by blanks, and footnotes."""

import re
from collections.abc import Iterator
from itertools import islice

from mwsdsp.reading.layout.clues import names_identifier
from mwsdsp.reading.layout.sample import filled_length, starts_with_hash
from mwsdsp.reading.text.delimited import Row
from mwsdsp.reading.text.spelling import NUMBER_LIKE
from mwsdsp.support.phrases import quoted

MOST_FOOTNOTES = 50
FOOTNOTE = re.compile(r"\s*([*†‡§(\[]|(data )?(source|note|footnote|legend|abbreviation)s?\b)", re.I)


def _holds_numbers(cells: list[str]) -> bool:
    return any(NUMBER_LIKE.fullmatch(cell.strip()) for cell in cells)


def mended_header(head: list[Row], width: int) -> tuple[list[Row], list[str]]:
    """Split a header at its blanks too if that gives each column a name. Return the rows and the notes."""
    top = [at for at, (_, cells) in enumerate(head) if not starts_with_hash(cells)][:2]
    if len(top) < 2 or _holds_numbers(head[top[0]][1]) or not _holds_numbers(head[top[1]][1]):
        return head, []
    (line, cells), below = head[top[0]], head[top[1]][1]
    words = " ".join(cells).split()
    names = ["", *words] if not cells[0].strip() else words
    has_corner = not names[0] or names_identifier(names[0])
    if len(cells) >= filled_length(below) or len(words) == filled_length(cells) or len(below) != width:
        return head, []
    is_short = len(cells) == width - 1
    if is_short and len(names) == width and not has_corner:
        return head, [
            f"Line {line} was read as a header with no corner; if its blanks separate names, correct it."
        ]
    # A title is told from a header of blanks alone by its words: samples are numbered.
    is_header = not is_short and (len(cells) > 1 or all(re.search(r"\D\d", word) for word in words[1:]))
    if len(names) == width if has_corner else is_header and len(names) in (width - 1, width):
        head = [*head[: top[0]], (line, names), *head[top[0] + 1 :]]
        return head, [
            f"The header on line {line} was split at its blanks too, which gives each column a name."
        ]
    return head, []


def _is_footnote(cells: list[str], width: int, first_data: int, follows_one: bool) -> bool:
    """Whether a row is a remark, given that no data follow it. A row that is merely cut short is none."""
    if (filled := filled_length(cells)) >= width:
        return False
    is_marked = bool(FOOTNOTE.match(cells[0]))
    if _holds_numbers(cells[max(first_data, 1) :]) or (first_data == 0 and _holds_numbers(cells[:1])):
        return is_marked and len(cells) < width
    is_alone = filled in (1, first_data + 1) or len(cells) < width
    is_prose = len(cells[filled - 1].split()) > 1 and len(" ".join(cells).split()) >= filled + 2
    return is_marked or follows_one or (is_alone and is_prose)


def without_footnotes(rows: Iterator[Row], width: int, first_data: int, notes: list[str]) -> Iterator[Row]:
    """All rows but the remarks after the last one of data, of which ``notes`` then tells."""
    yield from islice(rows, 1)
    waiting: list[Row] = []
    for row in rows:
        cells = row[1]
        is_full = len(cells) >= width and cells[width - 1].strip()
        if (
            is_full
            or len(waiting) >= MOST_FOOTNOTES
            or not _is_footnote(cells, width, first_data, bool(waiting))
        ):
            yield from waiting
            waiting.clear()
            yield row
        else:
            waiting.append(row)
    notes += [f"Skipped the text from line {line} on: {quoted(cells[0])}." for line, cells in waiting[:1]]
