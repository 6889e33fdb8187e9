"""Compiled depth-first search for the best sets of columns."""

from mwsdsp.kernels.compiling import kernel
from mwsdsp.kernels.states import ColumnTree, Finds, Pairs


@kernel
def _chord_bound(tree: ColumnTree, depth: int) -> float:
    """Bound a subtree by the chord of each row's max(0, sum): the per-row Big-M relaxation."""
    count, rows = tree.columns.shape
    bound = 0.0
    for i in range(rows):
        high = max(tree.sums[depth, i] + tree.rise[depth, i], 0.0)
        low = min(tree.sums[depth, i] + tree.fall[depth, i], 0.0)
        slope = high / (high - low + 1e-300)
        tree.slopes[i] = slope
        bound += slope * (tree.sums[depth, i] - low)
    for j in range(depth, count):
        pull = 0.0
        for i in range(rows):
            pull += tree.slopes[i] * tree.columns[j, i]
        bound += max(pull, 0.0)
    return bound


@kernel
def _leaf_value(tree: ColumnTree, pairs: Pairs, depth: int) -> float:
    for r in range(len(pairs.row)):
        if tree.taken[pairs.first[r]] + tree.taken[pairs.second[r]] == (1 if pairs.together[r] else 2):
            tree.sums[depth, pairs.row[r]] = 0.0
    value = 0.0
    for i in range(tree.sums.shape[1]):
        value += max(tree.sums[depth, i], 0.0)
    return value


@kernel
def search_columns(tree: ColumnTree, pairs: Pairs, finds: Finds, best_only: bool, work: float) -> bool:
    """Go on for about ``work`` multiplications, and return whether the tree is exhausted.

    Once ``finds`` is full, the oldest is overwritten if ``best_only``, and otherwise the search ends.
    """
    count, rows = tree.columns.shape
    depth = tree.depth[0]
    while depth >= 0 and work > 0:
        work -= 4 * rows + 30
        if depth == count:
            value = _leaf_value(tree, pairs, depth)
            if value > finds.floor[0]:
                place = finds.seen[0] % len(finds.values)
                finds.seen[0] += 1
                finds.values[place] = value
                for j in range(count):
                    finds.sets[place, j] = tree.taken[j] == 1
                if best_only:
                    finds.floor[0] = value
                elif finds.seen[0] == len(finds.values):
                    return True
            depth -= 1
            continue
        tried = tree.tried[depth]
        if tried == 0:
            work -= rows * (count - depth)
            if _chord_bound(tree, depth) <= finds.floor[0]:
                tried = 2
            else:
                pull = 0.0
                for i in range(rows):
                    pull += tree.slopes[i] * tree.columns[depth, i]
                tree.taken[depth] = 0 if pull > 0 else 1
        if tried == 2:
            tree.tried[depth] = 0
            depth -= 1
            continue
        tree.tried[depth] = tried + 1
        tree.taken[depth] = 1 - tree.taken[depth]
        share = float(tree.taken[depth])
        for i in range(rows):
            tree.sums[depth + 1, i] = tree.sums[depth, i] + share * tree.columns[depth, i]
        depth += 1
    tree.depth[0] = depth
    return depth < 0
