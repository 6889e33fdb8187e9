"""The compiled Russian-doll search for blocks that may overlap. Each depth gives one column its blocks."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Integers, Integers2, IntegerScalar, Shorts2
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.doll_search import UNKNOWN_BOUND
from mwsdsp.kernels.intrinsics import assign_column

#: The value of a branch that needs no search. No bound on the later columns lifts it above a cutoff.
CLOSED = -2 * UNKNOWN_BOUND


class CoverTree(NamedTuple):
    """The state of the exact search for blocks that may overlap. Each mask is a set of blocks.

    Attributes
    ----------
    columns
        For each depth, the weights of its column as integers. Depth 0 has a column of zeros.
    dolls
        For each depth, a bound on what the later columns can add.
    sums
        For each depth, each row's sum over the earlier columns if it joins the blocks of each mask.
    values
        For each depth, the value of each mask for its column, or `CLOSED`.
    masks
        For each depth, the mask that was tried last.
    ties
        For each depth, bit k says that blocks k and k + 1 have the same columns so far. To break that
        symmetry, block k + 1 may then take a column only if block k does.
    depth
        The depth at which the search goes on, or -1 at its end.
    cutoff
        The value that a solution must exceed.
    """

    columns: Shorts2
    dolls: Integers
    sums: Shorts2
    values: Integers2
    masks: Integers
    ties: Integers
    depth: IntegerScalar
    cutoff: IntegerScalar

    @classmethod
    def root(cls, columns: np.ndarray, dolls: list[int], k: int, cutoff: int) -> "CoverTree":
        """Return the start of a search of the ``columns`` for ``k`` blocks with a value above ``cutoff``."""
        depth_count = len(columns) + 1
        mask_count = 2**k
        values = np.full((depth_count, mask_count), CLOSED)
        values[0, 0] = 0
        all_tied = 2 ** (k - 1) - 1
        return cls(
            columns=np.pad(columns, ((1, 0), (0, 0))),
            dolls=np.array([UNKNOWN_BOUND, *dolls]),
            sums=np.zeros((depth_count, (mask_count - 1) * columns.shape[1]), np.int16),
            values=values,
            masks=np.zeros(depth_count, np.int64),
            ties=np.full(depth_count, all_tied),
            depth=np.zeros(1, np.int64),
            cutoff=np.array([cutoff]),
        )

    def split(self) -> "CoverTree | None":
        """Move the open branch nearest the root, which has the largest subtree, into a new tree."""
        has_open_branch = self.values.max(axis=1) + self.dolls > self.cutoff[0]
        depth = int(has_open_branch.argmax())
        if not 0 < depth < self.depth[0]:
            return None
        mask = self.values[depth].argmax()
        other = CoverTree._make(array.copy() for array in self)
        other.depth[0] = depth
        other.values[: depth + 1] = CLOSED
        other.values[depth, mask] = self.values[depth, mask]
        self.values[depth, mask] = CLOSED
        return other


@kernel
def search_covers(tree: CoverTree, stops_at_leaves: bool, max_nodes: int) -> int:
    """Search on for values above the cutoff, and return the number of nodes.

    If the search ``stops_at_leaves``, it returns at each solution, with that solution in ``masks`` and the
    depth one past the last column. Otherwise each value that it finds raises the cutoff.
    """
    columns = tree.columns
    sums = tree.sums
    values = tree.values
    mask_count = values.shape[1]
    depth = min(tree.depth[0], len(columns) - 1)
    cutoff = tree.cutoff[0]
    nodes = 0
    while depth >= 0 and nodes < max_nodes:
        mask = 0
        for other in range(1, mask_count):
            if values[depth, other] > values[depth, mask]:
                mask = other
        value = values[depth, mask]
        if value + tree.dolls[depth] <= cutoff:
            depth -= 1
            continue
        values[depth, mask] = CLOSED
        tree.masks[depth] = mask
        if not stops_at_leaves:
            cutoff = max(cutoff, value)

        child = depth + 1
        if child < len(columns):
            assign_column(sums[depth], columns[depth], sums[child], columns[child], values[child], mask)
            values[child, 0] = value
            differs_from_next = mask ^ (mask >> 1)
            ties = tree.ties[depth] & ~differs_from_next
            tree.ties[child] = ties
            if ties:
                for other in range(mask_count):
                    only_next_takes = (other >> 1) & ~other
                    if only_next_takes & ties:
                        values[child, other] = CLOSED
            depth = child
            nodes += 1
        elif stops_at_leaves:
            depth = child
            break
    tree.depth[0] = depth
    tree.cutoff[0] = cutoff
    return nodes
