"""Skipping the remarks that follow the last row of a table."""

import re
from collections.abc import Iterator
from itertools import islice

from mwsdsp.reading.text.cells import Row, filled_length, has_number
from mwsdsp.support.phrases import quote_value

#: A longer run of rows is never taken for footnotes.
MAX_FOOTNOTES = 50

#: A row reads like a sentence if it has at least this many more words than cells.
MIN_EXTRA_WORDS = 2

FOOTNOTE_START = re.compile(r"\s*([*†‡§(\[]|(data )?(source|note|footnote|legend|abbreviation)s?\b)", re.I)


def skip_footnotes(
    rows: Iterator[Row], width: int, first_data_column: int, notes: list[str]
) -> Iterator[Row]:
    """Yield all rows but the remarks after the last row of data, and add a note if there are any."""
    yield from islice(rows, 1)
    # These rows are footnotes, unless more data follow.
    pending: list[Row] = []
    for row in rows:
        _, cells = row
        is_full = len(cells) >= width and cells[width - 1].strip()
        if (
            not is_full
            and len(pending) < MAX_FOOTNOTES
            and _is_footnote(cells, width, first_data_column, bool(pending))
        ):
            pending.append(row)
        else:
            yield from pending
            pending.clear()
            yield row
    if pending:
        line, cells = pending[0]
        notes.append(f"Skipped the text from line {line} on: {quote_value(cells[0])}.")


def _is_footnote(cells: list[str], width: int, first_data_column: int, follows_footnote: bool) -> bool:
    """Return whether a row is a remark, given that no data follow it. A row that is cut short is none."""
    filled = filled_length(cells)
    if filled >= width:
        return False
    is_marked = bool(FOOTNOTE_START.match(cells[0]))
    if has_number(cells[first_data_column:]):
        return is_marked and len(cells) < width
    stands_alone = filled in (1, first_data_column + 1) or len(cells) < width
    ends_in_several_words = len(cells[filled - 1].split()) > 1
    is_sentence = ends_in_several_words and len(" ".join(cells).split()) >= filled + MIN_EXTRA_WORDS
    return is_marked or follows_footnote or (stands_alone and is_sentence)
