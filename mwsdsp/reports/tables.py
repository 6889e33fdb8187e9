"""The members of the submatrices as a tidy table and as gene sets."""

import csv
import io
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mwsdsp.blocks import row_runs
from mwsdsp.reports.members import genes_and_samples, is_finding, members_of
from mwsdsp.reports.module_wording import p_value
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.suffixes import checked_format
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import printable
from mwsdsp.support.files import PathLike, write_text

if TYPE_CHECKING:
    import pandas

FIELDS = {"submatrix": "int64", "axis": object, "index": "int64", "label": object, "weight": "float64"}

#: What a discovery adds.
MODULE_FIELDS = {
    "kind": object,
    "score": "float64",
    "direction": object,
    "log10_p": "float64",
    "stability": "float64",
    "factor": "Int64",
}

#: What a spreadsheet would run: a leading = + - or @, unless the label is just a signed number.
FORMULA = re.compile(r"(?![+-]\d+(\.\d+)?\Z)\s*[=+\-@]")


def _fields(result: Answer) -> dict[str, Any]:
    return FIELDS | MODULE_FIELDS if result.discovery else FIELDS


def _members(result: Answer) -> Iterator[tuple[Any, ...]]:
    for number, each in enumerate(result.submatrices):
        for axis, members in zip(("row", "column"), members_of(result, number), strict=True):
            for index, label, score, direction in members:
                line: tuple[Any, ...] = (number + 1, axis, index, label, each.weight)
                if result.discovery:
                    figures = result.discovery["modules"][number]
                    kind = "gene" if direction else "sample"
                    line += (
                        kind,
                        score,
                        direction,
                        figures["log10_p"],
                        figures["stability"],
                        figures.get("factor"),
                    )
                yield line


def membership_frame(result: Answer) -> "pandas.DataFrame":
    """One line for each row and each column of each submatrix, with the labels unchanged."""
    import pandas

    return pandas.DataFrame(_members(result), columns=list(_fields(result))).astype(_fields(result))


def write_lines(kind: str, path: PathLike, lines: Iterable[Sequence[Any]]) -> None:
    """Write CSV or TSV. Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    delimiter = "," if checked_format(kind, path) == "csv" else "\t"
    text = io.StringIO()
    plain = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    # Some versions of Python quote a carriage return only if the line end holds one.
    quoting = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for line in lines:
        inert = [f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell for cell in line]
        (quoting if any(isinstance(cell, str) and "\r" in cell for cell in line) else plain).writerow(inert)
    write_text(path, text.getvalue())


def write_table(result: Answer, path: PathLike) -> None:
    """Write the membership table as CSV or TSV, by the suffix of ``path``.

    A label that a spreadsheet would take for a formula gets an apostrophe in front.
    """
    write_lines("table", path, [list(_fields(result)), *_members(result)])


def write_scores(result: Answer, path: PathLike, matrix: Any = None) -> None:
    """Write a discovery's scores as CSV or TSV: a line for each gene that was searched or is in a module."""
    scores = Scores.of(result, matrix)
    members = [
        gene.position
        for number in range(len(result.submatrices))
        for gene in genes_and_samples(result, number)[0]
    ]
    genes = np.union1d(scores.searched, np.array(members, np.intp))
    lines = (
        [scores.genes[gene], *(None if math.isnan(score) else score for score in values.round(4).tolist())]
        for part in row_runs(len(genes), len(scores.samples))
        for gene, values in zip(genes[part], scores.of_genes(genes[part]), strict=True)
    )
    write_lines("scores", path, itertools.chain([["gene", *scores.samples]], lines))


def write_gmt(result: Answer, path: PathLike) -> None:
    """Write each submatrix's distinct genes as a set, or as two if some of them fall.

    The genes are the rows, unless the format or the recipe says otherwise. Only findings are written.
    """
    checked_format("gmt", path)
    lines = []
    for number, each in enumerate(result.submatrices):
        if result.discovery and not is_finding(result, number):
            continue
        genes, samples = genes_and_samples(result, number)
        name, about = (
            f"submatrix_{number + 1}",
            f"{len(each.rows)} x {len(each.columns)}, weight {each.weight:.8g}",
        )
        if result.discovery:
            p = p_value(result.discovery["modules"][number]["log10_p"])
            name, about = f"module_{number + 1}", f"{len(samples)} samples, p-value {p}"
        ways = sorted({gene.direction for gene in genes}, reverse=True)
        for way in ways:
            labels = (printable(gene.label) for gene in genes if gene.direction == way and gene.label.strip())
            title = f"{name}_{way}" if "down" in ways else name
            lines.append("\t".join([title, about, *dict.fromkeys(labels)]) + "\n")
    write_text(path, "".join(lines))
