"""Telling a file's format from its first bytes, whatever its name."""

import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO
from zipfile import BadZipFile, ZipFile

from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.reading.formats.annotated import ZARR_MARKS, opened_zarr, read_stored
from mwsdsp.reading.formats.biom import read_biom
from mwsdsp.reading.formats.dzn import DZN_START, read_dzn
from mwsdsp.reading.formats.frames import read_arff, read_feather, read_parquet
from mwsdsp.reading.formats.hdf5 import read_hdf5
from mwsdsp.reading.formats.market import BANNER, matrix_in_folder, read_market
from mwsdsp.reading.formats.matlab import read_matlab
from mwsdsp.reading.formats.numpy_files import read_npy, read_npz
from mwsdsp.reading.formats.text_files import read_text
from mwsdsp.reading.formats.workbook import read_workbook
from mwsdsp.reading.options import TEXT_FIELDS, ReadOptions
from mwsdsp.reading.selection import chosen_sheet
from mwsdsp.reading.streams import decompressed, open_bytes, parsing, peek
from mwsdsp.support.phrases import listed, quoted

HEAD_BYTES = 65_536
NO_SHEET = ("sheet", *TEXT_FIELDS)


@dataclass(frozen=True)
class Format:
    """How a file starts, and the options that do not apply. ``read`` is its reader, or how to convert it."""

    name: str
    start: bytes
    read: Callable[[IO[bytes], ReadOptions], LabelledMatrix] | str
    refused: tuple[str, ...] = TEXT_FIELDS
    since: int = 1


FORMATS = (
    Format("an HDF5 file", rb"\x89HDF", read_hdf5),
    Format("an npy file", rb"\x93NUMPY", read_npy, NO_SHEET),
    Format("a Parquet file", rb"PAR1\x15", read_parquet, NO_SHEET),
    Format("a Feather file", rb"ARROW1\0|FEA1\0", read_feather, NO_SHEET),
    Format("a MATLAB file", rb"MATLAB 7\.3 MAT", partial(read_hdf5, matlab=True)),
    Format("a MATLAB file", rb"MATLAB 5", read_matlab),
    Format("an ARFF file", rb"(?i)(?:\s|%[^\n]*\n)*+@relation\s", read_arff, ("sheet", "separator"), since=2),
    Format(
        "a BIOM file",
        rb'(?s)\s*\{\s*".*(Biological Observation Matrix|"matrix_type")',
        read_biom,
        NO_SHEET,
        since=2,
    ),
    Format("a MiniZinc data file", DZN_START, read_dzn, ("skip_rows", "separator", "decimal"), since=4),
    Format("a JSON file", rb'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:', "save the table as CSV", since=2),
    Format("an old .xls or password-protected Excel file", rb"\xd0\xcf\x11\xe0", "save it as xlsx or CSV"),
    Format("an R .rds file", rb"[XAB]\n\0\0", "in R, run write.csv(as.matrix(readRDS(file)), 'matrix.csv')"),
    Format(
        "an R .RData file",
        rb"RD[XAB][23]\n[XAB]\n",
        "in R, load(file) and save the matrix with write.csv",
        since=2,
    ),
    Format("a pickle", rb"\x80[\x04\x05]\x95", "load it in Python and pass the matrix to mwsdsp.solve"),
    Format("a PDF document", rb"%PDF", "save the table as CSV"),
    Format("a tar archive", rb"(?s).{257}ustar(  )?\0", "unpack it"),
    Format("a 7z, rar or zstd archive", rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd", "unpack it"),
)

#: A member that tells what a zip archive really is.
OTHER_ARCHIVES = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "an xlsb workbook"}

#: The folder that holds everything in an artifact of QIIME 2.
QIIME = r"[0-9a-f-]{36}/"

NO_TABLE = re.compile(
    r"(?i)__MACOSX/.*|(.*/)?(\.|readme|licen[cs]e|manifest)[^/]*|.*(/|\.(md|pdf|html?|png|docx))"
)


def read_file(path: Path | None, options: ReadOptions) -> LabelledMatrix:
    """Read a file, a 10x or zarr folder, or standard input for None."""
    try:
        if path is not None and any((path / mark).is_file() for mark in ZARR_MARKS):
            return _read_zarr(path, "", options)
        if path is not None and path.is_dir():
            path = matrix_in_folder(path)
        with open_bytes(path) as stream:
            return _read_stream(stream, path, options)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, BadZipFile) as error:
        raise InputError(getattr(error, "strerror", None) or f"damaged or cut short: {error}") from error


def format_of(head: bytes, options: ReadOptions) -> Format | None:
    """The one of the `FORMATS` that starts like this."""
    return next((kind for kind in FORMATS if options.since(kind.since) and re.match(kind.start, head)), None)


def _read_zarr(path: Path | None, inside: str, options: ReadOptions) -> LabelledMatrix:
    options.refuse(TEXT_FIELDS, "a zarr store")
    with opened_zarr(path, inside) as group:
        return read_stored(group, options)


def _read_stream(
    stream: IO[bytes], path: Path | None, options: ReadOptions, packed: bool = False
) -> LabelledMatrix:
    head = peek(stream, HEAD_BYTES)
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(stream, path, options, packed)
    if head.lower().startswith(b"%%matrixmarket") or (options.since(4) and BANNER.match(head)):
        options.refuse(["sheet", "skip_rows", "separator", "decimal"], "a Matrix Market file")
        return read_market(stream, path, options)
    if kind := format_of(head, options):
        if isinstance(kind.read, str):
            raise InputError(f"{kind.name} cannot be read; {kind.read}")
        options.refuse(kind.refused, kind.name)
        return kind.read(stream, options)
    options.refuse(["sheet"], "a text file")
    return read_text(stream, options)


def _read_archive(stream: IO[bytes], path: Path | None, options: ReadOptions, packed: bool) -> LabelledMatrix:
    with parsing("zip, xlsx or npz file"), ZipFile(stream) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        options.refuse(["encoding", "separator"], "a workbook")
        return read_workbook(stream, options)
    if all(member.endswith(".npy") for member in members):
        options.refuse(TEXT_FIELDS, "an npz file")
        return read_npz(stream, options)
    for member, kind in OTHER_ARCHIVES.items():
        if member in members:
            raise InputError(f"{kind} cannot be read; save the sheet as xlsx or CSV")
    if tops := [place.parent for place in map(PurePosixPath, members) if place.name in ZARR_MARKS]:
        return _read_zarr(path, "/".join(min(tops, key=lambda top: len(top.parts)).parts), options)
    tables = [member for member in members if not NO_TABLE.fullmatch(member)]
    if options.sheet is None and any(re.fullmatch(QIIME + "metadata.yaml", member) for member in members):
        tables = [member for member in tables if re.match(QIIME + "data/", member)]
    if packed or not tables or any("barcodes" in PurePosixPath(member).name for member in tables):
        raise InputError("this archive is not one table; unpack it, and name a file or a 10x folder")
    if len(tables) > 1:
        if options.sheet is None:
            raise InputError(f"this archive has several files; choose one of {listed(tables)} with --sheet")
        tables, options = [chosen_sheet(options.sheet, tables)], replace(options, sheet=None)
    try:
        with (
            parsing("zip file"),
            ZipFile(stream) as archive,
            archive.open(tables[0]) as content,
            decompressed(content) as table,
        ):
            matrix = _read_stream(table, None, options, packed=True)
    except InputError as error:
        raise type(error)(f"{quoted(tables[0])}: {error}") from error
    return matrix.noted(first=[f"Read {quoted(re.sub(QIIME, '', tables[0]))} from the archive."])
