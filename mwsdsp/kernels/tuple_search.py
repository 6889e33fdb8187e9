"""Compiled depth-first search over K-tuples of column sets."""

from mwsdsp.kernels.compiling import kernel
from mwsdsp.kernels.states import EXHAUSTED, PAUSED, ColumnSets, Doubles, Doubles2, Integers, TupleTree


@kernel
def _extend(table: Doubles2, unions: Integers, size: int, code: int, sums: Doubles) -> int:
    """Append to the ``size`` subsets in ``table`` those that a set can join; return the new size."""
    grown = size
    for subset in range(size):
        if not unions[subset] & code:
            unions[grown] = unions[subset] | code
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
def search_tuples(sets: ColumnSets, tree: TupleTree, cutoff: float, work: float) -> int:
    """Go on for about ``work`` additions. Return PAUSED, EXHAUSTED, or the length of a heavier tuple."""
    k, rows = len(tree.next_set) - 1, sets.profits.shape[1]
    best, depth = tree.best_profits, tree.depth[0]
    while depth >= 0:
        reached = sets.dual_sum
        for i in range(rows):
            reached += best[depth, i]
        size, descended = tree.subset_count[depth], False
        while depth < k and tree.next_set[depth] < len(sets.codes) and not descended:
            index = tree.next_set[depth]
            if reached + (k - depth) * sets.values[index] <= cutoff:
                break
            if work <= 0:
                tree.depth[0] = depth
                return PAUSED
            tree.next_set[depth] += 1
            grown = _extend(tree.profits, tree.unions, size, sets.codes[index], sets.profits[index])
            total = sets.dual_sum + _best_rows(tree.profits, size, grown, best[depth], best[depth + 1])
            work -= 2 * (grown - size + 1) * (rows + 20)
            following = sets.values[index + 1] if index + 1 < len(sets.codes) else 0.0
            if total + (k - depth - 1) * following <= cutoff:
                continue
            _extend(tree.weights, tree.unions, size, sets.codes[index], sets.weights[index])
            tree.next_set[depth + 1], tree.subset_count[depth + 1] = index + 1, grown
            if total > cutoff:
                work -= grown * (rows + 20)
                if _best_rows(tree.weights, 0, grown, tree.weights[0], tree.best_weights) > cutoff:
                    tree.depth[0] = depth + 1
                    return depth + 1
            descended = depth + 1 < k
        depth += 1 if descended else -1
    return EXHAUSTED
