"""Compiled depth-first search over K-tuples of column sets."""

from mwsdsp.kernels.compiling import Doubles, Doubles2, Integers, Integers2, kernel


@kernel
def _extend(table: Doubles2, unions: Integers, size: int, code: int, sums: Doubles2, index: int) -> int:
    """Append to the ``size`` subsets in ``table`` those that set ``index`` can join; return the new size."""
    grown = size
    for subset in range(size):
        if not unions[subset] & code:
            unions[grown] = unions[subset] | code
            for i in range(table.shape[1]):
                table[grown, i] = table[subset, i] + sums[index, i]
            grown += 1
    return grown


@kernel
def _best_rows(table: Doubles2, first: int, last: int, best: Doubles2, depth: int) -> float:
    """Set ``best[depth + 1]`` to each row's most from ``best[depth]`` or these subsets; return the total."""
    rows = table.shape[1]
    for i in range(rows):
        best[depth + 1, i] = max(best[depth, i], table[first, i])
    for subset in range(first + 1, last):
        for i in range(rows):
            best[depth + 1, i] = max(best[depth + 1, i], table[subset, i])
    total = 0.0
    for i in range(rows):
        total += best[depth + 1, i]
    return total


@kernel
def search_tuples(
    codes: Integers,
    values: Doubles,
    profits: Doubles2,
    weights: Doubles2,
    dual_sum: float,
    cutoff: float,
    reduced: Doubles2,
    plain: Doubles2,
    unions: Integers,
    path: Integers2,
    best: Doubles2,
    work: float,
) -> int:
    """Go on for about ``work`` additions. Return 0 if paused, -1 if done, or a heavier tuple's length.

    Column set s is the bit mask ``codes[s]``, with the falling Lagrangian profit ``values[s]``; row i sums
    over it to ``profits[s, i]`` with the duals and ``weights[s, i]`` without. For each disjoint subset of
    the tuple so far, ``reduced`` and ``plain`` hold these sums and ``unions`` the columns. ``path[0, d]`` is
    the next set to try at depth d, ``path[1, d]`` the number of subsets there, ``path[2, 0]`` the depth.
    ``best[d]`` is each row's best profit at depth d; its last two lines are scratch space.
    """
    k, rows = path.shape[1] - 1, profits.shape[1]
    depth = path[2, 0]
    while depth >= 0:
        reached = dual_sum
        for i in range(rows):
            reached += best[depth, i]
        size, descended = path[1, depth], False
        while depth < k and path[0, depth] < len(codes) and not descended:
            index = path[0, depth]
            if reached + (k - depth) * values[index] <= cutoff:
                break
            if work <= 0:
                path[2, 0] = depth
                return 0
            path[0, depth] += 1
            grown = _extend(reduced, unions, size, codes[index], profits, index)
            total = dual_sum + _best_rows(reduced, size, grown, best, depth)
            work -= 2 * (grown - size + 1) * (rows + 20)
            following = values[index + 1] if index + 1 < len(codes) else 0.0
            if total + (k - depth - 1) * following <= cutoff:
                continue
            _extend(plain, unions, size, codes[index], weights, index)
            path[0, depth + 1], path[1, depth + 1] = index + 1, grown
            if total > cutoff:
                work -= grown * (rows + 20)
                if _best_rows(plain, 0, grown, best, k + 1) > cutoff:
                    path[2, 0] = depth + 1
                    return depth + 1
            descended = depth + 1 < k
        depth += 1 if descended else -1
    return -1
