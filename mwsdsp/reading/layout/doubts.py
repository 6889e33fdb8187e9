"""Notes on what was read as data but may not be."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout import clues
from mwsdsp.support.phrases import counted, listed

COLUMN_DOUBT = "Columns read as data, though"
ANNOTATION_ROWS = 5
COMPARED_LINES = 20
MISSING_CODES = (-1, -9, -99, -999, -9999)

# A table of numbers may be a long one if it has up to this many columns. So many of its rows tell.
LONG_COLUMNS, LISTED_ROWS = 7, 200_000

# Columns are compared on this many rows. A trait is odd if at most this share of them has it.
COMPARED_ROWS, ODD_SHARE = 200, 1 / 3
# An odd size is this many times the usual one, and this many times further off than sizes usually are.
ODD_FACTOR, ODD_DISTANCE = 10, 8


def doubts_about_first_row(values: Floats) -> Iterator[str]:
    """A note if the first row, which was read as data, looks like identifiers."""
    if _suspect(values[0], values[1:COMPARED_LINES]):
        yield "The first row was read as data but looks like identifiers; if so, give --header-rows 1."


def doubts_about_columns(values: Floats, names: Sequence[str] | None, places: Sequence[int]) -> Iterator[str]:
    """Point out columns that look like identifiers or metadata. ``places`` are theirs in the source."""
    noted = set()
    if places[0] == 0 and _suspect(values[:, 0], values.T[1:COMPARED_LINES]):
        noted.add(0)
        yield "The first column was read as data but looks like identifiers; if so, give --label-columns 1."
    for reason, suspects in _odd_columns(values, names or ()):
        if fresh := [at for at in suspects if at not in noted]:
            noted.update(fresh)
            called = listed([(names and names[at]) or places[at] + 1 for at in fresh])
            yield f"{COLUMN_DOUBT} {reason}: {called}; see --drop-columns."


def with_renewed_doubts(matrix: LabelledMatrix) -> LabelledMatrix:
    """After some columns were left out, doubt only those that remain."""
    notes = tuple(note for note in matrix.notes if not note.startswith(COLUMN_DOUBT))
    if notes != matrix.notes:
        notes += tuple(
            doubts_about_columns(matrix.values, matrix.column_labels, range(1, 1 + matrix.shape[1]))
        )
    return matrix.changed(notes=notes)


def _suspect(edge: Floats, others: Floats) -> bool:
    # Identifiers may repeat or be missing, and then only the lack of fractions shows them.
    varied = len(edge) >= clues.CONVINCING_COUNT and np.fmin.reduce(edge) < np.fmax.reduce(edge)
    if varied and clues.whole(edge) and 2 * np.count_nonzero(clues.fractional(others)) > others.size:
        return True
    # The corner belongs to both edges, so it is no evidence against either.
    skip = 1 if len(edge) > clues.CONVINCING_COUNT or np.isnan(edge[0]) else 0
    return clues.stands_out(edge[skip:], others[:, skip:])


def _odd_columns(values: Floats, names: Sequence[str]) -> Iterator[tuple[str, list[int]]]:
    """Reasons for doubt, each with the columns that it applies to."""
    tests = (clues.names_identifier, clues.names_metadata, clues.names_statistic, clues.names_total)
    yield "named like metadata", [at for at, name in enumerate(names) if any(test(name) for test in tests)]
    numbered = np.array([any(map(str.isdigit, name)) for name in names], bool)
    at_edge = np.logical_and.accumulate(~numbered) | np.logical_and.accumulate(~numbered[::-1])[::-1]
    if np.array_equal(at_edge, ~numbered):
        yield "not numbered as the others are", _few(np.arange(len(names)), at_edge)
    yield "without any value", np.flatnonzero(np.isnan(np.fmax.reduce(values, axis=0))).tolist()
    if len(values) < clues.CONVINCING_COUNT:
        return
    cells = np.nan_to_num(values[:: len(values) // COMPARED_ROWS + 1], posinf=0, neginf=0)
    # A sparse column has too few cells to tell its kind.
    filled = np.count_nonzero(cells, axis=0)
    telling = np.flatnonzero(filled >= max(len(cells) / 10, clues.CONVINCING_COUNT / 2))
    if not len(telling):
        return
    cells = cells[:, telling]
    yield from _odd_fractions(cells, filled[telling], telling)
    sizes = np.log(np.abs(cells / len(cells)).sum(axis=0) + np.finfo(float).tiny)
    distances = np.abs(sizes - np.median(sizes))
    reach = max(np.log(ODD_FACTOR), ODD_DISTANCE * float(np.median(distances)))
    yield "far larger or smaller than the others", _few(telling, distances > reach)


def _odd_fractions(cells: Floats, filled: Indices, places: Indices) -> Iterator[tuple[str, list[int]]]:
    """The ``places`` of the few columns that have no fractions among those that do, or the reverse."""
    fractions = np.count_nonzero(clues.fractional(cells), axis=0) / filled
    if np.median(fractions) > 0.5:
        yield "whole numbers among fractions", _few(places, fractions == 0)
    elif np.median(fractions) == 0:
        yield "fractions among whole numbers", _few(places, fractions > 0.5)


def _few(columns: Indices, trait: Mask) -> list[int]:
    """Those of the columns that have the trait, if they are the odd ones out."""
    return columns[trait].tolist() if trait.sum() <= ODD_SHARE * len(columns) else []


def doubts_about_labels(matrix: LabelledMatrix) -> Iterator[str]:
    """Point out labels that repeat, and rows whose names say that they are no data, or hold other rows."""
    for noun, labels in (("row", matrix.row_labels), ("column", matrix.column_labels)):
        if repeats := [name for name, count in Counter(labels).items() if count > 1]:
            is_long = noun == "row" and matrix.shape[1] <= LONG_COLUMNS - 2
            advice = "; if this is a long table, give --long" if is_long else ""
            yield f"Some {noun} labels repeat, and their {noun}s stay apart: {listed(repeats)}{advice}."
    labels = matrix.row_labels or ()
    suspects = [
        name for name in labels if name.startswith(("__", "EWEIGHT", "REV__", "CON__")) or name == "LOD"
    ]
    suspects += [name for name in labels[-ANNOTATION_ROWS:] if len(name) > 3 and clues.names_summary(name)]
    suspects += [name for name in labels[:ANNOTATION_ROWS] if not name or clues.names_metadata(name)]
    suspects += filter(clues.names_total, labels[:1] + labels[-1:])
    if suspects := list(dict.fromkeys(suspects)):
        yield f"Rows read as data, though named like metadata: {listed(suspects)}; see --drop-rows."
    if parents := sorted({name.rpartition("|")[0] for name in labels if "|" in name}.intersection(labels)):
        yield f"Rows read as data, though other rows are parts of them: {listed(parents)}; see --drop-rows."


def _odd_rows(values: Floats) -> Iterator[tuple[str, list[int]]]:
    """Reasons for doubt, each with its rows. Genes differ widely, so only a few far from all others count."""
    cells = values[:, :: values.shape[1] // COMPARED_LINES + 1]
    cells = cells if (is_finite := np.isfinite(cells)).all() else np.where(is_finite, cells, 0)
    few = min(ANNOTATION_ROWS, int(ODD_SHARE * len(cells)))
    sizes = np.abs(cells / cells.shape[1]).sum(axis=1)
    order = np.argsort(-sizes, kind="stable")[: few + 1]
    gaps = np.flatnonzero((sizes[order[:-1]] / ODD_FACTOR > sizes[order[1:]]) & (sizes[order[1:]] > 0))
    yield "far larger than all the others", order[: gaps.max(initial=-1) + 1].tolist()
    filled = np.count_nonzero(cells, axis=1)
    telling = np.flatnonzero((filled >= clues.CONVINCING_COUNT / 2) & (cells.max(axis=1) > cells.min(axis=1)))
    if cells.shape[1] >= clues.CONVINCING_COUNT and len(telling):
        for reason, rows in _odd_fractions(cells[telling].T, filled[telling], telling):
            yield reason, rows if len(rows) <= few else []


def _doubts_about_lists(values: Floats) -> Iterator[str]:
    """A note if numbers with no row labels look like the records of a long table, or like lists of items."""
    values = values[:LISTED_ROWS]
    if len(values) < 4 or values.shape[1] < 2 or not (clues.whole(keys := values[:, :2]) and keys.min() >= 0):
        return
    first, second = (len(np.unique(side)) / len(values) for side in keys.T)
    is_sorted = keys[0, 0] < keys[-1, 0] and (np.diff(keys[:, 0]) >= 0).all()
    repeats = first <= clues.REPEATING and (second <= clues.REPEATING or is_sorted)
    if (
        values.shape[1] <= LONG_COLUMNS
        and repeats
        and len(np.unique(keys, axis=0)) >= clues.TELLING * len(keys)
    ):
        fields = "1,2,3" if values.shape[1] > 2 else "1,2"
        yield f"It was read as it is, but looks like a long table; if so, give --long {fields}."
    elif repeats and values.shape[1] > 2 and (values[:, 1:] > values[:, :-1]).all() and clues.whole(values):
        yield "It was read as it is, but looks like lists of items; if so, give --item-lists."


def doubts_about_content(matrix: LabelledMatrix, may_be_list: bool) -> Iterator[str]:
    """Point out a list that was read as a matrix, odd rows, and what looks like a code for missing."""
    values, labels = matrix.values, matrix.row_labels
    if may_be_list and not labels:
        yield from _doubts_about_lists(values)
    for reason, rows in _odd_rows(values):
        if rows:
            called = listed([(labels and labels[at]) or at + 1 for at in rows])
            yield f"Rows read as data, though {reason}: {called}; see --drop-rows."
    lowest = np.fmin.reduce(values, axis=None)
    if lowest in MISSING_CODES and np.fmax.reduce(values, axis=None) > 1:
        count = np.count_nonzero(values == lowest)
        if count == np.count_nonzero(values < 0) and count < values.size / 20:
            yield (
                f"The only negative value is {lowest:g}, in {counted(count, 'cell')}; "
                f"if it means missing, give --na-values={lowest:g}."
            )
