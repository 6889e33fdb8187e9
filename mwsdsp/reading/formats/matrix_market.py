"""Matrix Market files, with the labels that 10x Genomics puts beside them."""

import io
import re
from itertools import product
from pathlib import Path
from typing import IO, Any

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.features import Features, read_features
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import open_bytes, translate_errors
from mwsdsp.reading.text.decoding import decode_lines
from mwsdsp.reading.text.number_format import NUMBER_LIKE
from mwsdsp.support.limits import check_entries, check_shape
from mwsdsp.support.phrases import format_list, quote_value

#: This matches the first word of the file, also as some programs misspell it.
BANNER = re.compile(rb"(?i)^(\xef\xbb\xbf)? *%+ *MatrixMarket(?= +matrix )")

#: The entries are checked here, because SciPy reads as much of a number as it can: 1,5 would become 1.
ALLOWED_BYTES = b"-+0123456789 \t\r\n\v\f.eEnNaAiIfFtTyY"
NUMBER = rb"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf|infinity)"

#: With every digit turned into 1, a large file has only a few different lines, which are quickly checked.
DIGITS_TO_ONE = bytes.maketrans(b"0123456789", b"1" * 10)

#: The entries are read in chunks of about this many bytes. It is also the limit on the header.
CHUNK_BYTES = 2**22

#: A file may have this many bytes for each entry that it declares, and this many more.
MAX_ENTRY_BYTES = 200
SPARE_BYTES = 2 * CHUNK_BYTES

#: The numbers in the value of one entry, for the fields in which that is not one.
VALUES_PER_ENTRY = {"pattern": 0, "complex": 2}


def find_matrix_in_folder(folder: Path) -> Path:
    """Return the one Matrix Market file of a 10x folder."""
    files = sorted(path for path in folder.iterdir() if re.search(r"\.mtx(\.gz)?$", path.name, re.I))
    if not files:
        raise InputError("this folder has no matrix.mtx or matrix.mtx.gz; name a file or a 10x folder")
    if len(files) > 1:
        names = [file.name for file in files]
        raise InputError(f"this folder has several matrices; name one of {format_list(names)}")
    return files[0]


def read_matrix_market(stream: IO[bytes], path: Path | None, options: ReadOptions) -> LabelledMatrix:
    """Read the matrix and, if ``path`` is named as 10x names it, the labels beside it."""
    cells = _read_cells(stream, options)
    row_count, column_count = cells.shape
    notes: list[str] = []
    feature_lines = _read_label_file(path, ("features", "genes"), row_count, "Row", options, notes)
    barcode_lines = _read_label_file(path, ("barcodes",), column_count, "Column", options, notes)
    barcodes = _get_column(barcode_lines, 0)
    matrix = read_features(cells, _describe_features(feature_lines), barcodes, options)
    return matrix.noted(first=notes)


def _read_cells(stream: IO[bytes], options: ReadOptions) -> Any:
    """Check the header and the entries, and return the matrix as SciPy reads it."""
    from scipy.io import mminfo, mmread

    with translate_errors("Matrix Market file"):
        header = _read_header(stream)
        row_count, column_count, entry_count, storage, field, _ = mminfo(io.BytesIO(header))
        if storage == "coordinate":
            check_entries(entry_count, (row_count, column_count))
        else:
            check_shape((row_count, column_count))

        # SciPy's reader aborts the process if its stream fails or closes, so it gets one of its own.
        content = io.BytesIO()
        content.write(header)
        while True:
            chunk = stream.read(CHUNK_BYTES) + stream.readline(CHUNK_BYTES)
            if not chunk:
                break
            fault = _find_stray_byte(chunk)
            if not fault and options.since(3):
                fault = _find_malformed_entry(chunk, storage, field)
            if fault:
                lines_before, message = fault
                line = content.getvalue().count(b"\n") + lines_before + 1
                raise InputError(f"line {line}: {message}")
            content.write(chunk)
            if content.tell() > SPARE_BYTES + MAX_ENTRY_BYTES * entry_count:
                raise InputError(f"it is far longer than its {entry_count:,} declared entries")
        content.write(b"\n")
        content.seek(0)
        cells = mmread(content)
        content.truncate(0)
    return cells


def _read_header(stream: IO[bytes]) -> bytes:
    """Return the lines up to that of the sizes, with the banner spelt as SciPy expects it."""
    banner = BANNER.sub(b"%%MatrixMarket", stream.readline(CHUNK_BYTES))
    # Integers are read as reals, or a fraction among them would be cut off.
    header = bytearray(re.sub(rb"(?i)(unsigned-)?integer", b"real", banner))
    while True:
        line = stream.readline(CHUNK_BYTES)
        if not line:
            break
        header += line
        if len(header) > CHUNK_BYTES:
            raise InputError(f"its comments are over the limit of {CHUNK_BYTES:,} bytes")
        text = line.strip()
        if text and not text.startswith(b"%"):
            break
    return bytes(header).removesuffix(b"\n") + b"\n"


def _find_stray_byte(chunk: bytes) -> tuple[int, str] | None:
    """Find the first byte that no number has. Return the number of lines before it, and a message."""
    stray = chunk.translate(None, ALLOWED_BYTES)[:1]
    if not stray:
        return None
    lines_before = chunk.count(b"\n", 0, chunk.index(stray))
    return lines_before, f"{stray.decode('latin-1')!r} has no place in a number"


def _find_malformed_entry(chunk: bytes, storage: str, field: str) -> tuple[int, str] | None:
    """Find the first line that is no entry. Return the number of lines before it, and a message."""
    index_count = 2 if storage == "coordinate" else 0
    value_count = VALUES_PER_ENTRY.get(field, 1)
    indices = rb"(?:\+?\d+(?:\s+|$)){%d}" % index_count
    values = rb"(?:%s(?:\s+|$)){%d}" % (NUMBER, value_count)
    entry = re.compile(rb"\s*(?:%s%s)?" % (indices, values), re.I)
    lines = chunk.translate(DIGITS_TO_ONE).split(b"\n")
    malformed = {line for line in set(lines) if not entry.fullmatch(line)}
    if not malformed:
        return None
    lines_before = next(index for index, line in enumerate(lines) if line in malformed)
    text = chunk.split(b"\n")[lines_before].strip().decode("latin-1")
    return lines_before, f"{quote_value(text)} is no entry of a {field} {storage} matrix"


def _read_label_file(
    path: Path | None, stems: tuple[str, ...], count: int, axis: str, options: ReadOptions, notes: list[str]
) -> list[list[str]]:
    """Return the cells of the file beside ``path`` that has its prefix and one of ``stems``, if any."""
    if path is None:
        return []
    match = re.fullmatch(r"(?P<prefix>.*)matrix\.mtx(\.gz)?", path.name, re.I)
    if not match:
        return []
    prefix = match["prefix"]
    for stem, suffix in product(stems, (".tsv.gz", ".tsv")):
        file = path.with_name(f"{prefix}{stem}{suffix}")
        if file.is_file():
            with translate_errors(file.name), open_bytes(file) as stream:
                lines = [text for _, text in decode_lines(stream, options, notes) if text.strip()]
            if len(lines) != count:
                raise InputError(f"{file.name} has {len(lines):,} labels for {count:,} {axis.lower()}s")
            notes.append(f"{axis} labels come from {file.name}.")
            return [[cell.strip() for cell in text.split("\t")] for text in lines]
    notes.append(f"{axis} labels were not found: there is no {prefix}{stems[0]}.tsv beside the matrix.")
    return []


def _get_column(lines: list[list[str]], index: int) -> list[str] | None:
    """Return one column of a label file, or None if there are no lines or some line lacks it."""
    if not lines or any(len(cells) <= index for cells in lines):
        return None
    return [cells[index] for cells in lines]


def _describe_features(lines: list[list[str]]) -> Features:
    """Read the lines of a features file, in which 10x writes an identifier, a symbol and perhaps a type."""
    ids = _get_column(lines, 0)
    symbols = _get_column(lines, 1)
    # A file that 10x did not write may have anything in its second column.
    if symbols is None or not all(symbols) or all(NUMBER_LIKE.fullmatch(symbol) for symbol in symbols):
        return Features(labels=ids)
    return Features(labels=ids, symbols=symbols, ids=ids, types=_get_column(lines, 2), is_10x=True)
