"""Sample sheets, with a line for each sample. They are split and spelt as tables are."""

import math
import os
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any

from mwsdsp.errors import InputError
from mwsdsp.reading.formats.annotated import opened_zarr
from mwsdsp.reading.formats.detection import format_of
from mwsdsp.reading.formats.frames import cell_text, parquet_frame
from mwsdsp.reading.formats.workbook import opened_workbook, sheet_rows
from mwsdsp.reading.layout.sample import filled_length, label, starts_with_hash
from mwsdsp.reading.options import ReadOptions
from mwsdsp.reading.streams import open_bytes, parsing_file, peek
from mwsdsp.reading.text.decoding import decoded_lines
from mwsdsp.reading.text.delimited import SEPARATORS, Row, split_rows
from mwsdsp.reading.text.spelling import MISSING, Spelling, detect_decimal
from mwsdsp.support.extras import require
from mwsdsp.support.phrases import listed, quoted

#: Among words, these are levels: no treatment is ``none``, and a marker is ``+`` or ``-``.
MISSING_WORDS = MISSING - {"none", "-", "--", "nd", "\N{EN DASH}"} | {"nan", "nat"}

#: A column holds numbers if at least this share of its cells do.
MOSTLY = 0.8


@dataclass(frozen=True)
class SheetColumn:
    """A heading and its cells, None where missing. ``numbers`` are their values, if it holds numbers."""

    name: str
    cells: tuple[str | None, ...]
    numbers: tuple[float | None, ...] | None = None

    def of_lines(self, lines: Sequence[int | None]) -> "SheetColumn":
        """The cells of these lines, and a missing one for None. Equal numbers are spelt alike."""
        cells = tuple(None if line is None else self.cells[line] for line in lines)
        if self.numbers is None:
            return SheetColumn(self.name, cells)
        numbers = tuple(None if line is None else self.numbers[line] for line in lines)
        return SheetColumn(
            self.name, tuple(None if each is None else cell_text(each) for each in numbers), numbers
        )


@dataclass(frozen=True)
class SampleSheet:
    """The columns, and a warning for each thing that was mended. A DataFrame's index is the first column."""

    columns: list[SheetColumn]
    warnings: list[str]


def read_sample_sheet(source: Any, samples: Sequence[str], encoding: str | None = None) -> SampleSheet:
    """Read a DataFrame, a text, xlsx or Parquet file, or the ``obs`` of a stored AnnData.

    The names of the ``samples`` show where the table is. ``encoding`` is for a text that is not UTF-8.
    """
    names = set(map(label, samples))
    if hasattr(source, "columns") and hasattr(source, "index"):
        return _from_frame(source, names)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"annotations must be a file or a DataFrame, not a {type(source).__name__}")
    with parsing_file(source, "sample sheet"), warnings.catch_warnings(action="ignore"):
        return _from_file(Path(os.path.expanduser(source)), names, encoding)


def _from_file(path: Path, names: Collection[str], encoding: str | None) -> SampleSheet:
    if path.is_dir():
        with opened_zarr(path) as group:
            return _from_frame(
                require("anndata.io", "anndata", "reading zarr").read_elem(group["obs"]), names
            )
    with open_bytes(path) as stream:
        if (head := peek(stream)).startswith(b"\x89HDF"):
            return _from_frame(_stored_obs(stream, path), names)
        if head.startswith(b"PAR1"):
            return _from_frame(parquet_frame(stream), names)
        if head.startswith(b"PK\x03\x04"):
            with opened_workbook(stream) as book:
                sheets = sorted(book.worksheets, key=lambda each: each.sheet_state != "visible")
                tables = [list(sheet_rows(each, ReadOptions())) for each in sheets]
            return _from_rows(max(tables, key=lambda rows: _hits(rows, names)), names, ".", [])
        if kind := format_of(head, ReadOptions()):
            raise InputError(f"{kind.name} is no sample sheet; save it as CSV or xlsx")
        return _from_text(stream, names, encoding)


def _stored_obs(stream: IO[bytes], path: Path) -> Any:
    elements, h5py = (require(name, "anndata", "reading h5ad") for name in ("anndata.io", "h5py"))
    with h5py.File(stream, "r") as file:
        if isinstance(file["obs"], h5py.Group):
            return elements.read_elem(file["obs"])
    # Old files keep their categories elsewhere, and only the whole reader puts them together.
    with closing((data := elements.read_h5ad(path, backed="r")).file):
        return data.obs


def _from_text(stream: IO[bytes], names: Collection[str], encoding: str | None) -> SampleSheet:
    notes: list[str] = []
    try:
        lines = list(decoded_lines(stream, ReadOptions(), notes, "save the sheet as UTF-8 or xlsx"))
    except InputError:
        if not encoding:
            raise
        stream.seek(0)
        lines = list(decoded_lines(stream, ReadOptions(encoding=encoding), notes))
    # A sheet need hold no number to tell its separator by, but it holds the samples' names.
    splits, faults = {}, []
    for mark in SEPARATORS:
        try:
            splits[mark] = list(split_rows(lines, ReadOptions(separator=mark)))
        except InputError as error:
            faults.append(error)
    hits = {
        mark: (_hits(rows, names), mark != " " and sum(len(row) > 1 for _, row in rows))
        for mark, rows in splits.items()
    }
    if faults and not any(count for count, _ in hits.values()):
        raise faults[0]
    mark = max(hits, key=hits.__getitem__)
    return _from_rows(splits[mark], names, "," if mark == ";" else ".", notes)


def _hits(rows: Sequence[Row], names: Collection[str]) -> int:
    return len({name for _, cells in rows for cell in cells if (name := label(cell)) in names})


def _from_rows(rows: list[Row], names: Collection[str], decimal: str, notes: list[str]) -> SampleSheet:
    rows = [(line, list(map(label, cells))) for line, cells in rows if filled_length(cells)]
    across = max(rows, key=lambda row: _hits([row], names), default=(0, []))
    if _hits([across], names) > max(
        2, sum(_hits([row], names) > 0 for row in rows)
    ):  # The samples are columns.
        rows = list(
            enumerate(
                map(list, zip_longest(*(cells for _, cells in rows[rows.index(across) :]), fillvalue="")), 1
            )
        )
    if len(rows) < 2:
        raise InputError("a sample sheet needs a line of headings and a line for each sample")
    start = _heading_row(rows, names)
    header, body = list(rows[start][1]), rows[start + 1 :]
    header[0] = header[0].lstrip("# ")
    own = [(line, cells) for line, cells in body if _hits([(line, cells)], names)] or body
    if all(len(cells) == len(header) + 1 for _, cells in own) and any(cells[-1] for _, cells in own):
        header.insert(0, "sample")  # R gives the names no heading.
    for line, cells in own:
        if filled_length(cells) > len(header):
            raise InputError(f"line {line} ({quoted(cells[0])}) has more cells than there are headings")
    lines = {line for line, _ in own}
    # What names no sample and fills under two cells is a remark.
    body = [
        row for row in body if row[0] in lines or (filled_length(row[1]) > 1 and not starts_with_hash(row[1]))
    ]
    with suppress(InputError):  # Numbers such as 1,234 leave the choice to the separator.
        decimal = detect_decimal(own) or "."
    table = zip_longest(header, *(cells[: len(header)] for _, cells in body), fillvalue="")
    columns = [
        _column(name or f"column {at}", cells, decimal, names, notes)
        for at, (name, *cells) in enumerate(table, 1)
    ]
    return SampleSheet(columns, notes)


def _heading_row(rows: Sequence[Row], names: Collection[str]) -> int:
    """The first row above the samples that is about as full as theirs. What is above that is a title."""
    found = [at for at, row in enumerate(rows) if _hits([row], names)]
    if found[:1] == [0] and len(found) == len(set(names)):
        raise InputError(f"line {rows[0][0]} names a sample, but the first line must hold the headings")
    first = next((at for at in found if at), 1)
    width = max(filled_length(rows[at][1]) for at in found or [first])

    def is_heading(cells: list[str]) -> bool:
        is_short = len(cells) == width - 1 and all(cells)
        return sum(map(bool, cells)) >= max(2, width - 1) and (filled_length(cells) >= width or is_short)

    plain = [at for at in range(first) if is_heading(rows[at][1]) and not starts_with_hash(rows[at][1])]
    marked = [
        at
        for at in range(first)
        if is_heading(rows[at][1]) and not rows[at][1][0].startswith(("##", "#q2:", "# "))
    ]
    return min(marked or plain or [first - 1])


def _from_frame(frame: Any, names: Collection[str]) -> SampleSheet:
    notes: list[str] = []
    levels = [(name or "", frame.index.get_level_values(at)) for at, name in enumerate(frame.index.names)]
    columns = []
    for name, values in [*levels, *frame.items()]:
        cells = [
            "" if is_missing else label(cell_text(cell))
            for cell, is_missing in zip(values, values.isna(), strict=True)
        ]
        decimal = None if values.dtype.name == "category" else "."
        columns.append(_column(str(name), cells, decimal, names, notes))
    return SampleSheet(columns, notes)


def _column(
    name: str, cells: Sequence[str], decimal: str | None, names: Collection[str], notes: list[str]
) -> SheetColumn:
    """Numbers if it mostly holds them, and else words. With no ``decimal`` mark it holds categories."""
    words = [cell if cell in names or cell.lower() not in MISSING_WORDS else None for cell in cells]
    spelling = Spelling(decimal, frozenset(), reads_percent=True)
    own = {word: spelling.value(_plain(word)) for word in set(words) if word}
    odd = [word for word in words if word and own[word] is None]
    numbers = [
        value if word and (value := own[word]) is not None and math.isfinite(value) else None
        for word in words
    ]
    count, distinct = sum(each is not None for each in numbers), len(set(numbers) - {None})
    is_key = sum(word in names for word in words) > len(words) / 2
    if (
        decimal
        and count
        and (not odd or (distinct > 2 and count >= MOSTLY * (count + len(odd)) and not is_key))
    ):
        if odd:
            notes.append(
                f"{quoted(name)} holds numbers, so these count as missing: {listed(sorted(set(odd)))}"
            )
        kept = (None if number is None else word for word, number in zip(words, numbers, strict=True))
        return SheetColumn(name, tuple(kept), tuple(numbers))
    spelt = {} if is_key else dict(_respelt(name, words, notes))
    return SheetColumn(name, tuple(word and spelt.get(word, word) for word in words))


def _plain(word: str) -> str:
    """With ordinary blanks, letters and digits in the place of wide and unbreakable ones."""
    return unicodedata.normalize("NFKC", word)


def level_key(word: str) -> str:
    """What the spellings of one level share if they differ only in case, blanks or a final full stop."""
    return " ".join(_plain(word).casefold().rstrip(".").split())


def _respelt(name: str, words: Sequence[str | None], notes: list[str]) -> Iterator[tuple[str, str]]:
    """The usual spelling of each level that differs only in case or blanks. Genotypes stay apart."""
    counts, usual = Counter(filter(None, words)), dict[str, str]()
    for word, _ in counts.most_common():
        if (first := usual.setdefault(level_key(word), word)) == word:
            continue
        is_same = len(word) != 2 or word[0].lower() != word[1].lower()
        fate = "is taken for" if is_same else "stays apart from"
        notes.append(f"in {quoted(name)}, the level {quoted(word)} {fate} {quoted(first)}")
        if is_same:
            yield word, first
