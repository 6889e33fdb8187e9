"""The reader of gene sets. The genes of the expression table show how a file is laid out."""

import csv
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from mwsdsp.errors import InputError
from mwsdsp.reading import ReadOptions
from mwsdsp.reading.streams import open_bytes, translate_file_errors
from mwsdsp.reading.text.decoding import decode_lines
from mwsdsp.support.phrases import format_count, format_list, quote_value

#: Gene sets map each set's name to the normalised names of its genes.
GeneSets = dict[str, frozenset[str]]

#: These are the cells of each line of a file.
Lines = list[list[str]]

LAYOUT_ADVICE = (
    "give a GMT file with a set on each line, a GMX file with one in each column, or pairs of set and gene"
)
ENCODING_ADVICE = "save it as UTF-8, or name its encoding with --encoding, which holds for the table too"

#: Enrichr writes a weight after each gene.
GENE_WEIGHT = re.compile(r",\d+(\.\d*)?$")

#: A column holds genes if its fraction of known genes exceeds this part of the best column's.
MIN_RELATIVE_GENE_FRACTION = 0.25

#: A message shows this many genes as examples.
EXAMPLE_COUNT = 3


def normalise_gene_name(name: object) -> str:
    """Return the form in which names of genes are compared, which ignores letter case."""
    return str(name).strip().casefold()


def read_gene_sets(
    source: Any, genes: Sequence[str], encoding: str | None = None
) -> tuple[GeneSets, list[str]]:
    """Return the sets of a file or a mapping, and notes for the user. Some member must be among ``genes``."""
    known_genes = {normalise_gene_name(gene) for gene in genes}
    notes: list[str] = []
    if isinstance(source, str | os.PathLike):
        path = source
        with translate_file_errors(path, "file of gene sets"):
            lines = _split_cells(_read_lines(Path(os.path.expanduser(path)), encoding, notes))
            source = _parse_sets(lines, known_genes, notes)
        notes = [f"{os.fsdecode(path)}: {note}" for note in notes]
    if not isinstance(source, Mapping) or not all(_is_gene_list(members) for members in source.values()):
        raise InputError("gene_sets must be a GMT file, or a mapping from names to lists of genes")

    sets = {}
    for name, members in source.items():
        sets[str(name)] = frozenset(normalise_gene_name(gene) for gene in members) - {""}
    if all(known_genes.isdisjoint(members) for members in sets.values()):
        first_sets = list(source.values())[:EXAMPLE_COUNT]
        first_members = [gene for members in first_sets for gene in members]
        examples = format_list(first_members[:EXAMPLE_COUNT]) or f"none; {LAYOUT_ADVICE}"
        raise InputError(
            f"no gene of the gene sets is in the table: it has {format_list(genes[:EXAMPLE_COUNT])}, "
            f"and the sets have {examples}"
        )
    return sets, notes


def _is_gene_list(members: object) -> bool:
    return isinstance(members, Iterable) and not isinstance(members, str)


def _read_lines(path: Path, encoding: str | None, notes: list[str]) -> list[str]:
    """Return the lines that are not blank or comments. The ``encoding`` is for a file that is not UTF-8."""
    with open_bytes(path) as stream:
        is_utf8 = "\ufffd" not in "".join(line.decode(errors="replace") for line in stream)
    if is_utf8:
        encoding = None
    with open_bytes(path) as stream:
        lines = decode_lines(stream, ReadOptions(encoding=encoding), notes, ENCODING_ADVICE)
        texts = [text.rstrip("\n") for _, text in lines if text.strip() and not text.startswith("# ")]
    if not texts:
        raise InputError("it is empty")
    return texts


def _split_cells(texts: list[str]) -> Lines:
    """Split the lines at tabs, or else at semicolons or commas, or else into pairs at spaces."""
    if any("\t" in text for text in texts):
        return [[_clean_cell(cell) for cell in text.split("\t")] for text in texts]
    for delimiter in (";", ","):
        if all(delimiter in text for text in texts):
            return [[cell.strip() for cell in cells] for cells in csv.reader(texts, delimiter=delimiter)]
    if all(len(text.split()) == 2 for text in texts):
        return [text.split() for text in texts]
    raise InputError(f"no tab or comma separates its cells; {LAYOUT_ADVICE}")


def _clean_cell(cell: str) -> str:
    return GENE_WEIGHT.sub("", cell.strip().strip('"'))


class _PairColumns(NamedTuple):
    """These are the columns with the sets' ``names`` and with the ``genes``, in a file of pairs."""

    names: int
    genes: int


class _Layout:
    """A layout tells the cells that are genes from those that are names, by how often the table has them.

    Attributes
    ----------
    lines
        The cells of each line.
    columns
        The cells of each column. It is empty if some line is longer than the first, as in most GMT files.
    """

    def __init__(self, lines: Lines, known_genes: set[str]) -> None:
        self.lines = lines
        self._known_genes = known_genes
        self.columns: Lines = []
        if len(lines[0]) >= max(len(cells) for cells in lines):
            self.columns = [list(cells) for cells in zip_longest(*lines, fillvalue="")]

    def _compute_gene_fraction(self, cells: Iterable[str]) -> float:
        """Return the fraction of the filled ``cells`` that are genes of the table."""
        names = [normalise_gene_name(cell) for cell in cells if cell]
        return sum(name in self._known_genes for name in names) / max(len(names), 1)

    def find_pair_columns(self) -> _PairColumns | None:
        """Return the columns of the set and of the gene if each line has one pair, and otherwise None."""
        line_lengths = {len(cells) for cells in self.lines}
        if len(line_lengths) > 1 or len(self.columns) < 2:
            return None
        fractions = [self._compute_gene_fraction(cells) for cells in self.columns]
        threshold = MIN_RELATIVE_GENE_FRACTION * max(fractions)
        gene_columns = [column for column, fraction in enumerate(fractions) if fraction > threshold]
        if len(self.columns) == 2 and len(gene_columns) == 1:
            return _PairColumns(names=1 - gene_columns[0], genes=gene_columns[0])

        name_column = self._find_name_column(gene_columns)
        gene_columns = [column for column in gene_columns if column != name_column]
        if name_column is None or len(gene_columns) != 1:
            return None
        # A file of pairs starts with one of the two.
        if name_column != 0 and gene_columns[0] != 0:
            return None
        return _PairColumns(names=name_column, genes=gene_columns[0])

    def _find_name_column(self, gene_columns: list[int]) -> int | None:
        """Return the first full column of several values that repeat, unless it is the only one of genes."""
        for column, cells in enumerate(self.columns):
            distinct_count = len(set(cells))
            is_repeating = distinct_count > 1 and len(cells) >= 2 * distinct_count
            if is_repeating and all(cells) and gene_columns != [column]:
                return column
        return None

    def has_sets_in_columns(self) -> bool:
        """Return whether genes stand where GMT has the names, and names where it has its first genes."""
        if not self.columns:
            return False
        in_first_column = self._compute_gene_fraction(cells[0] for cells in self.lines[1:])
        in_first_line = self._compute_gene_fraction(self.lines[0][1:])
        return in_first_column > 2 * in_first_line

    def has_descriptions(self, sets: Lines) -> bool:
        """Return whether the second cell of each set is a description.

        It is if those cells look like genes at most half as often as the later cells do. A cell looks like a
        gene if the table has it, or if it also stands among the later cells of a set.
        """
        later_counts: Counter[str] = Counter()
        for cells in sets:
            later_counts.update({normalise_gene_name(cell) for cell in cells[2:] if cell})
        later_genes = sum(
            count for name, count in later_counts.items() if name in self._known_genes or count > 1
        )
        later_fraction = later_genes / max(later_counts.total(), 1)

        second_genes = 0
        for cells in sets:
            name = ""
            if len(cells) > 1 and cells[1] != cells[0]:
                name = normalise_gene_name(cells[1])
            if name in self._known_genes or name in later_counts:
                second_genes += 1
        return second_genes / len(sets) <= later_fraction / 2


def _parse_sets(lines: Lines, known_genes: set[str], notes: list[str]) -> dict[str, list[str]]:
    """Return the genes of each set, in whichever layout the lines have."""
    layout = _Layout(lines, known_genes)
    pair = layout.find_pair_columns()
    if pair is not None:
        if len(layout.columns) > 2:
            notes.append(
                f"Read pairs: the sets from column {pair.names + 1}, the genes from column {pair.genes + 1}."
            )
        return _group_pairs(layout.columns[pair.names], layout.columns[pair.genes], known_genes)

    sets = lines
    if layout.has_sets_in_columns():
        sets = [cells for cells in layout.columns if any(cells)]
    first_gene = 2 if layout.has_descriptions(sets) else 1
    return _collect_named_sets(sets, first_gene, notes)


def _group_pairs(names: list[str], genes: list[str], known_genes: set[str]) -> dict[str, list[str]]:
    """Return the genes of each set from two columns, which may have a header."""
    pairs = list(zip(names, genes, strict=True))
    has_header = normalise_gene_name(genes[0]) not in known_genes and names.count(names[0]) == 1
    if has_header:
        pairs = pairs[1:]
    genes_by_set: dict[str, list[str]] = {}
    for name, gene in pairs:
        genes_by_set.setdefault(name, []).append(gene)
    return genes_by_set


def _collect_named_sets(sets: Lines, first_gene: int, notes: list[str]) -> dict[str, list[str]]:
    """Return the genes of each set. A set gets a number if another one with other genes has its name."""
    genes_by_set: dict[str, list[str]] = {}
    numbered_names = []
    for cells in sets:
        genes = [cell for cell in cells[first_gene:] if cell]
        name = cells[0]
        number = 1
        while name in genes_by_set and set(genes_by_set[name]) != set(genes):
            number += 1
            name = f"{cells[0]} ({number})"
        genes_by_set.setdefault(name, genes)
        if number > 1:
            numbered_names.append(name)
    if numbered_names:
        notes.append(
            f"Numbered {format_count(len(numbered_names), 'set')} whose name was taken, "
            f"such as {quote_value(numbered_names[0])}."
        )
    return genes_by_set
