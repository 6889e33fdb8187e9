"""The choice and the order of the rows and columns that a heatmap shows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, Mask, memberships
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.reports.views import Answer
from mwsdsp.support.feasibility import blocks_of, solution_faults

#: More lines than this would be thinner than a pixel, so a larger matrix is shown as a sample.
MAX_SHOWN_LINES = 600

#: A sample spreads this many lines evenly over all those that are in a submatrix.
SAMPLED_MEMBER_LINES = MAX_SHOWN_LINES * 2 // 3

#: A sample also keeps this many lines of each submatrix, so that a small one stays in sight.
MIN_SHOWN_LINES = 12

#: All submatrices together get this many such lines, so with many submatrices each gets fewer.
RESERVED_LINES = MAX_SHOWN_LINES // 4

#: A sample shows one line that is in no submatrix for this many that are in one.
MEMBERS_PER_UNUSED_LINE = 4


@dataclass(frozen=True, eq=False)
class ShownLines:
    """The rows, or the columns, of the heatmap.

    Attributes
    ----------
    shown
        The indices of the lines drawn, in their order.
    members
        For each submatrix, which of the lines drawn it holds.
    ranked
        For each submatrix, all its lines, from the heaviest to the lightest.
    total
        The number of lines in the matrix.
    names
        The labels of all lines, if the matrix has any.
    """

    shown: Indices
    members: Mask
    ranked: list[Indices]
    total: int
    names: tuple[str, ...] | None

    @property
    def is_sample(self) -> bool:
        """Whether some lines of the matrix are not drawn."""
        return len(self.shown) < self.total

    def get_labels(self, indices: Indices) -> list[str]:
        """Return the labels of these lines, or their indices as text if the matrix has no labels."""
        if self.names:
            return [self.names[index] for index in indices.tolist()]
        return [str(index) for index in indices.tolist()]


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The weights of the whole matrix, and how to lay them out."""

    weights: Floats
    rows: ShownLines
    columns: ShownLines

    @property
    def cells(self) -> Floats:
        """The weights that are drawn, in the order in which they are drawn."""
        return self.weights[np.ix_(self.rows.shown, self.columns.shown)]


def sample_evenly(indices: Indices, count: int) -> Indices:
    """Return at most ``count`` of ``indices``, evenly spaced."""
    positions = np.linspace(0, len(indices) - 1, min(count, len(indices)))
    return indices[positions.round().astype(np.intp)]


def load_solved_instance(result: Answer, matrix: Any) -> Instance:
    """Read ``matrix``, by default the recorded file, as for ``result``, and refuse it if it does not fit."""
    instance = Instance.replay(result, matrix)
    faults = solution_faults(
        instance.stored, result.k, result.submatrices, result.objective, result.rules, result.bonus
    )
    if faults:
        raise InputError(f"this is not the matrix that was solved: {faults[0]}")
    return instance


def arrange(result: Answer, matrix: Any) -> Arrangement:
    """Lay out ``matrix``, by default the recorded file, around the submatrices of ``result``."""
    instance = load_solved_instance(result, matrix)
    weights = instance.stored
    labelled = instance.matrix
    blocks = blocks_of(result.submatrices)
    transposed_blocks = [block.transposed() for block in blocks]
    rows = _arrange_rows(weights, blocks, labelled.row_labels)
    columns = _arrange_rows(weights.T, transposed_blocks, labelled.column_labels)
    return Arrangement(weights, rows, columns)


def _arrange_rows(weights: Floats, blocks: list[Block], names: tuple[str, ...] | None) -> ShownLines:
    n_rows = weights.shape[0]
    members, _ = memberships(blocks, weights.shape)
    contributions = np.zeros(n_rows)
    ranked = []
    for block in blocks:
        row_sums = weights[block.cells].sum(axis=1)
        contributions[block.rows] += row_sums
        ranked.append(block.rows[np.argsort(-row_sums, kind="stable")])

    # Sorting the memberships as a Gray code keeps the two heaviest submatrices in one piece each and the
    # next in few. Unused rows come last, and the wholly forbidden ones last of all.
    gray_code = np.logical_xor.accumulate(members, axis=0)
    is_forbidden = np.isneginf(weights.max(axis=1))
    sort_keys = [*np.logical_not(gray_code), -contributions, is_forbidden]
    order = np.lexsort(sort_keys[::-1])  # NumPy sorts by the last key first.

    if n_rows > MAX_SHOWN_LINES:
        order = _sample_lines(order, members, ranked)
    return ShownLines(order, members[:, order], ranked, n_rows, names)


def _sample_lines(order: Indices, members: Mask, ranked: list[Indices]) -> Indices:
    """Thin out ``order`` so that the submatrices fill most of the picture and none of them vanishes."""
    is_used = members.sum(axis=0) > 0
    used_lines = order[is_used[order]]
    unused_lines = order[~is_used[order]]

    is_kept = np.zeros(len(order), bool)
    is_kept[sample_evenly(used_lines, SAMPLED_MEMBER_LINES)] = True
    if ranked:
        lines_per_submatrix = max(1, min(MIN_SHOWN_LINES, RESERVED_LINES // len(ranked)))
        for lines in ranked:
            is_kept[sample_evenly(lines, lines_per_submatrix)] = True
        n_unused = max(MIN_SHOWN_LINES, int(is_kept.sum()) // MEMBERS_PER_UNUSED_LINE)
    else:
        n_unused = MAX_SHOWN_LINES
    is_kept[sample_evenly(unused_lines, n_unused)] = True
    return order[is_kept[order]]
