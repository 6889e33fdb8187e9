"""Putting records into the cells of a matrix."""

import math
from array import array
from collections.abc import Container
from dataclasses import replace
from itertools import compress

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.layout.sample import label
from mwsdsp.reading.options import ReadOptions
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import counted, quoted

REPEATS = {"sum": "are added up", "mean": "are averaged", "max": "keep their largest value"}


def is_count(cell: str) -> bool:
    """Whether a cell is a whole number that could be a size."""
    return cell.strip().isdecimal() and len(cell) < 19


class Names:
    """Numbers the names of one side in the order in which they come."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self.codes: array[int] = array("i")

    def add(self, name: str) -> None:
        """Note the name of the next record."""
        self.codes.append(self._numbers.setdefault(name, len(self._numbers)))

    def starts_with_largest(self) -> bool:
        """Whether all names are whole numbers, and none is above the first."""
        numbers = [int(name) if name.strip().isdecimal() else math.inf for name in self._numbers]
        return numbers[0] == max(numbers) < math.inf

    def sizes(self, skipped: int) -> tuple[set[int], set[str]]:
        """How a first line may give the size of this side, and the names, after so many records."""
        spelt = list(self._numbers)
        names = {spelt[code].strip() for code in set(self.codes[skipped:])}
        numbers = [int(name) for name in names] if names and all(map(is_count, names)) else []
        return {len(names), *([max(numbers) + (0 in numbers)] if numbers else [])}, names

    def without(self, names: Container[str]) -> tuple["Names", Mask]:
        """The records with other names than these, and which those are."""
        spelt, others = list(self._numbers), Names()
        is_kept = np.array([name.strip() not in names for name in spelt])[np.frombuffer(self.codes, np.intc)]
        for code in compress(self.codes, is_kept):
            others.add(spelt[code])
        return others, is_kept

    def forget_first(self) -> None:
        """Take the first record away, and its name unless another record has it."""
        del self.codes[0]
        if 0 not in self.codes:
            self._numbers = {name: number - 1 for name, number in self._numbers.items() if number}
            self.codes = array("i", (code - 1 for code in self.codes))

    def settled(self) -> tuple[Indices, list[str]]:
        """Each record's line, and the lines' labels. Whole numbers are put in order."""
        spelt = [label(name) for name in self._numbers]
        labels = list(dict.fromkeys(spelt))
        if all(name.isdecimal() for name in labels):
            labels.sort(key=lambda name: (len(name.lstrip("0")), name.lstrip("0")))
        places = {name: place for place, name in enumerate(labels)}
        return np.array([places[name] for name in spelt], np.intp)[np.frombuffer(self.codes, np.intc)], labels


def pivoted(
    rows: tuple[Indices, list[str] | range],
    columns: tuple[Indices, list[str]],
    values: Floats | None,
    options: ReadOptions,
    notes: list[str],
) -> LabelledMatrix:
    """Put each record in its cell. With no ``values`` a cell is 1, unless repeats are to be added up."""
    from scipy.sparse import coo_array

    shape = len(rows[1]), len(columns[1])
    pairs, cell_of, counts = np.unique(
        rows[0] * shape[1] + columns[0], return_inverse=True, return_counts=True
    )
    check_entries(len(pairs), shape)
    repeats = options.repeats or ("max" if values is None else "sum")
    if len(repeated := pairs[counts > 1]):
        row, column = divmod(int(repeated[0]), shape[1])
        first = f"{quoted(rows[1][row])} with {quoted(columns[1][column])}"
        if repeats == "error":
            raise InputError(f"{counted(len(repeated), 'pair')} repeated, such as {first}; see --repeats")
        fate = "count once" if values is None and repeats != "sum" else REPEATS[repeats]
        notes.append(f"Repeated pairs {fate}: {len(repeated):,}, such as {first}; --repeats changes that.")
    merged = _merged(np.ones(len(cell_of)) if values is None else values, cell_of, repeats)
    if options.absent == "missing":
        check_shape(shape, "leave out --absent missing")
        cells = np.full(shape, np.nan)
        cells.flat[pairs] = merged
    else:
        cells = coo_array((merged, np.divmod(pairs, shape[1])), shape)
    if absent := shape[0] * shape[1] - len(pairs):
        fate = "missing" if options.absent == "missing" else "0; --absent missing makes them missing"
        notes.append(f"Absent pairs, {absent:,} of {shape[0] * shape[1]:,}, are {fate}.")
    row_labels = None if isinstance(rows[1], range) else rows[1]
    plain = replace(options, header_rows=None, label_columns=None, long=(), item_lists=False)
    return read_array(cells, plain, row_labels, columns[1]).noted(first=notes)


def _merged(values: Floats, cell_of: Indices, repeats: str) -> Floats:
    """One value for each cell. It is missing only if all its records are."""
    if repeats == "max":
        np.fmax.at(largest := np.full(cell_of.max() + 1, np.nan), cell_of, values)
        return largest
    present = ~np.isnan(values)
    totals, counts = np.bincount(cell_of, np.where(present, values, 0)), np.bincount(cell_of, present)
    return np.where(counts > 0, totals / np.maximum(counts, 1) if repeats == "mean" else totals, np.nan)
