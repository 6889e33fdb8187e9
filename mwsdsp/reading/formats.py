"""Telling a file's format from its first bytes, whatever its name."""

import lzma
import zlib
from pathlib import Path
from typing import IO
from zipfile import ZipFile

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.annotated import read_h5ad
from mwsdsp.reading.market import matrix_in_folder, read_market
from mwsdsp.reading.numpy_files import read_npy, read_npz
from mwsdsp.reading.options import TEXT_FIELDS, ReadOptions
from mwsdsp.reading.streams import open_bytes, parsing, peek
from mwsdsp.reading.text import read_text
from mwsdsp.reading.workbook import read_workbook

UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"PAR1\x15": "a Parquet file",
    b"MATLAB 5": "a MATLAB file",
    b"X\n\0\0": "an R data file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
    b"%PDF": "a PDF document",
}


def read_file(path: Path | None, options: ReadOptions) -> LabelledMatrix:
    """Read a file, a 10x folder, or standard input for None."""
    try:
        if path is not None and path.is_dir():
            path = matrix_in_folder(path)
        with open_bytes(path) as stream:
            return _read_stream(stream, path, options)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(getattr(error, "strerror", None) or f"damaged or cut short: {error}") from error


def _read_stream(stream: IO[bytes], path: Path | None, options: ReadOptions) -> LabelledMatrix:
    head = peek(stream)
    for magic, kind in UNSUPPORTED.items():
        if head.startswith(magic):
            raise InputError(f"{kind} cannot be read; save the matrix as CSV, TSV, xlsx or npy")
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(stream, options)
    if head.startswith(b"\x89HDF"):
        options.refuse(TEXT_FIELDS, "an h5ad file")
        return read_h5ad(stream, options)
    if head.startswith(b"\x93NUMPY"):
        options.refuse(["sheet", *TEXT_FIELDS], "an npy file")
        return read_npy(stream, options)
    if head.lower().startswith(b"%%matrixmarket"):
        options.refuse(["sheet", "skip_rows", "separator", "decimal"], "a Matrix Market file")
        return read_market(stream, path, options)
    options.refuse(["sheet"], "a text file")
    return read_text(stream, options)


def _read_archive(stream: IO[bytes], options: ReadOptions) -> LabelledMatrix:
    with parsing("xlsx or npz file"), ZipFile(stream) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        options.refuse(["encoding", "separator"], "a workbook")
        return read_workbook(stream, options)
    if all(member.endswith(".npy") for member in members):
        options.refuse(TEXT_FIELDS, "an npz file")
        return read_npz(stream, options)
    raise InputError("this archive is neither xlsx nor npz; unpack it, or save the sheet as xlsx or CSV")
