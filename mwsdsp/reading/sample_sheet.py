"""Sample sheets: one line for each sample, with its name and its traits."""

import csv
import io
import os
import re
import warnings
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from mwsdsp.errors import InputError
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import open_bytes, parsing, peek
from mwsdsp.reading.text.decoding import decoded_lines
from mwsdsp.support.extras import require

MISSING = frozenset(("", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat"))

#: Blank lines and comments above the headings. A line such as ``#SampleID,group`` is no comment.
PREAMBLE = re.compile(r"\A(?:(?:##.*|#[^\t,;\n]*)?\n)+")

#: A number in a file whose separator is the semicolon.
DECIMAL_COMMA = re.compile(r"\A(-?\d+),(\d+)\Z")


@dataclass(frozen=True)
class SheetColumn:
    """A heading and its cells as text, None where missing. Declared categories are never numbers."""

    name: str
    cells: tuple[str | None, ...]
    is_categorical: bool = False


def _cell(value: object) -> str | None:
    text = "" if value is None else str(value).strip()
    return None if text.lower() in MISSING else text


def read_sample_sheet(source: Any) -> list[SheetColumn]:
    """The columns of a DataFrame, its index first, or of a CSV, TSV or xlsx file, or of an h5ad's obs."""
    if hasattr(source, "columns") and hasattr(source, "index"):
        return _from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"annotations must be a file or a DataFrame, not a {type(source).__name__}")
    try:
        with parsing("sample sheet"):
            return _from_file(Path(os.path.expanduser(source)))
    except InputError as error:
        raise type(error)(f"{source}: {getattr(error.__cause__, 'strerror', None) or error}") from error


def _from_file(path: Path) -> list[SheetColumn]:
    with open_bytes(path) as stream, warnings.catch_warnings(action="ignore"):
        if (head := peek(stream)).startswith(b"\x89HDF"):
            elements, h5py = (require(name, "anndata", "reading h5ad") for name in ("anndata.io", "h5py"))
            with h5py.File(stream, "r") as file:
                if isinstance(file["obs"], h5py.Group):
                    return _from_frame(elements.read_elem(file["obs"]))
            # Old files keep their categories elsewhere, and only the whole reader puts them together.
            with closing((data := elements.read_h5ad(path, backed="r")).file):
                return _from_frame(data.obs)
        rows = _workbook_rows(stream) if head.startswith(b"PK\x03\x04") else _text_rows(stream)
    rows = [row for row in rows if any(map(_cell, row))]
    if len(rows) < 2:
        raise InputError("a sample sheet needs a line of headings and a line for each sample")
    header, *body = rows
    if all(len(row) == len(header) + 1 for row in body) and any(_cell(row[-1]) for row in body):
        header = ["sample", *header]  # R gives the names no heading.
    for row in body:
        if any(map(_cell, row[len(header) :])):
            raise InputError(f"the line of {str(row[0])!r} has more cells than there are headings")
    return [
        SheetColumn(
            _cell(name) or f"column {j + 1}", tuple(_cell(row[j]) if j < len(row) else None for row in body)
        )
        for j, name in enumerate(header)
    ]


def _text_rows(stream: IO[bytes]) -> list[list[Any]]:
    text = "".join(line for _, line in decoded_lines(stream, ReadOptions(), []))
    text = PREAMBLE.sub("", text)
    heading = text.partition("\n")[0]
    marks = ",;\t" if set(text) & set(",;\t") else " "
    separator = (
        "\t" if "\t" in heading else max(marks, key=(heading if set(heading) & set(",;") else text).count)
    )
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    if separator != ";":
        return list(rows)
    return [[DECIMAL_COMMA.sub(r"\1.\2", cell) for cell in row] for row in rows]


def _workbook_rows(stream: IO[bytes]) -> list[list[Any]]:
    import openpyxl

    with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
        sheet = min(book.worksheets, key=lambda each: each.sheet_state != "visible")
        sheet.reset_dimensions()
        return list(map(list, sheet.iter_rows(values_only=True)))


def _from_frame(frame: Any) -> list[SheetColumn]:
    columns = [SheetColumn(str(frame.index.name or ""), tuple(map(_cell, frame.index)))]
    for name, column in frame.items():
        columns.append(SheetColumn(str(name), tuple(map(_cell, column)), column.dtype.name == "category"))
    return columns
