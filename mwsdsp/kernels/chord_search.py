"""The compiled depth-first search, with the chord bound, for the sets of columns above a cutoff."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Doubles, Doubles2, Integers, IntegerScalar
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.found_sets import FoundSets

#: A node has one branch that takes its column, and one that skips it.
BRANCH_COUNT = 2

#: The work of visiting a node, in multiplications: so many for each row, and so many more.
WORK_PER_ROW = 4
NODE_OVERHEAD = 30

#: This is added to a denominator that may be 0.
TINY = 1e-300


class ChordTree(NamedTuple):
    """The state of the search, which decides one column at each depth.

    Attributes
    ----------
    columns, prices
        The profits and the price of each column.
    min_columns, max_columns
        The limits on the size of a set.
    positive_sums, negative_sums
        For each depth, each row's sum of the positive and of the negative cells from that column on.
    sums
        For each depth, each row's sum over the columns taken before it.
    paid, sizes
        For each depth, the price and the number of those columns.
    slopes
        Workspace for the slope of each row's chord.
    taken
        For each depth, 1 if its column is taken, and otherwise 0.
    tried
        For each depth, the number of its branches that were tried.
    depth
        The depth at which the search goes on, or -1 at its end.
    """

    columns: Doubles2
    prices: Doubles
    min_columns: int
    max_columns: int
    positive_sums: Doubles2
    negative_sums: Doubles2
    sums: Doubles2
    paid: Doubles
    sizes: Integers
    slopes: Doubles
    taken: Integers
    tried: Integers
    depth: IntegerScalar

    @classmethod
    def root(
        cls,
        columns: np.ndarray,
        prices: np.ndarray,
        start: np.ndarray,
        dual_constant: float,
        min_columns: int,
        max_columns: int,
    ) -> "ChordTree":
        """Return the start of a search of all ``columns``.

        The empty set has the row sums ``start``, and ``dual_constant`` is added to the value of every set.
        """
        column_count, row_count = columns.shape
        depth_count = column_count + 1
        positive_sums, negative_sums, sums = np.zeros((3, depth_count, row_count))
        positive_sums[:column_count] = np.cumsum(np.maximum(columns, 0)[::-1], axis=0)[::-1]
        negative_sums[:column_count] = np.cumsum(np.minimum(columns, 0)[::-1], axis=0)[::-1]
        sums[0] = start
        return cls(
            columns=columns,
            prices=prices,
            min_columns=min_columns,
            max_columns=max_columns,
            positive_sums=positive_sums,
            negative_sums=negative_sums,
            sums=sums,
            paid=np.full(depth_count, -dual_constant),
            sizes=np.zeros(depth_count, np.int64),
            slopes=np.zeros(row_count),
            taken=np.zeros(depth_count, np.int64),
            tried=np.zeros(depth_count, np.int64),
            depth=np.zeros(1, np.int64),
        )


@kernel
def _compute_chord_bound(tree: ChordTree, depth: int) -> float:
    """Return a bound on a subtree, and choose its first branch.

    The bound replaces each row's max(0, sum) by its chord, which is the Big-M relaxation of that row.
    """
    column_count, row_count = tree.columns.shape
    bound = -tree.paid[depth]
    for row in range(row_count):
        highest = max(tree.sums[depth, row] + tree.positive_sums[depth, row], 0.0)
        lowest = min(tree.sums[depth, row] + tree.negative_sums[depth, row], 0.0)
        slope = highest / (highest - lowest + TINY)
        tree.slopes[row] = slope
        bound += slope * (tree.sums[depth, row] - lowest)
    for column in range(column_count - 1, depth - 1, -1):
        gain = -tree.prices[column]
        for row in range(row_count):
            gain += tree.slopes[row] * tree.columns[column, row]
        bound += max(gain, 0.0)

    # The last gain is that of this depth's column. The search flips `taken` before each branch, so this
    # makes it try first the branch that the bound favours.
    tree.taken[depth] = int(gain <= 0)
    return bound


@kernel
def _report_if_above_cutoff(tree: ChordTree, found: FoundSets, depth: int) -> None:
    """Evaluate the columns taken before ``depth``, and report them if they beat the cutoff."""
    value = -tree.paid[depth]
    for row in range(tree.sums.shape[1]):
        value += max(tree.sums[depth, row], 0.0)
    if value > found.cutoff[0]:
        for column in range(len(tree.columns)):
            found.sets[found.set_count[0], column] = column < depth and tree.taken[column] == 1
        found.set_count[0] += 1


@kernel
def search_columns(tree: ChordTree, found: FoundSets, work: float) -> bool:
    """Search on for about ``work`` multiplications, or until ``found`` is full. Return whether it is done."""
    column_count, row_count = tree.columns.shape
    depth = tree.depth[0]
    while depth >= 0 and work > 0 and found.set_count[0] < len(found.sets):
        work -= WORK_PER_ROW * row_count + NODE_OVERHEAD
        tried = tree.tried[depth]
        size = tree.sizes[depth]
        is_closed = tried == BRANCH_COUNT
        if size + column_count - depth < tree.min_columns:
            is_closed = True
        elif depth == column_count or size == tree.max_columns:
            _report_if_above_cutoff(tree, found, depth)
            is_closed = True
        elif tried == 0:
            work -= row_count * (column_count - depth)
            is_closed = _compute_chord_bound(tree, depth) <= found.cutoff[0]
        if is_closed:
            tree.tried[depth] = 0
            depth -= 1
            continue

        tree.tried[depth] = tried + 1
        tree.taken[depth] = 1 - tree.taken[depth]
        factor = float(tree.taken[depth])
        for row in range(row_count):
            tree.sums[depth + 1, row] = tree.sums[depth, row] + factor * tree.columns[depth, row]
        tree.paid[depth + 1] = tree.paid[depth] + factor * tree.prices[depth]
        tree.sizes[depth + 1] = size + tree.taken[depth]
        depth += 1
    tree.depth[0] = depth
    return depth < 0
