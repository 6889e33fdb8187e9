"""Text files: plain tables, and the GCT, GEO and KONECT formats that wrap one."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import IO

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.numeric_text import read_numeric_text
from mwsdsp.reading.layout.table import read_table
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.decoding import Line, decode_lines
from mwsdsp.reading.text.delimited import split_rows
from mwsdsp.support.limits import check_shape

#: These match the first line of each format.
GCT_START = re.compile(r'"?#1\.(?P<minor_version>[23])"?[\s,;]*$')
GEO_START = re.compile(r'"?(\^(DATABASE|DATASET|SERIES|SAMPLE|PLATFORM) *=|!(series|dataset|sample)_)', re.I)
KONECT_START = re.compile(r"% *(?P<graph>bip|asym|sym)\s+(?P<weights>\w+)\s*$")

#: This matches the lines before and after a table of a GEO record.
GEO_MARKER = re.compile(r'"?!(?P<table>\w+)_table_(begin|end)', re.I)


def read_text(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read a text file, whose first line tells its format."""
    if _allows_fast_reader(options):
        matrix = read_numeric_text(stream)
        if matrix is not None:
            return matrix
    notes: list[str] = []
    lines = islice(decode_lines(stream, options, notes), options.skip_rows, None)
    return _read_lines(lines, options).noted(first=notes)


def _allows_fast_reader(options: ReadOptions) -> bool:
    """Return whether no option is set that would change how a file of bare numbers is parsed."""
    return options == ReadOptions(
        transpose=options.transpose, keep_all=options.keep_all, reader_version=options.reader_version
    )


def _read_lines(lines: Iterator[Line], options: ReadOptions) -> LabelledMatrix:
    """Read the lines in the format that the first filled one shows."""
    filled_lines = ((number, text) for number, text in lines if text.strip())
    first_line = next(filled_lines, (1, ""))
    _, first_text = first_line
    if options.is_wide:
        gct_start = GCT_START.match(first_text)
        if gct_start:
            return _read_gct(lines, gct_start["minor_version"], options)
        if GEO_START.match(first_text):
            return _read_geo(chain([first_line], lines), options)
        konect_start = KONECT_START.match(first_text)
        if konect_start and options.since(4) and not options.keep_all:
            return _read_konect(lines, konect_start["graph"], konect_start["weights"], options)
    return read_table(split_rows(chain([first_line], lines), options), options)


def _apply_default_layout(options: ReadOptions, header_rows: int, label_columns: int) -> ReadOptions:
    """Return the options with a format's layout, where the user gave none."""
    if options.header_rows is None:
        options = replace(options, header_rows=header_rows)
    if options.label_columns is None:
        options = replace(options, label_columns=label_columns)
    return options


def _read_konect(lines: Iterator[Line], graph: str, weights: str, options: ReadOptions) -> LabelledMatrix:
    """Read an edge list. Each line has the two ends of an edge, and then perhaps its weight and its time."""
    rows = ((number, text.split()) for number, text in lines if text.strip() and not text.startswith("%"))
    head = list(islice(rows, 1))
    fields: tuple[str, ...] = ("1", "2")
    if weights != "unweighted" and any(len(cells) > 2 for _, cells in head):
        fields = ("1", "2", "3")
    notes = [f"This is a KONECT edge list, read as with --long {','.join(fields)}."]
    if graph == "sym":
        notes.append("Its graph is undirected, and each edge is read only in the direction that is listed.")
    matrix = read_table(chain(head, rows), replace(options, long=fields, header_rows=0))
    return matrix.noted(first=notes)


def _read_gct(lines: Iterator[Line], minor_version: str, options: ReadOptions) -> LabelledMatrix:
    """Read a GCT file from its second line on, which declares the sizes of the table."""
    number, text = next(lines, (2, ""))
    sizes = [int(size) for size in re.findall(r"\d{1,18}", text)]
    size_count = 2 if minor_version == "2" else 4
    if len(sizes) != size_count:
        raise InputError(f"line {number} of a GCT 1.{minor_version} file must hold {size_count} sizes")
    if minor_version == "2":  # This version has one description for each row, and none for a column.
        row_count, column_count = sizes
        row_fields = 1
        column_fields = 0
    else:
        row_count, column_count, row_fields, column_fields = sizes
    check_shape((row_count, column_count))
    table_options = _apply_default_layout(
        options, header_rows=1 + column_fields, label_columns=1 + row_fields
    )
    matrix = read_table(split_rows(lines, options), table_options)

    rows_read, columns_read = matrix.shape
    has_declared_layout = options.header_rows is None and options.label_columns is None
    keeps_all_columns = not (options.drop_columns or options.keep_columns)
    differs = rows_read != row_count or (keeps_all_columns and columns_read != column_count)
    if has_declared_layout and differs:
        raise InputError(
            f"line {number} declares {row_count} x {column_count} but the table is "
            f"{rows_read} x {columns_read}; if it is complete, correct the line or give --skip-rows {number}"
        )
    return matrix


def _read_geo(lines: Iterator[Line], options: ReadOptions) -> LabelledMatrix:
    """Read the table of a GEO series matrix or SOFT file, whose samples are named GSM and a number."""
    rows = split_rows(_extract_geo_table(lines), options)
    head = list(islice(rows, 2))
    if len(head) < 2:
        raise InputError("this GEO record has no table of values; look among its supplementary files")
    _, names = head[0]
    samples = [column for column, name in enumerate(names) if name.startswith("GSM")]
    first_sample = min(samples, default=1)
    last_sample = max(samples, default=len(names))
    # A full SOFT file annotates each gene after the samples, partly with numbers.
    annotations = [str(column + 1) for column in range(last_sample + 1, len(names))]
    options = replace(options, drop_columns=(*options.drop_columns, *annotations))
    options = _apply_default_layout(options, header_rows=1, label_columns=first_sample)
    return read_table(chain(head, rows), options)


def _extract_geo_table(lines: Iterator[Line]) -> Iterator[Line]:
    """Yield the lines between the marker that begins the table and the one that ends it."""
    marker_count = 0
    for number, text in lines:
        marker = GEO_MARKER.match(text)
        if marker:
            marker_count += 1
            if marker_count > 2 or marker["table"].lower() == "platform":
                raise InputError(
                    f"line {number}: a GEO platform or family file is not one matrix; "
                    "use the series matrix or the DataSet (GDS) file"
                )
        elif marker_count == 1:
            yield number, text
    if marker_count == 1:
        raise InputError("the GEO table has no end marker, so the file is cut short; fetch it again")
