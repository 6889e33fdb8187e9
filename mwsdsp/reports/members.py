"""The members of a result's submatrices, and a discovery's as genes and samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from mwsdsp.reports.views import Answer

#: A result stores the logarithm of a p-value with this many decimals.
LOG10_P_DECIMALS = 3


class Member(NamedTuple):
    """A row or a column of a submatrix. It has a score only in a discovery, where a gene has a direction."""

    position: int
    label: str
    score: float | None = None
    direction: str = ""


@dataclass(frozen=True)
class Module:
    """A submatrix of a discovery. Its genes and its samples go from the best score to the worst.

    Attributes
    ----------
    up, down
        The genes that rise in the module's samples, and those that fall.
    samples
        The samples of the module.
    log10_p
        The logarithm of the p-value of the test against noise.
    stability
        How well the samples were found again in parts of the table, if that was measured.
    factor
        The number of the module's factor, from 1. This and the next three attributes are None in a result
        that records no factors.
    separation
        The distance to the nearest other group of the factor, in standard deviations.
    distinct
        Whether a clear gap parts the module from the other groups.
    mirror_of
        For the second of just two groups, the number of the first module, from 1.
    is_finding
        Whether the module is no mirror image, and passes the test against noise by itself.
    """

    up: list[Member]
    down: list[Member]
    samples: list[Member]
    log10_p: float
    stability: float | None
    factor: int | None = None
    separation: float | None = None
    distinct: bool | None = None
    mirror_of: int | None = None
    is_finding: bool = True

    @property
    def best_genes(self) -> list[Member]:
        """The genes that rise and those that fall by turns, those that shift most first."""
        return [gene for pair in zip_longest(self.up, self.down) for gene in pair if gene]


def get_gene_axis(result: Answer) -> str:
    """Return ``rows``, unless the recipe or the format says that the genes are the ``columns``."""
    options = result.input.get("recipe", result.input)
    return str(options.get("genes", "rows"))


def list_members(result: Answer, index: int) -> tuple[list[Member], list[Member]]:
    """Return the rows and the columns of the submatrix with this 0-based index, in the matrix's order."""
    submatrix = result.submatrices[index]
    rows = _pair_with_labels(submatrix.rows, submatrix.row_labels)
    columns = _pair_with_labels(submatrix.columns, submatrix.column_labels)
    if not result.discovery:
        return rows, columns

    record = result.discovery["modules"][index]
    rows = _add_scores(rows, record["row_scores"])
    columns = _add_scores(columns, record["column_scores"])
    falling_genes = set(result.input["down"][index])
    if get_gene_axis(result) == "rows":
        rows = _add_directions(rows, falling_genes)
    else:
        columns = _add_directions(columns, falling_genes)
    return rows, columns


def _pair_with_labels(positions: Sequence[int], labels: Sequence[str]) -> list[Member]:
    return [Member(position, label) for position, label in zip(positions, labels, strict=False)]


def _add_scores(members: list[Member], scores: Sequence[float]) -> list[Member]:
    return [
        Member(member.position, member.label, score) for member, score in zip(members, scores, strict=True)
    ]


def _add_directions(genes: list[Member], falling_genes: set[int]) -> list[Member]:
    directed_genes = []
    for gene in genes:
        direction = "down" if gene.position in falling_genes else "up"
        directed_genes.append(Member(gene.position, gene.label, gene.score, direction))
    return directed_genes


def rank_genes_and_samples(result: Answer, index: int) -> tuple[list[Member], list[Member]]:
    """Return the genes and the samples of the submatrix with this 0-based index, best scores first."""
    rows, columns = list_members(result, index)
    rows.sort(key=_rank_by_score)
    columns.sort(key=_rank_by_score)
    if get_gene_axis(result) == "rows":
        return rows, columns
    return columns, rows


def _rank_by_score(member: Member) -> float:
    """Return a sort key that puts the best score first. For a gene that falls, that is the lowest."""
    score = member.score or 0.0
    if member.direction == "down":
        return score
    return -score


def is_finding(result: Answer, index: int) -> bool:
    """Return whether the module with this 0-based index is no mirror image, and stands out from noise."""
    assert result.discovery
    record = result.discovery["modules"][index]
    if record.get("mirror_of"):
        return False
    log10_alpha = round(math.log10(result.discovery["alpha"]), LOG10_P_DECIMALS)
    return bool(record["log10_p"] <= log10_alpha)


def list_modules(result: Answer) -> list[Module]:
    """Return the modules of a discovery."""
    assert result.discovery
    modules = []
    for index, record in enumerate(result.discovery["modules"]):
        genes, samples = rank_genes_and_samples(result, index)
        module = Module(
            up=[gene for gene in genes if gene.direction == "up"],
            down=[gene for gene in genes if gene.direction == "down"],
            samples=samples,
            log10_p=record["log10_p"],
            stability=record["stability"],
            factor=record.get("factor"),
            separation=record.get("separation"),
            distinct=record.get("distinct"),
            mirror_of=record.get("mirror_of"),
            is_finding=is_finding(result, index),
        )
        modules.append(module)
    return modules
