"""Item lists: each line is a row, and names the columns in which it has a 1."""

from collections.abc import Iterator
from itertools import chain, islice, pairwise, permutations

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.lists import HEAD_ROWS, is_comment, with_leading_comments
from mwsdsp.reading.layout.pivoting import Names, is_count, pivoted
from mwsdsp.reading.layout.sample import filled_length, label
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.delimited import Row
from mwsdsp.reading.text.spelling import MISSING
from mwsdsp.support.phrases import counted, listed

#: What may fill short lists up to the length of the longest.
PADDING = MISSING - {""} | {"nan"}


def _lists(rows: Iterator[Row], options: ReadOptions) -> Iterator[list[str]]:
    """The cells of each list. A blank line between two is an empty one, unless lists have names."""
    if options.since(4) and options.header_rows is None:
        rows = chain(with_leading_comments(list(islice(rows, HEAD_ROWS))), rows)
    seen, blanks, first = 0, 0, options.header_rows or 0
    for _, cells in rows:
        if not filled_length(cells):
            blanks += 1
        elif is_comment(cells):
            blanks = 0  # They set the comment apart.
        else:
            if seen > first and options.since(4) and not options.label_columns:
                yield from [[]] * blanks
            if seen >= first:
                yield cells
            seen, blanks = seen + 1, 0


class _Lists:
    """The items of all lists, and for each list its number of items and its name."""

    def __init__(self, lists: Iterator[list[str]], options: ReadOptions) -> None:
        self.items, self.notes, skipped = Names(), list[str](), options.label_columns or 0
        self.labels: list[str] = []
        self.first: list[str] = []
        self.are_blank, lengths = list[bool](), []
        for cells in lists:
            lengths.append(len(named := [cell for cell in cells[skipped:] if cell.strip()]))
            self.labels += map(label, cells[: min(skipped, 1)])
            self.are_blank.append(not cells)
            self.first = self.first or cells[: filled_length(cells)]
            for item in named:
                self.items.add(item)
        self.count, self.lines = len(lengths), np.repeat(np.arange(len(lengths)), lengths)

    def drop_spacing(self) -> None:
        """Where a blank line follows every list, none is a list."""
        blank = np.array(self.are_blank)
        if blank.any() and (~blank).sum() > 2 and all(a or b for a, b in pairwise(blank)):
            self.count, self.lines = int((~blank).sum()), np.cumsum(~blank)[self.lines] - 1
        elif blank.any():
            self.notes.append(f"Read {counted(int(blank.sum()), 'blank line')} as a list with no item.")

    def drop_sizes(self) -> None:
        """Skip a first line that counts the lists, and perhaps the items and the entries."""
        if self.count < 4 or len(self.first) > 3 or not all(map(is_count, self.first)):
            return
        numbers, own = list(map(int, self.first)), int((self.lines == 0).sum())
        (sizes, names), lists = self.items.sizes(own), self.count - 1
        sizes.add(len(self.lines) - own)
        has_both = any(a == lists and b in sizes for a, b in permutations(numbers, 2))
        is_explained = set(numbers) <= {lists, *sizes}
        if (has_both and is_explained) or (numbers == [lists] and str(lists) not in names):
            for _ in range(own):
                self.items.forget_first()
            self.count, self.lines, self.labels = lists, self.lines[own:] - 1, self.labels[1:]
            self.notes.append(
                "Skipped the first line, which gives the sizes; --header-rows 0 reads it as a list."
            )
        elif lists in numbers and is_explained:
            self.notes.append(
                "The first line was read as a list; if it gives the sizes, give --header-rows 1."
            )

    def drop_padding(self, na_values: tuple[str, ...]) -> None:
        """Drop the user's marks for missing, and usual ones that only make the lists equally long."""
        names = self.items.sizes(0)[1]
        marks = names & set(na_values) - {"0", "1"}  # Those are about the cells of the matrix.
        if usual := {name for name in names - marks if name.lower() in PADDING}:
            is_item = self.items.without(usual | marks)[1]
            is_last = not (is_item[1:] & ~is_item[:-1] & (np.diff(self.lines) == 0)).any()
            if is_last and len(set(np.bincount(self.lines).tolist()) - {0}) == 1:
                marks |= usual
            else:
                self.notes.append(
                    f"Read {listed(sorted(usual))} as an item; if it is none, give --na-values."
                )
        if marks:
            self.items, is_item = self.items.without(marks)
            self.lines = self.lines[is_item]
            self.notes.append(f"Read {listed(sorted(marks))} as no item.")


def read_item_lists(rows: Iterator[Row], options: ReadOptions) -> LabelledMatrix:
    """Read a row from each line, with a 1 in the column of each item that the line lists."""
    found = _Lists(_lists(rows, options), options)
    if options.since(4) and found.items.codes:
        found.drop_spacing()
        if options.header_rows is None:
            found.drop_sizes()
        found.drop_padding(options.na_values)
    if not found.items.codes:
        raise InputError("no line lists an item")
    notes = [f"Read {counted(found.count, 'list')} as rows, with 1 in the column of each item.", *found.notes]
    return pivoted(
        (found.lines, found.labels or range(found.count)), found.items.settled(), None, options, notes
    )
