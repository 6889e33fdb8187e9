"""Repairing a header that separates some of its names by blanks, unlike the rows below it."""

import re

from mwsdsp.reading.layout.name_patterns import is_identifier_name
from mwsdsp.reading.text.cells import Row, filled_length, has_number, starts_with_hash

#: This finds the number in a name such as ``sample1``.
NUMBERED_NAME = re.compile(r"\D\d")


def repair_header(head: list[Row], width: int) -> tuple[list[Row], list[str]]:
    """Split the header at its blanks too if that gives each column a name. Return the rows and the notes."""
    uncommented = [index for index, (_, cells) in enumerate(head) if not starts_with_hash(cells)]
    if len(uncommented) < 2:
        return head, []
    header_index = uncommented[0]
    line, cells = head[header_index]
    _, cells_below = head[uncommented[1]]
    if has_number(cells) or not has_number(cells_below):
        return head, []
    words = " ".join(cells).split()
    lacks_cells = len(cells_below) == width and len(cells) < filled_length(cells_below)
    if not lacks_cells or len(words) == filled_length(cells):
        return head, []

    names = words
    if not cells[0].strip():
        names = ["", *words]
    if not names[0] or is_identifier_name(names[0]):  # The header has a corner.
        should_split = len(names) == width
    elif len(cells) == width - 1:  # It may be complete but for the corner, as R writes it.
        if len(names) == width:
            note = (
                f"Line {line} was read as a header with no corner; if its blanks separate names, correct it."
            )
            return head, [note]
        should_split = False
    else:
        # A title is told from a header of blanks alone by its words, since samples are numbered.
        is_header = len(cells) > 1 or all(NUMBERED_NAME.search(word) for word in words[1:])
        should_split = is_header and len(names) in (width - 1, width)
    if not should_split:
        return head, []
    repaired = list(head)
    repaired[header_index] = (line, names)
    note = f"The header on line {line} was split at its blanks too, which gives each column a name."
    return repaired, [note]
