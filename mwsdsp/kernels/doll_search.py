"""Compiled depth-first search over sets of columns with the Russian-doll bound; see docs/bounds.md."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Counter, Flags, Integers, Shorts2
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.finds import Finds
from mwsdsp.kernels.instructions import fork, fork_with_value
from mwsdsp.kernels.propagating import Guard, Ranges, assign, copy_level, settle

#: A bound that prunes nothing.
UNKNOWN = 2**52


class Dolls(NamedTuple):
    """A pricing problem in integers, and the bounds on its last columns.

    Attributes
    ----------
    columns, prices, least, most
        The profits and the price of each column, and the limits on the size of a set.
    floors
        For each depth, minus the shift of each row.
    plain
        For each depth, a bound on the best set of the columns from there on.
    shifted
        The same with each row starting at its floor, plus the sum of the shifts.
    slack
        How far such a bound may lie above the truth.
    guarded
        For each of the first columns, its variable in the guard of a user's model. The others are not in it.
    """

    columns: Shorts2
    prices: Integers
    floors: Shorts2
    plain: Integers
    shifted: Integers
    least: int
    most: int
    slack: int
    guarded: Integers


class DollWalk(NamedTuple):
    """A stack of open nodes. A node of depth d has decided the columns before d.

    Attributes
    ----------
    sums
        Each row's sum over the taken columns, kept at the depth just after the last of them.
    taken
        For each depth on the way to the present node, whether the column before it is taken.
    depths, slots, bounds, values, paid, sizes
        For each node: its depth, where its sums are, its bound, its value if known, and the price and the
        number of its columns.
    """

    sums: Shorts2
    taken: Flags
    depths: Integers
    slots: Integers
    bounds: Integers
    values: Integers
    paid: Integers
    sizes: Integers
    height: Counter

    @classmethod
    def at(cls, depth: int, start: np.ndarray, count: int) -> "DollWalk":
        """The search of the columns from ``depth`` to ``count``, with these row sums at the ``start``."""
        sums = np.zeros((count + 1, len(start)), np.int16)
        sums[0] = start
        depths, slots, bounds, values, paid, sizes = np.zeros((6, count + 2), np.int64)
        depths[0], bounds[0], values[0] = depth, UNKNOWN, np.maximum(start, 0).sum(dtype=np.int64)
        return cls(
            sums, np.zeros(count + 1, bool), depths, slots, bounds, values, paid, sizes, np.ones(1, np.int64)
        )

    def split(self) -> "DollWalk":
        """Take the node at the bottom, which has the largest subtree, off the stack and into a new walk."""
        other = DollWalk(*(each.copy() for each in self))
        for stack in (self.depths, self.slots, self.bounds, self.values, self.paid, self.sizes):
            stack[:-1] = stack[1:].copy()
        self.height[0] -= 1
        other.height[0] = 1
        return other


@kernel
def _push(
    walk: DollWalk, top: int, depth: int, slot: int, bound: int, value: int, paid: int, size: int
) -> int:
    walk.depths[top], walk.slots[top], walk.bounds[top] = depth, slot, bound
    walk.values[top], walk.paid[top], walk.sizes[top] = value, paid, size
    return top + 1


@kernel
def _may_be_allowed(guard: Guard, ranges: Ranges, depth: int, column: int, is_taken: bool) -> bool:
    copy_level(ranges, depth - 1, depth)
    return assign(guard, ranges, depth, column, is_taken) and settle(guard, ranges, depth)


@kernel
def search_dolls(
    dolls: Dolls, walk: DollWalk, guard: Guard, ranges: Ranges, finds: Finds, solves_doll: bool, nodes: int
) -> int:
    """Expand up to ``nodes`` nodes, or until the stack is empty or ``finds`` is full. Return how many.

    To solve a doll, raise ``finds.floor`` to the best value plus the slack. Else report the sets above it
    that the ``guard`` may allow. The ``ranges`` have a level for each depth on the way to the present node.
    """
    count, top, floor = len(dolls.columns), walk.height[0], int(finds.floor[0])
    least, weighs, done = 0 if solves_doll else dolls.least, solves_doll or dolls.most < count, 0
    guarded = 0 if solves_doll else len(dolls.guarded)
    while top and done < nodes and finds.seen[0] < len(finds.sets):
        top -= 1
        depth, slot, value, paid, size = (
            walk.depths[top],
            walk.slots[top],
            walk.values[top],
            walk.paid[top],
            walk.sizes[top],
        )
        if walk.bounds[top] <= floor or size + count - depth < least:
            continue
        if 0 < depth <= guarded and not _may_be_allowed(
            guard, ranges, depth, dolls.guarded[depth - 1], slot == depth
        ):
            continue
        walk.taken[depth] = slot == depth
        if depth == count or size == dolls.most:
            if not solves_doll and value > floor:
                for j in range(count):
                    finds.sets[finds.seen[0], j] = j < depth and walk.taken[j + 1]
                finds.seen[0] += 1
            continue
        done += 1
        below, price = depth + 1, paid + dolls.prices[depth]
        if weighs:
            skip, take, gain = fork_with_value(
                walk.sums[slot], dolls.columns[depth], dolls.floors[below], walk.sums[below]
            )
            gain -= price
            floor = max(floor, gain + dolls.slack) if solves_doll else floor
        else:
            skip, take = fork(walk.sums[slot], dolls.columns[depth], dolls.floors[below], walk.sums[below])
            gain = UNKNOWN
        skip = min(skip - paid + dolls.shifted[below], value + dolls.plain[below])
        take = min(take - price + dolls.shifted[below], gain + dolls.plain[below])
        # The branch with the higher bound goes on top.
        if floor < skip < take:
            top = _push(walk, top, below, slot, skip, value, paid, size)
        if floor < take:
            top = _push(walk, top, below, below, take, gain, price, size + 1)
        if floor < skip >= take:
            top = _push(walk, top, below, slot, skip, value, paid, size)
    walk.height[0], finds.floor[0] = top, floor
    return done
