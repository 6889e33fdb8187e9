"""Item lists, in which each line is a row and names the columns in which that row has a 1."""

from collections.abc import Iterator
from itertools import chain, islice, pairwise, permutations

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.list_comments import HEAD_ROWS, is_comment, mark_leading_comments
from mwsdsp.reading.layout.pivoting import Axis, KeyColumn, list_possible_sizes, pivot
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.cells import Row, clean_label, filled_length, is_count
from mwsdsp.reading.text.number_format import MISSING
from mwsdsp.support.phrases import format_count, format_list

#: These cells may fill short lists up to the length of the longest.
PADDING = (MISSING - {""}) | {"nan"}

#: It takes at least this many lists to show that the blank lines between them are only spacing.
MIN_SPACED_LISTS = 3

#: A first line may give the sizes if it has at most this many numbers, and the file at least so many lines.
MAX_SIZES = 3
MIN_LINES_WITH_SIZES = 4


def read_item_lists(rows: Iterator[Row], options: ReadOptions) -> LabelledMatrix:
    """Read a row from each line, with a 1 in the column of each item that the line lists."""
    lists = _ItemLists(_iterate_lists(rows, options), options.label_columns or 0)
    if options.since(4) and lists.items.codes:
        lists.drop_spacing()
        if options.header_rows is None:
            lists.drop_size_line()
        lists.drop_padding(options.na_values)
    if not lists.items.codes:
        raise InputError("no line lists an item")
    notes = [
        f"Read {format_count(lists.count, 'list')} as rows, with 1 in the column of each item.",
        *lists.notes,
    ]
    row_axis = Axis(lists.list_of_item, lists.labels or range(lists.count))
    return pivot(row_axis, lists.items.to_axis(), None, options, notes)


def _iterate_lists(rows: Iterator[Row], options: ReadOptions) -> Iterator[list[str]]:
    """Yield the cells of each list. A blank line between two is an empty list, unless lists have names."""
    if options.since(4) and options.header_rows is None:
        head = list(islice(rows, HEAD_ROWS))
        rows = chain(mark_leading_comments(head), rows)
    header_rows = options.header_rows or 0
    keeps_empty_lists = options.since(4) and not options.label_columns
    filled_count = 0
    blank_count = 0
    for _, cells in rows:
        if not filled_length(cells):
            blank_count += 1
        elif is_comment(cells):
            blank_count = 0  # Those lines only set the comment apart.
        else:
            if keeps_empty_lists and filled_count > header_rows:
                for _ in range(blank_count):
                    yield []
            if filled_count >= header_rows:
                yield cells
            filled_count += 1
            blank_count = 0


class _ItemLists:
    """The content of all lists.

    Attributes
    ----------
    count
        The number of lists.
    items
        The items of all lists, one list after the other.
    list_of_item
        For each of those items, the index of its list.
    labels
        The name of each list, if lists have names.
    is_blank
        For each list as it was read, whether it is a blank line.
    first_line
        The cells of the first list.
    notes
        Sentences that say what was dropped, or what perhaps should be.
    """

    def __init__(self, lists: Iterator[list[str]], label_columns: int) -> None:
        self.items = KeyColumn()
        self.labels: list[str] = []
        self.is_blank: list[bool] = []
        self.first_line: list[str] = []
        self.notes: list[str] = []
        lengths = []
        for cells in lists:
            items = [cell for cell in cells[label_columns:] if cell.strip()]
            for item in items:
                self.items.add(item)
            lengths.append(len(items))
            self.is_blank.append(not cells)
            if label_columns:
                self.labels.append(clean_label(cells[0]))
            if not self.first_line:
                self.first_line = cells[: filled_length(cells)]
        self.count = len(lengths)
        self.list_of_item = np.repeat(np.arange(self.count), lengths)

    def drop_spacing(self) -> None:
        """Drop the empty lists if a blank line follows every list, since they are only spacing then."""
        is_blank = np.array(self.is_blank)
        blank_count = int(is_blank.sum())
        if not blank_count:
            return
        filled_count = len(is_blank) - blank_count
        if filled_count >= MIN_SPACED_LISTS and all(above or below for above, below in pairwise(is_blank)):
            self.count = filled_count
            self.list_of_item = np.cumsum(~is_blank)[self.list_of_item] - 1
        else:
            self.notes.append(f"Read {format_count(blank_count, 'blank line')} as a list with no item.")

    def drop_size_line(self) -> None:
        """Drop a first line that counts the lists, and perhaps the items and the entries."""
        cells = self.first_line
        if self.count < MIN_LINES_WITH_SIZES or len(cells) > MAX_SIZES or not all(map(is_count, cells)):
            return
        numbers = [int(cell) for cell in cells]
        first_length = int((self.list_of_item == 0).sum())
        list_count = self.count - 1
        names = self.items.collect_names(skip=first_length)
        entry_count = len(self.list_of_item) - first_length
        other_sizes = list_possible_sizes(names) | {entry_count}

        all_are_sizes = set(numbers) <= {list_count, *other_sizes}
        gives_two_sizes = any(
            first == list_count and second in other_sizes for first, second in permutations(numbers, 2)
        )
        gives_only_list_count = numbers == [list_count] and str(list_count) not in names
        if (gives_two_sizes and all_are_sizes) or gives_only_list_count:
            for _ in range(first_length):
                self.items.drop_first()
            self.count = list_count
            self.list_of_item = self.list_of_item[first_length:] - 1
            self.labels = self.labels[1:]
            self.notes.append(
                "Skipped the first line, which gives the sizes; --header-rows 0 reads it as a list."
            )
        elif list_count in numbers and all_are_sizes:
            self.notes.append(
                "The first line was read as a list; if it gives the sizes, give --header-rows 1."
            )

    def drop_padding(self, na_values: tuple[str, ...]) -> None:
        """Drop the user's marks for missing, and the usual ones if they only make the lists equally long."""
        names = self.items.collect_names()
        # Among the user's marks, 0 and 1 are about the cells of the matrix.
        marks = names & (set(na_values) - {"0", "1"})
        usual_marks = {name for name in names - marks if name.lower() in PADDING}
        if usual_marks:
            if self._is_padded_with(usual_marks | marks):
                marks |= usual_marks
            else:
                self.notes.append(
                    f"Read {format_list(sorted(usual_marks))} as an item; if it is none, give --na-values."
                )
        if marks:
            is_item = self.items.mask_other_than(marks)
            self.items = self.items.select(is_item)
            self.list_of_item = self.list_of_item[is_item]
            self.notes.append(f"Read {format_list(sorted(marks))} as no item.")

    def _is_padded_with(self, marks: set[str]) -> bool:
        """Return whether the filled lists are equally long, and have these marks only at their ends."""
        is_item = self.items.mask_other_than(marks)
        is_same_list = np.diff(self.list_of_item) == 0
        item_follows_mark = is_item[1:] & ~is_item[:-1] & is_same_list
        lengths = set(np.bincount(self.list_of_item).tolist()) - {0}
        return not item_follows_mark.any() and len(lengths) == 1
