"""Tables of 0 and 1 that are written in words or crosses."""

from collections.abc import Iterator
from typing import NamedTuple

from mwsdsp.reading.text.cells import Row, pad_cells, starts_with_hash
from mwsdsp.reading.text.number_format import MISSING, NUMBER_LIKE

BOOLEAN_DIGITS = {"true": "1", "false": "0"}
CROSSES = "x\N{MULTIPLICATION SIGN}\N{CHECK MARK}\N{HEAVY CHECK MARK}\N{BULLET}\N{BLACK CIRCLE}"

#: Each notation maps words to digits, with the word for 1 first. Only beside crosses does a blank mean 0.
CROSS_DIGITS = dict.fromkeys(CROSSES, "1") | dict.fromkeys(("", "-", "."), "0")
NOTATIONS = (
    BOOLEAN_DIGITS,
    {"yes": "1", "no": "0"},
    {"y": "1", "n": "0"},
    {"t": "1", "f": "0"},
    CROSS_DIGITS,
)

#: These cells may stand among the words of any notation.
DIGITS = {"0", "1", "0.0", "1.0"}

#: At most this many lines of titles and headers stand above such a table.
MAX_LINES_ABOVE = 5


class _BinaryTable(NamedTuple):
    """The first row of a table's data, the notation of that data, and the columns that are written in it."""

    first_row: int
    notation: dict[str, str]
    columns: list[int]


def convert_binary_words(head: list[Row], rows: Iterator[Row]) -> tuple[list[Row], Iterator[Row], list[str]]:
    """Put 0 and 1 in the place of words or crosses, if the ``head`` shows such a table.

    Return the head, the further rows, and a note if anything is converted.
    """
    width = max(len(cells) for _, cells in head)
    lines = []
    words = []
    for line, cells in head:
        if not starts_with_hash(cells):
            lines.append(line)
            words.append(pad_cells([cell.strip().lower() for cell in cells], width))
    table = _detect_binary_table(words)
    if table is None:
        return head, rows, []
    notation = table.notation
    first_line = lines[table.first_row]
    # A separator at the end of each line makes no column.
    header_and_body = words[max(table.first_row - 1, 0) :]
    columns = [column for column in table.columns if any(row[column] for row in header_and_body)]

    def convert(row: Row) -> Row:
        line, cells = row
        if line < first_line or starts_with_hash(cells):
            return row
        cells = list(cells)
        if notation is CROSS_DIGITS:  # A row may end at its last cross.
            cells = pad_cells(cells, columns[-1] + 1)
        for column in columns:
            if column < len(cells):
                cells[column] = notation.get(cells[column].strip().lower(), cells[column])
        return line, cells

    if notation is CROSS_DIGITS:
        note = "Read crosses as 1 and blanks as 0."
    else:
        one, zero = notation
        note = f"Read {one.title()} as 1 and {zero.title()} as 0."
    return list(map(convert, head)), map(convert, rows), [note]


def _detect_binary_table(words: list[list[str]]) -> _BinaryTable | None:
    """Find the first notation in which these rows of lower-case cells are written, if there is one."""
    distinct_words = {word for row in words for word in row}
    last_start = min(MAX_LINES_ABOVE, len(words) // 2)
    for notation in NOTATIONS:
        if distinct_words.isdisjoint(notation.keys() - MISSING):
            continue
        # A header may name some of its columns x or y, so the start that gives most columns is taken.
        columns_by_start = [_find_binary_columns(words[start:], notation) for start in range(last_start + 1)]
        columns = max(columns_by_start, key=len)
        if columns:
            return _BinaryTable(columns_by_start.index(columns), notation, columns)
    return None


def _find_binary_columns(body: list[list[str]], notation: dict[str, str]) -> list[int]:
    """Return the columns that are written in this notation, if they make up the table, and else none.

    A column of True and False beside measurements describes the rows, and is no data.
    """
    words_by_column = [set(column) for column in zip(*body, strict=True)]
    allowed_words = {*notation, *DIGITS, *MISSING}
    binary = [column for column, words in enumerate(words_by_column) if words <= allowed_words]
    binary_words = {word for column in binary for word in words_by_column[column]}
    if binary_words.isdisjoint(notation.keys() - MISSING):
        return []
    if notation is CROSS_DIGITS and not any(notation.get(word, word) == "0" for word in binary_words):
        return []
    filled_count = sum(words_by_column[column] != {""} for column in binary)
    if filled_count < 2 or 2 * len(binary) < len(words_by_column):
        return []
    # Numbers in the first column may be labels, but those in any other are measurements.
    for words in words_by_column[1:]:
        if not words <= allowed_words and any(NUMBER_LIKE.fullmatch(word) for word in words):
            return []
    return binary
