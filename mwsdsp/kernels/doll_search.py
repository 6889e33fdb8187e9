"""Compiled depth-first search over sets of columns with the Russian-doll bound; see docs/bounds.md."""

from mwsdsp.kernels.compiling import kernel
from mwsdsp.kernels.propagating import assign, copy_level, settle
from mwsdsp.kernels.states import UNKNOWN, Dolls, DollWalk, Finds, Guard, Ranges
from mwsdsp.kernels.vectors import fork, fork_with_value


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
            skip, take, gain = fork(
                walk.sums[slot], dolls.columns[depth], dolls.floors[below], walk.sums[below]
            )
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
