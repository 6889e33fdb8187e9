"""Telling a long table from a wide one, when no flag says which it is."""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.reading.layout import clues
from mwsdsp.reading.layout.lists import header_names, is_comment
from mwsdsp.reading.layout.tools import tool_of
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.delimited import Row
from mwsdsp.reading.text.spelling import NUMBER_LIKE, Spelling
from mwsdsp.support.phrases import quoted

#: A table with more columns of values than this is wide, and so is one with more columns in all.
MOST_VALUES, MOST_COLUMNS = 5, 200

INDEX_NAMES = (["i", "j"], ["u", "v"])

#: A table that is sorted by sample shows its second sample within this many cells.
LOOKAHEAD_CELLS = 600_000


def long_fields(
    head: list[Row], rows: Iterator[Row], width: int, spelling: Spelling, options: ReadOptions
) -> tuple[tuple[str, ...], list[Row]]:
    """The fields for ``--long`` if the table is plainly long, and the further ``rows`` that were looked at.

    Raises
    ------
    InputError
        If it is probably long, but its fields are in doubt.
    """
    records = [cells for _, cells in head if len(cells) in (width - 1, width) and not is_comment(cells)]
    body = [cells for cells in records[1:] if len(cells) == width]
    if len(body) < 3 or not 2 <= width <= MOST_COLUMNS:
        return (), []
    top = [""] * (width - len(records[0])) + header_names(records[0])
    if tool_of(top, options):
        return (), []
    numbers = [_numbers(column, spelling) for column in zip(*body, strict=True)]
    has_header = any(
        own is not None and _numbers([name], spelling) is None for own, name in zip(numbers, top, strict=True)
    )
    names = top if has_header else [""] * width
    keys, values = _keys_and_values(numbers, names, has_header, options)
    are_samples = len(values) > 1 and all(names[at][-1:].isdigit() for at in values)
    if len(keys) < 2 or len(values) > MOST_VALUES or are_samples or all(own is None for own in numbers):
        return (), []
    more = list(islice(rows, LOOKAHEAD_CELLS // width))
    body += [cells for _, cells in more if len(cells) == width] + ([] if has_header else [top])
    is_declared = any(clues.names_value(names[at]) for at in values)
    if not (pair := _crossing(body, keys, names, len(values), is_declared)):
        return (), more
    (row, column), is_unique = pair
    are_keys = all(clues.names_key(names[at]) and not clues.names_metadata(names[at]) for at in (row, column))
    if len(values) > 1 and has_header and not (is_declared or are_keys):
        return (), more  # Several measurements of each subject and day, say.
    is_usable = has_header and all(
        names[at] and not names[at].isdecimal() for at in (row, column, *values[:1])
    )
    fields = tuple(names[at] if is_usable else str(at + 1) for at in (row, column, *values[:1]))
    if is_unique and (len(values) == 1 or width == 2):
        return fields, more
    first, second = (quoted(names[at]) if names[at] else f"column {at + 1}" for at in (row, column))
    raise InputError(
        f"this looks like a long table, as {first} and {second} repeat in pairs; give --long "
        f"{','.join(fields)} (the columns of ROW,COLUMN,VALUE) to read it so, or --keep-columns with the "
        "columns that are the matrix"
    )


def _keys_and_values(
    numbers: list[clues.Floats | None], names: list[str], has_header: bool, options: ReadOptions
) -> tuple[list[int], list[int]]:
    """The columns that may name a record's row or column, and those that may hold its value."""
    keys, values = [], []
    for at, (own, name) in enumerate(zip(numbers, names, strict=True)):
        # gene1 and gene2 are the ends of an edge, unless there is a gene3.
        is_key = clues.names_key(name) and not (name[-1:] in "12" and f"{name[:-1]}3" in names)
        if options.since(4) and own is not None and not clues.names_value(name):
            is_key |= clues.names_transaction(name) or (at == 0 and clues.numbers_runs(own))
        if own is None or ((is_key or (at < 2 and names[:2] in INDEX_NAMES)) and clues.whole(own)):
            keys.append(at)
        elif not (np.isnan(own).all() or (at == 0 and not name and (has_header or clues.increasing(own)))):
            values.append(at)
    return keys, values


def _numbers(cells: tuple[str, ...] | list[str], spelling: Spelling) -> clues.Floats | None:
    """The cells as numbers, or None if they are mostly text. An oddly spelt number is missing here."""
    values = np.array(spelling.values(cells), float)
    unread = [
        cell
        for cell, value in zip(cells, values, strict=True)
        if np.isnan(value) and spelling.value(cell) is None
    ]
    texts = sum(not NUMBER_LIKE.fullmatch(cell.strip()) for cell in unread)
    return None if texts > np.isfinite(values).sum() + len(unread) - texts else values


def _crossing(
    body: list[list[str]], keys: list[int], names: list[str], value_count: int, is_declared: bool
) -> tuple[tuple[int, int], bool] | None:
    """Two columns whose names repeat but together tell the records apart, and whether they wholly do."""
    columns = {at: [cells[at] for cells in body] for at in keys}
    distinct = {at: len(set(cells)) for at, cells in columns.items()}
    # Neither a constant nor a running number says anything.
    counts_up = [
        at for at in keys if distinct[at] == len(body) and columns[at][1:3] in (["1", "2"], ["2", "3"])
    ]
    keys = [at for at in keys if distinct[at] > 1 and at not in counts_up]
    repeating = [at for at in keys if distinct[at] <= clues.REPEATING * len(body)]
    if is_declared and repeating == keys[:1] and all(clues.names_key(names[at]) for at in keys[:2]):
        # In a short list of ratings few items come twice.
        repeating = [at for at in keys[:2] if distinct[at] < len(body)]
    has_labels = any(distinct[at] == len(body) and clues.names_identifier(names[at]) for at in keys)
    if len(repeating) < 2 or (value_count > 1 and (has_labels or keys[0] not in repeating)):
        return None
    pairs = {
        pair: len(set(zip(columns[pair[0]], columns[pair[1]], strict=True)))
        for pair in combinations(repeating[:6], 2)
    }
    best = max(pairs, key=pairs.__getitem__)
    crosses = pairs[best] * clues.REPEATING >= max(distinct[at] for at in best)
    if pairs[best] >= clues.TELLING * len(body) or (crosses and value_count <= 1 and keys[0] in repeating):
        return best, pairs[best] == len(body) and keys[0] in repeating
    return None
