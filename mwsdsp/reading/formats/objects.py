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
from mwsdsp.reading.formats.frames import cell_text, frame_rows
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.layout.doubts import doubts_about_columns
from mwsdsp.reading.layout.table import read_table
from mwsdsp.reading.options import TEXT_FIELDS, ReadOptions
from mwsdsp.reading.text.delimited import Row
from mwsdsp.support.limits import check_shape
from mwsdsp.support.phrases import counted
from mwsdsp.support.sparse_storage import is_sparse


def read_object(source: Any, options: ReadOptions) -> LabelledMatrix:
    """Read an object without changing it."""
    options.refuse(TEXT_FIELDS, "an object in memory")
    if _is_a(source, "anndata", "AnnData") or _is_a(source, "anndata", "Raw"):
        return read_anndata(source, options)
    if _is_a(source, "mudata", "MuData"):
        raise InputError(
            f"a MuData holds several matrices; pass one, as in data[{next(iter(source.mod), 'rna')!r}]"
        )
    options.refuse(["sheet"], f"a {type(source).__name__}")
    if isinstance(source, LabelledMatrix):
        cells = source.stored if is_sparse(source.stored) else np.asanyarray(source.stored)
        matrix = read_array(cells, options, source.row_labels, source.column_labels)
        return matrix.changed(source=source.source, genes=source.genes).noted(first=source.notes)
    if not options.is_wide and (rows := _records(source, options)):
        return read_table(rows, replace(options, header_rows=options.header_rows or 0))
    if _is_a(source, "pandas", "DataFrame"):
        return _read_frame(source, options)
    if isinstance(source, Sequence) and not isinstance(source, bytes | bytearray):
        return read_array(_from_rows(source), options)
    if not hasattr(source, "shape"):
        raise InputError(
            f"cannot read a {type(source).__name__}; "
            "give a path, an array, a list of rows, a DataFrame, a sparse matrix or an AnnData"
        )
    return read_array(source, options)


def _records(source: Any, options: ReadOptions) -> Iterator[Row] | None:
    """A DataFrame, an array or a list as the lines of a long table or of item lists."""
    if _is_a(source, "pandas", "DataFrame"):
        rows = frame_rows(source)
        is_by_name = not all(field.isdecimal() for field in options.long)
        return rows if is_by_name else islice(rows, 1, None)
    if isinstance(source, list | tuple | np.ndarray):
        if any(isinstance(row, str | bytes) or not isinstance(row, Iterable) for row in source):
            raise InputError("each record must be a list of its cells")
        return enumerate(([*map(cell_text, row)] for row in source), 1)
    return None


def _is_a(source: object, module: str, name: str) -> bool:
    """``isinstance`` without an import: if a package is not loaded, none of its objects exists."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def _from_rows(rows: Sequence[Any]) -> np.ndarray:
    lengths = [
        len(row) if isinstance(row, Sized) and getattr(row, "ndim", None) != 0 else None for row in rows
    ]
    if not lengths or lengths[0] is None:
        check_shape((len(rows),) if lengths else (0, 0))
    for number, length in enumerate(lengths, start=1):
        if length != lengths[0]:
            found = "is no list" if length is None else f"has {counted(length, 'cell')}"
            raise InputError(f"row {number} {found} but row 1 has {counted(lengths[0] or 0, 'cell')}")
    check_shape((len(rows), lengths[0] or 0))
    try:
        cells = np.array(rows)
        # One text would make text of every number.
        return cells if cells.dtype.kind in "biuf" else np.array(rows, dtype=object)
    except ValueError as error:
        raise InputError("a matrix has 2 dimensions, but some of these cells are lists themselves") from error


def _read_frame(frame: Any, options: ReadOptions) -> LabelledMatrix:
    import pandas as pd

    check_shape(frame.shape)
    types = set(frame.dtypes)
    if types == {np.dtype(np.float64)}:
        cells = frame.to_numpy()
    elif all(dtype.kind in "biuf" for dtype in types):
        cells = frame.astype(np.float64).to_numpy()
    else:
        cells = np.where(frame.isna().to_numpy(), None, frame.to_numpy(dtype=object))  # type: ignore[call-overload]
    rows, columns = (None if axis.equals(pd.RangeIndex(len(axis))) else axis for axis in frame.axes)
    matrix = read_array(cells, options, rows, columns)
    if matrix.column_labels is None:
        return matrix
    after_index = range(1, 1 + matrix.values.shape[1])
    doubts = doubts_about_columns(matrix.values, matrix.column_labels, after_index)
    return matrix.noted(*doubts)
