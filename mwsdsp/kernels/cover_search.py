"""Compiled Russian dolls for submatrices that may overlap. Each depth gives one column its submatrices."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Counter, Integers, Integers2, Shorts2
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.doll_search import UNKNOWN
from mwsdsp.kernels.instructions import grow


class CoverTree(NamedTuple):
    """The exact search for submatrices that may overlap. A mask is a set of them, as bits.

    Attributes
    ----------
    columns, dolls
        For each depth, a column in integers, the first all 0, and a bound on what the later ones can add.
    sums
        For each depth, each row's sum over the earlier columns, if it takes the submatrices of each mask.
    values, masks
        For each depth, the value with each mask that is still to be tried for its column, and the last tried.
    ties
        For each depth, bit k says that submatrices k and k + 1 are equal so far, so that k must go first.
    """

    columns: Shorts2
    dolls: Integers
    sums: Shorts2
    values: Integers2
    masks: Integers
    ties: Integers
    depth: Counter
    floor: Counter

    @classmethod
    def root(cls, columns: np.ndarray, dolls: list[int], k: int, floor: int) -> "CoverTree":
        """The search of the ``columns`` for values above ``floor``."""
        depths = len(columns) + 1
        values = np.full((depths, 2**k), -2 * UNKNOWN)
        values[0, 0] = 0
        return cls(
            columns=np.pad(columns, ((1, 0), (0, 0))),
            dolls=np.array([UNKNOWN, *dolls]),
            sums=np.zeros((depths, (2**k - 1) * columns.shape[1]), np.int16),
            values=values,
            masks=np.zeros(depths, np.int64),
            ties=np.full(depths, 2 ** (k - 1) - 1),
            depth=np.zeros(1, np.int64),
            floor=np.array([floor]),
        )

    def split(self) -> "CoverTree | None":
        """Take the open mask nearest the root, which has the largest subtree, into a new tree."""
        depth = int((self.values.max(axis=1) + self.dolls > self.floor[0]).argmax())
        if not 0 < depth < self.depth[0]:
            return None
        other, mask = CoverTree(*(each.copy() for each in self)), self.values[depth].argmax()
        other.values[: depth + 1], other.depth[0] = -2 * UNKNOWN, depth
        other.values[depth, mask], self.values[depth, mask] = self.values[depth, mask], -2 * UNKNOWN
        return other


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
