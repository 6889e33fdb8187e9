"""Tables of 0 and 1 that are written in words or crosses."""

from collections.abc import Iterator

from mwsdsp.reading.layout.sample import starts_with_hash
from mwsdsp.reading.text.delimited import Row
from mwsdsp.reading.text.spelling import MISSING, NUMBER_LIKE

TRUTHS = {"true": "1", "false": "0"}
CROSSES = "x\N{MULTIPLICATION SIGN}\N{CHECK MARK}\N{HEAVY CHECK MARK}\N{BULLET}\N{BLACK CIRCLE}"

#: The ways to write such a table. Only beside crosses does a blank mean 0.
SPELLINGS = (
    TRUTHS,
    {"yes": "1", "no": "0"},
    {"y": "1", "n": "0"},
    {"t": "1", "f": "0"},
    dict.fromkeys(CROSSES, "1") | dict.fromkeys(("", "-", "."), "0"),
)
DIGITS = {"0", "1", "0.0", "1.0"}

#: One more than the most lines of titles and headers above such a table.
MOST_ABOVE = 6


def _words(cells: list[str], width: int) -> list[str]:
    return [cell.strip().lower() for cell in cells[:width]] + [""] * (width - len(cells))


def _binary_columns(body: list[list[str]], spelling: dict[str, str]) -> list[int]:
    """The columns that are so written, if they are the table.

    A column of True and False beside measurements describes the rows, and is no data.
    """
    columns = [set(each) for each in zip(*body, strict=True)]
    own = [at for at, words in enumerate(columns) if words <= {*spelling, *DIGITS, *MISSING}]
    filled = [at for at in own if columns[at] - {""}]
    has_words = any(columns[at] & spelling.keys() - MISSING for at in own)
    has_numbers = any(
        NUMBER_LIKE.fullmatch(word)
        for at, words in enumerate(columns[1:], 1)
        if at not in own
        for word in words
    )
    is_most = len(filled) > 1 and 2 * len(own) >= len(columns)
    has_gaps = "" not in spelling or any(
        spelling.get(word, word) == "0" for at in own for word in columns[at]
    )
    return own if has_words and has_gaps and is_most and not has_numbers else []


def _spelt(body: list[list[str]]) -> tuple[int, dict[str, str], list[int]] | None:
    """Where the body starts, how it is written, and in which columns."""
    words = {word for each in body for word in each}
    for spelling in (each for each in SPELLINGS if words & each.keys() - MISSING):
        found = [
            _binary_columns(body[start:], spelling) for start in range(min(MOST_ABOVE, len(body) // 2 + 1))
        ]
        # A header may name some of its columns x or y.
        if own := max(found, key=len):
            return found.index(own), spelling, own
    return None


def as_digits(head: list[Row], rows: Iterator[Row], width: int) -> tuple[list[Row], Iterator[Row], list[str]]:
    """The same rows with 0 and 1 in the place of words or crosses, if the ``head`` shows such a table."""
    lines = [line for line, cells in head if not starts_with_hash(cells)]
    body = [_words(cells, width) for _, cells in head if not starts_with_hash(cells)]
    if not (found := _spelt(body)):
        return head, rows, []
    start, spelling, own = found
    # A separator at the end of each line makes no column.
    own = [at for at in own if any(words[at] for words in body[max(start - 1, 0) :])]

    def digits(row: Row) -> Row:
        if row[0] < lines[start] or starts_with_hash(row[1]):
            return row
        cells = row[1] + [""] * (own[-1] + 1 - len(row[1]) if "" in spelling else 0)
        for at in (at for at in own if at < len(cells)):
            cells[at] = spelling.get(cells[at].strip().lower(), cells[at])
        return row[0], cells

    ones, zeros = ("crosses", "blanks") if "" in spelling else map(str.title, spelling)
    return list(map(digits, head)), map(digits, rows), [f"Read {ones} as 1 and {zeros} as 0."]
