"""Compiled Russian dolls for submatrices that may overlap. Each depth gives one column its submatrices."""

from mwsdsp.kernels.compiling import kernel
from mwsdsp.kernels.states import UNKNOWN, CoverTree
from mwsdsp.kernels.vectors import grow


@kernel
def search_covers(tree: CoverTree, shows_leaves: bool, most_nodes: int) -> int:
    """Search for values above the floor, and return the number of nodes. The depth is -1 at the end.

    Either each value found raises the floor, or, if it ``shows_leaves``, the search stops one past the last
    column with that solution in ``masks``.
    """
    columns, sums, values, width = tree.columns, tree.sums, tree.values, tree.values.shape[1]
    depth, floor, nodes = min(tree.depth[0], len(columns) - 1), tree.floor[0], 0
    while depth >= 0 and nodes < most_nodes:
        mask = 0
        for other in range(1, width):
            mask = other if values[depth, other] > values[depth, mask] else mask
        value = values[depth, mask]
        if value + tree.dolls[depth] <= floor:
            depth -= 1
            continue
        values[depth, mask], tree.masks[depth] = -2 * UNKNOWN, mask
        floor = floor if shows_leaves else max(floor, value)
        if depth + 1 < len(columns):
            grow(sums[depth], columns[depth], sums[depth + 1], columns[depth + 1], values[depth + 1], mask)
            values[depth + 1, 0] = value
            ties = tree.ties[depth + 1] = tree.ties[depth] & ~(mask ^ mask >> 1)
            for other in range(width if ties else 0):
                if other >> 1 & ~other & ties:
                    values[depth + 1, other] = -2 * UNKNOWN
            depth, nodes = depth + 1, nodes + 1
        elif shows_leaves:
            depth += 1
            break
    tree.depth[0], tree.floor[0] = depth, floor
    return nodes
