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
from mwsdsp.reading.formats.annotated import ZARR_MARKER_FILES, open_zarr, read_stored_anndata
from mwsdsp.reading.formats.biom import read_biom
from mwsdsp.reading.formats.dzn import DZN_START, read_dzn
from mwsdsp.reading.formats.frames import read_arff, read_feather, read_parquet
from mwsdsp.reading.formats.hdf5 import read_hdf5
from mwsdsp.reading.formats.matlab import read_matlab
from mwsdsp.reading.formats.matrix_market import BANNER, find_matrix_in_folder, read_matrix_market
from mwsdsp.reading.formats.numpy_files import read_npy, read_npz
from mwsdsp.reading.formats.text_files import read_text
from mwsdsp.reading.formats.workbook import read_workbook
from mwsdsp.reading.options import TEXT_FIELDS, ReadOptions
from mwsdsp.reading.selection import choose_sheet
from mwsdsp.reading.streams import ZIP_SIGNATURE, decompress, open_bytes, peek, translate_errors
from mwsdsp.support.phrases import format_list, quote_value

#: The format is detected from this many bytes.
HEAD_BYTES = 65_536

#: These options do not apply to a binary file that holds one table.
SHEET_AND_TEXT_FIELDS = ("sheet", *TEXT_FIELDS)


@dataclass(frozen=True)
class Format:
    """A file format that is recognised by its first bytes.

    Attributes
    ----------
    name
        The format's name in messages, with its article.
    signature
        A regular expression for the start of such a file.
    reader
        The function that reads it. For a format that cannot be read, this is advice on how to convert it.
    refused_options
        The options that do not apply to it.
    since
        The first version of the reader that knows it.
    """

    name: str
    signature: bytes
    reader: Callable[[IO[bytes], ReadOptions], LabelledMatrix] | str
    refused_options: tuple[str, ...] = TEXT_FIELDS
    since: int = 1


FORMATS = (
    Format("an HDF5 file", rb"\x89HDF", read_hdf5),
    Format("an npy file", rb"\x93NUMPY", read_npy, SHEET_AND_TEXT_FIELDS),
    Format("a Parquet file", rb"PAR1\x15", read_parquet, SHEET_AND_TEXT_FIELDS),
    Format("a Feather file", rb"ARROW1\0|FEA1\0", read_feather, SHEET_AND_TEXT_FIELDS),
    Format("a MATLAB file", rb"MATLAB 7\.3 MAT", partial(read_hdf5, matlab=True)),
    Format("a MATLAB file", rb"MATLAB 5", read_matlab),
    Format("an ARFF file", rb"(?i)(?:\s|%[^\n]*\n)*+@relation\s", read_arff, ("sheet", "separator"), since=2),
    Format(
        "a BIOM file",
        rb'(?s)\s*\{\s*".*(Biological Observation Matrix|"matrix_type")',
        read_biom,
        SHEET_AND_TEXT_FIELDS,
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

#: The zip archives that cannot be read, by a member that gives them away.
UNREADABLE_ARCHIVES = {"content.xml": "an OpenDocument file", "xl/workbook.bin": "an xlsb workbook"}

#: This matches the folder that holds everything in an artifact of QIIME 2.
QIIME_FOLDER = r"[0-9a-f-]{36}/"

#: This matches the members of an archive that are no tables: folders, hidden files and documents.
NOT_A_TABLE = re.compile(
    r"(?i)__MACOSX/.*|(.*/)?(\.|readme|licen[cs]e|manifest)[^/]*|.*(/|\.(md|pdf|html?|png|docx))"
)


def read_file(path: Path | None, options: ReadOptions) -> LabelledMatrix:
    """Read a file, a 10x or zarr folder, or standard input for None."""
    try:
        if path is not None and any((path / marker).is_file() for marker in ZARR_MARKER_FILES):
            return _read_zarr(path, "", options)
        if path is not None and path.is_dir():
            path = find_matrix_in_folder(path)
        with open_bytes(path) as stream:
            return _read_stream(stream, path, options)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, BadZipFile) as error:
        system_message = getattr(error, "strerror", None)
        raise InputError(system_message or f"damaged or cut short: {error}") from error


def detect_format(head: bytes, options: ReadOptions) -> Format | None:
    """Return the first of the `FORMATS` whose files start with these bytes, if any."""
    for file_format in FORMATS:
        if options.since(file_format.since) and re.match(file_format.signature, head):
            return file_format
    return None


def _read_zarr(path: Path | None, group_path: str, options: ReadOptions) -> LabelledMatrix:
    """Read the AnnData in a zarr folder, or at ``group_path`` in a zip archive."""
    options.refuse(TEXT_FIELDS, "a zarr store")
    with open_zarr(path, group_path) as group:
        return read_stored_anndata(group, options)


def _read_stream(
    stream: IO[bytes], path: Path | None, options: ReadOptions, in_archive: bool = False
) -> LabelledMatrix:
    """Pass the stream to the reader of its format. A stream of no known format is text."""
    head = peek(stream, HEAD_BYTES)
    if head.startswith(ZIP_SIGNATURE):
        return _read_archive(stream, path, options, in_archive)
    if head.lower().startswith(b"%%matrixmarket") or (options.since(4) and BANNER.match(head)):
        options.refuse(["sheet", "skip_rows", "separator", "decimal"], "a Matrix Market file")
        return read_matrix_market(stream, path, options)
    file_format = detect_format(head, options)
    if file_format is None:
        options.refuse(["sheet"], "a text file")
        return read_text(stream, options)
    if isinstance(file_format.reader, str):
        raise InputError(f"{file_format.name} cannot be read; {file_format.reader}")
    options.refuse(file_format.refused_options, file_format.name)
    return file_format.reader(stream, options)


def _read_archive(
    stream: IO[bytes], path: Path | None, options: ReadOptions, is_nested: bool
) -> LabelledMatrix:
    """Read a zip archive, which may be a workbook, an npz file, a zarr store or a packed table."""
    with translate_errors("zip, xlsx or npz file"), ZipFile(stream) as archive:
        members = archive.namelist()
    if "xl/workbook.xml" in members:
        options.refuse(["encoding", "separator"], "a workbook")
        return read_workbook(stream, options)
    if all(member.endswith(".npy") for member in members):
        options.refuse(TEXT_FIELDS, "an npz file")
        return read_npz(stream, options)
    for member, kind in UNREADABLE_ARCHIVES.items():
        if member in members:
            raise InputError(f"{kind} cannot be read; save the sheet as xlsx or CSV")
    zarr_groups = [
        file.parent.parts for file in map(PurePosixPath, members) if file.name in ZARR_MARKER_FILES
    ]
    if zarr_groups:
        top_group = min(zarr_groups, key=len)
        return _read_zarr(path, "/".join(top_group), options)

    tables = _list_tables(members, options)
    is_10x_folder = any("barcodes" in PurePosixPath(member).name for member in tables)
    if is_nested or not tables or is_10x_folder:
        raise InputError("this archive is not one table; unpack it, and name a file or a 10x folder")
    if len(tables) == 1:
        return _read_member(stream, tables[0], options)
    if options.sheet is None:
        raise InputError(f"this archive has several files; choose one of {format_list(tables)} with --sheet")
    return _read_member(stream, choose_sheet(options.sheet, tables), replace(options, sheet=None))


def _list_tables(members: list[str], options: ReadOptions) -> list[str]:
    """Return the members of an archive that may be tables."""
    tables = [member for member in members if not NOT_A_TABLE.fullmatch(member)]
    is_qiime_artifact = any(re.fullmatch(QIIME_FOLDER + "metadata.yaml", member) for member in members)
    if is_qiime_artifact and options.sheet is None:
        return [member for member in tables if re.match(QIIME_FOLDER + "data/", member)]
    return tables


def _read_member(stream: IO[bytes], member: str, options: ReadOptions) -> LabelledMatrix:
    """Read one member of a zip archive."""
    try:
        with (
            translate_errors("zip file"),
            ZipFile(stream) as archive,
            archive.open(member) as content,
            decompress(content) as table,
        ):
            matrix = _read_stream(table, None, options, in_archive=True)
    except InputError as error:
        raise type(error)(f"{quote_value(member)}: {error}") from error
    short_name = re.sub(QIIME_FOLDER, "", member)
    return matrix.noted(first=[f"Read {quote_value(short_name)} from the archive."])
