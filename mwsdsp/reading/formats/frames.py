"""Files that libraries read as tables with typed columns: Parquet, Feather and ARFF."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import REAL_KINDS, format_label
from mwsdsp.reading.layout.columns import Columns
from mwsdsp.reading.layout.table import read_table
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import translate_errors
from mwsdsp.reading.text.cells import Row
from mwsdsp.reading.text.decoding import decode_lines
from mwsdsp.support.extras import require
from mwsdsp.support.limits import check_shape

#: About this many cells, but at least this many rows, are turned into text at a time.
SLAB_CELLS = 20_000
MIN_SLAB_ROWS = 20


def format_cell(cell: object) -> str:
    """Return a cell as a text file would have it, with no digit lost."""
    if isinstance(cell, float | bool | np.floating | np.bool_):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    if cell is None:
        return ""
    return str(cell)


def _format_cells(frame: Any) -> list[list[str]]:
    """Return the cells of a DataFrame as text, with a blank for each missing one."""
    cells = np.where(frame.isna().to_numpy(), "", frame.astype(object).to_numpy())
    return [list(map(format_cell, row)) for row in cells.tolist()]


def _format_heading(name: object) -> str:
    """Return the name of a column as text, with its levels joined if it has several."""
    if isinstance(name, tuple):
        return " / ".join(map(str, name))
    return str(name)


def iterate_frame_rows(frame: Any) -> Iterator[Row]:
    """Yield a DataFrame's headings as line 1 and its rows from line 2 on, as a text file would have them."""
    yield 1, [_format_heading(name) for name in frame.columns]
    slab_rows = max(MIN_SLAB_ROWS, SLAB_CELLS // frame.shape[1])
    for first_row in range(0, len(frame), slab_rows):
        slab = frame.iloc[first_row : first_row + slab_rows]
        yield from enumerate(_format_cells(slab), start=first_row + 2)


def _move_index_to_columns(frame: Any, options: ReadOptions) -> Any:
    """Return the DataFrame with its index as its first columns, unless that only numbers the rows."""
    import pandas

    # With one column of values it may be a long table, whose levels are its rows and its columns.
    if frame.index.nlevels > 1 and frame.shape[1] > 1 and options.is_wide and options.since(3):
        joined_name = " / ".join(str(name or "") for name in frame.index.names)
        frame = frame.set_axis(pandas.Index(map(format_label, frame.index), name=joined_name))
    if not frame.index.name and frame.index.equals(pandas.RangeIndex(len(frame))):
        return frame
    if frame.index.nlevels == 1 and frame.index.dtype.kind in "iuf" and options.is_wide:
        names = [""]  # A blank corner tells that these numbers are labels.
    else:
        names = [name or "" for name in frame.index.names]
    return frame.reset_index(names=names, allow_duplicates=True)


def _read_typed_frame(frame: Any, options: ReadOptions) -> LabelledMatrix:
    """Classify the columns as those of a text table are, but take the numbers as they are stored."""
    check_shape(frame.shape)
    frame = _move_index_to_columns(frame, options)

    def load_body(columns: Columns) -> tuple[Floats, list[str]] | None:
        cells = frame.iloc[:, columns.data]
        if options.header_rows is not None or any(dtype.kind not in REAL_KINDS for dtype in cells.dtypes):
            return None
        labels = []
        if columns.labels is not None:
            labels = [label for (label,) in _format_cells(frame.iloc[:, [columns.labels]])]
        return cells.astype(np.float64).to_numpy(), labels

    table_options = options
    if options.header_rows is None:
        table_options = replace(options, header_rows=1)
    return read_table(iterate_frame_rows(frame), table_options, is_sheet=True, load_body=load_body)


def load_parquet_frame(stream: IO[bytes]) -> Any:
    """Return the DataFrame in a Parquet file."""
    parquet = require("pyarrow.parquet", "arrow", "reading Parquet")
    with translate_errors("Parquet file"), parquet.ParquetFile(stream) as file:
        check_shape((file.metadata.num_rows, file.metadata.num_columns))
        return file.read(use_threads=False).to_pandas()


def read_parquet(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read a Parquet file."""
    return _read_typed_frame(load_parquet_frame(stream), options)


def read_feather(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read a Feather or Arrow file."""
    feather = require("pyarrow.feather", "arrow", "reading Feather")
    with translate_errors("Feather file"):
        frame = feather.read_feather(stream, use_threads=False)
    return _read_typed_frame(frame, options)


def read_arff(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the numeric attributes of a dense ARFF file, and the nominal ones whose values are 0 and 1."""
    import pandas
    from scipy.io import arff

    notes: list[str] = []
    text = "".join(line for _, line in decode_lines(stream, options, notes))
    try:
        with translate_errors("ARFF file"):
            records, attributes = arff.loadarff(io.StringIO(text))
    except InputError as error:
        raise InputError(
            f"{error}; if it is sparse or has strings, save it as CSV with Weka's CSVSaver"
        ) from error
    frame = pandas.DataFrame(records)
    non_numeric = []
    for name in attributes.names():
        kind, levels = attributes[name]
        if kind == "nominal" and set(levels) <= {"0", "1"}:
            frame[name] = pandas.to_numeric(frame[name].str.decode("utf-8"), errors="coerce")
        elif kind != "numeric":
            non_numeric.append(name)
    user_chose_columns = options.keep_columns or options.keep_all or options.label_columns is not None
    if options.is_wide and not user_chose_columns:
        options = replace(options, drop_columns=(*options.drop_columns, *non_numeric))
    return _read_typed_frame(frame, options).noted(first=[*notes, "Read an ARFF file."])
