"""Matrix Market files, with the labels that 10x Genomics puts beside them."""

import io
import re
from dataclasses import replace
from pathlib import Path
from typing import IO

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.arrays import read_array
from mwsdsp.reading.decoding import decoded_lines
from mwsdsp.reading.limits import check_entries
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import open_bytes, parsing
from mwsdsp.support.phrases import listed

# SciPy reads as much of a number as it can and ignores the rest: 1,5 would become 1.
STRAY = re.compile(rb"[^-+\d\s.eEnNaAiIfFtTyY]")
COMMENTS = re.compile(rb"(?:[ \t\r]*(?:%[^\n]*)?\n)*")


def matrix_in_folder(folder: Path) -> Path:
    """The one Matrix Market file of a 10x folder."""
    found = sorted(path for path in folder.iterdir() if re.search(r"\.mtx(\.gz)?$", path.name, re.I))
    if not found:
        raise InputError("this folder has no matrix.mtx or matrix.mtx.gz; name a file or a 10x folder")
    if len(found) > 1:
        raise InputError(f"this folder has several matrices; name one of {listed([p.name for p in found])}")
    return found[0]


def read_market(stream: IO[bytes], path: Path | None, options: ReadOptions) -> LabelledMatrix:
    """Read the matrix and, if ``path`` is named as 10x does, the labels."""
    from scipy.io import mminfo, mmread

    with parsing("Matrix Market file"):
        # SciPy's reader aborts the process if its stream fails or closes, so it gets one of its own.
        # Integers are read as reals, or a fraction among them would be cut off.
        banner = re.sub(rb"(?i)(unsigned-)?integer", b"real", stream.readline())
        content = b"".join([banner, stream.read(), b"\n"])
        rows, columns, entries, *_ = mminfo(io.BytesIO(content))
        check_entries(entries, (rows, columns))
        comments = COMMENTS.match(content)
        if stray := STRAY.search(content, comments.end() if comments else 0):
            line = content.count(b"\n", 0, stray.start()) + 1
            raise InputError(f"line {line}: {stray[0].decode('latin-1')!r} has no place in a number")
        cells = mmread(io.BytesIO(content))
    notes: list[str] = []
    row_labels = _labels(path, ("features", "genes"), rows, "Row", options, notes)
    column_labels = _labels(path, ("barcodes",), columns, "Column", options, notes)
    matrix = read_array(cells, options, row_labels, column_labels)
    return replace(matrix, notes=(*notes, *matrix.notes))


def _labels(
    path: Path | None, stems: tuple[str, ...], count: int, axis: str, options: ReadOptions, notes: list[str]
) -> list[str] | None:
    """The first column of the file beside ``path`` that has its prefix and one of ``stems``."""
    if path is None or not (named := re.fullmatch(r"(.*)matrix\.mtx(\.gz)?", path.name, re.I)):
        return None
    for file in (path.with_name(f"{named[1]}{stem}.tsv{end}") for stem in stems for end in (".gz", "")):
        if file.is_file():
            with parsing(file.name), open_bytes(file) as stream:
                lines = [text for _, text in decoded_lines(stream, options.encoding, notes) if text.strip()]
            if len(lines) != count:
                raise InputError(f"{file.name} has {len(lines):,} labels for {count:,} {axis.lower()}s")
            notes.append(f"{axis} labels come from column 1 of {file.name}.")
            return [text.split("\t")[0].strip() for text in lines]
    notes.append(f"{axis} labels were not found: there is no {named[1]}{stems[0]}.tsv beside the matrix.")
    return None
