"""Turning a two-dimensional array of anything into numbers and labels."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.limits import check_shape
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.selection import positions
from mwsdsp.support.phrases import counted, left_out, place, quoted

Labels = tuple[str, ...] | None


def read_array(
    cells: Any,
    options: ReadOptions,
    row_labels: Iterable[object] | None = None,
    column_labels: Iterable[object] | None = None,
) -> LabelledMatrix:
    """Read a dense, masked or sparse array. A plain float64 one is not copied unless a part is left out."""
    check_shape(cells.shape)
    cells = _dense(cells)
    rows = _labels(row_labels, cells.shape[0], "row")
    columns = _labels(column_labels, cells.shape[1], "column")
    top, left = options.header_rows or 0, options.label_columns or 0
    if top:
        columns = _labels(cells[0], cells.shape[1], "column")
    if left:
        rows = _labels(cells[:, 0], cells.shape[0], "row")
    rows = rows and rows[top:]
    dropped = {*positions("drop_columns", options.drop_columns, columns, cells.shape[1])}
    kept = [column for column in range(left, cells.shape[1]) if column not in dropped]
    check_shape((max(0, cells.shape[0] - top), len(kept)))
    notes = []
    if gone := sorted(dropped.union(range(1, left))):
        notes.append(f"{left_out('column', gone, columns)}.")
    if top or len(kept) < cells.shape[1]:
        cells = cells[top:, kept]
        columns = columns and tuple(columns[column] for column in kept)
    return LabelledMatrix(_numbers(cells, rows, columns, options), rows, columns, notes=tuple(notes))


def _dense(cells: Any) -> np.ndarray:
    if hasattr(cells, "toarray"):
        if hasattr(cells, "check_format"):
            # SciPy writes out of bounds if an index is wrong. The check may alter its matrix.
            cells = cells.copy()
            try:
                cells.check_format(full_check=True)
            except ValueError as error:
                raise InputError(f"the sparse matrix is damaged: {error}") from error
        return np.asarray((cells.astype(np.float64) if cells.dtype.kind in "biuf" else cells).toarray())
    if type(cells) is not np.ndarray and np.ma.is_masked(cells):
        return np.asarray(cells.astype(np.float64 if cells.dtype.kind in "biuf" else object).filled(np.nan))
    return np.asarray(cells)


def _labels(labels: Iterable[object] | None, count: int, noun: str) -> Labels:
    if labels is None:
        return None
    texts = tuple(map(_label, labels))
    if len(texts) != count:
        raise InputError(f"there are {counted(len(texts), f'{noun} label')} for {counted(count, noun)}")
    return texts


def _label(value: object) -> str:
    if isinstance(value, tuple):
        return " / ".join(map(_label, value))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _numbers(cells: np.ndarray, rows: Labels, columns: Labels, options: ReadOptions) -> np.ndarray:
    if cells.dtype.kind in "biuf":
        with np.errstate(over="ignore"):
            return cells.astype(np.float64, copy=False)
    if cells.dtype.kind not in "OUSc":
        raise InputError(f"the cells are of type {cells.dtype}, not real numbers")
    values = np.empty(cells.shape)
    for row, line in enumerate(cells):
        numbers = [_number(cell, options.na_values) for cell in line.tolist()]
        if None in numbers:
            column = numbers.index(None)
            advice = "; na_values, drop_columns, label_columns or header_rows can set text aside"
            raise InputError(
                f"{place(row, column, rows, columns)}: {quoted(line.item(column))} is not a real number"
                + advice * isinstance(line[column], str)
            )
        values[row] = numbers
    return values


def _number(cell: object, na_values: Sequence[str]) -> float | None:
    if cell is None or (isinstance(cell, str) and cell in na_values):
        return math.nan
    if not isinstance(cell, Real | Decimal | np.bool_):
        return None
    try:
        return float(cell)
    except (OverflowError, ValueError):
        return None
