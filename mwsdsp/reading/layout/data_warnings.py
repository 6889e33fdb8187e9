"""Warnings about rows and columns that were read as data but may not be."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.name_patterns import (
    MIN_SUMMARY_NAME_LENGTH,
    is_identifier_name,
    is_metadata_name,
    is_statistic_name,
    is_summary_name,
    is_total_name,
)
from mwsdsp.reading.layout.value_patterns import (
    MAX_DISTINCT_KEY_FRACTION,
    MIN_CONVINCING_COUNT,
    MIN_DISTINCT_PAIR_FRACTION,
    are_integers,
    has_fraction,
    look_like_identifiers,
)
from mwsdsp.support.phrases import format_count, format_list

COLUMN_WARNING_START = "Columns read as data, though"

#: A table has at most this many rows of annotations at its top or its bottom.
MAX_ANNOTATION_ROWS = 5

#: The labels of rows that tools add start like this.
ANNOTATION_PREFIXES = ("__", "EWEIGHT", "REV__", "CON__")

#: The first row or column is compared with about this many others, and rows are compared on so many columns.
COMPARED_LINES = 20

#: Columns are compared on about this many rows.
COMPARED_ROWS = 200

#: A column is compared only if at least one in this many of its cells is not 0.
MAX_CELLS_PER_NONZERO = 10

#: Rows or columns are outliers only if they are at most this fraction of all.
MAX_OUTLIER_FRACTION = 1 / 3

#: The size of an outlier differs from the usual size by this factor. On a logarithmic scale, a column must
#: also be this many median absolute deviations from the median.
OUTLIER_FACTOR = 10
OUTLIER_DEVIATIONS = 8

#: A table of numbers may be a long one if it has up to this many columns, of which two are its keys.
MAX_LONG_TABLE_COLUMNS = 7

#: Whether a table is a list is judged from at least and at most this many rows.
MIN_LIST_ROWS = 4
MAX_LIST_ROWS = 200_000

#: These numbers often stand for a missing cell. One is pointed out if it fills under one in so many cells.
MISSING_CODES = (-1, -9, -99, -999, -9999)
MIN_CELLS_PER_MISSING_CODE = 20

#: A finding is a reason for a warning, with the rows or the columns that it applies to.
Finding = tuple[str, list[int]]


def warn_about_first_row(values: Floats) -> Iterator[str]:
    """Yield a warning if the first row, which was read as data, looks like identifiers."""
    if _edge_looks_like_identifiers(values[0], values[1:COMPARED_LINES]):
        yield "The first row was read as data but looks like identifiers; if so, give --header-rows 1."


def warn_about_columns(
    values: Floats, names: Sequence[str] | None, source_columns: Sequence[int]
) -> Iterator[str]:
    """Yield warnings about columns that look like identifiers or metadata, with at most one for each column.

    ``source_columns`` are the positions of the columns in the source.
    """
    reported = set()
    if source_columns[0] == 0 and _edge_looks_like_identifiers(values[:, 0], values.T[1:COMPARED_LINES]):
        reported.add(0)
        yield "The first column was read as data but looks like identifiers; if so, give --label-columns 1."
    for reason, suspects in _find_suspect_columns(values, names or ()):
        columns = [column for column in suspects if column not in reported]
        if columns:
            reported.update(columns)
            shown = [get_label(names, column) or source_columns[column] + 1 for column in columns]
            yield f"{COLUMN_WARNING_START} {reason}: {format_list(shown)}; see --drop-columns."


def refresh_column_warnings(matrix: LabelledMatrix) -> LabelledMatrix:
    """Replace the warnings about columns, after some were left out, by warnings about those that remain."""
    notes = [note for note in matrix.notes if not note.startswith(COLUMN_WARNING_START)]
    if len(notes) < len(matrix.notes):
        notes += warn_about_columns(matrix.values, matrix.column_labels, range(1, 1 + matrix.shape[1]))
    return matrix.changed(notes=tuple(notes))


def get_label(labels: Sequence[str] | None, position: int) -> str:
    """Return the label at a position, or an empty text if there are no labels."""
    if not labels:
        return ""
    return labels[position]


def _edge_looks_like_identifiers(edge: Floats, others: Floats) -> bool:
    """Return whether the first row or column looks like identifiers beside the next ones."""
    # Identifiers may repeat or be missing, and then only the lack of fractions shows them.
    is_varied = len(edge) >= MIN_CONVINCING_COUNT and np.fmin.reduce(edge) < np.fmax.reduce(edge)
    if is_varied and are_integers(edge) and 2 * np.count_nonzero(has_fraction(others)) > others.size:
        return True
    # The corner belongs to both edges, so it is no evidence against either.
    if len(edge) > MIN_CONVINCING_COUNT or np.isnan(edge[0]):
        return look_like_identifiers(edge[1:], others[:, 1:])
    return look_like_identifiers(edge, others)


def _find_suspect_columns(values: Floats, names: Sequence[str]) -> Iterator[Finding]:
    """Yield the columns whose names or values are unlike those of data."""
    named_like_metadata = [
        column
        for column, name in enumerate(names)
        if is_identifier_name(name)
        or is_metadata_name(name)
        or is_statistic_name(name)
        or is_total_name(name)
    ]
    yield "named like metadata", named_like_metadata

    lacks_number = np.array([not any(map(str.isdigit, name)) for name in names], bool)
    is_leading = np.logical_and.accumulate(lacks_number)
    is_trailing = np.logical_and.accumulate(lacks_number[::-1])[::-1]
    if np.array_equal(is_leading | is_trailing, lacks_number):
        yield "not numbered as the others are", _select_if_few(np.arange(len(names)), lacks_number)

    is_empty = np.isnan(np.fmax.reduce(values, axis=0))
    yield "without any value", np.flatnonzero(is_empty).tolist()
    if len(values) >= MIN_CONVINCING_COUNT:
        yield from _find_outlier_columns(values)


def _find_outlier_columns(values: Floats) -> Iterator[Finding]:
    """Yield the few columns that differ from the others in their fractions or their size."""
    row_step = len(values) // COMPARED_ROWS + 1
    cells = np.nan_to_num(values[::row_step], posinf=0, neginf=0)
    # A sparse column has too few cells to tell its kind.
    nonzero_counts = np.count_nonzero(cells, axis=0)
    min_nonzeros = max(len(cells) / MAX_CELLS_PER_NONZERO, MIN_CONVINCING_COUNT / 2)
    columns = np.flatnonzero(nonzero_counts >= min_nonzeros)
    if not len(columns):
        return
    cells = cells[:, columns]
    yield from _find_fraction_outliers(cells, nonzero_counts[columns], columns)

    log_sizes = np.log(np.abs(cells / len(cells)).sum(axis=0) + np.finfo(float).tiny)
    deviations = np.abs(log_sizes - np.median(log_sizes))
    max_deviation = max(np.log(OUTLIER_FACTOR), OUTLIER_DEVIATIONS * float(np.median(deviations)))
    yield "far larger or smaller than the others", _select_if_few(columns, deviations > max_deviation)


def _find_fraction_outliers(cells: Floats, nonzero_counts: Indices, positions: Indices) -> Iterator[Finding]:
    """Yield the ``positions`` of the few columns of integers among columns of fractions, or the reverse."""
    fraction_rates = np.count_nonzero(has_fraction(cells), axis=0) / nonzero_counts
    usual_rate = np.median(fraction_rates)
    if usual_rate > 0.5:
        yield "whole numbers among fractions", _select_if_few(positions, fraction_rates == 0)
    elif usual_rate == 0:
        yield "fractions among whole numbers", _select_if_few(positions, fraction_rates > 0.5)


def _select_if_few(positions: Indices, is_unusual: Mask) -> list[int]:
    """Return the unusual ones among the positions, or none if they are too many to be outliers."""
    if is_unusual.sum() > MAX_OUTLIER_FRACTION * len(positions):
        return []
    outliers: list[int] = positions[is_unusual].tolist()
    return outliers


def warn_about_labels(matrix: LabelledMatrix) -> Iterator[str]:
    """Yield warnings about repeated labels, and rows whose names say that they are no data or hold others."""
    for noun, labels in (("row", matrix.row_labels), ("column", matrix.column_labels)):
        repeats = [name for name, count in Counter(labels).items() if count > 1]
        if repeats:
            advice = ""
            if noun == "row" and matrix.shape[1] <= MAX_LONG_TABLE_COLUMNS - 2:
                advice = "; if this is a long table, give --long"
            yield f"Some {noun} labels repeat, and their {noun}s stay apart: {format_list(repeats)}{advice}."
    labels = matrix.row_labels or ()
    suspects = _find_metadata_labels(labels)
    if suspects:
        yield f"Rows read as data, though named like metadata: {format_list(suspects)}; see --drop-rows."
    # A label such as "a|b" names a part of the row "a".
    prefixes = {name.rpartition("|")[0] for name in labels if "|" in name}
    parents = sorted(prefixes.intersection(labels))
    if parents:
        yield (
            "Rows read as data, though other rows are parts of "
            f"them: {format_list(parents)}; see --drop-rows."
        )


def _find_metadata_labels(labels: tuple[str, ...]) -> list[str]:
    """Return the distinct row labels that suggest an annotation or a summary."""
    top = labels[:MAX_ANNOTATION_ROWS]
    bottom = labels[-MAX_ANNOTATION_ROWS:]
    first_and_last = labels[:1] + labels[-1:]
    suspects = [name for name in labels if name.startswith(ANNOTATION_PREFIXES) or name == "LOD"]
    suspects += [name for name in bottom if len(name) >= MIN_SUMMARY_NAME_LENGTH and is_summary_name(name)]
    suspects += [name for name in top if not name or is_metadata_name(name)]
    suspects += [name for name in first_and_last if is_total_name(name)]
    return list(dict.fromkeys(suspects))


def warn_about_content(matrix: LabelledMatrix, may_be_list: bool) -> Iterator[str]:
    """Yield warnings about a list that was read as a matrix, outlying rows, and a code for missing cells."""
    values = matrix.values
    labels = matrix.row_labels
    if may_be_list and not labels:
        yield from _warn_about_list(values)
    for reason, rows in _find_outlier_rows(values):
        if rows:
            shown = [get_label(labels, row) or row + 1 for row in rows]
            yield f"Rows read as data, though {reason}: {format_list(shown)}; see --drop-rows."
    yield from _warn_about_missing_code(values)


def _find_outlier_rows(values: Floats) -> Iterator[Finding]:
    """Yield the rows that differ from the others. Genes differ widely, so only a few far from all count."""
    column_step = values.shape[1] // COMPARED_LINES + 1
    cells = values[:, ::column_step]
    is_finite = np.isfinite(cells)
    if not is_finite.all():
        cells = np.where(is_finite, cells, 0)
    max_outliers = min(MAX_ANNOTATION_ROWS, int(MAX_OUTLIER_FRACTION * len(cells)))

    sizes = np.abs(cells / cells.shape[1]).sum(axis=1)
    largest_rows = np.argsort(-sizes, kind="stable")[: max_outliers + 1]
    larger = sizes[largest_rows[:-1]]
    next_smaller = sizes[largest_rows[1:]]
    gaps = np.flatnonzero((larger / OUTLIER_FACTOR > next_smaller) & (next_smaller > 0))
    rows_above_last_gap = largest_rows[: gaps.max(initial=-1) + 1]
    yield "far larger than all the others", rows_above_last_gap.tolist()

    nonzero_counts = np.count_nonzero(cells, axis=1)
    is_varied = cells.max(axis=1) > cells.min(axis=1)
    compared = np.flatnonzero((nonzero_counts >= MIN_CONVINCING_COUNT / 2) & is_varied)
    if cells.shape[1] >= MIN_CONVINCING_COUNT and len(compared):
        for reason, rows in _find_fraction_outliers(cells[compared].T, nonzero_counts[compared], compared):
            if len(rows) <= max_outliers:
                yield reason, rows


def _warn_about_list(values: Floats) -> Iterator[str]:
    """Yield a warning if numbers with no row labels look like a long table or like lists of items."""
    values = values[:MAX_LIST_ROWS]
    row_count, column_count = values.shape
    if row_count < MIN_LIST_ROWS or column_count < 2:
        return
    keys = values[:, :2]
    if not (are_integers(keys) and keys.min() >= 0):
        return
    row_keys, column_keys = keys.T
    rows_repeat = len(np.unique(row_keys)) / row_count <= MAX_DISTINCT_KEY_FRACTION
    columns_repeat = len(np.unique(column_keys)) / row_count <= MAX_DISTINCT_KEY_FRACTION
    is_sorted = row_keys[0] < row_keys[-1] and (np.diff(row_keys) >= 0).all()
    if not (rows_repeat and (columns_repeat or is_sorted)):
        return
    is_narrow = column_count <= MAX_LONG_TABLE_COLUMNS
    if is_narrow and len(np.unique(keys, axis=0)) >= MIN_DISTINCT_PAIR_FRACTION * row_count:
        fields = "1,2,3" if column_count > 2 else "1,2"
        yield f"It was read as it is, but looks like a long table; if so, give --long {fields}."
    elif column_count > 2 and (values[:, 1:] > values[:, :-1]).all() and are_integers(values):
        yield "It was read as it is, but looks like lists of items; if so, give --item-lists."


def _warn_about_missing_code(values: Floats) -> Iterator[str]:
    """Yield a warning if the only negative value is rare, and is a usual code for a missing cell."""
    lowest = np.fmin.reduce(values, axis=None)
    if lowest in MISSING_CODES and np.fmax.reduce(values, axis=None) > 1:
        count = np.count_nonzero(values == lowest)
        if count == np.count_nonzero(values < 0) and count < values.size / MIN_CELLS_PER_MISSING_CODE:
            yield (
                f"The only negative value is {lowest:g}, in {format_count(count, 'cell')}; "
                f"if it means missing, give --na-values={lowest:g}."
            )
