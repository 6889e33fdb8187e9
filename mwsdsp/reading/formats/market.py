"""Matrix Market files, with the labels that 10x Genomics puts beside them."""

import io
import re
from pathlib import Path
from typing import IO

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.features import Features, read_features
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import open_bytes, parsing
from mwsdsp.reading.text.decoding import decoded_lines
from mwsdsp.reading.text.spelling import NUMBER_LIKE
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import listed, quoted

#: The first word of the file, as some programs misspell it.
BANNER = re.compile(rb"(?i)^(\xef\xbb\xbf)? *%+ *MatrixMarket(?= +matrix )")

# SciPy reads as much of a number as it can and ignores the rest: 1,5 would become 1.
IN_NUMBERS = b"-+0123456789 \t\r\n\v\f.eEnNaAiIfFtTyY"
NUMBER = rb"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)"

#: With all digits made one, a large file has only a few different lines, which are quickly checked.
SHAPES = bytes.maketrans(b"0123456789", b"1" * 10)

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
        rows, columns, entries, storage, field, _ = mminfo(io.BytesIO(heading))
        check_entries(entries, (rows, columns)) if storage == "coordinate" else check_shape((rows, columns))
        content.seek(0, io.SEEK_END)
        for chunk in iter(lambda: stream.read(SPARE_BYTES) + stream.readline(SPARE_BYTES), b""):
            if stray := chunk.translate(None, IN_NUMBERS)[:1]:
                line = content.getvalue().count(b"\n") + chunk.count(b"\n", 0, chunk.index(stray)) + 1
                raise InputError(f"line {line}: {stray.decode('latin-1')!r} has no place in a number")
            if options.since(3) and (fault := _first_fault(chunk, storage, field)):
                line = content.getvalue().count(b"\n") + fault[0] + 1
                raise InputError(f"line {line}: {quoted(fault[1])} is no entry of a {field} {storage} matrix")
            content.write(chunk)
            if content.tell() > 2 * SPARE_BYTES + ENTRY_BYTES * entries:
                raise InputError(f"it is far longer than its {entries:,} declared entries")
        content.write(b"\n")
        content.seek(0)
        cells = mmread(content)
        content.truncate(0)
    notes: list[str] = []
    features = _beside(path, ("features", "genes"), rows, "Row", options, notes)
    barcodes = _beside(path, ("barcodes",), columns, "Column", options, notes)
    # A file that 10x did not write may have anything in its second column.
    ids, symbols, types = [*zip(*features, strict=False), None, None, None][:3]
    is_described = symbols is not None and all(symbols) and not all(map(NUMBER_LIKE.fullmatch, symbols))
    described = Features(ids, symbols, ids, types, are_raw=True) if is_described else Features(ids)
    return read_features(cells, described, [line[0] for line in barcodes] or None, options).noted(first=notes)


def _first_fault(chunk: bytes, storage: str, field: str) -> tuple[int, str] | None:
    """The first line that is not its indices and its value, and how many lines come before it."""
    indices = 2 if storage == "coordinate" else 0
    values = {"pattern": 0, "complex": 2}.get(field, 1)
    entry = re.compile(
        rb"\s*(?:(?:\+?\d+(?:\s+|$)){%d}(?:%s(?:\s+|$)){%d})?" % (indices, NUMBER, values), re.I
    )
    lines = chunk.translate(SHAPES).split(b"\n")
    if not (faulty := {line for line in set(lines) if not entry.fullmatch(line)}):
        return None
    place = next(at for at, line in enumerate(lines) if line in faulty)
    return place, chunk.split(b"\n")[place].strip().decode("latin-1")


def _heading(stream: IO[bytes]) -> bytes:
    """The lines up to that of the sizes. Integers become reals, or a fraction among them would be cut off."""
    banner = BANNER.sub(b"%%MatrixMarket", stream.readline(SPARE_BYTES))
    heading = bytearray(re.sub(rb"(?i)(unsigned-)?integer", b"real", banner))
    while line := stream.readline(SPARE_BYTES):
        heading += line
        if len(heading) > SPARE_BYTES:
            raise InputError(f"its comments are over the limit of {SPARE_BYTES:,} bytes")
        if line.strip()[:1] not in (b"", b"%"):
            break
    return bytes(heading).removesuffix(b"\n") + b"\n"


def _beside(
    path: Path | None, stems: tuple[str, ...], count: int, axis: str, options: ReadOptions, notes: list[str]
) -> list[list[str]]:
    """The cells of the file beside ``path`` that has its prefix and one of ``stems``."""
    if path is None or not (named := re.fullmatch(r"(.*)matrix\.mtx(\.gz)?", path.name, re.I)):
        return []
    for file in (path.with_name(f"{named[1]}{stem}.tsv{end}") for stem in stems for end in (".gz", "")):
        if file.is_file():
            with parsing(file.name), open_bytes(file) as stream:
                lines = [text for _, text in decoded_lines(stream, options, notes) if text.strip()]
            if len(lines) != count:
                raise InputError(f"{file.name} has {len(lines):,} labels for {count:,} {axis.lower()}s")
            notes.append(f"{axis} labels come from {file.name}.")
            return [[cell.strip() for cell in text.split("\t")] for text in lines]
    notes.append(f"{axis} labels were not found: there is no {named[1]}{stems[0]}.tsv beside the matrix.")
    return []
