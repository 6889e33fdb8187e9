"""Text files: plain tables, and the GCT, GEO and KONECT formats that wrap one."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, dropwhile, islice
from typing import IO

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.plain import read_plain
from mwsdsp.reading.layout.table import read_table
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.text.decoding import Line, decoded_lines
from mwsdsp.reading.text.delimited import split_rows
from mwsdsp.support.limits import check_shape

GCT_START = re.compile(r'"?#1\.([23])"?[\s,;]*$')
GEO_START = re.compile(r'"?(\^(DATABASE|DATASET|SERIES|SAMPLE|PLATFORM) *=|!(series|dataset|sample)_)', re.I)
KONECT_START = re.compile(r"% *(bip|asym|sym)\s+(\w+)\s*$")
GEO_MARKER = re.compile(r'"?!(\w+)_table_(begin|end)', re.I)


def read_text(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    """Read a text file, whose first line tells its format."""
    neutral = {name: getattr(options, name) for name in ("transpose", "keep_all", "reader_version")}
    if options == ReadOptions(**neutral) and (plain := read_plain(stream)):
        return plain
    notes: list[str] = []
    lines = islice(decoded_lines(stream, options, notes), options.skip_rows, None)
    rest = dropwhile(lambda line: not line[1].strip(), lines)
    first = next(rest, (1, ""))
    if options.is_wide and (version := GCT_START.match(first[1])):
        matrix = _read_gct(rest, version[1], options)
    elif options.is_wide and GEO_START.match(first[1]):
        matrix = _read_geo(chain([first], rest), options)
    elif (
        options.is_wide
        and options.since(4)
        and not options.keep_all
        and (kind := KONECT_START.match(first[1]))
    ):
        matrix = _read_konect(rest, kind, options)
    else:
        matrix = read_table(split_rows(chain([first], rest), options), options)
    return matrix.noted(first=notes)


def _with_layout(options: ReadOptions, header_rows: int, label_columns: int) -> ReadOptions:
    """The options with a format's layout, where the user gave none."""
    return replace(
        options,
        header_rows=header_rows if options.header_rows is None else options.header_rows,
        label_columns=label_columns if options.label_columns is None else options.label_columns,
    )


def _read_konect(lines: Iterator[Line], kind: re.Match[str], options: ReadOptions) -> LabelledMatrix:
    """Each line has the two ends of an edge, and then perhaps its weight and its time."""
    rows = ((number, text.split()) for number, text in lines if text.strip() and not text.startswith("%"))
    head = list(islice(rows, 1))
    has_weights = kind[2] != "unweighted" and bool(head) and len(head[0][1]) > 2
    fields = ("1", "2", "3")[: 2 + has_weights]
    notes = [f"This is a KONECT edge list, read as with --long {','.join(fields)}."]
    if kind[1] == "sym":
        notes.append("Its graph is undirected, and each edge is read only in the direction that is listed.")
    return read_table(chain(head, rows), replace(options, long=fields, header_rows=0)).noted(first=notes)


def _read_gct(lines: Iterator[Line], minor_version: str, options: ReadOptions) -> LabelledMatrix:
    number, text = next(lines, (2, ""))
    sizes = [int(size) for size in re.findall(r"\d{1,18}", text)]
    needed = 2 if minor_version == "2" else 4
    if len(sizes) != needed:
        raise InputError(f"line {number} of a GCT 1.{minor_version} file must hold {needed} sizes")
    rows, columns, row_fields, column_fields = (*sizes, 1, 0)[:4]
    check_shape((rows, columns))
    layout = _with_layout(options, 1 + column_fields, 1 + row_fields)
    matrix = read_table(split_rows(lines, options), layout)
    found = matrix.shape
    as_declared = options.header_rows is None and options.label_columns is None
    if as_declared and (
        found[0] != rows or (found[1] != columns and not (options.drop_columns or options.keep_columns))
    ):
        raise InputError(
            f"line {number} declares {rows} x {columns} but the table is {found[0]} x {found[1]}; "
            f"if it is complete, correct the line or give --skip-rows {number}"
        )
    return matrix


def _read_geo(lines: Iterator[Line], options: ReadOptions) -> LabelledMatrix:
    rows = split_rows(_geo_table(lines), options)
    head = list(islice(rows, 2))
    if len(head) < 2:
        raise InputError("this GEO record has no table of values; look among its supplementary files")
    names = head[0][1]
    samples = [column for column, name in enumerate(names) if name.startswith("GSM")] or [1, len(names)]
    # A full SOFT file annotates each gene after the samples, partly with numbers.
    annotations = [str(column + 1) for column in range(samples[-1] + 1, len(names))]
    options = replace(options, drop_columns=(*options.drop_columns, *annotations))
    return read_table(chain(head, rows), _with_layout(options, 1, samples[0]))


def _geo_table(lines: Iterator[Line]) -> Iterator[Line]:
    """The lines between the two markers."""
    markers = 0
    for number, text in lines:
        if marker := GEO_MARKER.match(text):
            markers += 1
            if markers > 2 or marker[1].lower() == "platform":
                raise InputError(
                    f"line {number}: a GEO platform or family file is not one matrix; "
                    "use the series matrix or the DataSet (GDS) file"
                )
        elif markers == 1:
            yield number, text
    if markers == 1:
        raise InputError("the GEO table has no end marker, so the file is cut short; fetch it again")
