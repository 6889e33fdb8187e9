"""The tables of a result: its members, its gene sets and its scores."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mwsdsp.blocks import Indices, row_slabs
from mwsdsp.reports.members import Member, is_finding, list_members, rank_genes_and_samples
from mwsdsp.reports.module_wording import format_p_value
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.suffixes import check_output_format
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import printable
from mwsdsp.support.files import PathLike, write_text

if TYPE_CHECKING:
    import pandas

#: The fields of the membership table, with their types in pandas.
MEMBER_FIELDS = {"submatrix": "int64", "axis": object, "index": "int64", "label": object, "weight": "float64"}

#: The fields that a discovery adds.
MODULE_FIELDS = {
    "kind": object,
    "score": "float64",
    "direction": object,
    "log10_p": "float64",
    "stability": "float64",
    "factor": "Int64",
}

#: A spreadsheet runs text with a leading = + - or @ as a formula, unless it is just a signed number.
FORMULA_PATTERN = re.compile(r"(?![+-]\d+(\.\d+)?\Z)\s*[=+\-@]")

DELIMITERS = {"csv": ",", "tsv": "\t"}

#: Scores are written with this many decimals.
SCORE_DECIMALS = 4


def escape_formula(cell: Any) -> Any:
    """Return the cell, with an apostrophe in front if a spreadsheet would take it for a formula."""
    if isinstance(cell, str) and FORMULA_PATTERN.match(cell):
        return f"'{cell}"
    return cell


def write_records(kind: str, path: PathLike, records: Iterable[Sequence[Any]]) -> None:
    """Write CSV or TSV, by the suffix of ``path``. ``kind`` names the output, as in `SUFFIXES`."""
    delimiter = DELIMITERS[check_output_format(kind, path)]
    text = io.StringIO()
    plain_writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    # Some versions of Python quote a carriage return only if the line end holds one.
    quoting_writer = csv.writer(text, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for record in records:
        cells = [escape_formula(cell) if isinstance(cell, str) else cell for cell in record]
        if any(isinstance(cell, str) and "\r" in cell for cell in cells):
            quoting_writer.writerow(cells)
        else:
            plain_writer.writerow(cells)
    write_text(path, text.getvalue())


def build_membership_frame(result: Answer) -> "pandas.DataFrame":
    """Return one record for each row and each column of each submatrix, with the labels unchanged."""
    import pandas

    fields = _get_member_fields(result)
    return pandas.DataFrame(_list_member_records(result), columns=list(fields)).astype(fields)


def write_table(result: Answer, path: PathLike) -> None:
    """Write the membership table as CSV or TSV, by the suffix of ``path``.

    A label that a spreadsheet would take for a formula gets an apostrophe in front.
    """
    header = list(_get_member_fields(result))
    write_records("table", path, [header, *_list_member_records(result)])


def _get_member_fields(result: Answer) -> dict[str, Any]:
    if result.discovery:
        return MEMBER_FIELDS | MODULE_FIELDS
    return MEMBER_FIELDS


def _list_member_records(result: Answer) -> Iterator[tuple[Any, ...]]:
    for index, submatrix in enumerate(result.submatrices):
        rows, columns = list_members(result, index)
        for axis, members in (("row", rows), ("column", columns)):
            for member in members:
                record: tuple[Any, ...] = (index + 1, axis, member.position, member.label, submatrix.weight)
                if result.discovery:
                    module = result.discovery["modules"][index]
                    kind = "gene" if member.direction else "sample"
                    record += (kind, member.score, member.direction)
                    record += (module["log10_p"], module["stability"], module.get("factor"))
                yield record


def write_scores(result: Answer, path: PathLike, matrix: Any = None) -> None:
    """Write the scores behind a discovery's heatmap, with genes as rows and samples as columns.

    A score is the distance of a value from its gene's usual level, in standard deviations. The table has
    each gene that was searched or is in a module. A missing value is an empty cell.

    Parameters
    ----------
    result
        What `discover` returned.
    path
        The file to write, whose name ends in ``.csv`` or ``.tsv``.
    matrix
        The table that was searched, in any form that `discover` takes. By default the recorded file is
        read again.

    Raises
    ------
    InputError
        If ``result`` is not from `discover`, ``matrix`` is not what was searched, or ``path`` cannot be
        written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> import mwsdsp
    >>> table = np.random.default_rng(0).normal(8, 1, (40, 12))
    >>> table[:10, :4] += 6
    >>> result = mwsdsp.discover(table, model="subtypes", resamples=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "scores.csv")
    ...     mwsdsp.write_scores(result, path, table)
    ...     header, *genes = path.read_text(encoding="utf-8").splitlines()
    >>> header
    'gene,0,1,2,3,4,5,6,7,8,9,10,11'
    >>> len(genes)
    40
    """
    scores = Scores.of(result, matrix)
    module_genes = []
    for index in range(len(result.submatrices)):
        genes, _ = rank_genes_and_samples(result, index)
        module_genes += [gene.position for gene in genes]
    written_genes = np.union1d(scores.searched_genes, np.array(module_genes, np.intp))
    write_records("scores", path, _list_score_records(scores, written_genes))


def _list_score_records(scores: Scores, genes: Indices) -> Iterator[list[Any]]:
    """Yield the header, and a record for each gene. The genes are scored in chunks, to save memory."""
    yield ["gene", *scores.samples]
    for chunk in row_slabs(len(genes), len(scores.samples)):
        for gene, gene_scores in zip(genes[chunk], scores.compute_scores(genes[chunk]), strict=True):
            rounded = gene_scores.round(SCORE_DECIMALS).tolist()
            cells = [None if math.isnan(score) else score for score in rounded]
            yield [scores.genes[gene], *cells]


def write_gmt(result: Answer, path: PathLike) -> None:
    r"""Write the genes of each submatrix as a gene set, in the GMT format.

    The genes are the rows, unless the format of the input or the recipe says otherwise. Of a discovery,
    only the findings are written, and a module in which some genes fall gives a set for each direction.

    Parameters
    ----------
    result
        What `solve` or `discover` returned.
    path
        The file to write, whose name ends in ``.gmt``.

    Raises
    ------
    InputError
        If ``path`` cannot be written.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> import mwsdsp
    >>> matrix = pd.DataFrame([[5, -9], [3, -9], [-9, 4]], index=["TP53", "MYC", "EGFR"])
    >>> result = mwsdsp.solve(matrix, 1, method="milp")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "sets.gmt")
    ...     write_gmt(result, path)
    ...     path.read_text(encoding="utf-8")
    'submatrix_1\t2 x 1, weight 8\tTP53\tMYC\n'
    """
    check_output_format("gmt", path)
    lines = []
    for index, submatrix in enumerate(result.submatrices):
        if result.discovery and not is_finding(result, index):
            continue
        genes, samples = rank_genes_and_samples(result, index)
        if result.discovery:
            p_value = format_p_value(result.discovery["modules"][index]["log10_p"])
            name = f"module_{index + 1}"
            description = f"{len(samples)} samples, p-value {p_value}"
        else:
            name = f"submatrix_{index + 1}"
            description = f"{len(submatrix.rows)} x {len(submatrix.columns)}, weight {submatrix.weight:.8g}"
        for set_name, set_genes in _split_by_direction(name, genes).items():
            if set_genes:
                lines.append(_format_gene_set(set_name, description, set_genes))
    write_text(path, "".join(lines))


def _split_by_direction(name: str, genes: list[Member]) -> dict[str, list[Member]]:
    """Return the genes under ``name``, or under a name for each direction if some of them fall."""
    falling = [gene for gene in genes if gene.direction == "down"]
    if not falling:
        return {name: genes}
    rising = [gene for gene in genes if gene.direction == "up"]
    return {f"{name}_up": rising, f"{name}_down": falling}


def _format_gene_set(name: str, description: str, genes: list[Member]) -> str:
    """Return a line of a GMT file, without blank or repeated labels."""
    labels = [printable(gene.label) for gene in genes if gene.label.strip()]
    distinct_labels = dict.fromkeys(labels)
    return "\t".join([name, description, *distinct_labels]) + "\n"
