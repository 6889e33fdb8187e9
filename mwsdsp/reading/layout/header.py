"""Deciding which rows of a table are its header, and where the data start."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.layout.known_tools import detect_tool
from mwsdsp.reading.layout.name_patterns import is_heading_name, is_identifier_name, is_metadata_name
from mwsdsp.reading.layout.preview import Preview
from mwsdsp.reading.layout.value_patterns import (
    are_integers,
    could_be_identifiers,
    has_fraction,
    is_counter,
    is_increasing,
    look_like_identifiers,
)
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.cells import filled_length, starts_with_hash

#: A header that holds numbers below its first row has at most this many rows.
MAX_LEVELS = 6

#: In a narrower table, a row with one text may be data and not a title.
MIN_WIDTH_FOR_TITLE = 3

#: In a narrower table, distinct integers in the first column do not show that a header lacks its corner.
MIN_WIDTH_FOR_IDENTIFIERS = 4


@dataclass(frozen=True)
class Header:
    """The place and the content of a table's header.

    Attributes
    ----------
    start, end
        The header is the rows ``start:end`` of the preview. What is above is skipped, and what is below is
        data.
    names
        One name for each column, or None without a header.
    is_short
        Whether the header has no cell above the row labels, as R writes it.
    """

    start: int
    end: int
    names: list[str] | None = None
    is_short: bool = False


def find_header(preview: Preview, options: ReadOptions) -> Header:
    """Locate the header, or raise `InputError` if a row could as well be data."""
    rows = _RowClassifier(preview, options)
    start, end = rows.find_header_span()
    if end >= preview.row_count:
        raise InputError("there is no row of numbers below the header")
    if start == end:
        return Header(start, end)
    first_level, is_short = rows.read_names(start, first_data_row=end)
    levels = [first_level]
    for row in range(start + 1, end):
        level, _ = rows.read_names(row, first_data_row=end)
        levels.append(level)
    names = _merge_levels(levels, rows.is_numeric_column)
    if options.since(3) and not rows.has_row_labels and end == rows.find_multilevel_end(start):
        names[0] = ""  # The corner names the levels, and the numbers below it are an index.
    return Header(start, end, names, is_short)


def _merge_levels(levels: list[list[str]], is_numeric_column: np.ndarray) -> list[str]:
    """Return the first header row that tells the columns of numbers apart, or else all rows joined."""
    names_by_column = [[name for name in column if name] for column in zip(*levels, strict=True)]
    for level in levels:
        data_names = [name for name, is_numeric in zip(level, is_numeric_column, strict=True) if is_numeric]
        if all(data_names) and len(set(data_names)) == len(data_names):
            # A column that has no name in this row takes its first name in another.
            return [name or next(iter(names), "") for name, names in zip(level, names_by_column, strict=True)]
    return [" / ".join(names) for names in names_by_column]


class _RowClassifier:
    """A judge of the rows of a preview, which goes by their cells in the columns that hold numbers.

    Attributes
    ----------
    is_numeric_column
        A mask of the columns that mostly hold numbers.
    has_row_labels
        Whether the first column holds labels.
    number_counts, text_counts
        For each row, how many of its cells in the numeric columns are numbers, and how many are text.
    is_mostly_numbers, is_mostly_text
        For each row, whether those are more than half of the numeric columns.
    is_mostly_filled
        For each row, whether the two together are.
    """

    def __init__(self, preview: Preview, options: ReadOptions) -> None:
        self.preview = preview
        self.options = options
        rows_with_numbers = np.flatnonzero(preview.is_number.any(axis=1))
        if not len(rows_with_numbers):
            raise InputError(
                f"no number was found from line {preview.lines[0]} to line {preview.lines[-1]}; "
                "if there are some, give --separator or --skip-rows; a list of pairs needs --long 1,2[,3], "
                "and lists of items need --item-lists"
            )
        # The first row with numbers may be a header, so it counts only when it is alone.
        if len(rows_with_numbers) > 1:
            rows_with_numbers = rows_with_numbers[1:]
        numbers_by_column = preview.is_number[rows_with_numbers].sum(axis=0)
        texts_by_column = preview.is_text[rows_with_numbers].sum(axis=0)
        self.is_numeric_column = (numbers_by_column >= texts_by_column) & preview.is_number.any(axis=0)
        self.is_numeric_column[: options.label_columns or 0] = False
        self.has_row_labels = bool(options.label_columns or texts_by_column[0] > numbers_by_column[0])

        self.number_counts = preview.is_number[:, self.is_numeric_column].sum(axis=1)
        self.text_counts = preview.is_text[:, self.is_numeric_column].sum(axis=1)
        half = self.is_numeric_column.sum() / 2
        self.is_mostly_numbers = self.number_counts > half
        self.is_mostly_text = self.text_counts > half
        self.is_mostly_filled = self.number_counts + self.text_counts > half

    def find_header_span(self) -> tuple[int, int]:
        """Return the first row of the header and the first row of data, which are equal without a header."""
        options = self.options
        last_row = self.preview.row_count - 1
        first = 0
        while first < last_row and self._is_comment(first):
            first += 1
        if options.header_rows is not None:
            while options.skip_rows is None and first < last_row and self._is_title(first):
                first += 1
            return first, first + options.header_rows
        if options.since(3):
            end = self.find_multilevel_end(first)
            if end is not None:
                return first, end
        return self._guess_header_span(first)

    def _guess_header_span(self, first: int) -> tuple[int, int]:
        """Do what `find_header_span` does from row ``first`` on, by the content of the rows alone."""
        row_count = self.preview.row_count
        for start in range(first, row_count):
            if self._is_header(start):
                end = start + 1
                while end < row_count and self._continues_header(end, rows_above=end - start):
                    end += 1
                return start, end
            if self.is_mostly_numbers[start]:
                break
        while first + 1 < row_count and self._is_preamble(first):
            first += 1
        return first, first

    def find_multilevel_end(self, first: int) -> int | None:
        """Return the end of a header of several levels as pandas writes it, or None if none starts here.

        Such a header may hold numbers. Its first level repeats, and all together tell the columns apart.
        """
        preview = self.preview
        if is_identifier_name(preview.cells[first][0]):
            return None
        first_column = max(1, int(self.is_numeric_column.argmax()))
        columns = slice(first_column, preview.filled_width)
        levels = []
        for row in range(first, min(first + MAX_LEVELS, preview.row_count - 1)):
            level = preview.cells[row][columns]
            if not all(level) or preview.is_number[row, 0]:
                return None
            if not preview.is_text[row, columns].any() and len(set(level)) == len(level):
                return None  # Distinct numbers are data.
            levels.append(level)
            tells_columns_apart = len(set(zip(*levels, strict=True))) == len(level)
            if tells_columns_apart:
                if len(levels) == 1:
                    return None
                return self._confirm_multilevel_end(first, row + 1, first_column)
        return None

    def _confirm_multilevel_end(self, first: int, end: int, first_column: int) -> int | None:
        """Return the first row of data if what follows the rows ``first:end`` shows them to be a header."""
        preview = self.preview
        is_index_name = preview.is_text[end, 0] and preview.is_blank[end, first_column:].all()
        if is_index_name:
            if end + 1 < preview.row_count:
                return end + 1
            return None
        levels_are_integers = are_integers(preview.values[first:end, first_column:])
        data_are_fractions = has_fraction(preview.values[end:, first_column:]).mean() > 0.5
        differs_from_data = (
            self.is_mostly_text[end - 1]
            or preview.is_number[end, 0]
            or (levels_are_integers and data_are_fractions)
        )
        if self.number_counts[end] and differs_from_data and not self._is_suppressed_record(end - 1):
            return end
        return None

    def read_names(self, row: int, first_data_row: int) -> tuple[list[str], bool]:
        """Return a header row with one name for each column, and whether it had to move one to the right."""
        line = self.preview.lines[row]
        cells = self.preview.raw_cells[row]
        width = self.preview.filled_width
        names = list(self.preview.cells[row])
        if starts_with_hash(cells):
            names[0] = names[0].lstrip("# ")
        if filled_length(cells) > len(names) or len(cells) < width - 1:
            raise InputError(
                f"the header on line {line} has {filled_length(cells)} cells but the data have {width}; "
                "correct it, or give --separator or --skip-rows"
            )
        has_corner = not names[0] or is_identifier_name(names[0])
        ends_in_blank_cell = self.has_row_labels and filled_length(cells) == width - 1 and not has_corner
        is_short = len(cells) < width or ends_in_blank_cell
        if not is_short:
            return names, False
        if not self.has_row_labels and self.options.label_columns is None:
            first_column = self.preview.values[first_data_row:, 0]
            is_index = is_counter(first_column) or (
                width >= MIN_WIDTH_FOR_IDENTIFIERS and could_be_identifiers(first_column)
            )
            if not is_index:
                raise InputError(
                    f"line {line} has one cell fewer than the data; give --label-columns 1 if column 1 "
                    f"holds row labels, or --skip-rows {line} if the line is a title"
                )
        return ["", *names[:-1]], True

    def _is_comment(self, row: int) -> bool:
        """Return whether a row starts with # and is neither data nor the table's only header."""
        raw_cells = self.preview.raw_cells
        if not starts_with_hash(raw_cells[row]):
            return False
        if self.has_row_labels and self.is_mostly_numbers[row] and not self.text_counts[row]:
            return False
        return (
            self.options.header_rows == 0 or starts_with_hash(raw_cells[row + 1]) or self._is_header(row + 1)
        )

    def _is_title(self, row: int) -> bool:
        """Return whether a row has one text and nothing else, where a row of data would have more."""
        preview = self.preview
        is_one_text = np.count_nonzero(~preview.is_blank[row]) == 1 and preview.is_text[row].any()
        return bool(
            is_one_text and preview.filled_width >= MIN_WIDTH_FOR_TITLE and not self._is_empty_record(row)
        )

    def _is_preamble(self, row: int) -> bool:
        """Return whether a row above a table with no header has a little text and no data."""
        if not self.preview.is_text[row].any() or self.number_counts[row]:
            return False
        return not (self._is_empty_record(row) or self.is_mostly_text[row])

    def _is_empty_record(self, row: int) -> bool:
        """Return whether a row without numbers is data all the same, with a label and cells such as NA."""
        preview = self.preview
        if not self.has_row_labels or len(preview.raw_cells[row]) < preview.filled_width:
            return False
        return not self.text_counts[row] and not preview.is_blank[row, self.is_numeric_column].all()

    def _is_suppressed_record(self, row: int) -> bool:
        """Return whether a row of text is data with a word in the place of each value, and not a header row.

        That is so if it has one word throughout, or a word that also occurs in the rows of numbers below.
        """
        preview = self.preview
        label = preview.cells[row][0]
        if not self.options.since(3) or not label or is_heading_name(label):
            return False
        is_word = preview.is_text[row] & self.is_numeric_column
        words = {preview.cells[row][column] for column in np.flatnonzero(is_word) if column > 0}
        if len(words) == 1:
            return True
        rows_with_numbers = np.flatnonzero(self.number_counts[row:]) + row
        return any(not words.isdisjoint(preview.cells[other][1:]) for other in rows_with_numbers)

    def _is_header(self, row: int) -> bool:
        """Return whether a row can start the header, or raise `InputError` if that cannot be told."""
        preview = self.preview
        missing_cells = preview.filled_width - len(preview.raw_cells[row])
        if missing_cells > 1:
            return False
        is_short = missing_cells == 1
        if is_short and not preview.is_number[row].any():
            return bool(preview.is_text[row].any())
        if not self.is_mostly_filled[row]:
            return False
        if detect_tool(preview.cells[row], self.options):
            return True
        numbers = preview.values[row, 1:][preview.is_number[row, 1:]]
        has_more_text = self.text_counts[row] > self.number_counts[row]
        if has_more_text and are_integers(numbers) and not np.isnan(numbers).any():
            return True
        if row + 1 == preview.row_count:
            return False
        return self._is_numeric_header(row, numbers, is_short)

    def _is_numeric_header(self, row: int, numbers: np.ndarray, is_short: bool) -> bool:
        """Return whether a row of ``numbers`` names the columns, which only its first cell can show."""
        preview = self.preview
        corner = preview.cells[row][0]
        if self.has_row_labels and (not corner or (is_short and preview.is_number[row, 0])):
            return True
        if is_identifier_name(corner) or is_metadata_name(corner) or starts_with_hash(preview.raw_cells[row]):
            return are_integers(numbers) or is_increasing(numbers)
        below = preview.values[row + 1 :]
        if not corner and not self.text_counts[row] and could_be_identifiers(below[:, 0]):
            if is_counter(numbers) and len(numbers) == preview.filled_width - 1:
                return True
            is_ambiguous = could_be_identifiers(numbers)
        else:
            is_ambiguous = (
                self.has_row_labels
                and len(numbers) > 2
                and look_like_identifiers(numbers, below[:, self.is_numeric_column])
            )
        if is_ambiguous and self.options.header_rows is None:
            raise InputError(
                f"the numbers on line {preview.lines[row]} may be column names; "
                "give --header-rows 1 if they are, or --header-rows 0 if they are data"
            )
        return False

    def _continues_header(self, row: int, rows_above: int) -> bool:
        """Return whether a row belongs to the header, which has so many ``rows_above`` it."""
        preview = self.preview
        if len(preview.raw_cells[row]) < preview.filled_width - 1:
            return False
        if self.number_counts[row] or self._is_suppressed_record(row):
            return False
        corner = preview.cells[row][0]
        if self.is_mostly_text[row] or (self.has_row_labels and not corner):
            return True
        # Below a header of several levels, pandas puts the name of the index on a row of its own.
        return rows_above > 1 and is_identifier_name(corner)
