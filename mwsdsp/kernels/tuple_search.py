"""The compiled depth-first search over K-tuples of column sets.

Given a tuple, each row takes its best subset of the tuple's sets that share no column. A *profit* is
reduced by the duals, and a *weight* is not.
"""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Doubles, Doubles2, Integers, Integers2, IntegerScalar
from mwsdsp.kernels.decorator import kernel

#: What the search returns when it has done its amount of work.
PAUSED = 0

#: What the search returns when no tuple is left.
EXHAUSTED = -1

#: The work of starting a loop, in additions.
LOOP_OVERHEAD = 20


class ColumnSets(NamedTuple):
    """The sets of columns that a tuple may hold, in falling order of their Lagrangian profit.

    Attributes
    ----------
    column_bits
        The columns of each set, as bits.
    values
        The best profit of each set.
    profits, weights
        For each set, each row's sum over it.
    extra_profits, extra_weights
        What each set adds beyond its rows.
    dual_constant
        The amount by which the weight of a solution can exceed its profit.
    exclusive_rows, exclusive_columns
        Whether a row, or a column, may lie in only one block.
    may_repeat
        Whether a set can be of use twice in one tuple.
    """

    column_bits: Integers2
    values: Doubles
    profits: Doubles2
    weights: Doubles2
    extra_profits: Doubles
    extra_weights: Doubles
    dual_constant: float
    exclusive_rows: bool
    exclusive_columns: bool
    may_repeat: bool


class TupleTree(NamedTuple):
    """The state of the search, which adds one set to the tuple at each depth.

    Attributes
    ----------
    unions
        For each disjoint subset of the tuple so far, its columns as bits.
    profits, weights
        For each such subset, each row's sum over its columns.
    subset_count
        For each depth, the number of such subsets.
    next_set
        For each depth, the set to try next. The set before that one is in the tuple.
    best_profits
        For each depth, each row's best profit from any of the subsets.
    best_weights
        Workspace for each row's best weight.
    depth
        The depth at which the search goes on.
    """

    unions: Integers2
    profits: Doubles2
    weights: Doubles2
    subset_count: Integers
    next_set: Integers
    best_profits: Doubles2
    best_weights: Doubles
    depth: IntegerScalar

    @classmethod
    def root(cls, k: int, row_count: int, word_count: int) -> "TupleTree":
        """Return the start of a search: the empty tuple, whose one subset is empty too."""
        return cls(
            unions=np.zeros((2**k, word_count), np.int64),
            profits=np.zeros((2**k, row_count)),
            weights=np.zeros((2**k, row_count)),
            subset_count=np.ones(k + 1, np.int64),
            next_set=np.zeros(k + 1, np.int64),
            best_profits=np.zeros((k + 1, row_count)),
            best_weights=np.zeros(row_count),
            depth=np.zeros(1, np.int64),
        )


@kernel
def _intersect(first: Integers, second: Integers) -> bool:
    """Return whether two sets of columns share a column."""
    shared = 0
    for word in range(len(first)):
        shared |= first[word] & second[word]
    return shared != 0


@kernel
def _extend_subsets(
    table: Doubles2, set_sums: Doubles, sets: ColumnSets, tree: TupleTree, subset_count: int, index: int
) -> int:
    """Append to ``table`` the row sums of each subset that set ``index`` can join. Return the new count."""
    columns = sets.column_bits[index]
    joinable_count = subset_count
    if sets.exclusive_rows:
        joinable_count = 1  # The first subset is the empty one.
    new_count = subset_count
    for subset in range(joinable_count):
        if not _intersect(tree.unions[subset], columns):
            for word in range(len(columns)):
                tree.unions[new_count, word] = tree.unions[subset, word] | columns[word]
            for row in range(len(set_sums)):
                table[new_count, row] = table[subset, row] + set_sums[row]
            new_count += 1
    return new_count


@kernel
def _maximise_rows(table: Doubles2, first: int, end: int, before: Doubles, best: Doubles) -> float:
    """Set ``best`` to each row's maximum over ``before`` and ``table[first:end]``, and return the total."""
    for row in range(len(best)):
        best[row] = max(before[row], table[first, row])
    for subset in range(first + 1, end):
        for row in range(len(best)):
            best[row] = max(best[row], table[subset, row])
    total = 0.0
    for row in range(len(best)):
        total += best[row]
    return total


@kernel
def _intersects_tuple(sets: ColumnSets, tree: TupleTree, depth: int, index: int) -> bool:
    """Return whether set ``index`` shares a column with one of the first ``depth`` sets of the tuple."""
    intersects = False
    for earlier in range(depth):
        intersects |= _intersect(sets.column_bits[tree.next_set[earlier] - 1], sets.column_bits[index])
    return intersects


@kernel
def search_tuples(sets: ColumnSets, tree: TupleTree, cutoff: float, work: float) -> int:
    """Search on for about ``work`` additions, or until a tuple may weigh more than ``cutoff``.

    Return the length of that tuple, or else `PAUSED` or `EXHAUSTED`.
    """
    k = len(tree.next_set) - 1
    set_count, row_count = sets.profits.shape
    best_profits = tree.best_profits
    depth = tree.depth[0]
    while depth >= 0:
        extra_profit = sets.dual_constant
        extra_weight = 0.0
        for earlier in range(depth):
            extra_profit += sets.extra_profits[tree.next_set[earlier] - 1]
            extra_weight += sets.extra_weights[tree.next_set[earlier] - 1]
        row_profit = 0.0
        for row in range(row_count):
            row_profit += best_profits[depth, row]
        subset_count = tree.subset_count[depth]
        later_sets = k - depth - 1

        descends = False
        while depth < k and tree.next_set[depth] < set_count and not descends:
            index = tree.next_set[depth]
            value = sets.values[index]
            if extra_profit + row_profit + value + later_sets * max(value, 0.0) <= cutoff:
                break  # The sets that follow have no higher values.
            if work <= 0:
                tree.depth[0] = depth
                return PAUSED
            tree.next_set[depth] += 1
            work -= LOOP_OVERHEAD
            if sets.exclusive_columns and _intersects_tuple(sets, tree, depth, index):
                continue

            # Bound the tuple with this set, and then the tuples that begin with it.
            new_count = _extend_subsets(tree.profits, sets.profits[index], sets, tree, subset_count, index)
            bound = extra_profit + sets.extra_profits[index]
            bound += _maximise_rows(
                tree.profits, subset_count, new_count, best_profits[depth], best_profits[depth + 1]
            )
            work -= 2 * (new_count - subset_count + 1) * (row_count + LOOP_OVERHEAD)
            next_index = index + 1
            if sets.may_repeat:
                next_index = index
            next_value = 0.0
            if next_index < set_count:
                next_value = max(sets.values[next_index], 0.0)
            if bound + later_sets * next_value <= cutoff:
                continue

            _extend_subsets(tree.weights, sets.weights[index], sets, tree, subset_count, index)
            tree.next_set[depth + 1] = next_index
            tree.subset_count[depth + 1] = new_count
            if bound > cutoff:
                work -= new_count * (row_count + LOOP_OVERHEAD)
                weight = _maximise_rows(tree.weights, 0, new_count, tree.weights[0], tree.best_weights)
                if extra_weight + sets.extra_weights[index] + weight > cutoff:
                    tree.depth[0] = depth + 1
                    return depth + 1
            descends = later_sets > 0
        if descends:
            depth += 1
        else:
            depth -= 1
    return EXHAUSTED
