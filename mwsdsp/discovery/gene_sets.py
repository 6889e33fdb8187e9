"""Reading gene sets. The genes of the table show how a file is laid out."""

import csv
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from mwsdsp.errors import InputError
from mwsdsp.reading import ReadOptions
from mwsdsp.reading.streams import open_bytes, parsing_file
from mwsdsp.reading.text.decoding import decoded_lines
from mwsdsp.support.phrases import counted, listed, quoted

GeneSets = dict[str, frozenset[str]]
Lines = list[list[str]]

LAYOUTS = (
    "give a GMT file with a set on each line, a GMX file with one in each column, or pairs of set and gene"
)
ADVICE = "save it as UTF-8, or name its encoding with --encoding, which holds for the table too"

#: Enrichr writes a weight after each gene.
WEIGHT = re.compile(r",\d+(\.\d*)?$")


def gene_key(name: object) -> str:
    """Letter case is ignored."""
    return str(name).strip().casefold()


def _lines(path: Path, encoding: str | None, notes: list[str]) -> Lines:
    """The cells of each line. The table's ``encoding`` is for a file that is not UTF-8."""
    with open_bytes(path) as stream:
        is_unicode = "\ufffd" not in "".join(line.decode(errors="replace") for line in stream)
    with open_bytes(path) as stream:
        lines = decoded_lines(stream, ReadOptions(encoding=None if is_unicode else encoding), notes, ADVICE)
        texts = [text.rstrip("\n") for _, text in lines if text.strip() and not text.startswith("# ")]
    if not texts:
        raise InputError("it is empty")
    if any("\t" in text for text in texts):
        return [[WEIGHT.sub("", cell.strip().strip('"')) for cell in text.split("\t")] for text in texts]
    if mark := next((mark for mark in ";," if all(mark in text for text in texts)), None):
        return [list(map(str.strip, cells)) for cells in csv.reader(texts, delimiter=mark)]
    if all(len(text.split()) == 2 for text in texts):
        return [text.split() for text in texts]
    raise InputError(f"no tab or comma separates its cells; {LAYOUTS}")


class _Layout:
    """Tells the cells that are genes from those that are names, by how often the table has them."""

    def __init__(self, lines: Lines, known: set[str]) -> None:
        self.lines, self._known = lines, known
        self.columns = (
            [list(each) for each in zip_longest(*lines, fillvalue="")]
            if len(lines[0]) >= max(map(len, lines))
            else []
        )

    def share(self, cells: Iterable[str]) -> float:
        keys = [gene_key(cell) for cell in cells if cell]
        return sum(key in self._known for key in keys) / (len(keys) or 1)

    def pairs(self) -> tuple[int, int] | None:
        """The columns of the set and of the gene, if each line has one pair."""
        if len({*map(len, self.lines)}) > 1 or len(self.columns) < 2:
            return None
        shares = list(map(self.share, self.columns))
        repeating = [
            at
            for at, cells in enumerate(self.columns)
            if 1 < len(cells) >= 2 * len(set(cells)) and all(cells)
        ]
        genes = [at for at, share in enumerate(shares) if share > max(shares) / 4]
        if len(self.columns) == 2 and len(genes) == 1:
            return 1 - genes[0], genes[0]
        # Descriptions and genes may repeat too. The names are the first to do so, beside the genes.
        name = next((at for at in repeating if genes != [at] and len(set(self.columns[at])) > 1), None)
        others = [at for at in genes if at != name]
        return (name, others[0]) if name is not None and len(others) == 1 and 0 in (name, others[0]) else None

    def is_by_columns(self) -> bool:
        """Whether genes stand where GMT has the names, and names where it has its first genes."""
        first_column = self.share(cells[0] for cells in self.lines[1:])
        return bool(self.columns) and first_column > 2 * self.share(self.lines[0][1:])

    def has_descriptions(self, sets: Lines) -> bool:
        """Unless the second cells are about as often genes as the later ones, here or in the table."""
        later = Counter(key for cells in sets for key in set(map(gene_key, filter(None, cells[2:]))))
        seconds = [gene_key(cells[1]) if cells[1:] and cells[1] != cells[0] else "" for cells in sets]
        usual = sum(count for key, count in later.items() if key in self._known or count > 1) / (
            later.total() or 1
        )
        return sum(key in self._known or key in later for key in seconds) / len(sets) <= usual / 2


def _sets_in(lines: Lines, known: set[str], notes: list[str]) -> dict[str, list[str]]:
    layout, found = _Layout(lines, known), dict[str, list[str]]()
    if pair := layout.pairs():
        names, genes = (layout.columns[at] for at in pair)
        has_header = gene_key(genes[0]) not in known and names.count(names[0]) == 1
        for name, gene in list(zip(names, genes, strict=True))[has_header:]:
            found.setdefault(name, []).append(gene)
        if len(layout.columns) > 2:
            notes.append(
                f"Read pairs: the sets from column {pair[0] + 1}, the genes from column {pair[1] + 1}."
            )
        return found
    sets = [cells for cells in layout.columns if any(cells)] if layout.is_by_columns() else lines
    first, repeated = 2 if layout.has_descriptions(sets) else 1, []
    for cells in sets:
        name, genes, copies = cells[0], list(filter(None, cells[first:])), 1
        while set(found.setdefault(name, genes)) != set(genes):
            name = f"{cells[0]} ({(copies := copies + 1)})"
        repeated += [name] * (copies > 1)
    if repeated:
        notes.append(
            f"Numbered {counted(len(repeated), 'set')} whose name was taken, such as {quoted(repeated[0])}."
        )
    return found


def read_gene_sets(
    source: Any, genes: Sequence[str], encoding: str | None = None
) -> tuple[GeneSets, list[str]]:
    """The sets of a file or a mapping, and notes for the user. Some members must be among the ``genes``."""
    known, notes = set(map(gene_key, genes)), list[str]()
    if isinstance(path := source, str | os.PathLike):
        with parsing_file(path, "file of gene sets"):
            source = _sets_in(_lines(Path(os.path.expanduser(path)), encoding, notes), known, notes)
        notes = [f"{os.fsdecode(path)}: {note}" for note in notes]
    if not isinstance(source, Mapping) or not all(
        isinstance(each, Iterable) and not isinstance(each, str) for each in source.values()
    ):
        raise InputError("gene_sets must be a GMT file, or a mapping from names to lists of genes")
    sets = {str(name): frozenset(map(gene_key, members)) - {""} for name, members in source.items()}
    if all(known.isdisjoint(members) for members in sets.values()):
        theirs = [gene for members in list(source.values())[:3] for gene in members][:3]
        raise InputError(
            f"no gene of the gene sets is in the table: it has {listed(genes[:3])}, "
            f"and the sets have {listed(theirs) or f'none; {LAYOUTS}'}"
        )
    return sets, notes
