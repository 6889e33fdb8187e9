"""The steps that every source goes through once it is a matrix."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.body import INFINITY_ADVICE
from mwsdsp.reading.layout.data_warnings import (
    get_label,
    refresh_column_warnings,
    warn_about_content,
    warn_about_labels,
)
from mwsdsp.reading.layout.known_tools import find_tool_rows
from mwsdsp.reading.layout.name_patterns import (
    MIN_SUMMARY_NAME_LENGTH,
    is_foreign_summary_name,
    is_summary_name,
    is_total_name,
)
from mwsdsp.reading.layout.summaries import MIN_ROWS, NAMED_TOLERANCE, find_summary_rows
from mwsdsp.reading.layout.value_patterns import are_integers
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import find_positions
from mwsdsp.reading.text.number_format import parse_missing_codes
from mwsdsp.support.limits import check_entries
from mwsdsp.support.phrases import describe_left_out, format_list, quote_value
from mwsdsp.support.sparse_storage import is_sparse, stored_entries, to_dense

#: A sparse file of up to this many cells is made dense, and is examined as closely as a table.
MAX_SMALL_CELLS = 2_000_000

KEEP_ALL_ADVICE = "--keep-all keeps everything"


def postprocess(matrix: LabelledMatrix, options: ReadOptions, *, from_file: bool) -> LabelledMatrix:
    """Drop rows, mark missing cells, check the values, leave out what is no data, and transpose."""
    dropped = find_positions("drop_rows", options.drop_rows, matrix.row_labels, matrix.shape[0])
    if dropped:
        note = f"{describe_left_out('row', dropped, matrix.row_labels)}."
        matrix = _drop_rows(matrix, dropped).noted(note)
    missing_codes = parse_missing_codes(options)
    if missing_codes:
        matrix = matrix.changed(values=_mark_missing(matrix.stored, missing_codes))
    _check_values(matrix)
    if from_file:
        matrix = _clean_up(matrix, options)
    if options.transpose:
        matrix = matrix.transposed().noted("Rows and columns were then swapped.")
    return matrix


def _drop_rows(matrix: LabelledMatrix, rows: Collection[int]) -> LabelledMatrix:
    """Return the matrix without these rows, or raise `InputError` if none is left."""
    kept = np.delete(np.arange(matrix.shape[0]), list(rows))
    check_entries(0, (len(kept), matrix.shape[1]))
    labels = matrix.row_labels
    if labels:
        labels = tuple(labels[row] for row in kept.tolist())
    return matrix.changed(values=matrix.stored[kept], row_labels=labels)


def _mark_missing(cells: Any, codes: list[float]) -> Any:
    """Return a copy of the cells with NaN for these numbers. A sparse matrix stays so unless 0 is one."""
    if is_sparse(cells) and 0 not in codes:
        cells = cells.copy()
        cells.data[np.isin(cells.data, codes)] = np.nan
        return cells
    cells = to_dense(cells)
    return np.where(np.isin(cells, codes), np.nan, cells)


def _check_values(matrix: LabelledMatrix) -> None:
    """Raise `InputError` if a cell is +inf, or if every cell is missing."""
    stored = stored_entries(matrix.stored)
    if not stored.size:
        return
    highest = np.fmax.reduce(stored, axis=None)
    if highest == np.inf:
        raise InputError(f"{matrix.first_place(stored == np.inf)}: the value {INFINITY_ADVICE}")
    if np.isnan(highest) and stored.size == matrix.shape[0] * matrix.shape[1]:
        raise InputError("every cell is missing")


def _clean_up(matrix: LabelledMatrix, options: ReadOptions) -> LabelledMatrix:
    """Leave out summaries and the rows that tools add, and warn about whatever else may be no data."""
    is_small = matrix.shape[0] * matrix.shape[1] <= MAX_SMALL_CELLS
    if is_small:
        matrix = matrix.changed(values=to_dense(matrix.stored))
    is_dense = not is_sparse(matrix.stored)
    # A large matrix of bare numbers would get no more than a note for the time that the search takes.
    seeks_summaries = is_dense and (is_small or _has_labels(matrix))
    if not options.keep_all:
        matrix = _drop_last_total(matrix)
    if options.tidies:
        # A total may count the rows that a tool adds, or not, so summaries are sought with and without them.
        if seeks_summaries:
            matrix = _drop_summaries(matrix, options)
        shape_with_tool_rows = matrix.shape
        matrix = _drop_tool_rows(matrix, options)
        if seeks_summaries and matrix.shape != shape_with_tool_rows:
            matrix = _drop_summaries(matrix, options)
    if is_dense:
        matrix = matrix.noted(*warn_about_content(matrix, may_be_list=options.is_wide))
    return matrix.noted(*warn_about_labels(matrix))


def _has_labels(matrix: LabelledMatrix) -> bool:
    """Return whether the rows or the columns have labels."""
    return bool(matrix.row_labels or matrix.column_labels)


def _drop_tool_rows(matrix: LabelledMatrix, options: ReadOptions) -> LabelledMatrix:
    """Leave out the rows that known tools add, unless no other row would be left."""
    labels = matrix.row_labels
    if not labels:
        return matrix
    first_row_is_integer = are_integers(to_dense(matrix.stored[:1]))
    dropped: set[int] = set()
    for tool, rows in find_tool_rows(labels, first_row_is_integer, options):
        if len(dropped.union(rows)) < len(labels):
            dropped.update(rows)
            matrix = matrix.noted(
                f"{describe_left_out('row', rows, labels)}, which {tool.name} adds; {KEEP_ALL_ADVICE}."
            )
    if dropped:
        return _drop_rows(matrix, dropped)
    return matrix


def _drop_summaries(matrix: LabelledMatrix, options: ReadOptions) -> LabelledMatrix:
    """Leave out the summaries that are named as such, and warn about the others.

    Arithmetic alone cannot tell a total from a part, since "new" is the sum of "old" and "change".
    """
    has_labels = _has_labels(matrix)
    user_chose_columns = bool(options.keep_columns) or options.label_columns is not None
    may_drop_columns = has_labels and not user_chose_columns
    matrix = _drop_summary_columns(matrix, may_drop_columns, options)
    row_count = matrix.shape[0]
    matrix = _drop_summary_rows(matrix, "row", has_labels, options)
    if matrix.shape[0] < row_count:
        # The corner where two summaries meet may fit only one of them, so the columns get a second turn.
        matrix = _drop_summary_columns(matrix, may_drop_columns, options)
    return matrix


def _drop_summary_columns(matrix: LabelledMatrix, may_drop: bool, options: ReadOptions) -> LabelledMatrix:
    """Do for the columns what `_drop_summary_rows` does for the rows."""
    result = _drop_summary_rows(matrix.transposed(), "column", may_drop, options).transposed()
    if result.shape != matrix.shape:
        return refresh_column_warnings(result)
    return matrix.changed(notes=result.notes)


def _drop_summary_rows(
    matrix: LabelledMatrix, noun: str, may_drop: bool, options: ReadOptions
) -> LabelledMatrix:
    """Leave out or warn about each row that summarises the others. The notes call a row a ``noun``."""
    labels = matrix.row_labels
    dropped = {}
    kept = {}
    for row, kind in find_summary_rows(matrix.values, labels).items():
        if may_drop and (not options.since(3) or _mentions_summary(get_label(labels, row))):
            dropped[row] = kind
        else:
            kept[row] = kind
    if kept:
        shown = format_list([get_label(labels, row) or row + 1 for row in sorted(kept)])
        note = f"{noun.title()}s read as data, though {_describe_kinds(kept)}: {shown}; see --drop-{noun}s."
        if note not in matrix.notes:
            matrix = matrix.noted(note)
    if dropped:
        note = (
            f"{describe_left_out(noun, sorted(dropped), labels)}: "
            f"{_describe_kinds(dropped)}; {KEEP_ALL_ADVICE}."
        )
        matrix = _drop_rows(matrix, dropped).noted(note)
    return matrix


def _describe_kinds(kind_by_row: Mapping[int, str]) -> str:
    """Return a phrase such as "the total and the mean of the others"."""
    kinds = dict.fromkeys(kind_by_row[row] for row in sorted(kind_by_row))
    return f"the {' and the '.join(kinds)} of the others"


def _mentions_summary(name: str) -> bool:
    """Return whether a name, or a word of it, is that of a summary, as in ``Total cases``."""
    words = [
        word
        for word in re.split(r"[\W_]+", name)
        if len(word) >= MIN_SUMMARY_NAME_LENGTH and not word.lower().startswith("count")
    ]
    return any(is_summary_name(word) or is_foreign_summary_name(word) for word in [name, *words])


def _drop_last_total(matrix: LabelledMatrix) -> LabelledMatrix:
    """Leave out a last row that is both named as a total and equal to one. Version 1 does no more."""
    labels = matrix.row_labels
    if not labels or len(labels) < MIN_ROWS or not is_total_name(labels[-1]):
        return matrix
    last_row = to_dense(matrix.stored[-1:])[0]
    other_rows = matrix.stored[:-1]
    is_given = ~np.isnan(last_row)
    with np.errstate(all="ignore"):
        if is_sparse(other_rows):
            terms = np.where(np.isnan(other_rows.data), 0, other_rows.data)
            totals = np.bincount(other_rows.indices, terms, len(last_row))
        else:
            totals = np.nansum(other_rows, axis=0)
        if not np.allclose(totals[is_given], last_row[is_given], rtol=NAMED_TOLERANCE):
            return matrix
    note = f"Left out the last row, {quote_value(labels[-1])}, which sums the others; {KEEP_ALL_ADVICE}."
    return _drop_rows(matrix, [len(labels) - 1]).noted(note)
