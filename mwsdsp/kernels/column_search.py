"""Compiled depth-first search for the sets of columns above a floor, with the chord bound."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Counter, Doubles, Doubles2, Integers
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.finds import Finds


class ColumnTree(NamedTuple):
    """The search for the best sets of columns, which decides one column at each depth.

    Attributes
    ----------
    columns, prices, least, most
        The profits and the price of each column, and the limits on the size of a set.
    rise, fall
        For each depth, each row's positive and negative sum over the columns from there on.
    sums, paid, sizes
        For each depth, each row's sum over the columns taken before it, their price and their number.
    slopes
        Scratch space for the bound.
    taken, tried
        For each depth, whether its column is taken, and how many of its two branches were tried.
    """

    columns: Doubles2
    prices: Doubles
    least: int
    most: int
    rise: Doubles2
    fall: Doubles2
    sums: Doubles2
    paid: Doubles
    sizes: Integers
    slopes: Doubles
    taken: Integers
    tried: Integers
    depth: Counter

    @classmethod
    def root(
        cls,
        columns: np.ndarray,
        prices: np.ndarray,
        start: np.ndarray,
        dual_constant: float,
        least: int,
        most: int,
    ) -> "ColumnTree":
        """The search of all ``columns``. The empty set has the row sums ``start``, and gets ``dual_constant``."""
        count, rows = columns.shape
        rise, fall, sums = np.zeros((3, count + 1, rows))
        rise[:count] = np.cumsum(np.maximum(columns, 0)[::-1], axis=0)[::-1]
        fall[:count] = np.cumsum(np.minimum(columns, 0)[::-1], axis=0)[::-1]
        sums[0] = start
        taken, tried, sizes = np.zeros((3, count + 1), np.int64)
        return cls(
            columns=columns,
            prices=prices,
            least=least,
            most=most,
            rise=rise,
            fall=fall,
            sums=sums,
            paid=np.full(count + 1, -dual_constant),
            sizes=sizes,
            slopes=np.zeros(rows),
            taken=taken,
            tried=tried,
            depth=np.zeros(1, np.int64),
        )


@kernel
def _chord_bound(tree: ColumnTree, depth: int) -> float:
    """Bound a subtree by the chord of each row's max(0, sum): the per-row Big-M relaxation."""
    count, rows = tree.columns.shape
    bound = -tree.paid[depth]
    for i in range(rows):
        high = max(tree.sums[depth, i] + tree.rise[depth, i], 0.0)
        low = min(tree.sums[depth, i] + tree.fall[depth, i], 0.0)
        slope = high / (high - low + 1e-300)
        tree.slopes[i] = slope
        bound += slope * (tree.sums[depth, i] - low)
    for j in range(count - 1, depth - 1, -1):
        pull = -tree.prices[j]
        for i in range(rows):
            pull += tree.slopes[i] * tree.columns[j, i]
        bound += max(pull, 0.0)
    tree.taken[depth] = 0 if pull > 0 else 1  # The branch that the bound favours is tried first.
    return bound


@kernel
def _report_leaf(tree: ColumnTree, finds: Finds, depth: int) -> None:
    value = -tree.paid[depth]
    for i in range(tree.sums.shape[1]):
        value += max(tree.sums[depth, i], 0.0)
    if value > finds.floor[0]:
        for j in range(len(tree.columns)):
            finds.sets[finds.seen[0], j] = j < depth and tree.taken[j] == 1
        finds.seen[0] += 1


@kernel
def search_columns(tree: ColumnTree, finds: Finds, work: float) -> bool:
    """Go on for about ``work`` multiplications, or until ``finds`` is full. Return whether it is done."""
    count, rows = tree.columns.shape
    depth = tree.depth[0]
    while depth >= 0 and work > 0 and finds.seen[0] < len(finds.sets):
        work -= 4 * rows + 30
        tried, size = tree.tried[depth], tree.sizes[depth]
        if size + count - depth < tree.least:
            tried = 2
        elif depth == count or size == tree.most:
            _report_leaf(tree, finds, depth)
            tried = 2
        elif tried == 0:
            work -= rows * (count - depth)
            tried = 2 if _chord_bound(tree, depth) <= finds.floor[0] else 0
        if tried == 2:
            tree.tried[depth] = 0
            depth -= 1
            continue
        tree.tried[depth] = tried + 1
        tree.taken[depth] = 1 - tree.taken[depth]
        share = float(tree.taken[depth])
        for i in range(rows):
            tree.sums[depth + 1, i] = tree.sums[depth, i] + share * tree.columns[depth, i]
        tree.paid[depth + 1] = tree.paid[depth] + share * tree.prices[depth]
        tree.sizes[depth + 1] = size + tree.taken[depth]
        depth += 1
    tree.depth[0] = depth
    return depth < 0
