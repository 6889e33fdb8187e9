"""Putting records into the cells of a matrix."""

from array import array
from collections.abc import Collection, Container
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.cells import clean_label, is_count
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import format_count, quote_value

#: What a note says of repeated pairs, for each value of ``--repeats``.
REPEAT_PHRASES = {"sum": "are added up", "mean": "are averaged", "max": "keep their largest value"}


class Axis(NamedTuple):
    """The rows, or the columns, that some records belong to.

    Attributes
    ----------
    indices
        The row or column of each record.
    labels
        The label of each row or column, or a range of their number if they have no labels.
    """

    indices: Indices
    labels: list[str] | range


class KeyColumn:
    """The row name, or the column name, of each record.

    Each distinct name is stored once. ``codes`` has a number for each record, and the names are numbered in
    the order in which they first occur.
    """

    def __init__(self) -> None:
        self._code_by_name: dict[str, int] = {}
        self.codes: array[int] = array("i")

    def add(self, name: str) -> None:
        """Append the name of the next record."""
        self.codes.append(self._code_by_name.setdefault(name, len(self._code_by_name)))

    def starts_with_largest(self) -> bool:
        """Return whether all names are integers, and none is above the first."""
        if not all(name.strip().isdecimal() for name in self._code_by_name):
            return False
        numbers = [int(name) for name in self._code_by_name]
        return numbers[0] == max(numbers)

    def collect_names(self, skip: int = 0) -> set[str]:
        """Return the distinct names, without their padding, of all records but the first ``skip``."""
        names = list(self._code_by_name)
        return {names[code].strip() for code in set(self.codes[skip:])}

    def mask_other_than(self, names: Container[str]) -> Mask:
        """Return a mask of the records whose name is none of these."""
        is_other_name = np.array([name.strip() not in names for name in self._code_by_name])
        return is_other_name[np.frombuffer(self.codes, np.intc)]

    def select(self, is_kept: Mask) -> "KeyColumn":
        """Return a new column with the records that are set in the mask."""
        names = list(self._code_by_name)
        selection = KeyColumn()
        for code in compress(self.codes, is_kept):
            selection.add(names[code])
        return selection

    def drop_first(self) -> None:
        """Remove the first record, and its name unless another record has it."""
        del self.codes[0]
        if 0 not in self.codes:
            self._code_by_name = {name: code - 1 for name, code in self._code_by_name.items() if code > 0}
            self.codes = array("i", (code - 1 for code in self.codes))

    def to_axis(self) -> Axis:
        """Give each distinct label a row or a column. If all labels are integers, they are sorted."""
        label_by_code = [clean_label(name) for name in self._code_by_name]
        labels = list(dict.fromkeys(label_by_code))
        if all(label.isdecimal() for label in labels):
            labels.sort(key=_integer_sort_key)
        index_by_label = {label: index for index, label in enumerate(labels)}
        index_by_code = np.array([index_by_label[label] for label in label_by_code], np.intp)
        return Axis(index_by_code[np.frombuffer(self.codes, np.intc)], labels)


def _integer_sort_key(label: str) -> tuple[int, str]:
    """Return a key that sorts integers by value, however many digits they have."""
    digits = label.lstrip("0")
    return len(digits), digits


def list_possible_sizes(names: Collection[str]) -> set[int]:
    """Return the sizes that a first line may declare for an axis with these names.

    One is the number of names. If they are indices, from 0 or from 1, another follows from the largest.
    """
    sizes = {len(names)}
    if names and all(map(is_count, names)):
        indices = [int(name) for name in names]
        if 0 in indices:
            sizes.add(max(indices) + 1)
        else:
            sizes.add(max(indices))
    return sizes


def pivot(
    rows: Axis, columns: Axis, values: Floats | None, options: ReadOptions, notes: list[str]
) -> LabelledMatrix:
    """Put each record in its cell. With no ``values`` a cell is 1, unless repeats are to be added up."""
    from scipy.sparse import coo_array

    row_count = len(rows.labels)
    column_count = len(columns.labels)
    shape = (row_count, column_count)
    # A pair of a row and a column is held as the index of its cell in the flattened matrix.
    pairs, pair_of_record, record_counts = np.unique(
        rows.indices * column_count + columns.indices, return_inverse=True, return_counts=True
    )
    check_entries(len(pairs), shape)

    default_rule = "max" if values is None else "sum"
    rule = options.repeats or default_rule
    repeated = pairs[record_counts > 1]
    if len(repeated):
        row, column = divmod(int(repeated[0]), column_count)
        example = f"{quote_value(rows.labels[row])} with {quote_value(columns.labels[column])}"
        if rule == "error":
            raise InputError(
                f"{format_count(len(repeated), 'pair')} repeated, such as {example}; see --repeats"
            )
        outcome = REPEAT_PHRASES[rule]
        if values is None and rule != "sum":
            outcome = "count once"
        notes.append(
            f"Repeated pairs {outcome}: {len(repeated):,}, such as {example}; --repeats changes that."
        )
    pair_values = _merge_repeats(values, pair_of_record, rule)

    if options.absent == "missing":
        check_shape(shape, "leave out --absent missing")
        cells = np.full(shape, np.nan)
        cells.flat[pairs] = pair_values
        absent_value = "missing"
    else:
        cells = coo_array((pair_values, np.divmod(pairs, column_count)), shape)
        absent_value = "0; --absent missing makes them missing"
    cell_count = row_count * column_count
    if len(pairs) < cell_count:
        notes.append(f"Absent pairs, {cell_count - len(pairs):,} of {cell_count:,}, are {absent_value}.")

    row_labels = None if isinstance(rows.labels, range) else rows.labels
    array_options = replace(options, header_rows=None, label_columns=None, long=(), item_lists=False)
    return read_array(cells, array_options, row_labels, columns.labels).noted(first=notes)


def _merge_repeats(values: Floats | None, pair_of_record: Indices, rule: str) -> Floats:
    """Return one value for each pair, by the ``rule``. It is missing only if all the pair's records are."""
    if values is None:
        values = np.ones(len(pair_of_record))
    if rule == "max":
        largest = np.full(pair_of_record.max() + 1, np.nan)
        np.fmax.at(largest, pair_of_record, values)
        return largest
    present = ~np.isnan(values)
    totals = np.bincount(pair_of_record, np.where(present, values, 0))
    counts = np.bincount(pair_of_record, present)
    if rule == "mean":
        return np.where(counts > 0, totals / np.maximum(counts, 1), np.nan)
    return np.where(counts > 0, totals, np.nan)
