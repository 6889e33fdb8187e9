"""Turning a two-dimensional array of anything into numbers and labels."""

import math
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from mwsdsp.errors import CellTypeError, InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.options import FEATURE_FIELDS, LIST_FIELDS, ReadOptions
from mwsdsp.reading.selection import positions
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import counted, left_out, place, quoted
from mwsdsp.support.sparse_storage import is_sparse

Labels = tuple[str, ...] | None


def read_array(
    cells: Any,
    options: ReadOptions,
    row_labels: Iterable[object] | None = None,
    column_labels: Iterable[object] | None = None,
) -> LabelledMatrix:
    """Read an array. A sparse one stays so, and one of float64 is not copied unless a part is left out."""
    options.refuse(LIST_FIELDS, "a source that is a matrix already")
    options.refuse(FEATURE_FIELDS, "a source that does not describe its features")
    cells = checked_cells(cells)
    if not is_sparse(cells) or cells.dtype != np.float64 or options.header_rows or options.label_columns:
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
    is_kept = np.arange(cells.shape[1]) >= left
    if options.keep_columns:
        wanted = positions("keep_columns", options.keep_columns, columns, cells.shape[1])
        is_kept &= np.isin(np.arange(cells.shape[1]), wanted)
    is_kept[positions("drop_columns", options.drop_columns, columns, cells.shape[1])] = False
    kept = np.flatnonzero(is_kept)
    check_entries(0, (max(0, cells.shape[0] - top), len(kept)))
    notes = []
    if gone := np.flatnonzero(~is_kept).tolist()[min(left, 1) :]:
        notes.append(f"{left_out('column', gone, columns)}.")
    if top or len(kept) < cells.shape[1]:
        cells = cells[top:, kept]
        columns = columns and tuple(columns[column] for column in kept)
    values = cells if is_sparse(cells) else _numbers(cells, rows, columns, options)
    return LabelledMatrix(values, rows, columns, notes=tuple(notes))


def checked_cells(cells: Any) -> Any:
    """A sparse matrix as our own copy in the CSR format, of float64 if it is real. Others as they are."""
    if not is_sparse(cells):
        return cells
    from scipy.sparse import csr_array

    check_entries(0, cells.shape)
    if hasattr(cells, "check_format"):
        # SciPy writes out of bounds if an index is wrong. The check may alter its matrix.
        cells = cells.copy()
        try:
            cells.check_format(full_check=True)
        except ValueError as error:
            raise InputError(f"the sparse matrix is damaged: {error}") from error
    cells = csr_array(cells.astype(np.float64, copy=False) if cells.dtype.kind in "biuf" else cells)
    cells.sum_duplicates()
    return cells


def _dense(cells: Any) -> np.ndarray:
    if hasattr(cells, "toarray"):
        return np.asarray(cells.toarray())
    if type(cells) is not np.ndarray and np.ma.is_masked(cells):
        return np.asarray(cells.astype(np.float64 if cells.dtype.kind in "biuf" else object).filled(np.nan))
    return np.asarray(cells)


def _labels(labels: Iterable[object] | None, count: int, noun: str) -> Labels:
    if labels is None:
        return None
    texts = tuple(map(as_label, labels))
    if len(texts) != count:
        raise InputError(f"there are {counted(len(texts), f'{noun} label')} for {counted(count, noun)}")
    return texts


def as_label(value: object) -> str:
    """A label of any type as text."""
    if isinstance(value, tuple):
        return " / ".join(map(as_label, value))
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
            fault = f"{place(row, column, rows, columns)}: {quoted(line.item(column))} is not a real number"
            if isinstance(line[column], str):
                raise InputError(
                    f"{fault}; na_values, drop_columns, label_columns or header_rows can set text aside"
                )
            raise (CellTypeError if cells.dtype.kind == "O" else InputError)(fault)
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
