"""Which rows and columns a heatmap shows, and in which order."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats, Indices, Mask, memberships
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.reports.views import Answer
from mwsdsp.support.feasibility import blocks_of, solution_faults

#: More lines than this would be thinner than a pixel.
MOST_LINES = 600

#: The lines that a small submatrix keeps in a sample, so that it stays in sight.
FEWEST_LINES = 12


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

    def labels(self, indices: Indices) -> list[str]:
        """The names of these lines; their indices as text if the matrix has none."""
        return [self.names[index] if self.names else str(index) for index in indices.tolist()]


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


def spaced(indices: Indices, count: int) -> Indices:
    """At most ``count`` of ``indices``, evenly spaced."""
    return indices[np.linspace(0, len(indices) - 1, min(count, len(indices))).round().astype(np.intp)]


def solved_instance(result: Answer, matrix: Any) -> Instance:
    """Replay ``matrix``, by default the recorded file, and refuse it if ``result`` does not fit it."""
    instance = Instance.replay(result, matrix)
    if faults := solution_faults(
        instance.stored, result.k, result.submatrices, result.objective, result.rules, result.bonus
    ):
        raise InputError(f"this is not the matrix that was solved: {faults[0]}")
    return instance


def arrange(result: Answer, matrix: Any) -> Arrangement:
    """Lay out ``matrix``, by default the recorded file, around the submatrices of ``result``."""
    instance = solved_instance(result, matrix)
    weights, labelled = instance.stored, instance.matrix
    blocks = blocks_of(result.submatrices)
    return Arrangement(
        weights,
        _rows(weights, blocks, labelled.row_labels),
        _rows(weights.T, [block.transposed() for block in blocks], labelled.column_labels),
    )


def _rows(weights: Floats, blocks: list[Block], names: tuple[str, ...] | None) -> ShownLines:
    total = weights.shape[0]
    members = memberships(blocks, weights.shape)[0]
    gains, ranked = np.zeros(total), []
    for block in blocks:
        gain = weights[block.cells].sum(axis=1)
        gains[block.rows] += gain
        ranked.append(block.rows[np.argsort(-gain, kind="stable")])
    # Sorting the memberships as a Gray code keeps the two heaviest submatrices in one piece each and the
    # next in few. Unused rows come last, and the wholly forbidden ones last of all.
    code = np.logical_xor.accumulate(members, axis=0)
    order = np.lexsort([np.isneginf(weights.max(axis=1)), -gains, *~code[::-1]])
    if total > MOST_LINES:
        order = _sample(order, members, ranked)
    return ShownLines(order, members[:, order], ranked, total, names)


def _sample(order: Indices, members: Mask, ranked: list[Indices]) -> Indices:
    """Thin out ``order`` so that the submatrices fill most of the picture and none of them vanishes."""
    used, keep = members.sum(axis=0) > 0, np.zeros(len(order), bool)
    keep[spaced(order[used[order]], MOST_LINES * 2 // 3)] = True
    for lines in ranked:
        keep[spaced(lines, max(1, min(FEWEST_LINES, MOST_LINES // (4 * len(ranked)))))] = True
    context = max(FEWEST_LINES, int(keep.sum()) // 4) if ranked else MOST_LINES
    keep[spaced(order[~used[order]], context)] = True
    return order[keep[order]]
