"""The steps that every source goes through once it is a matrix."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout import clues
from mwsdsp.reading.layout.body import INFINITY_ADVICE
from mwsdsp.reading.layout.doubts import doubts_about_content, doubts_about_labels, with_renewed_doubts
from mwsdsp.reading.layout.margins import NAMED_TOLERANCE, summary_rows
from mwsdsp.reading.layout.tools import added_rows
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import positions
from mwsdsp.reading.text.spelling import missing_numbers
from mwsdsp.support.limits import check_entries
from mwsdsp.support.phrases import left_out, listed, quoted
from mwsdsp.support.sparse_storage import dense, entries, is_sparse

#: A sparse file of up to this many cells is looked at as closely as a table.
SMALL_CELLS = 2_000_000

KEEPING = "--keep-all keeps everything"


def finish(matrix: LabelledMatrix, options: ReadOptions, *, from_file: bool) -> LabelledMatrix:
    """Drop rows, mark missing cells, check the values, leave out what is no data, and transpose."""
    labels = matrix.row_labels
    if dropped := positions("drop_rows", options.drop_rows, labels, matrix.shape[0]):
        matrix = _without_rows(matrix, dropped).noted(f"{left_out('row', dropped, labels)}.")
    if codes := missing_numbers(options):
        matrix = matrix.changed(values=_with_missing(matrix.stored, codes))
    stored = entries(matrix.stored)
    highest = np.fmax.reduce(stored, axis=None) if stored.size else 0
    if highest == np.inf:
        raise InputError(f"{matrix.first_place(stored == np.inf)}: the value {INFINITY_ADVICE}")
    if np.isnan(highest) and stored.size == matrix.shape[0] * matrix.shape[1]:
        raise InputError("every cell is missing")
    if from_file:
        matrix = _tidied(matrix, options)
    return matrix.transposed().noted("Rows and columns were then swapped.") if options.transpose else matrix


def _with_missing(cells: Any, codes: list[float]) -> Any:
    if is_sparse(cells) and 0 not in codes:
        cells = cells.copy()
        cells.data[np.isin(cells.data, codes)] = np.nan
        return cells
    return np.where(np.isin(cells := dense(cells), codes), np.nan, cells)


def _without_rows(matrix: LabelledMatrix, rows: Collection[int]) -> LabelledMatrix:
    kept = np.delete(np.arange(matrix.shape[0]), list(rows))
    check_entries(0, (len(kept), matrix.shape[1]))
    labels = matrix.row_labels and tuple(map(matrix.row_labels.__getitem__, kept.tolist()))
    return matrix.changed(values=matrix.stored[kept], row_labels=labels)


def _tidied(matrix: LabelledMatrix, options: ReadOptions) -> LabelledMatrix:
    if not (is_large := matrix.shape[0] * matrix.shape[1] > SMALL_CELLS):
        matrix = matrix.changed(values=dense(matrix.stored))
    is_dense = not is_sparse(matrix.stored)
    # A large matrix of bare numbers would get no more than a note for the time that a close look takes.
    has_margins = is_dense and bool(matrix.row_labels or matrix.column_labels or not is_large)
    if not options.keep_all:
        matrix = _without_last_total(matrix)
    if options.tidies:
        # A total may count the rows that a tool adds, or not.
        before = _without_margins(matrix, options) if has_margins else matrix
        matrix = _without_added_rows(before, options) if before.row_labels else before
        if has_margins and matrix.shape != before.shape:
            matrix = _without_margins(matrix, options)
    if is_dense:
        matrix = matrix.noted(*doubts_about_content(matrix, may_be_list=options.is_wide))
    return matrix.noted(*doubts_about_labels(matrix))


def _without_added_rows(matrix: LabelledMatrix, options: ReadOptions) -> LabelledMatrix:
    labels, gone = matrix.row_labels or (), set[int]()
    for tool, rows in added_rows(labels, clues.whole(dense(matrix.stored[:1])), options):
        if len(gone.union(rows)) < len(labels):
            gone.update(rows)
            matrix = matrix.noted(f"{left_out('row', rows, labels)}, which {tool.name} adds; {KEEPING}.")
    return _without_rows(matrix, gone) if gone else matrix


def _without_margins(matrix: LabelledMatrix, options: ReadOptions) -> LabelledMatrix:
    """Leave out the summaries that are named as such, and point out the others.

    Arithmetic alone cannot tell a total from a part: new is the sum of old and change.
    """
    is_table = bool(matrix.row_labels or matrix.column_labels)
    has_set_columns = bool(options.keep_columns) or options.label_columns is not None
    # The corner where two summaries meet may fit only one of them, so the columns get a second turn.
    is_changed = True
    for noun in ("column", "row", "column"):
        if noun == "column" and not is_changed:
            break
        turned = matrix.transposed() if noun == "column" else matrix
        kinds, labels = summary_rows(turned.values, turned.row_labels), turned.row_labels
        gone = kinds if is_table and not (noun == "column" and has_set_columns) else {}
        if options.since(3):
            gone = {at: kind for at, kind in gone.items() if labels and _is_named_summary(labels[at])}
        if kept := {at: kind for at, kind in kinds.items() if at not in gone}:
            called = listed([(labels and labels[at]) or at + 1 for at in sorted(kept)])
            note = f"{noun.title()}s read as data, though {_what(kept)}: {called}; see --drop-{noun}s."
            turned = turned if note in turned.notes else turned.noted(note)
        if is_changed := bool(gone):
            note = f"{left_out(noun, sorted(gone), labels)}: {_what(gone)}; {KEEPING}."
            turned = _without_rows(turned, gone).noted(note)
        if kinds:
            matrix = turned.transposed() if noun == "column" else turned
            matrix = with_renewed_doubts(matrix) if noun == "column" and gone else matrix
    return matrix


def _what(kinds: Mapping[int, str]) -> str:
    return f"the {' and the '.join(dict.fromkeys(kinds[at] for at in sorted(kinds)))} of the others"


def _is_named_summary(name: str) -> bool:
    """Whether a word of the name says so, as in ``Total cases``."""
    words = [
        name,
        *(
            word
            for word in re.split(r"[\W_]+", name)
            if len(word) > 3 and not word.lower().startswith("count")
        ),
    ]
    return any(clues.names_summary(word) or clues.names_foreign_summary(word) for word in words)


def _without_last_total(matrix: LabelledMatrix) -> LabelledMatrix:
    """Leave out a last row that is both named as a total and equal to one. Version 1 does no more."""
    values, labels = matrix.stored, matrix.row_labels
    if not labels or len(labels) < 3 or not clues.names_total(labels[-1]):
        return matrix
    given = ~np.isnan(last := dense(values[-1:])[0])
    with np.errstate(all="ignore"):
        if is_sparse(others := values[:-1]):
            totals = np.bincount(others.indices, np.where(np.isnan(others.data), 0, others.data), len(last))
        else:
            totals = np.nansum(others, axis=0)
        if not np.allclose(totals[given], last[given], rtol=NAMED_TOLERANCE):
            return matrix
    note = f"Left out the last row, {quoted(labels[-1])}, which sums the others; {KEEPING}."
    return _without_rows(matrix, [len(labels) - 1]).noted(note)
