"""Files that libraries read as tables with typed columns: Parquet, Feather and ARFF."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import as_label
from mwsdsp.reading.layout.columns import Columns
from mwsdsp.reading.layout.table import read_table
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import parsing
from mwsdsp.reading.text.decoding import decoded_lines
from mwsdsp.reading.text.delimited import Row
from mwsdsp.support.extras import require
from mwsdsp.support.limits import check_shape

#: The cells that are turned into text at a time.
SLAB_CELLS = 20_000


def cell_text(cell: object) -> str:
    """A cell as a text file would have it, with no digit lost."""
    if isinstance(cell, float | bool | np.floating | np.bool_):
        return repr(float(cell)).removesuffix(".0")
    return cell.decode(errors="replace") if isinstance(cell, bytes) else "" if cell is None else str(cell)


def _texts(frame: Any) -> list[list[str]]:
    cells = np.where(frame.isna().to_numpy(), "", frame.astype(object).to_numpy())
    return [list(map(cell_text, row)) for row in cells.tolist()]


def frame_rows(frame: Any) -> Iterator[Row]:
    """A DataFrame's names and cells, as the lines of a text file would have them."""
    yield 1, [" / ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    step = max(20, SLAB_CELLS // frame.shape[1])
    for first in range(0, len(frame), step):
        yield from enumerate(_texts(frame.iloc[first : first + step]), first + 2)


def _read_typed(frame: Any, options: ReadOptions) -> LabelledMatrix:
    """Sort the columns as those of a text table are, and take the numbers as they are."""
    import pandas

    check_shape(frame.shape)
    # With one column of values it may be a long table, whose levels are its rows and its columns.
    if frame.index.nlevels > 1 and frame.shape[1] > 1 and options.is_wide and options.since(3):
        name = " / ".join(str(each or "") for each in frame.index.names)
        frame = frame.set_axis(pandas.Index(map(as_label, frame.index), name=name))
    if frame.index.name or not frame.index.equals(pandas.RangeIndex(len(frame))):
        is_single = frame.index.nlevels == 1 and frame.index.dtype.kind in "iuf" and options.is_wide
        names = [""] if is_single else [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)

    def whole(columns: Columns) -> tuple[Floats, list[str]] | None:
        cells = frame.iloc[:, columns.data]
        if options.header_rows is not None or any(kind.kind not in "biuf" for kind in cells.dtypes):
            return None
        labels = [] if columns.labels is None else _texts(frame.iloc[:, [columns.labels]])
        return cells.astype(np.float64).to_numpy(), [name for (name,) in labels]

    layout = replace(options, header_rows=1 if options.header_rows is None else options.header_rows)
    return read_table(frame_rows(frame), layout, sheet=True, whole=whole)


def parquet_frame(stream: IO[bytes]) -> Any:
    """The DataFrame in a Parquet file."""
    parquet = require("pyarrow.parquet", "arrow", "reading Parquet")
    with parsing("Parquet file"), parquet.ParquetFile(stream) as file:
        check_shape((file.metadata.num_rows, file.metadata.num_columns))
        return file.read(use_threads=False).to_pandas()


def read_parquet(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read a Parquet file."""
    return _read_typed(parquet_frame(stream), options)


def read_feather(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read a Feather or Arrow file."""
    feather = require("pyarrow.feather", "arrow", "reading Feather")
    with parsing("Feather file"):
        frame = feather.read_feather(stream, use_threads=False)
    return _read_typed(frame, options)


def read_arff(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read the numeric attributes of a dense ARFF file, and the nominal ones whose values are 0 and 1."""
    import pandas
    from scipy.io import arff

    notes: list[str] = []
    text = "".join(line for _, line in decoded_lines(stream, options, notes))
    try:
        with parsing("ARFF file"):
            records, attributes = arff.loadarff(io.StringIO(text))
    except InputError as error:
        raise InputError(
            f"{error}; if it is sparse or has strings, save it as CSV with Weka's CSVSaver"
        ) from error
    frame, codes = pandas.DataFrame(records), []
    for name in attributes.names():
        kind, levels = attributes[name]
        if kind == "nominal" and set(levels) <= {"0", "1"}:
            frame[name] = pandas.to_numeric(frame[name].str.decode("utf-8"), errors="coerce")
        elif kind != "numeric":
            codes.append(name)
    if options.is_wide and not (options.keep_columns or options.keep_all) and options.label_columns is None:
        options = replace(options, drop_columns=(*options.drop_columns, *codes))
    return _read_typed(frame, options).noted(first=[*notes, "Read an ARFF file."])
