"""The steps that every source goes through once it is a matrix."""

from dataclasses import replace

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.clues import names_total
from mwsdsp.reading.doubts import doubts_about_content
from mwsdsp.reading.limits import check_shape
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import positions
from mwsdsp.reading.spelling import missing_numbers
from mwsdsp.reading.table import INFINITY_ADVICE
from mwsdsp.support.phrases import left_out, quoted

# A total is often computed before its terms are rounded.
TOTAL_TOLERANCE = 1e-3


def finish(matrix: LabelledMatrix, options: ReadOptions, *, from_file: bool) -> LabelledMatrix:
    """Drop rows, mark missing cells, check the values and transpose."""
    labels = matrix.row_labels
    if dropped := positions("drop_rows", options.drop_rows, labels, len(matrix.values)):
        matrix = _without_rows(matrix, dropped, f"{left_out('row', dropped, labels)}.")
    if codes := missing_numbers(options):
        matrix = replace(matrix, values=np.where(np.isin(matrix.values, codes), np.nan, matrix.values))
    highest = np.fmax.reduce(matrix.values, axis=None)
    if highest == np.inf:
        raise InputError(f"{matrix.first_place(matrix.values == np.inf)}: the value {INFINITY_ADVICE}")
    if np.isnan(highest):
        raise InputError("every cell is missing")
    if from_file:
        matrix = _without_total(matrix)
        matrix = replace(matrix, notes=(*matrix.notes, *doubts_about_content(matrix)))
    if options.transpose:
        notes = (*matrix.notes, "Rows and columns were then swapped.")
        genes = {"rows": "columns", "columns": "rows"}.get(matrix.genes or "")
        return LabelledMatrix(
            matrix.values.T, matrix.column_labels, matrix.row_labels, matrix.source, notes, genes
        )
    return matrix


def _without_rows(matrix: LabelledMatrix, rows: list[int], note: str) -> LabelledMatrix:
    values = np.delete(matrix.values, rows, axis=0)
    check_shape(values.shape)
    gone = set(rows)
    labels = matrix.row_labels and tuple(
        name for row, name in enumerate(matrix.row_labels) if row not in gone
    )
    return replace(matrix, values=values, row_labels=labels, notes=(*matrix.notes, note))


def _without_total(matrix: LabelledMatrix) -> LabelledMatrix:
    """Leave out a last row that is both named as a total and equal to one."""
    values, labels = matrix.values, matrix.row_labels
    if not labels or len(labels) < 3 or not names_total(labels[-1]):
        return matrix
    given = ~np.isnan(values[-1])
    with np.errstate(all="ignore"):
        if not np.allclose(np.nansum(values[:-1, given], axis=0), values[-1, given], rtol=TOTAL_TOLERANCE):
            return matrix
    note = f"Left out the last row, {quoted(labels[-1])}, which sums the others."
    return _without_rows(matrix, [len(labels) - 1], note)
