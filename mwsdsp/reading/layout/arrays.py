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
from mwsdsp.reading.selection import find_positions
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import describe_cell, describe_left_out, format_count, quote_value
from mwsdsp.support.sparse_storage import is_sparse

Labels = tuple[str, ...] | None

#: NumPy's codes for the types of real numbers: boolean, signed integer, unsigned integer and float.
REAL_KINDS = "biuf"

#: NumPy's codes for the types that are converted cell by cell: object, text, bytes and complex.
MIXED_KINDS = "OUSc"


def read_array(
    cells: Any,
    options: ReadOptions,
    row_labels: Iterable[object] | None = None,
    column_labels: Iterable[object] | None = None,
) -> LabelledMatrix:
    """Read an array. A sparse one stays so, and one of float64 is not copied unless a part is left out."""
    options.refuse(LIST_FIELDS, "a source that is a matrix already")
    options.refuse(FEATURE_FIELDS, "a source that does not describe its features")
    header_rows = options.header_rows or 0
    label_columns = options.label_columns or 0
    cells = to_checked_csr(cells)
    stays_sparse = is_sparse(cells) and cells.dtype == np.float64 and not (header_rows or label_columns)
    if not stays_sparse:
        check_shape(cells.shape)
        cells = _to_dense(cells)

    row_count, column_count = cells.shape
    row_names = _check_labels(row_labels, row_count, "row")
    column_names = _check_labels(column_labels, column_count, "column")
    if header_rows:
        column_names = _check_labels(cells[0], column_count, "column")
    if label_columns:
        row_names = _check_labels(cells[:, 0], row_count, "row")
    if row_names:
        row_names = row_names[header_rows:]

    is_kept = _select_columns(column_names, column_count, options)
    kept = np.flatnonzero(is_kept)
    check_entries(0, (max(0, row_count - header_rows), len(kept)))
    dropped = np.flatnonzero(~is_kept).tolist()
    if label_columns:
        del dropped[0]  # That column gave the row labels.
    notes = []
    if dropped:
        notes.append(f"{describe_left_out('column', dropped, column_names)}.")
    if header_rows or len(kept) < column_count:
        cells = cells[header_rows:, kept]
        if column_names:
            column_names = tuple(column_names[column] for column in kept)
    if not is_sparse(cells):
        cells = _to_floats(cells, row_names, column_names, options)
    return LabelledMatrix(cells, row_names, column_names, notes=tuple(notes))


def _select_columns(names: Labels, count: int, options: ReadOptions) -> np.ndarray:
    """Return a mask of the columns that the options keep as data."""
    columns = np.arange(count)
    is_kept = columns >= (options.label_columns or 0)
    if options.keep_columns:
        is_kept &= np.isin(columns, find_positions("keep_columns", options.keep_columns, names, count))
    is_kept[find_positions("drop_columns", options.drop_columns, names, count)] = False
    return is_kept


def to_checked_csr(cells: Any) -> Any:
    """Return a checked CSR copy of a sparse matrix, of float64 if it is real. Return others as they are."""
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
    if cells.dtype.kind in REAL_KINDS:
        cells = cells.astype(np.float64, copy=False)
    cells = csr_array(cells)
    cells.sum_duplicates()
    return cells


def _to_dense(cells: Any) -> np.ndarray:
    """Return the cells as a plain array, with NaN for each masked one."""
    if hasattr(cells, "toarray"):
        return np.asarray(cells.toarray())
    # The test of the type spares a plain array the import of numpy.ma.
    if type(cells) is not np.ndarray and np.ma.is_masked(cells):
        dtype = np.float64 if cells.dtype.kind in REAL_KINDS else object
        return np.asarray(cells.astype(dtype).filled(np.nan))
    return np.asarray(cells)


def _check_labels(labels: Iterable[object] | None, count: int, noun: str) -> Labels:
    """Return the labels as text, or raise `InputError` unless there are ``count`` of them."""
    if labels is None:
        return None
    texts = tuple(map(format_label, labels))
    if len(texts) != count:
        raise InputError(
            f"there are {format_count(len(texts), f'{noun} label')} for {format_count(count, noun)}"
        )
    return texts


def format_label(value: object) -> str:
    """Return a label of any type as text."""
    if isinstance(value, tuple):
        return " / ".join(map(format_label, value))
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value)


def _to_floats(
    cells: np.ndarray, row_labels: Labels, column_labels: Labels, options: ReadOptions
) -> np.ndarray:
    """Return the cells as float64, or raise `InputError` at the first that is no real number."""
    if cells.dtype.kind in REAL_KINDS:
        with np.errstate(over="ignore"):
            return cells.astype(np.float64, copy=False)
    if cells.dtype.kind not in MIXED_KINDS:
        raise InputError(f"the cells are of type {cells.dtype}, not real numbers")
    values = np.empty(cells.shape)
    for row, row_cells in enumerate(cells):
        numbers = [_to_float(cell, options.na_values) for cell in row_cells.tolist()]
        if None in numbers:
            column = numbers.index(None)
            location = describe_cell(row, column, row_labels, column_labels)
            message = f"{location}: {quote_value(row_cells.item(column))} is not a real number"
            if isinstance(row_cells[column], str):
                raise InputError(
                    f"{message}; na_values, drop_columns, label_columns or header_rows can set text aside"
                )
            if cells.dtype.kind == "O":
                raise CellTypeError(message)
            raise InputError(message)
        values[row] = numbers
    return values


def _to_float(cell: object, na_values: Sequence[str]) -> float | None:
    """Return the number in a cell, NaN if the cell is missing, or None if it is no real number."""
    if cell is None or (isinstance(cell, str) and cell in na_values):
        return math.nan
    if not isinstance(cell, Real | Decimal | np.bool_):
        return None
    try:
        return float(cell)
    except (OverflowError, ValueError):
        return None
