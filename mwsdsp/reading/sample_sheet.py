"""Sample sheets, which have a line for each sample.

Their cells are split and their numbers are parsed as those of a matrix are.
"""

import math
import os
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any, TypeVar

from mwsdsp.errors import InputError
from mwsdsp.reading.formats.annotated import open_zarr
from mwsdsp.reading.formats.detection import detect_format
from mwsdsp.reading.formats.frames import format_cell, load_parquet_frame
from mwsdsp.reading.formats.workbook import is_hidden, open_workbook, read_sheet_rows
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import ZIP_SIGNATURE, open_bytes, peek, translate_file_errors
from mwsdsp.reading.text.cells import Row, clean_label, filled_length, starts_with_hash
from mwsdsp.reading.text.decoding import decode_lines
from mwsdsp.reading.text.delimited import SEPARATORS, split_rows
from mwsdsp.reading.text.number_format import MISSING, NumberFormat, detect_decimal
from mwsdsp.support.extras import require
from mwsdsp.support.phrases import format_list, quote_value

Cell = TypeVar("Cell")

#: The words for a missing cell in a column of words. Some that mean missing among numbers are levels here,
#: since no treatment is ``none``, and a marker is ``+`` or ``-``.
MISSING_WORDS = (MISSING - {"none", "-", "--", "nd", "\N{EN DASH}"}) | {"nan", "nat"}

#: A column with some text is numeric if at least this fraction of its cells are numbers, and if it has at
#: least this many different numbers.
MIN_NUMERIC_FRACTION = 0.8
MIN_DISTINCT_NUMBERS = 3

#: The samples may be the columns of a sheet if one line names at least this many of them.
MIN_SAMPLES_IN_HEADER = 3

#: A line that starts like this is a comment, whereas one such as ``#SampleID`` may hold the headings.
COMMENT_PREFIXES = ("##", "#q2:", "# ")


@dataclass(frozen=True)
class SheetColumn:
    """A column of a sample sheet.

    Attributes
    ----------
    name
        The heading.
    cells
        The text of each cell, or None where it is missing.
    numbers
        The value of each cell if the column is numeric, and else None.
    """

    name: str
    cells: tuple[str | None, ...]
    numbers: tuple[float | None, ...] | None = None

    def select_lines(self, lines: Sequence[int | None]) -> "SheetColumn":
        """Return the cells of these lines, with a missing cell for None. Equal numbers get the same text."""
        if self.numbers is None:
            return SheetColumn(self.name, _select(self.cells, lines))
        numbers = _select(self.numbers, lines)
        cells = tuple(None if number is None else format_cell(number) for number in numbers)
        return SheetColumn(self.name, cells, numbers)


def _select(cells: Sequence[Cell], lines: Sequence[int | None]) -> tuple[Cell | None, ...]:
    """Return the cell of each line, and None for a line that is None."""
    return tuple(None if line is None else cells[line] for line in lines)


@dataclass(frozen=True)
class SampleSheet:
    """A sample sheet as it was read.

    Attributes
    ----------
    columns
        The columns. The index of a DataFrame comes first.
    warnings
        A sentence for each thing that was repaired.
    """

    columns: list[SheetColumn]
    warnings: list[str]


def read_sample_sheet(source: Any, samples: Sequence[str], encoding: str | None = None) -> SampleSheet:
    """Read a DataFrame, a text, xlsx or Parquet file, or the ``obs`` of a stored AnnData.

    The names of the ``samples`` show where the table is. ``encoding`` is for a text that is not UTF-8.
    """
    names = {clean_label(sample) for sample in samples}
    if hasattr(source, "columns") and hasattr(source, "index"):
        return _read_frame(source, names)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"annotations must be a file or a DataFrame, not a {type(source).__name__}")
    with translate_file_errors(source, "sample sheet"), warnings.catch_warnings(action="ignore"):
        return _read_file(Path(os.path.expanduser(source)), names, encoding)


def _read_file(path: Path, samples: Collection[str], encoding: str | None) -> SampleSheet:
    """Read a zarr folder, or a file whose first bytes tell its format."""
    if path.is_dir():
        with open_zarr(path) as group:
            anndata_io = require("anndata.io", "anndata", "reading zarr")
            return _read_frame(anndata_io.read_elem(group["obs"]), samples)
    with open_bytes(path) as stream:
        head = peek(stream)
        if head.startswith(b"\x89HDF"):
            return _read_frame(_load_obs(stream, path), samples)
        if head.startswith(b"PAR1"):
            return _read_frame(load_parquet_frame(stream), samples)
        if head.startswith(ZIP_SIGNATURE):
            return _read_workbook(stream, samples)
        file_format = detect_format(head, ReadOptions())
        if file_format:
            raise InputError(f"{file_format.name} is no sample sheet; save it as CSV or xlsx")
        return _read_text(stream, samples, encoding)


def _load_obs(stream: IO[bytes], path: Path) -> Any:
    """Return the ``obs`` of an h5ad file as a DataFrame."""
    anndata_io = require("anndata.io", "anndata", "reading h5ad")
    h5py = require("h5py", "anndata", "reading h5ad")
    with h5py.File(stream, "r") as file:
        if isinstance(file["obs"], h5py.Group):
            return anndata_io.read_elem(file["obs"])
    # Old files keep their categories elsewhere, and only the full reader puts them together.
    data = anndata_io.read_h5ad(path, backed="r")
    with closing(data.file):
        return data.obs


def _read_workbook(stream: IO[bytes], samples: Collection[str]) -> SampleSheet:
    """Read the sheet that names the most samples. In a tie, a visible sheet comes first."""
    with open_workbook(stream) as book:
        sheets = sorted(book.worksheets, key=is_hidden)
        tables = [list(read_sheet_rows(sheet, ReadOptions())) for sheet in sheets]
    best = max(tables, key=lambda rows: _count_samples(rows, samples))
    return _read_rows(best, samples, ".", [])


def _read_text(stream: IO[bytes], samples: Collection[str], encoding: str | None) -> SampleSheet:
    """Read a text file, with the separator under which it names the most samples."""
    notes: list[str] = []
    try:
        lines = list(decode_lines(stream, ReadOptions(), notes, "save the sheet as UTF-8 or xlsx"))
    except InputError:
        if not encoding:
            raise
        stream.seek(0)
        lines = list(decode_lines(stream, ReadOptions(encoding=encoding), notes))

    splits = {}
    errors = []
    for separator in SEPARATORS:
        try:
            splits[separator] = list(split_rows(lines, ReadOptions(separator=separator)))
        except InputError as error:
            errors.append(error)
    sample_counts = {separator: _count_samples(rows, samples) for separator, rows in splits.items()}
    if errors and not any(sample_counts.values()):
        raise errors[0]

    def score(separator: str) -> tuple[int, int]:
        split_line_count = 0
        if separator != " ":  # Blanks also occur inside cells.
            split_line_count = sum(len(cells) > 1 for _, cells in splits[separator])
        return sample_counts[separator], split_line_count

    best = max(splits, key=score)
    decimal = "," if best == ";" else "."
    return _read_rows(splits[best], samples, decimal, notes)


def _count_samples(rows: Sequence[Row], samples: Collection[str]) -> int:
    """Return the number of different samples that these rows name."""
    labels = (clean_label(cell) for _, cells in rows for cell in cells)
    return len({label for label in labels if label in samples})


def _read_rows(rows: list[Row], samples: Collection[str], decimal: str, notes: list[str]) -> SampleSheet:
    """Build the sheet from rows of cells. ``decimal`` is the mark to use if the numbers are ambiguous."""
    rows = [(line, list(map(clean_label, cells))) for line, cells in rows if filled_length(cells)]
    rows = _put_samples_in_rows(rows, samples)
    if len(rows) < 2:
        raise InputError("a sample sheet needs a line of headings and a line for each sample")
    header_index = _find_header(rows, samples)
    _, header_cells = rows[header_index]
    body = rows[header_index + 1 :]
    sample_rows = [row for row in body if _count_samples([row], samples)] or body
    header = _complete_header(header_cells, sample_rows)
    with suppress(InputError):  # Numbers such as 1,234 leave the choice to the separator.
        decimal = detect_decimal(sample_rows) or "."

    # A line that names no sample is a remark if it fills under two cells or starts with #.
    sample_lines = {line for line, _ in sample_rows}
    records = [
        cells[: len(header)]
        for line, cells in body
        if line in sample_lines or (filled_length(cells) > 1 and not starts_with_hash(cells))
    ]
    columns = []
    for number, (name, *cells) in enumerate(zip_longest(header, *records, fillvalue=""), start=1):
        columns.append(_build_column(name or f"column {number}", cells, decimal, samples, notes))
    return SampleSheet(columns, notes)


def _put_samples_in_rows(rows: list[Row], samples: Collection[str]) -> list[Row]:
    """Transpose the sheet, from the line that names the samples on, if the samples are its columns."""
    counts = [_count_samples([row], samples) for row in rows]
    max_count = max(counts, default=0)
    rows_with_samples = sum(count > 0 for count in counts)
    if max_count < MIN_SAMPLES_IN_HEADER or max_count <= rows_with_samples:
        return rows
    table = [cells for _, cells in rows[counts.index(max_count) :]]
    columns = zip_longest(*table, fillvalue="")
    return [(number, list(cells)) for number, cells in enumerate(columns, start=1)]


def _find_header(rows: Sequence[Row], samples: Collection[str]) -> int:
    """Return the index of the first row above the samples that is about as full as theirs.

    What stands above that row is a title.
    """
    with_samples = [index for index, row in enumerate(rows) if _count_samples([row], samples)]
    if 0 in with_samples and len(with_samples) == len(set(samples)):
        line, _ = rows[0]
        raise InputError(f"line {line} names a sample, but the first line must hold the headings")
    first_sample = next((index for index in with_samples if index > 0), 1)
    table = [cells for _, cells in rows]
    width = max(filled_length(table[index]) for index in with_samples or [first_sample])

    for index, cells in enumerate(table[:first_sample]):
        lacks_only_corner = len(cells) == width - 1 and all(cells)
        is_wide_enough = filled_length(cells) >= width or lacks_only_corner
        is_full_enough = sum(map(bool, cells)) >= max(2, width - 1)
        if is_wide_enough and is_full_enough and not cells[0].startswith(COMMENT_PREFIXES):
            return index
    return first_sample - 1


def _complete_header(header_cells: list[str], sample_rows: Sequence[Row]) -> list[str]:
    """Return a heading for each column, or raise `InputError` if a sample has more cells than that."""
    header = [header_cells[0].lstrip("# "), *header_cells[1:]]
    is_one_short = all(len(cells) == len(header) + 1 for _, cells in sample_rows)
    if is_one_short and any(cells[-1] for _, cells in sample_rows):
        header.insert(0, "sample")  # R gives the names no heading.
    for line, cells in sample_rows:
        if filled_length(cells) > len(header):
            raise InputError(f"line {line} ({quote_value(cells[0])}) has more cells than there are headings")
    return header


def _read_frame(frame: Any, samples: Collection[str]) -> SampleSheet:
    """Build the sheet from the levels of a DataFrame's index and from its columns."""
    notes: list[str] = []
    index = frame.index
    levels = [(name or "", index.get_level_values(level)) for level, name in enumerate(index.names)]
    columns = []
    for name, values in [*levels, *frame.items()]:
        cells = [
            "" if is_missing else clean_label(format_cell(value))
            for value, is_missing in zip(values, values.isna(), strict=True)
        ]
        decimal = None if values.dtype.name == "category" else "."
        columns.append(_build_column(str(name), cells, decimal, samples, notes))
    return SampleSheet(columns, notes)


def _build_column(
    name: str, cells: Sequence[str], decimal: str | None, samples: Collection[str], notes: list[str]
) -> SheetColumn:
    """Return a numeric column if most cells are numbers, and else a column of words.

    A column with no ``decimal`` mark is known to hold categories.
    """
    words = [cell if cell in samples or cell.lower() not in MISSING_WORDS else None for cell in cells]
    holds_sample_names = sum(word in samples for word in words) > len(words) / 2
    numbers, texts = _parse_numbers(words, decimal)
    number_count = sum(number is not None for number in numbers)
    is_mostly_numeric = (
        len(set(numbers) - {None}) >= MIN_DISTINCT_NUMBERS
        and number_count >= MIN_NUMERIC_FRACTION * (number_count + len(texts))
        and not holds_sample_names
    )
    if decimal and number_count and (not texts or is_mostly_numeric):
        if texts:
            notes.append(
                f"{quote_value(name)} holds numbers, so these count as "
                f"missing: {format_list(sorted(set(texts)))}"
            )
        for index, number in enumerate(numbers):
            if number is None:
                words[index] = None
        return SheetColumn(name, tuple(words), tuple(numbers))
    if not holds_sample_names:
        words = _unify_spellings(name, words, notes)
    return SheetColumn(name, tuple(words))


def _parse_numbers(words: Sequence[str | None], decimal: str | None) -> tuple[list[float | None], list[str]]:
    """Return the finite number of each word or else None, and the words that are text."""
    number_format = NumberFormat(decimal, frozenset(), reads_percent=True)
    parsed = {word: number_format.parse(_normalize_characters(word)) for word in set(words) if word}
    texts = [word for word in words if word and parsed[word] is None]
    finite: dict[str | None, float] = {
        word: value for word, value in parsed.items() if value is not None and math.isfinite(value)
    }
    return [finite.get(word) for word in words], texts


def _normalize_characters(word: str) -> str:
    """Return the word with ordinary blanks, letters and digits in the place of wide and unbreakable ones."""
    return unicodedata.normalize("NFKC", word)


def level_key(word: str) -> str:
    """Return a key that is equal for words that differ only in case, blanks or a final full stop."""
    return " ".join(_normalize_characters(word).casefold().rstrip(".").split())


def _unify_spellings(name: str, words: Sequence[str | None], notes: list[str]) -> list[str | None]:
    """Give all words with one `level_key` their commonest spelling. Genotypes such as Aa stay apart."""
    counts = Counter(word for word in words if word)
    commonest_by_key: dict[str, str] = {}
    replacements: dict[str | None, str] = {}
    for word, _ in counts.most_common():
        commonest = commonest_by_key.setdefault(level_key(word), word)
        if word == commonest:
            continue
        is_genotype = len(word) == 2 and word[0].lower() == word[1].lower()
        if is_genotype:
            outcome = "stays apart from"
        else:
            outcome = "is taken for"
            replacements[word] = commonest
        notes.append(
            f"in {quote_value(name)}, the level {quote_value(word)} {outcome} {quote_value(commonest)}"
        )
    return [replacements.get(word, word) for word in words]
