"""The gene table, which lists the test of every expressed gene in every module."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mwsdsp.discovery.factors import Group
from mwsdsp.discovery.gene_tests import GeneTests, run_gene_tests
from mwsdsp.discovery.scoring.weights import WeightedTable
from mwsdsp.errors import InputError
from mwsdsp.reports.members import rank_genes_and_samples
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.tables import write_records
from mwsdsp.result import Result
from mwsdsp.support.files import PathLike

if TYPE_CHECKING:
    import pandas

FIELDS = ("module", "factor", "gene", "member", "log2_fold_change", "mean", "t", "p", "q")

#: A file holds each figure with this many significant digits.
SIGNIFICANT_DIGITS = 5


def _list_records(
    result: Result, table: WeightedTable, gene_labels: Sequence[str], tests: GeneTests
) -> Iterator[tuple[Any, ...]]:
    """Yield each module's genes from the clearest to the least clear, and last those with no test."""
    assert result.discovery
    for index, module in enumerate(result.discovery["modules"]):
        member_genes, _ = rank_genes_and_samples(result, index)
        members = {gene.position for gene in member_genes}
        figures = np.column_stack(
            [tests.changes[index], tests.means, tests.t[index], tests.p[index], tests.q[index]]
        )
        order = np.argsort(-np.abs(tests.t[index]), kind="stable")
        genes = table.scorer.genes[order].tolist()
        for gene, gene_figures in zip(genes, figures[order].tolist(), strict=True):
            yield index + 1, module["factor"], gene_labels[gene], gene in members, *gene_figures


def _round_figure(figure: float) -> float | None:
    if np.isnan(figure):
        return None
    return float(f"{figure:.{SIGNIFICANT_DIGITS}g}")


def write_gene_table(
    result: Result, table: WeightedTable, gene_labels: Sequence[str], tests: GeneTests, path: PathLike
) -> None:
    """Write the ``tests`` of the modules as CSV or TSV. A gene with no test has empty cells."""
    records: list[Sequence[Any]] = [FIELDS]
    for module, factor, gene, is_member, *figures in _list_records(result, table, gene_labels, tests):
        rounded = [_round_figure(figure) for figure in figures]
        records.append([module, factor, gene, is_member, *rounded])
    write_records("gene_table", path, records)


def gene_table(result: Result, matrix: Any = None) -> "pandas.DataFrame":
    """Test every expressed gene in every module of a discovery, as ``--gene-table`` does.

    Parameters
    ----------
    result
        A result of `mwsdsp.discover`.
    matrix
        The table that was searched. By default the file that the result records is read again.

    Returns
    -------
    pandas.DataFrame
        A row for each module and expressed gene, with each module's clearest genes first. The columns are
        ``module``, ``factor``, ``gene``, ``member``, ``log2_fold_change``, ``mean``, ``t``, ``p`` and ``q``.
        ``q`` is optimistic, since the groups were found in the same data.

    Raises
    ------
    InputError
        If the result is not from `mwsdsp.discover` or records no factors, or if its table cannot be read or
        has another shape.

    Examples
    --------
    >>> import numpy as np
    >>> import mwsdsp
    >>> logs = np.random.default_rng(0).normal(size=(200, 12))
    >>> logs[:60, :4] += 4
    >>> result = mwsdsp.discover(logs, model="subtypes", resamples=0)
    >>> genes = mwsdsp.gene_table(result, logs)
    >>> genes.groupby("module").size().to_dict()
    {1: 200, 2: 200}
    """
    import pandas

    scores = Scores.of(result, matrix)
    if not result.discovery or "factors" not in result.discovery:
        raise InputError("this result records no factors; run discover again")
    factor_labels = [np.array(factor["groups"], np.intp) for factor in result.discovery["factors"]]
    groups = [Group(module["factor"] - 1, module["group"]) for module in result.discovery["modules"]]
    tests = run_gene_tests(scores.weighed, factor_labels, groups)
    records = _list_records(result, scores.weighed, scores.genes, tests)
    return pandas.DataFrame(records, columns=list(FIELDS))
