"""The branching rules of branch-and-price.

A branch is about two cells of one row, or about one cell: one candidate covers both, or none does. Rows
stay independent of each other in pricing, so pricing stays an MSSP that can be enumerated.

This rule is complete. Call the total value of the candidates that cover both cells the value of the pair.
If every such pair has the value 0 or 1, each row is split into entire column sets. Each set in use then has
a total value of at least 1, so there are at most K, and merging the candidates with the same columns gives
a solution that weighs as much as the LP.

Row limits and a user's models can forbid that merging. Then two cells of different rows are tied as a last
resort. If all pairs of cells have the value 0 or 1, the LP's solution is integral.

The auxiliary integers of a user's master come before all that, since one of them often decides many cells.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mwsdsp.blocks import Block, Floats, Mask, memberships
from mwsdsp.master.restricted import INTEGRALITY, Range
from mwsdsp.problems.subproblem import Cell, CellPairDecision, RowPairDecision, satisfies_decisions
from mwsdsp.tuning.proofs import GAP_CLOSING

#: Two cells, which may be the same.
Pair = tuple[Cell, Cell]

#: A row's sum and a cell count for at least these shares of the largest weight, so that zeros matter too.
MIN_ROW_IMPORTANCE = 1e-9
MIN_CELL_IMPORTANCE = 1e-6

#: Two candidates with values above this cannot overlap.
MAJORITY = 0.5 + INTEGRALITY


@dataclass(frozen=True)
class BranchingDecisions:
    """The decisions on the path from the root to a node.

    Attributes
    ----------
    forbidden, required
        The cells that no candidate may cover, and those that one must cover.
    row_pairs, cell_pairs
        The decisions on two cells of one row, and on two cells of different rows.
    ranges
        The bounds on auxiliary variables of a user's master.
    """

    forbidden: tuple[Cell, ...] = ()
    required: tuple[Cell, ...] = ()
    row_pairs: tuple[RowPairDecision, ...] = ()
    cell_pairs: tuple[CellPairDecision, ...] = ()
    ranges: tuple[Range, ...] = ()

    def select_blocks(
        self, blocks: Sequence[Block], shape: tuple[int, ...], repair: bool = True
    ) -> list[Block]:
        """Return the blocks that keep the decisions; if ``repair``, also those that do with fewer rows."""
        original_rows, columns = memberships(blocks, shape)
        rows = original_rows.copy()
        for row, column in self.forbidden:
            rows[columns[:, column], row] = False
        for decision in self.row_pairs:
            rows[decision.broken_by(columns), decision.row] = False
        is_kept = satisfies_decisions(rows, columns, (), self.cell_pairs)
        if not repair:
            is_kept = is_kept & (rows == original_rows).all(axis=1)
        return list(map(Block.where, rows[is_kept], columns[is_kept]))


def _fractionality(values: Floats) -> Floats:
    """Return the distance of each value from 0 or 1, whichever is nearer."""
    return np.minimum(values, 1 - values)


def merge_by_columns(rows: Mask, columns: Mask, values: Floats) -> tuple[Floats, Mask]:
    """Merge the candidates with the same columns. Return each row's value in each set, and the sets."""
    sets, set_of_candidate = np.unique(columns, axis=0, return_inverse=True)
    row_values = np.zeros((len(sets), rows.shape[1]))
    np.add.at(row_values, set_of_candidate.ravel(), rows * values[:, None])
    return row_values, sets


def round_to_blocks(row_values: Floats, sets: Mask) -> list[Block]:
    """Give each row the column sets that hold more than half of it. Those cannot overlap."""
    return list(map(Block.where, row_values > MAJORITY, sets))


def choose_pair(weights: Floats, row_values: Floats, sets: Mask) -> Pair | None:
    """Return the pair in one row that is most fractional, weighted by its smaller cell, if there is one."""
    fractionality = _fractionality(row_values)
    importance = np.abs(sets @ weights.T) + MIN_ROW_IMPORTANCE * weights.max()
    row_scores = (fractionality * importance).sum(axis=0)
    fractional_rows = np.flatnonzero((fractionality > INTEGRALITY).any(axis=0))
    ranked_rows = fractional_rows[np.argsort(-row_scores[fractional_rows], kind="stable")]
    best_score = 0.0
    best_pair = None
    for row in ranked_rows[: GAP_CLOSING.branching_rows]:
        columns = np.flatnonzero(row_values[:, row] @ sets)
        pair_values = (sets[:, columns].T * row_values[:, row]) @ sets[:, columns]
        pair_fractionality = _fractionality(pair_values)
        cell_importance = np.abs(weights[row, columns]) + MIN_CELL_IMPORTANCE * weights.max()
        pair_importance = np.minimum.outer(cell_importance, cell_importance)
        scores = np.where(pair_fractionality > INTEGRALITY, pair_fractionality * pair_importance, 0)
        first, second = np.unravel_index(scores.argmax(), scores.shape)
        if scores[first, second] > best_score:
            best_score = scores[first, second]
            best_pair = ((int(row), int(columns[first])), (int(row), int(columns[second])))
    return best_pair


def choose_pair_across_rows(rows: Mask, columns: Mask, values: Floats) -> Pair | None:
    """Return a cell that two fractional candidates share, and one that only one of them covers."""
    fractional = np.flatnonzero(_fractionality(values) > INTEGRALITY)
    ranked = fractional[np.argsort(-values[fractional], kind="stable")]
    for first, second in itertools.permutations(ranked, 2):
        in_first = np.outer(rows[first], columns[first])
        in_second = np.outer(rows[second], columns[second])
        common_cells = np.argwhere(in_first & in_second).tolist()
        other_cells = np.argwhere(in_first & ~in_second).tolist()
        if common_cells and other_cells:
            common_row, common_column = common_cells[0]
            other_row, other_column = other_cells[0]
            return (common_row, common_column), (other_row, other_column)
    return None


def choose_variable(values: Sequence[float], is_integer: Mask) -> int | None:
    """Return the most fractional integer among a master's auxiliary variables, if one is fractional."""
    distances = np.abs(values - np.round(values)) * is_integer
    if distances.max(initial=0) > INTEGRALITY:
        return int(distances.argmax())
    return None


def branch_on_variable(
    parent: BranchingDecisions, variable: int, value: float
) -> tuple[BranchingDecisions, BranchingDecisions]:
    """Return the branches in which an auxiliary variable lies below and above a fractional ``value``."""
    below = (variable, -math.inf, math.floor(value))
    above = (variable, math.ceil(value), math.inf)
    return replace(parent, ranges=(*parent.ranges, below)), replace(parent, ranges=(*parent.ranges, above))


def branch_on_pair(
    parent: BranchingDecisions, first: Cell, second: Cell
) -> tuple[BranchingDecisions, BranchingDecisions]:
    """Return the branch in which one candidate covers both cells, and the one in which none does."""
    together = parent
    if first not in parent.required:
        together = replace(parent, required=(*parent.required, first))
    first_row, first_column = first
    second_row, second_column = second
    if first == second:
        apart = replace(parent, forbidden=(*parent.forbidden, first))
    elif first_row == second_row:
        joined_columns = RowPairDecision(first_row, first_column, second_column, True)
        parted_columns = RowPairDecision(first_row, first_column, second_column, False)
        together = replace(together, row_pairs=(*parent.row_pairs, joined_columns))
        apart = replace(parent, row_pairs=(*parent.row_pairs, parted_columns))
    else:
        together = replace(together, cell_pairs=(*parent.cell_pairs, CellPairDecision(first, second, True)))
        apart = replace(parent, cell_pairs=(*parent.cell_pairs, CellPairDecision(first, second, False)))
    return together, apart
