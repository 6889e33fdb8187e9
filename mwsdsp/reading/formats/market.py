"""Matrix Market files, with the labels that 10x Genomics puts beside them."""

import io
import re
from pathlib import Path
from typing import IO

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.layout.arrays import read_array
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import open_bytes, parsing
from mwsdsp.reading.text.decoding import decoded_lines
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import listed

# SciPy reads as much of a number as it can and ignores the rest: 1,5 would become 1.
IN_NUMBERS = b"-+0123456789 \t\r\n\v\f.eEnNaAiIfFtTyY"

#: The bytes that a file may have beside its entries, and for each of them.
SPARE_BYTES, ENTRY_BYTES = 2**22, 200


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
        content = io.BytesIO(heading := _heading(stream))
        rows, columns, entries, storage, *_ = mminfo(io.BytesIO(heading))
        check_entries(entries, (rows, columns)) if storage == "coordinate" else check_shape((rows, columns))
        content.seek(0, io.SEEK_END)
        for chunk in iter(lambda: stream.read(SPARE_BYTES), b""):
            if stray := chunk.translate(None, IN_NUMBERS)[:1]:
                line = content.getvalue().count(b"\n") + chunk.count(b"\n", 0, chunk.index(stray)) + 1
                raise InputError(f"line {line}: {stray.decode('latin-1')!r} has no place in a number")
            content.write(chunk)
            if content.tell() > 2 * SPARE_BYTES + ENTRY_BYTES * entries:
                raise InputError(f"it is far longer than its {entries:,} declared entries")
        content.write(b"\n")
        content.seek(0)
        cells = mmread(content)
        content.truncate(0)
    notes: list[str] = []
    row_labels = _labels(path, ("features", "genes"), rows, "Row", options, notes)
    column_labels = _labels(path, ("barcodes",), columns, "Column", options, notes)
    return read_array(cells, options, row_labels, column_labels).noted(first=notes)


def _heading(stream: IO[bytes]) -> bytes:
    """The lines up to that of the sizes. Integers become reals, or a fraction among them would be cut off."""
    heading = bytearray(re.sub(rb"(?i)(unsigned-)?integer", b"real", stream.readline(SPARE_BYTES)))
    while line := stream.readline(SPARE_BYTES):
        heading += line
        if len(heading) > SPARE_BYTES:
            raise InputError(f"its comments are over the limit of {SPARE_BYTES:,} bytes")
        if line.strip()[:1] not in (b"", b"%"):
            break
    return bytes(heading) + b"\n" * (not heading.endswith(b"\n"))


def _labels(
    path: Path | None, stems: tuple[str, ...], count: int, axis: str, options: ReadOptions, notes: list[str]
) -> list[str] | None:
    """The first column of the file beside ``path`` that has its prefix and one of ``stems``."""
    if path is None or not (named := re.fullmatch(r"(.*)matrix\.mtx(\.gz)?", path.name, re.I)):
        return None
    for file in (path.with_name(f"{named[1]}{stem}.tsv{end}") for stem in stems for end in (".gz", "")):
        if file.is_file():
            with parsing(file.name), open_bytes(file) as stream:
                lines = [text for _, text in decoded_lines(stream, options, notes) if text.strip()]
            if len(lines) != count:
                raise InputError(f"{file.name} has {len(lines):,} labels for {count:,} {axis.lower()}s")
            notes.append(f"{axis} labels come from column 1 of {file.name}.")
            return [text.split("\t")[0].strip() for text in lines]
    notes.append(f"{axis} labels were not found: there is no {named[1]}{stems[0]}.tsv beside the matrix.")
    return None
