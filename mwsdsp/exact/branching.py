"""Choosing what to branch on.

A branch is about two cells of one row, or about one cell: one candidate covers both, or none does. Rows
stay independent of each other in pricing, so pricing stays an MSSP that can be enumerated.

It is complete. If every such pair has the share 0 or 1, each row is split into whole column sets. Each
set in use then has a total share of at least 1, so there are at most K, and merging the candidates with
the same columns gives a solution that weighs as much as the LP.

Row limits and a user's models can forbid that merging. Then two cells of different rows are tied as a last
resort. If all pairs of cells have the share 0 or 1, the LP's solution is whole.

A master's own integers come before all that, since one of them often decides many cells.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mwsdsp.blocks import Block, Floats, Mask, memberships
from mwsdsp.master.added import Range
from mwsdsp.master.restricted import INTEGRALITY
from mwsdsp.problems.subproblem import Cell, CellPairDecision, RowPairDecision, satisfies_decisions
from mwsdsp.tuning.proofs import CLOSING

#: Two cells, maybe the same.
Pair = tuple[Cell, Cell]


@dataclass(frozen=True)
class BranchingDecisions:
    """What branching has decided."""

    forbidden: tuple[Cell, ...] = ()
    required: tuple[Cell, ...] = ()
    rules: tuple[RowPairDecision, ...] = ()
    links: tuple[CellPairDecision, ...] = ()
    ranges: tuple[Range, ...] = ()

    def imposed(self, blocks: Sequence[Block], shape: tuple[int, ...], mend: bool = True) -> list[Block]:
        """The blocks that keep the restrictions; if ``mend``, also those that do without some rows."""
        whole, columns = memberships(blocks, shape)
        rows = whole.copy()
        for row, column in self.forbidden:
            rows[columns[:, column], row] = False
        for rule in self.rules:
            rows[rule.broken_by(columns), rule.row] = False
        kept = satisfies_decisions(rows, columns, (), self.links) & (mend | (rows == whole).all(axis=1))
        return list(map(Block.where, rows[kept], columns[kept]))


def merged_by_columns(rows: Mask, columns: Mask, shares: Floats) -> tuple[Floats, Mask]:
    """The distinct column sets, and each row's share in each."""
    sets, which = np.unique(columns, axis=0, return_inverse=True)
    row_shares = np.zeros((len(sets), rows.shape[1]))
    np.add.at(row_shares, which.ravel(), rows * shares[:, None])
    return row_shares, sets


def rounded(row_shares: Floats, sets: Mask) -> list[Block]:
    """Give each row the column sets that hold more than half of it. Those cannot overlap."""
    return list(map(Block.where, row_shares > 0.5 + INTEGRALITY, sets))


def choose_pair(weights: Floats, row_shares: Floats, sets: Mask) -> Pair | None:
    """The pair whose share is most in doubt and matters most."""
    doubt = np.minimum(row_shares, 1 - row_shares) * (np.abs(sets @ weights.T) + 1e-9 * weights.max())
    fractional = np.flatnonzero((np.minimum(row_shares, 1 - row_shares) > INTEGRALITY).any(axis=0))
    best, choice = 0.0, None
    for row in fractional[np.argsort(-doubt.sum(axis=0)[fractional], kind="stable")][: CLOSING.rows_examined]:
        touched = np.flatnonzero(row_shares[:, row] @ sets)
        shares = (sets[:, touched].T * row_shares[:, row]) @ sets[:, touched]
        sizes = np.abs(weights[row, touched]) + 1e-6 * weights.max()
        open_share = np.minimum(shares, 1 - shares)
        scores = np.where(open_share > INTEGRALITY, open_share * np.minimum.outer(sizes, sizes), 0)
        first, second = np.unravel_index(scores.argmax(), scores.shape)
        if scores[first, second] > best:
            best, choice = (
                scores[first, second],
                ((int(row), int(touched[first])), (int(row), int(touched[second]))),
            )
    return choice


def choose_link(rows: Mask, columns: Mask, shares: Floats) -> Pair | None:
    """A cell that two fractional candidates share, and one that only one of them covers."""
    fractional = np.flatnonzero(np.minimum(shares, 1 - shares) > INTEGRALITY)
    for first, second in itertools.permutations(
        fractional[np.argsort(-shares[fractional], kind="stable")], 2
    ):
        covered, also = (np.outer(rows[index], columns[index]) for index in (first, second))
        shared, own = np.argwhere(covered & also).tolist(), np.argwhere(covered & ~also).tolist()
        if shared and own:
            return (shared[0][0], shared[0][1]), (own[0][0], own[0][1])
    return None


def choose_variable(values: Sequence[float], whole: Mask) -> tuple[int, float] | None:
    """The integer of a master's own that is furthest from whole, and its value."""
    doubt = np.abs(values - np.round(values)) * whole
    return (at := int(doubt.argmax()), values[at]) if doubt.max(initial=0) > INTEGRALITY else None


def halves(
    parent: BranchingDecisions, variable: int, value: float
) -> tuple[BranchingDecisions, BranchingDecisions]:
    """The branches in which an own variable lies below and above a fractional ``value``."""
    below, above = (variable, -math.inf, math.floor(value)), (variable, math.ceil(value), math.inf)
    return replace(parent, ranges=(*parent.ranges, below)), replace(parent, ranges=(*parent.ranges, above))


def children(
    parent: BranchingDecisions, first: Cell, second: Cell
) -> tuple[BranchingDecisions, BranchingDecisions]:
    """The branch in which one candidate covers both cells, and the one in which none does."""
    covering = replace(parent, required=tuple(dict.fromkeys((*parent.required, first))))
    if first == second:
        return covering, replace(parent, forbidden=(*parent.forbidden, first))
    if first[0] == second[0]:
        together, apart = (
            (*parent.rules, RowPairDecision(*first, second[1], kind)) for kind in (True, False)
        )
        return replace(covering, rules=together), replace(parent, rules=apart)
    joined, parted = ((*parent.links, CellPairDecision(first, second, kind)) for kind in (True, False))
    return replace(covering, links=joined), replace(parent, links=parted)
