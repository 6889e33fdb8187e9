"""The lines of a table that are not what their cells suggest: a header split by blanks, and footnotes."""

import re

from mwsdsp.reading.clues import names_identifier
from mwsdsp.reading.delimited import Row
from mwsdsp.reading.sample import filled_length, starts_with_hash
from mwsdsp.reading.spelling import NUMBER_LIKE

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
    if len(names) in (width - (not has_corner), width) and (has_corner or (len(cells) > 1 and not is_short)):
        head = [*head[: top[0]], (line, names), *head[top[0] + 1 :]]
        return head, [
            f"The header on line {line} was split at its blanks too, which gives each column a name."
        ]
    return head, []


def is_footnote(cells: list[str], width: int, first_data: int) -> bool:
    """Whether a row is a remark, given that no data follow it. A row that is merely cut short is none."""
    filled = filled_length(cells)
    if filled < width and FOOTNOTE.match(cells[0]):
        return len(cells) < width or not _holds_numbers(cells[first_data:])
    is_alone = filled == 1 or len(cells) < width
    return is_alone and len(" ".join(cells).split()) >= filled + 2 and not _holds_numbers(cells)
