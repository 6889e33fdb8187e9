"""The compiled depth-first search over sets of columns with the Russian-doll bound; see docs/bounds.md."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Flags, Integers, IntegerScalar, Shorts2
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.found_sets import FoundSets
from mwsdsp.kernels.intrinsics import branch_and_evaluate, branch_on_column
from mwsdsp.kernels.propagation import Domains, SideConstraints, assign, copy_level, settle

#: A bound that prunes nothing.
UNKNOWN_BOUND = 2**52


class Dolls(NamedTuple):
    """A pricing problem in integers, and the bounds on its last columns.

    Attributes
    ----------
    columns, prices
        The profits and the price of each column.
    row_floors
        For each depth, minus the shift of each row.
    plain_bounds
        For each depth, a bound on the best set of the columns from there on.
    shifted_bounds
        The same bound with each row starting at minus its shift, plus the sum of the shifts.
    min_columns, max_columns
        The limits on the size of a set.
    slack
        How far such a bound may lie above the true optimum.
    guarded
        For each of the first columns, its variable in the side constraints of a user's model. The other
        columns do not appear in those.
    """

    columns: Shorts2
    prices: Integers
    row_floors: Shorts2
    plain_bounds: Integers
    shifted_bounds: Integers
    min_columns: int
    max_columns: int
    slack: int
    guarded: Integers


class DollStack(NamedTuple):
    """A stack of open nodes. A node of depth d has decided the columns before d.

    Attributes
    ----------
    sums
        Each row's sum over the taken columns, stored at the depth just after the last of them.
    taken
        For each depth on the path to the present node, whether the column before it is taken.
    depths
        The depth of each node.
    sum_depths
        The depth at which each node's sums are stored. It is the node's own if it took its last column.
    bounds, values
        The bound of each node, and its value if that is known.
    paid, sizes
        The price and the number of each node's columns.
    height
        The number of nodes on the stack.
    """

    sums: Shorts2
    taken: Flags
    depths: Integers
    sum_depths: Integers
    bounds: Integers
    values: Integers
    paid: Integers
    sizes: Integers
    height: IntegerScalar

    @classmethod
    def starting_at(cls, depth: int, start: np.ndarray, column_count: int) -> "DollStack":
        """Return the stack for a search of the columns from ``depth`` on, with the row sums ``start``."""
        sums = np.zeros((column_count + 1, len(start)), np.int16)
        sums[0] = start
        depths, sum_depths, bounds, values, paid, sizes = np.zeros((6, column_count + 2), np.int64)
        depths[0] = depth
        bounds[0] = UNKNOWN_BOUND
        values[0] = np.maximum(start, 0).sum(dtype=np.int64)
        return cls(
            sums=sums,
            taken=np.zeros(column_count + 1, bool),
            depths=depths,
            sum_depths=sum_depths,
            bounds=bounds,
            values=values,
            paid=paid,
            sizes=sizes,
            height=np.ones(1, np.int64),
        )

    def split(self) -> "DollStack":
        """Move the node at the bottom, which has the largest subtree, to a new stack."""
        other = DollStack._make(array.copy() for array in self)
        for array in (self.depths, self.sum_depths, self.bounds, self.values, self.paid, self.sizes):
            array[:-1] = array[1:].copy()
        self.height[0] -= 1
        other.height[0] = 1
        return other


@kernel
def _push(
    stack: DollStack, height: int, depth: int, sum_depth: int, bound: int, value: int, paid: int, size: int
) -> int:
    """Put a node on a stack of this ``height``, and return the new height."""
    stack.depths[height] = depth
    stack.sum_depths[height] = sum_depth
    stack.bounds[height] = bound
    stack.values[height] = value
    stack.paid[height] = paid
    stack.sizes[height] = size
    return height + 1


@kernel
def _propagate(guard: SideConstraints, ranges: Domains, depth: int, variable: int, is_taken: bool) -> bool:
    """Fix a column's ``variable``, and return whether the side constraints may still hold."""
    copy_level(ranges, depth - 1, depth)
    return assign(guard, ranges, depth, variable, is_taken) and settle(guard, ranges, depth)


@kernel
def search_dolls(
    dolls: Dolls,
    stack: DollStack,
    guard: SideConstraints,
    ranges: Domains,
    found: FoundSets,
    solves_doll: bool,
    max_nodes: int,
) -> int:
    """Expand up to ``max_nodes`` nodes, or until the stack is empty or ``found`` is full. Return how many.

    A search that ``solves_doll`` raises the cutoff of ``found`` to the best value plus the slack. Any other
    reports the sets above that cutoff which the side constraints in ``guard`` may allow. The ``ranges``
    have a level for each depth on the path to the present node.
    """
    column_count = len(dolls.columns)
    height = stack.height[0]
    cutoff = int(found.cutoff[0])
    needs_values = solves_doll or dolls.max_columns < column_count
    min_size = dolls.min_columns
    constrained_count = len(dolls.guarded)
    if solves_doll:  # A doll bounds only the end of a set, to which those conditions do not apply.
        min_size = 0
        constrained_count = 0

    nodes = 0
    while height and nodes < max_nodes and found.set_count[0] < len(found.sets):
        height -= 1
        depth = stack.depths[height]
        sum_depth = stack.sum_depths[height]
        value = stack.values[height]
        paid = stack.paid[height]
        size = stack.sizes[height]
        if stack.bounds[height] <= cutoff or size + column_count - depth < min_size:
            continue
        is_taken = sum_depth == depth
        if 0 < depth <= constrained_count:
            variable = dolls.guarded[depth - 1]
            if not _propagate(guard, ranges, depth, variable, is_taken):
                continue
        stack.taken[depth] = is_taken
        if depth == column_count or size == dolls.max_columns:
            if not solves_doll and value > cutoff:
                for column in range(column_count):
                    found.sets[found.set_count[0], column] = column < depth and stack.taken[column + 1]
                found.set_count[0] += 1
            continue

        # One child skips this depth's column, and the other takes it.
        nodes += 1
        child = depth + 1
        take_paid = paid + dolls.prices[depth]
        if needs_values:
            skip_total, take_total, take_gain = branch_and_evaluate(
                stack.sums[sum_depth], dolls.columns[depth], dolls.row_floors[child], stack.sums[child]
            )
            take_value = take_gain - take_paid
            if solves_doll:
                cutoff = max(cutoff, take_value + dolls.slack)
        else:
            skip_total, take_total = branch_on_column(
                stack.sums[sum_depth], dolls.columns[depth], dolls.row_floors[child], stack.sums[child]
            )
            take_value = UNKNOWN_BOUND
        skip_bound = min(skip_total - paid + dolls.shifted_bounds[child], value + dolls.plain_bounds[child])
        take_bound = min(
            take_total - take_paid + dolls.shifted_bounds[child], take_value + dolls.plain_bounds[child]
        )

        # The child with the higher bound goes on top.
        if cutoff < skip_bound and skip_bound < take_bound:
            height = _push(stack, height, child, sum_depth, skip_bound, value, paid, size)
        if cutoff < take_bound:
            height = _push(stack, height, child, child, take_bound, take_value, take_paid, size + 1)
        if cutoff < skip_bound and skip_bound >= take_bound:
            height = _push(stack, height, child, sum_depth, skip_bound, value, paid, size)
    stack.height[0] = height
    found.cutoff[0] = cutoff
    return nodes
