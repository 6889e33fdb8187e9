"""Deciding which rows of a table are its header, and where the data start."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.layout import clues
from mwsdsp.reading.layout.sample import Sample, filled_length, starts_with_hash
from mwsdsp.reading.layout.tools import tool_of
from mwsdsp.reading.options import ReadOptions

#: The most rows of a header that holds numbers below its first row.
MOST_LEVELS = 6


@dataclass(frozen=True)
class Header:
    """The top of a table.

    Attributes
    ----------
    start, end
        The header is ``sample.rows[start:end]``. What is above is skipped; what is below is data.
    names
        One per column, or None without a header.
    short
        Whether the header has no cell above the row labels, as R writes it.
    """

    start: int
    end: int
    names: list[str] | None = None
    short: bool = False


def find_header(sample: Sample, options: ReadOptions) -> Header:
    """Locate the header, or raise `InputError` if a row could as well be data."""
    rows = _Rows(sample, options)
    first = 0
    while first + 1 < len(sample.rows) and starts_with_hash(sample.rows[first][1]) and rows.is_comment(first):
        first += 1
    if options.header_rows is not None:
        while options.skip_rows is None and first + 1 < len(sample.rows) and rows.is_title(first):
            first += 1
        start, end = first, first + options.header_rows
    elif options.since(3) and (end := rows.levels_end(first)):
        start = first
    else:
        start, end = rows.header_span(first)
    if end >= len(sample.rows):
        raise InputError("there is no row of numbers below the header")
    if start == end:
        return Header(start, end)
    levels = [rows.names(row, end) for row in range(start, end)]
    names = _one_level([names for names, _ in levels], rows.numeric)
    if options.since(3) and not rows.labelled and end == rows.levels_end(start):
        names[0] = ""  # The corner names the levels, and the numbers below it are an index.
    return Header(start, end, names, levels[0][1])


def _one_level(levels: list[list[str]], numeric: np.ndarray) -> list[str]:
    """The first header row that tells the columns apart, or else all of them joined."""
    for names in levels:
        own = [name for name, is_numeric in zip(names, numeric, strict=True) if is_numeric]
        if all(own) and len(set(own)) == len(own):
            return [
                name or next(filter(None, column), "") for name, *column in zip(names, *levels, strict=True)
            ]
    return [" / ".join(filter(None, column)) for column in zip(*levels, strict=True)]


class _Rows:
    """Questions about single rows, answered from the columns that hold numbers."""

    def __init__(self, sample: Sample, options: ReadOptions) -> None:
        self.sample = sample
        self.options = options
        with_numbers = sample.number.any(axis=1)
        if not with_numbers.any():
            raise InputError(
                f"no number was found from line {sample.rows[0][0]} to line {sample.rows[-1][0]}; "
                "if there are some, give --separator or --skip-rows; a list of pairs needs --long 1,2[,3], "
                "and lists of items need --item-lists"
            )
        # The first row with numbers may be a header, so it votes only when alone.
        voters = np.flatnonzero(with_numbers)
        voters = voters[1:] if len(voters) > 1 else voters
        numbers, texts = sample.number[voters].sum(axis=0), sample.text[voters].sum(axis=0)
        self.numeric = (numbers >= texts) & (sample.number.any(axis=0))
        self.numeric[: options.label_columns or 0] = False
        self.labelled = bool(options.label_columns or texts[0] > numbers[0])
        self.half = self.numeric.sum() / 2
        self.numbers = sample.number[:, self.numeric].sum(axis=1)
        self.texts = sample.text[:, self.numeric].sum(axis=1)

    def is_comment(self, row: int) -> bool:
        """A row that starts with # is a header if the table has no other."""
        following = self.sample.rows[row + 1][1]
        if self.labelled and self.numbers[row] > self.half and not self.texts[row]:
            return False
        return self.options.header_rows == 0 or starts_with_hash(following) or self._is_header(row + 1)

    def is_title(self, row: int) -> bool:
        """One text alone on its row, where a row of data would have more."""
        alone = np.count_nonzero(~self.sample.blank[row]) == 1 and self.sample.text[row].any()
        return bool(alone and self.sample.filled_width > 2 and not self._is_empty_record(row))

    def header_span(self, first: int) -> tuple[int, int]:
        """The header's first row and the first row of data, looking from row ``first`` on."""
        count = len(self.sample.rows)
        for start in range(first, count):
            if self._is_header(start):
                end = start + 1
                while end < count and self._continues_header(end, end - start):
                    end += 1
                return start, end
            if self.numbers[start] > self.half:
                break
        while self.sample.text[first].any() and not (self.numbers[first] or self._is_empty_record(first)):
            if self.texts[first] > self.half or first + 1 == count:
                break
            first += 1
        return first, first

    def levels_end(self, first: int) -> int:
        """The end of a header of several levels as pandas writes it, which may hold numbers; else 0.

        Its first level repeats, and all together tell the columns apart. What follows shows its end.
        """
        sample, width = self.sample, self.sample.filled_width
        left = max(1, int(self.numeric.argmax()))
        for end in range(first + 1, min(first + MOST_LEVELS, len(sample.rows) - 1) + 1):
            last = sample.cells[end - 1][left:width]
            if not all(last) or sample.number[end - 1, 0] or clues.names_identifier(sample.cells[first][0]):
                return 0
            if not sample.text[end - 1, left:width].any() and len(set(last)) == len(last):
                return 0
            if len(set(zip(*(cells[left:width] for cells in sample.cells[first:end]), strict=True))) < len(
                last
            ):
                continue
            if end == first + 1:
                return 0
            if sample.text[end, 0] and sample.blank[end, left:].all():  # The name of the index.
                return end + 1 if end + 1 < len(sample.rows) else 0
            is_text, is_whole = self.texts[end - 1] > self.half, clues.whole(sample.values[first:end, left:])
            has_fractions = clues.fractional(sample.values[end:, left:]).mean() > 0.5
            has_ended = self.numbers[end] and (
                is_text or sample.number[end, 0] or (is_whole and has_fractions)
            )
            return end if has_ended and not self._is_suppressed(end - 1) else 0
        return 0

    def _is_suppressed(self, row: int) -> bool:
        """Whether a row of text is a record with one word for every value, and not more of the header."""
        sample, corner = self.sample, self.sample.cells[row][0]
        if not (self.options.since(3) and corner) or clues.names_heading(corner):
            return False
        words = set(np.array(sample.cells[row])[1:][(sample.text[row] & self.numeric)[1:]])
        below = np.flatnonzero(self.numbers[row:]) + row
        return len(words) == 1 or any(not words.isdisjoint(sample.cells[at][1:]) for at in below)

    def names(self, row: int, body: int) -> tuple[list[str], bool]:
        """A header row with one name per column, and whether it had to be moved one to the right."""
        line, cells = self.sample.rows[row]
        names, width = list(self.sample.cells[row]), self.sample.filled_width
        if starts_with_hash(cells):
            names[0] = names[0].lstrip("# ")
        if filled_length(cells) > len(names) or len(cells) < width - 1:
            raise InputError(
                f"the header on line {line} has {filled_length(cells)} cells but the data have {width}; "
                "correct it, or give --separator or --skip-rows"
            )
        corner_is_named = not names[0] or clues.names_identifier(names[0])
        short = len(cells) < width or (
            self.labelled and filled_length(cells) == width - 1 and not corner_is_named
        )
        if short and not self.labelled and self.options.label_columns is None:
            column = self.sample.values[body:, 0]
            if not (clues.counter(column) or (width > 3 and clues.could_identify(column))):
                raise InputError(
                    f"line {line} has one cell fewer than the data; give --label-columns 1 if column 1 "
                    f"holds row labels, or --skip-rows {line} if the line is a title"
                )
        return (["", *names[:-1]] if short else names), short

    def _is_empty_record(self, row: int) -> bool:
        cells = self.sample.rows[row][1]
        full = len(cells) >= self.sample.filled_width
        return (
            self.labelled and full and not self.texts[row] and not self.sample.blank[row, self.numeric].all()
        )

    def _is_header(self, row: int) -> bool:
        sample = self.sample
        line, cells = sample.rows[row]
        corner = sample.cells[row][0]
        short = len(cells) == sample.filled_width - 1
        if len(cells) < sample.filled_width - 1:
            return False
        if short and not sample.number[row].any():
            return bool(sample.text[row].any())
        if self.texts[row] + self.numbers[row] <= self.half:
            return False
        if tool_of(sample.cells[row], self.options):
            return True
        own = sample.values[row, 1:][sample.number[row, 1:]]
        if self.texts[row] > self.numbers[row] and clues.whole(own) and not np.isnan(own).any():
            return True
        if row + 1 == len(sample.rows):
            return False
        # What remains is a row of numbers, which only its first cell can show to be names.
        if self.labelled and (not corner or (short and sample.number[row, 0])):
            return True
        if clues.names_identifier(corner) or clues.names_metadata(corner) or starts_with_hash(cells):
            return clues.whole(own) or clues.increasing(own)
        below = sample.values[row + 1 :]
        if not corner and not self.texts[row] and clues.could_identify(below[:, 0]):
            if clues.counter(own) and len(own) == sample.filled_width - 1:
                return True
            doubtful = clues.could_identify(own)
        else:
            doubtful = self.labelled and len(own) > 2 and clues.stands_out(own, below[:, self.numeric])
        if doubtful and self.options.header_rows is None:
            raise InputError(
                f"the numbers on line {line} may be column names; "
                "give --header-rows 1 if they are, or --header-rows 0 if they are data"
            )
        return False

    def _continues_header(self, row: int, depth: int) -> bool:
        sample = self.sample
        if len(sample.rows[row][1]) < sample.filled_width - 1:
            return False
        if self.numbers[row] or self._is_suppressed(row):
            return False
        corner = sample.cells[row][0]
        if self.texts[row] > self.half or (self.labelled and not corner):
            return True
        # Below a header of several levels, pandas puts the name of the index on a row of its own.
        return depth > 1 and clues.names_identifier(corner)
