"""Compiled depth-first search over K-tuples of column sets."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Counter, Doubles, Doubles2, Integers, Integers2
from mwsdsp.kernels.declaring import kernel

#: Why the search has returned, if not with a tuple.
PAUSED, EXHAUSTED = 0, -1


class ColumnSets(NamedTuple):
    """Column sets by falling Lagrangian profit.

    Attributes
    ----------
    codes, values
        Each set as a bit mask, and its best profit under the duals.
    profits, weights
        For each set, each row's sum over it with the duals and without.
    extra_profits, extra_weights
        What each set adds beyond its rows, with the duals and without.
    repeats
        Whether a set can be of use twice in one tuple.
    dual_sum
        What a solution can weigh more than its profit.
    """

    codes: Integers2
    values: Doubles
    profits: Doubles2
    weights: Doubles2
    extra_profits: Doubles
    extra_weights: Doubles
    dual_sum: float
    exclusive_rows: bool
    exclusive_columns: bool
    repeats: bool


class TupleTree(NamedTuple):
    """The search over tuples of column sets, which adds one set at each depth.

    Attributes
    ----------
    unions, profits, weights
        For each disjoint subset of the tuple so far, its columns and each row's two sums over them.
    subset_count, next_set
        For each depth, how many such subsets there are, and the set to try next.
    best_profits
        For each depth, each row's best profit from any of the subsets.
    best_weights
        Scratch space.
    """

    unions: Integers2
    profits: Doubles2
    weights: Doubles2
    subset_count: Integers
    next_set: Integers
    best_profits: Doubles2
    best_weights: Doubles
    depth: Counter

    @classmethod
    def root(cls, k: int, rows: int, words: int) -> "TupleTree":
        """The empty tuple, whose one subset is empty too."""
        return cls(
            unions=np.zeros((2**k, words), np.int64),
            profits=np.zeros((2**k, rows)),
            weights=np.zeros((2**k, rows)),
            subset_count=np.ones(k + 1, np.int64),
            next_set=np.zeros(k + 1, np.int64),
            best_profits=np.zeros((k + 1, rows)),
            best_weights=np.zeros(rows),
            depth=np.zeros(1, np.int64),
        )


@kernel
def _meet(first: Integers, second: Integers) -> bool:
    shared = 0
    for word in range(len(first)):
        shared |= first[word] & second[word]
    return shared != 0


@kernel
def _extend(table: Doubles2, sums: Doubles, sets: ColumnSets, tree: TupleTree, size: int, index: int) -> int:
    """Append to the ``size`` subsets in ``table`` those that set ``index`` can join; return the new size."""
    grown, code = size, sets.codes[index]
    for subset in range(1 if sets.exclusive_rows else size):
        if not _meet(tree.unions[subset], code):
            for word in range(len(code)):
                tree.unions[grown, word] = tree.unions[subset, word] | code[word]
            for i in range(len(sums)):
                table[grown, i] = table[subset, i] + sums[i]
            grown += 1
    return grown


@kernel
def _best_rows(table: Doubles2, first: int, last: int, before: Doubles, best: Doubles) -> float:
    """Set ``best`` to each row's most from ``before`` or from these subsets, and return the total."""
    for i in range(len(best)):
        best[i] = max(before[i], table[first, i])
    for subset in range(first + 1, last):
        for i in range(len(best)):
            best[i] = max(best[i], table[subset, i])
    total = 0.0
    for i in range(len(best)):
        total += best[i]
    return total


@kernel
def _shares_a_column(sets: ColumnSets, tree: TupleTree, depth: int, index: int) -> bool:
    shared = False
    for earlier in range(depth):
        shared |= _meet(sets.codes[tree.next_set[earlier] - 1], sets.codes[index])
    return shared


@kernel
def search_tuples(sets: ColumnSets, tree: TupleTree, cutoff: float, work: float) -> int:
    """Go on for about ``work`` additions. Return PAUSED, EXHAUSTED, or the length of a tuple to weigh."""
    k, rows, count = len(tree.next_set) - 1, sets.profits.shape[1], len(sets.codes)
    best, depth = tree.best_profits, tree.depth[0]
    while depth >= 0:
        extra_profit, extra_weight, reached = sets.dual_sum, 0.0, 0.0
        for earlier in range(depth):
            extra_profit += sets.extra_profits[tree.next_set[earlier] - 1]
            extra_weight += sets.extra_weights[tree.next_set[earlier] - 1]
        for i in range(rows):
            reached += best[depth, i]
        size, descended = tree.subset_count[depth], False
        while depth < k and tree.next_set[depth] < count and not descended:
            index = tree.next_set[depth]
            value = sets.values[index]
            if extra_profit + reached + value + (k - depth - 1) * max(value, 0.0) <= cutoff:
                break
            if work <= 0:
                tree.depth[0] = depth
                return PAUSED
            tree.next_set[depth] += 1
            work -= 20
            if sets.exclusive_columns and _shares_a_column(sets, tree, depth, index):
                continue
            grown = _extend(tree.profits, sets.profits[index], sets, tree, size, index)
            total = extra_profit + sets.extra_profits[index]
            total += _best_rows(tree.profits, size, grown, best[depth], best[depth + 1])
            work -= 2 * (grown - size + 1) * (rows + 20)
            after = index if sets.repeats else index + 1
            following = max(sets.values[after], 0.0) if after < count else 0.0
            if total + (k - depth - 1) * following <= cutoff:
                continue
            _extend(tree.weights, sets.weights[index], sets, tree, size, index)
            tree.next_set[depth + 1], tree.subset_count[depth + 1] = after, grown
            if total > cutoff:
                work -= grown * (rows + 20)
                weight = _best_rows(tree.weights, 0, grown, tree.weights[0], tree.best_weights)
                if extra_weight + sets.extra_weights[index] + weight > cutoff:
                    tree.depth[0] = depth + 1
                    return depth + 1
            descended = depth + 1 < k
        depth += 1 if descended else -1
    return EXHAUSTED
