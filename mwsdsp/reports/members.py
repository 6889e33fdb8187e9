"""The members of a result's submatrices, and a discovery's as genes and samples."""

import math
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from mwsdsp.reports.views import Answer


class Member(NamedTuple):
    """A row or a column of a submatrix. Only in a discovery has it a score, and only a gene a direction."""

    position: int
    label: str
    score: float | None = None
    direction: str = ""


@dataclass(frozen=True)
class Module:
    """A discovery's submatrix. Its genes and its samples go from the best score to the worst.

    Modules and factors count from 1. The second of just two groups is the ``mirror_of`` the first.
    It is no finding, and nor is a group that does not pass the test against noise by itself.
    A result that records no factors has None from ``factor`` to ``mirror_of``.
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


def genes_side(result: Answer) -> str:
    """``rows``, unless the recipe or the format says that the genes are the ``columns``."""
    return str(result.input.get("recipe", result.input).get("genes", "rows"))


def members_of(result: Answer, number: int) -> tuple[list[Member], list[Member]]:
    """The rows and the columns of the submatrix with this 0-based number, in the order of the matrix."""
    each = result.submatrices[number]
    sides = {
        "row": list(map(Member, each.rows, each.row_labels)),
        "column": list(map(Member, each.columns, each.column_labels)),
    }
    if result.discovery:
        figures, down = result.discovery["modules"][number], set(result.input["down"][number])
        for axis, members in sides.items():
            holds_genes = genes_side(result) == f"{axis}s"
            sides[axis] = [
                Member(index, label, score, ("down" if index in down else "up") if holds_genes else "")
                for (index, label, *_), score in zip(members, figures[f"{axis}_scores"], strict=True)
            ]
    return sides["row"], sides["column"]


def genes_and_samples(result: Answer, number: int) -> tuple[list[Member], list[Member]]:
    """Like `members_of`, with the genes first and each side's best scores first."""
    rows, columns = (sorted(side, key=_rank) for side in members_of(result, number))
    return (rows, columns) if genes_side(result) == "rows" else (columns, rows)


def _rank(member: Member) -> float:
    return (member.score or 0.0) * (1 if member.direction == "down" else -1)


def is_finding(result: Answer, number: int) -> bool:
    """Whether the module with this 0-based number is no mirror image, and stands out from noise."""
    assert result.discovery
    module = result.discovery["modules"][number]
    return not module.get("mirror_of") and bool(
        module["log10_p"] <= round(math.log10(result.discovery["alpha"]), 3)
    )


def modules_of(result: Answer) -> list[Module]:
    """The modules of a discovery."""
    assert result.discovery
    modules = []
    for number, figures in enumerate(result.discovery["modules"]):
        genes, samples = genes_and_samples(result, number)
        up, down = ([gene for gene in genes if gene.direction == way] for way in ("up", "down"))
        own = {name: figures.get(name) for name in ("factor", "separation", "distinct", "mirror_of")}
        own["is_finding"] = is_finding(result, number)
        modules.append(Module(up, down, samples, figures["log10_p"], figures["stability"], **own))
    return modules
