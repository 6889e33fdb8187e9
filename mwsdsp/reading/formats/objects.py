"""Python objects: arrays, nested lists, DataFrames, sparse matrices and AnnData."""

import sys
from collections.abc import Iterable, Iterator, Sequence, Sized
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.annotated import read_anndata
from mwsdsp.reading.formats.frames import format_cell, iterate_frame_rows
from mwsdsp.reading.layout.arrays import REAL_KINDS, read_array
from mwsdsp.reading.layout.data_warnings import warn_about_columns
from mwsdsp.reading.layout.table import read_table
from mwsdsp.reading.options import TEXT_FIELDS, ReadOptions
from mwsdsp.reading.text.cells import Row
from mwsdsp.support.limits import check_shape
from mwsdsp.support.phrases import format_count
from mwsdsp.support.sparse_storage import is_sparse


def read_object(source: Any, options: ReadOptions) -> LabelledMatrix:
    """Read an object without changing it."""
    options.refuse(TEXT_FIELDS, "an object in memory")
    if _is_instance(source, "anndata", "AnnData") or _is_instance(source, "anndata", "Raw"):
        return read_anndata(source, options)
    if _is_instance(source, "mudata", "MuData"):
        modality = next(iter(source.mod), "rna")
        raise InputError(f"a MuData holds several matrices; pass one, as in data[{modality!r}]")
    options.refuse(["sheet"], f"a {type(source).__name__}")
    if isinstance(source, LabelledMatrix):
        return _read_labelled_matrix(source, options)
    if not options.is_wide:
        records = _iterate_records(source, options)
        if records is not None:
            return read_table(records, replace(options, header_rows=options.header_rows or 0))
    if _is_instance(source, "pandas", "DataFrame"):
        return _read_frame(source, options)
    if isinstance(source, Sequence) and not isinstance(source, bytes | bytearray):
        return read_array(_stack_rows(source), options)
    if not hasattr(source, "shape"):
        raise InputError(
            f"cannot read a {type(source).__name__}; "
            "give a path, an array, a list of rows, a DataFrame, a sparse matrix or an AnnData"
        )
    return read_array(source, options)


def _is_instance(source: object, module: str, class_name: str) -> bool:
    """Test a type without importing it. If a package is not loaded, none of its objects exists."""
    return isinstance(source, getattr(sys.modules.get(module), class_name, ()))


def _read_labelled_matrix(source: LabelledMatrix, options: ReadOptions) -> LabelledMatrix:
    """Check a matrix that the user may have built, and apply the options to it."""
    cells = source.stored
    if not is_sparse(cells):
        cells = np.asanyarray(cells)
    matrix = read_array(cells, options, source.row_labels, source.column_labels)
    return matrix.changed(source=source.source, genes=source.genes).noted(first=source.notes)


def _iterate_records(source: Any, options: ReadOptions) -> Iterator[Row] | None:
    """Return a DataFrame, an array or a list as the lines of a long table or of item lists, and else None."""
    if _is_instance(source, "pandas", "DataFrame"):
        rows = iterate_frame_rows(source)
        needs_headings = not all(field.isdecimal() for field in options.long)
        if needs_headings:
            return rows
        return islice(rows, 1, None)
    if isinstance(source, list | tuple | np.ndarray):
        if any(isinstance(row, str | bytes) or not isinstance(row, Iterable) for row in source):
            raise InputError("each record must be a list of its cells")
        records = (list(map(format_cell, row)) for row in source)
        return enumerate(records, start=1)
    return None


def _count_cells(row: object) -> int | None:
    """Return the length of a row, or None if it is a single value."""
    if isinstance(row, Sized) and getattr(row, "ndim", None) != 0:
        return len(row)
    return None


def _stack_rows(rows: Sequence[Any]) -> np.ndarray:
    """Turn a list of rows into an array, or raise `InputError` if they do not form a matrix."""
    lengths = [_count_cells(row) for row in rows]
    # For an empty list and for a flat one, check_shape raises the error.
    if not lengths:
        check_shape((0, 0))
    if lengths[0] is None:
        check_shape((len(rows),))
    width = lengths[0] or 0
    for number, length in enumerate(lengths, start=1):
        if length is None:
            raise InputError(f"row {number} is no list but row 1 has {format_count(width, 'cell')}")
        if length != width:
            raise InputError(
                f"row {number} has {format_count(length, 'cell')} but row 1 has {format_count(width, 'cell')}"
            )
    check_shape((len(rows), width))
    try:
        cells = np.array(rows)
        if cells.dtype.kind in REAL_KINDS:
            return cells
        # Without this type, one text would make text of every number.
        return np.array(rows, dtype=object)
    except ValueError as error:
        raise InputError("a matrix has 2 dimensions, but some of these cells are lists themselves") from error


def _get_axis_labels(axis: Any) -> Any:
    """Return the index or the columns of a DataFrame, or None if they only count from 0."""
    import pandas as pd

    if axis.equals(pd.RangeIndex(len(axis))):
        return None
    return axis


def _read_frame(frame: Any, options: ReadOptions) -> LabelledMatrix:
    """Read a DataFrame, whose index and columns are the labels."""
    check_shape(frame.shape)
    dtypes = set(frame.dtypes)
    if dtypes == {np.dtype(np.float64)}:
        cells = frame.to_numpy()
    elif all(dtype.kind in REAL_KINDS for dtype in dtypes):
        cells = frame.astype(np.float64).to_numpy()
    else:
        cells = np.where(frame.isna().to_numpy(), None, frame.to_numpy(dtype=object))  # type: ignore[call-overload]
    matrix = read_array(cells, options, _get_axis_labels(frame.index), _get_axis_labels(frame.columns))
    if matrix.column_labels is None:
        return matrix
    # The index counts as column 0, so no column of the matrix is suspected of holding the row labels.
    source_columns = range(1, 1 + matrix.values.shape[1])
    return matrix.noted(*warn_about_columns(matrix.values, matrix.column_labels, source_columns))
