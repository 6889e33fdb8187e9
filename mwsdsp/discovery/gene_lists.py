"""The gene table: the test of every expressed gene in every module."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mwsdsp.discovery.gene_tests import GeneTests, tested_genes
from mwsdsp.errors import InputError
from mwsdsp.reports.members import genes_and_samples
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.tables import write_lines
from mwsdsp.result import Result
from mwsdsp.support.files import PathLike
from mwsdsp.weighing.weights import Weighed

if TYPE_CHECKING:
    import pandas

FIELDS = ("module", "factor", "gene", "member", "log2_fold_change", "mean", "t", "p", "q")


def _lines(
    result: Result, weighed: Weighed, labels: Sequence[str], tests: GeneTests
) -> Iterator[tuple[Any, ...]]:
    """Each module's genes from the clearest to the least clear, and last those with no test."""
    assert result.discovery
    for number, module in enumerate(result.discovery["modules"]):
        members = {gene.position for gene in genes_and_samples(result, number)[0]}
        order = np.argsort(-np.abs(tests.t[number]), kind="stable")
        figures = np.column_stack(
            [tests.changes[number], tests.means, tests.t[number], tests.p[number], tests.q[number]]
        )
        for gene, own in zip(weighed.scorer.genes[order].tolist(), figures[order].tolist(), strict=True):
            yield number + 1, module["factor"], labels[gene], gene in members, *own


def write_gene_table(
    result: Result, weighed: Weighed, labels: Sequence[str], tests: GeneTests, path: PathLike
) -> None:
    """Write the ``tests`` of the modules as CSV or TSV. A gene with no test has empty cells."""
    lines = (
        [*line[:4], *(None if np.isnan(each) else float(f"{each:.5g}") for each in line[4:])]
        for line in _lines(result, weighed, labels, tests)
    )
    write_lines("gene_table", path, [FIELDS, *lines])


def gene_table(result: Result, matrix: Any = None) -> "pandas.DataFrame":
    """Test every expressed gene in every module of a discovery, as ``--gene-table`` does.

    ``matrix`` is the table; by default the recorded file is read again. ``q`` is optimistic, since the groups
    were found in the same data.
    """
    import pandas

    scores = Scores.of(result, matrix)
    if not result.discovery or "factors" not in result.discovery:
        raise InputError("this result records no factors; run discover again")
    labels = [np.array(factor["groups"], np.intp) for factor in result.discovery["factors"]]
    groups = [(module["factor"] - 1, module["group"]) for module in result.discovery["modules"]]
    tests = tested_genes(scores.weighed, labels, groups)
    return pandas.DataFrame(_lines(result, scores.weighed, scores.genes, tests), columns=list(FIELDS))
