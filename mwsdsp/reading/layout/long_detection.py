"""Telling a long table from a wide one, when no flag says which it is."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError
from mwsdsp.reading.layout.known_tools import detect_tool
from mwsdsp.reading.layout.list_comments import is_comment, read_header_names
from mwsdsp.reading.layout.name_patterns import (
    is_identifier_name,
    is_key_name,
    is_metadata_name,
    is_transaction_name,
    is_value_name,
)
from mwsdsp.reading.layout.value_patterns import (
    MAX_DISTINCT_KEY_FRACTION,
    MIN_DISTINCT_PAIR_FRACTION,
    are_integers,
    is_group_counter,
    is_increasing,
)
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.cells import Row
from mwsdsp.reading.text.number_format import NUMBER_LIKE, NumberFormat
from mwsdsp.support.phrases import quote_value

#: A table is wide if it has more columns of values than this, or more columns in all than this.
MAX_VALUE_COLUMNS = 5
MAX_COLUMNS = 200

#: It takes at least this many rows below the first to show that a table is long.
MIN_RECORDS = 3

#: The pair of keys is sought among this many first columns that repeat.
MAX_PAIRED_COLUMNS = 6

#: If the first two columns have such names, they are the indices of a row and a column.
INDEX_NAMES = (["i", "j"], ["u", "v"])

#: A table that is sorted by sample shows its second sample within this many cells.
LOOKAHEAD_CELLS = 600_000


class _Candidates(NamedTuple):
    """The columns of a table that may be the fields of a long table.

    Attributes
    ----------
    keys
        The columns that may name a record's row or column.
    values
        The columns that may hold its value.
    names
        The name of every column of the table. They are empty if it has no header.
    """

    keys: list[int]
    values: list[int]
    names: list[str]

    @property
    def has_named_values(self) -> bool:
        """Whether some column of values is named as those of a long table are."""
        return any(is_value_name(self.names[column]) for column in self.values)


class _KeyPair(NamedTuple):
    """The columns that name a record's row and its column, and whether they tell all records apart."""

    row_key: int
    column_key: int
    is_unique: bool


def detect_long_fields(
    head: list[Row], rows: Iterator[Row], width: int, number_format: NumberFormat, options: ReadOptions
) -> tuple[tuple[str, ...], list[Row]]:
    """Return the fields for ``--long`` if the table is plainly long, and the ``rows`` that were consumed.

    Raises
    ------
    InputError
        If the table is probably long, but its fields are ambiguous.
    """
    records = [cells for _, cells in head if len(cells) in (width - 1, width) and not is_comment(cells)]
    body = [cells for cells in records[1:] if len(cells) == width]
    if len(body) < MIN_RECORDS or not 2 <= width <= MAX_COLUMNS:
        return (), []
    first_row = read_header_names(records[0])
    if len(first_row) < width:
        first_row.insert(0, "")  # R gives its row numbers no heading.
    if detect_tool(first_row, options):
        return (), []
    numbers = [_parse_column(column, number_format) for column in zip(*body, strict=True)]
    numeric_columns = [column for column in range(width) if numbers[column] is not None]
    if not numeric_columns:
        return (), []
    has_header = any(_parse_column([first_row[column]], number_format) is None for column in numeric_columns)
    names = first_row if has_header else [""] * width
    candidates = _find_candidates(numbers, names, has_header, options)
    if len(candidates.keys) < 2 or _has_wide_values(candidates):
        return (), []

    lookahead = list(islice(rows, LOOKAHEAD_CELLS // width))
    body += [cells for _, cells in lookahead if len(cells) == width]
    if not has_header:
        body.append(first_row)
    pair = _find_key_pair(body, candidates)
    if pair is None:
        return (), lookahead
    return _choose_fields(pair, candidates, has_header), lookahead


def _parse_column(cells: Sequence[str], number_format: NumberFormat) -> Floats | None:
    """Return the cells as numbers, or None if most are text. A number such as <0.01 is missing here."""
    values = np.array(number_format.parse_all(cells), float)
    unparsed = [
        cell
        for cell, value in zip(cells, values, strict=True)
        if np.isnan(value) and number_format.parse(cell) is None
    ]
    text_count = sum(not NUMBER_LIKE.fullmatch(cell.strip()) for cell in unparsed)
    number_count = np.isfinite(values).sum() + len(unparsed) - text_count
    if text_count > number_count:
        return None
    return values


def _find_candidates(
    numbers: list[Floats | None], names: list[str], has_header: bool, options: ReadOptions
) -> _Candidates:
    """Sort the columns into keys and values. ``numbers`` has None for a column of text, which is a key."""
    keys = []
    values = []
    for column, column_numbers in enumerate(numbers):
        if column_numbers is None or _is_numeric_key(column, column_numbers, names, options):
            keys.append(column)
            continue
        is_empty = np.isnan(column_numbers).all()
        is_index = column == 0 and not names[column] and (has_header or is_increasing(column_numbers))
        if not (is_empty or is_index):
            values.append(column)
    return _Candidates(keys, values, names)


def _is_numeric_key(column: int, numbers: Floats, names: list[str], options: ReadOptions) -> bool:
    """Return whether a column of numbers holds integers that, by its name or their order, are keys."""
    if not are_integers(numbers):
        return False
    name = names[column]
    # gene1 and gene2 are the ends of an edge, unless there is a gene3.
    is_in_series = name.endswith(("1", "2")) and f"{name[:-1]}3" in names
    if is_key_name(name) and not is_in_series:
        return True
    if column < 2 and names[:2] in INDEX_NAMES:
        return True
    if not options.since(4) or is_value_name(name):
        return False
    return is_transaction_name(name) or (column == 0 and is_group_counter(numbers))


def _has_wide_values(candidates: _Candidates) -> bool:
    """Return whether the columns of values are many, or are numbered as samples are."""
    value_names = [candidates.names[column] for column in candidates.values]
    if len(value_names) > MAX_VALUE_COLUMNS:
        return True
    return len(value_names) > 1 and all(name[-1:].isdigit() for name in value_names)


def _find_key_pair(body: list[list[str]], candidates: _Candidates) -> _KeyPair | None:
    """Return two columns whose cells repeat but together tell the records apart, if there are such."""
    names = candidates.names
    record_count = len(body)
    cells = {key: [record[key] for record in body] for key in candidates.keys}
    distinct = {key: len(set(cells[key])) for key in candidates.keys}

    def is_running_number(key: int) -> bool:
        return distinct[key] == record_count and cells[key][1:3] in (["1", "2"], ["2", "3"])

    # Neither a constant nor a running number says anything.
    keys = [key for key in candidates.keys if distinct[key] > 1 and not is_running_number(key)]
    repeating = [key for key in keys if distinct[key] <= MAX_DISTINCT_KEY_FRACTION * record_count]
    only_first_repeats = repeating == keys[:1]
    if (
        candidates.has_named_values
        and only_first_repeats
        and all(is_key_name(names[key]) for key in keys[:2])
    ):
        # In a short list of ratings few items come twice.
        repeating = [key for key in keys[:2] if distinct[key] < record_count]
    if len(repeating) < 2:
        return None
    first_key_repeats = keys[0] in repeating
    has_several_values = len(candidates.values) > 1
    has_row_labels = any(distinct[key] == record_count and is_identifier_name(names[key]) for key in keys)
    if has_several_values and (has_row_labels or not first_key_repeats):
        return None

    distinct_pairs = {
        (first, second): len(set(zip(cells[first], cells[second], strict=True)))
        for first, second in combinations(repeating[:MAX_PAIRED_COLUMNS], 2)
    }
    row_key, column_key = max(distinct_pairs, key=lambda pair: distinct_pairs[pair])
    pair_count = distinct_pairs[row_key, column_key]
    tells_records_apart = pair_count >= MIN_DISTINCT_PAIR_FRACTION * record_count
    # Two keys cross if each of them repeats even among the distinct pairs.
    keys_cross = pair_count * MAX_DISTINCT_KEY_FRACTION >= max(distinct[row_key], distinct[column_key])
    if tells_records_apart or (keys_cross and first_key_repeats and not has_several_values):
        return _KeyPair(row_key, column_key, is_unique=pair_count == record_count and first_key_repeats)
    return None


def _choose_fields(pair: _KeyPair, candidates: _Candidates, has_header: bool) -> tuple[str, ...]:
    """Return the fields for ``--long``, or none if the table is wide after all. Raise if that is unclear."""
    names = candidates.names
    keys = [pair.row_key, pair.column_key]
    has_named_keys = all(is_key_name(names[key]) and not is_metadata_name(names[key]) for key in keys)
    if len(candidates.values) > 1 and has_header and not (candidates.has_named_values or has_named_keys):
        return ()  # These may be several measurements of each subject and day.

    columns = keys + candidates.values[:1]
    if all(names[column] and not names[column].isdecimal() for column in columns):
        fields = tuple(names[column] for column in columns)
    else:
        fields = tuple(str(column + 1) for column in columns)
    if pair.is_unique and (len(candidates.values) == 1 or len(names) == 2):
        return fields

    def describe(column: int) -> str:
        if names[column]:
            return quote_value(names[column])
        return f"column {column + 1}"

    raise InputError(
        f"this looks like a long table, as {describe(pair.row_key)} and {describe(pair.column_key)} repeat "
        f"in pairs; give --long {','.join(fields)} (the columns of ROW,COLUMN,VALUE) to read it so, or "
        "--keep-columns with the columns that are the matrix"
    )
