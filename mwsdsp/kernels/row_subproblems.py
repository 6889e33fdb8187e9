"""Compiled answers of a user's pricing model to a set of columns.

With the columns fixed, the model falls into small pieces: one for each row if it is taken, one if it is left
out, and those that concern only the columns. Each piece has its own helpers. A short search gives the
most that they can gain, or -inf if they have no values. It never gives too little.
"""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Bytes2, Doubles, Doubles2, Flags, Flags2, Integers
from mwsdsp.kernels.decorator import kernel

#: The most nodes and depths of the search in one piece, and passes over its inequalities in one node.
MOST_NODES, MOST_DEPTHS, MOST_PASSES = 200, 40, 30

#: A real helper's range must shrink by this much to call for another pass.
LEAST_CHANGE = 1e-3

#: Marks the end of a list of inequalities, and one that is in no list.
END, UNLISTED = -1, -2


class RowSubproblems(NamedTuple):
    """Inequalities ``loads @ columns + factors @ helpers <= limits``, each in one piece.

    Attributes
    ----------
    first_touches, touched, loads
        For each column, the inequalities that have it, and where they begin.
    starts, helpers, factors
        For each inequality, its helpers, counted within its piece, and where they begin.
    heads, links
        For each piece, the list of the inequalities that can bind when none of their columns is taken.
    first_helpers, low, high, whole, gains
        Where each piece's helpers begin, and their ranges, kinds and objective.
    base
        Each piece's gain for no columns. Those of the taken rows come first, then those of the rows left out.
    ceilings
        For each row, the most that taking it can gain over leaving it out. Empty if no piece has a row.
    """

    first_touches: Integers
    touched: Integers
    loads: Doubles
    piece_of: Integers
    limits: Doubles
    starts: Integers
    helpers: Integers
    coefficients: Doubles
    heads: Integers
    links: Integers
    first_helpers: Integers
    low: Doubles
    high: Doubles
    is_integer: Flags
    gains: Doubles
    base: Doubles
    ceilings: Doubles


class SubproblemWorkspace(NamedTuple):
    """Scratch space.

    Attributes
    ----------
    rooms, heads, links
        The limits less the loads, and the lists with the touched inequalities added.
    worths
        Each piece's gain, which is +inf while it waits for its search.
    low, high
        The ranges of one piece's helpers at each depth.
    """

    rooms: Doubles
    heads: Integers
    links: Integers
    worths: Doubles
    is_skipped: Flags
    low: Doubles2
    high: Doubles2
    sums: Doubles
    taken: Flags

    @classmethod
    def of(cls, pieces: RowSubproblems, rows: int) -> "SubproblemWorkspace":
        """A clean one, for a matrix with so many ``rows``."""
        low, high = np.zeros((2, MOST_DEPTHS, np.diff(pieces.first_helpers).max(initial=0)))
        lists = pieces.limits.copy(), pieces.heads.copy(), pieces.links.copy()
        taken = np.zeros(len(pieces.first_touches) - 1, bool)
        return cls(
            *lists, pieces.base.copy(), np.zeros(len(pieces.base), bool), low, high, np.zeros(rows), taken
        )


@kernel
def _narrow(pieces: RowSubproblems, slate: SubproblemWorkspace, piece: int, depth: int) -> int:
    """Propagate. Return -2 if the piece cannot hold, else an integer that is still in doubt, or -1."""
    first, low, high, doubtful = pieces.first_helpers[piece], slate.low[depth], slate.high[depth], -1
    for _ in range(MOST_PASSES):
        line, has_changed, doubtful = slate.heads[piece], False, -1
        while line != END:
            room, spread, endless = slate.rooms[line], 0.0, 0
            for term in range(pieces.starts[line], pieces.starts[line + 1]):
                factor, at = pieces.coefficients[term], pieces.helpers[term]
                least = factor * (low[at] if factor > 0 else high[at])
                endless += least == -math.inf
                room -= least if least > -math.inf else 0.0
                spread += abs(factor) * (high[at] - low[at])
            if room < 0 and not endless:
                return -2
            for term in range(pieces.starts[line], pieces.starts[line + 1] if spread > room else 0):
                factor, at = pieces.coefficients[term], pieces.helpers[term]
                cheapest, span = low[at] if factor > 0 else high[at], high[at] - low[at]
                is_whole = pieces.is_integer[first + at]
                if endless == (abs(cheapest) == math.inf):
                    end = room / factor + (0.0 if endless else cheapest)
                    if factor > 0:
                        high[at] = min(high[at], np.floor(end) if is_whole else end)
                    else:
                        low[at] = max(low[at], np.ceil(end) if is_whole else end)
                    has_changed |= high[at] - low[at] < span - LEAST_CHANGE
                if (
                    is_whole
                    and 0 < span < math.inf
                    and (doubtful < 0 or span < high[doubtful] - low[doubtful])
                ):
                    doubtful = at
            line = slate.links[line]
        if not has_changed:
            break
    return doubtful


@kernel
def _search(pieces: RowSubproblems, slate: SubproblemWorkspace, piece: int) -> float:
    first, low, high = pieces.first_helpers[piece], slate.low, slate.high
    count = pieces.first_helpers[piece + 1] - first
    for at in range(count):
        low[0, at], high[0, at] = pieces.low[first + at], pieces.high[first + at]
    best, depth, nodes = -math.inf, 0, 0
    while depth >= 0:
        split, promise = _narrow(pieces, slate, piece, depth), 0.0
        for at in range(count):
            gain = pieces.gains[first + at]
            promise += gain * (high[depth, at] if gain > 0 else low[depth, at] if gain < 0 else 0.0)
        if split == -2 or promise <= best:
            depth -= 1
        elif (
            split == -1
            or nodes == MOST_NODES
            or depth + 1 == MOST_DEPTHS
            or low[depth, split] == high[depth, split]
        ):
            best, depth = promise, depth - 1
        else:
            for at in range(count):
                low[depth + 1, at], high[depth + 1, at] = low[depth, at], high[depth, at]
            middle, rises = (
                np.floor((low[depth, split] + high[depth, split]) / 2),
                pieces.gains[first + split] > 0,
            )
            high[depth + 1 - rises, split], low[depth + rises, split] = middle, middle + 1
            depth, nodes = depth + 1, nodes + 1
    return best


@kernel
def _answer(pieces: RowSubproblems, slate: SubproblemWorkspace, taken: Flags) -> None:
    """Find the worth of each piece that the columns touch, and leave the lists clean."""
    for column in range(len(taken)):
        for touch in range(pieces.first_touches[column], pieces.first_touches[column + 1] * taken[column]):
            line = pieces.touched[touch]
            piece = pieces.piece_of[line]
            if not slate.is_skipped[piece]:
                slate.rooms[line] -= pieces.loads[touch]
                slate.worths[piece] = math.inf
                if slate.links[line] == UNLISTED:
                    slate.links[line], slate.heads[piece] = slate.heads[piece], line
    for piece in range(len(slate.worths)):
        if slate.worths[piece] == math.inf:
            has_helpers = pieces.first_helpers[piece] < pieces.first_helpers[piece + 1]
            slate.worths[piece] = _search(pieces, slate, piece) if has_helpers else 0.0
            line, slate.heads[piece] = slate.heads[piece], pieces.heads[piece]
            while line != END:
                following = slate.links[line]
                if slate.rooms[line] < 0 and not has_helpers:
                    slate.worths[piece] = -math.inf
                slate.rooms[line], slate.links[line] = pieces.limits[line], pieces.links[line]
                line = following


@kernel
def solve_row_subproblems(
    pieces: RowSubproblems,
    slate: SubproblemWorkspace,
    taken: Flags,
    sums: Doubles,
    fine: float,
    is_lazy: bool,
) -> float:
    """Turn each row's sum into what taking the row adds, and return what the set gains with no row.

    A barred row adds -inf. A forced one adds at least the ``fine``, which the set pays in advance. If
    ``is_lazy``, a row that cannot add anything may seem to lose less than it does.
    """
    rows = len(pieces.ceilings)
    for piece in range(len(slate.worths)):
        slate.worths[piece] = pieces.base[piece]
    for row in range(rows):
        slate.is_skipped[row] = is_lazy and sums[row] <= -pieces.ceilings[row]
    _answer(pieces, slate, taken)
    constant = 0.0
    for piece in range(2 * rows, len(slate.worths)):
        constant += slate.worths[piece]
    for row in range(rows):
        inside, outside = sums[row] + slate.worths[row], slate.worths[rows + row]
        if outside == -math.inf:
            sums[row], constant = max(inside, 0.0) + fine, constant + min(inside, 0.0) - fine
        else:
            sums[row] = sums[row] + pieces.ceilings[row] if slate.is_skipped[row] else inside - outside
            constant += outside
    return constant


@kernel
def adjust_sets(
    pieces: RowSubproblems,
    slate: SubproblemWorkspace,
    sets: Flags2,
    sums: Doubles2,
    fine: float,
    is_lazy: bool,
    constants: Doubles,
) -> None:
    """`solve_row_subproblems` for each of the ``sets``."""
    for number in range(len(sets)):
        constants[number] = solve_row_subproblems(pieces, slate, sets[number], sums[number], fine, is_lazy)


@kernel
def bound_sets(
    pieces: RowSubproblems,
    slate: SubproblemWorkspace,
    columns: Doubles2,
    start: Doubles,
    prices: Doubles,
    packed: Bytes2,
    values: Doubles,
) -> None:
    """For each set, with eight columns to a byte, its profit if each row that may choose takes its best."""
    sums, taken = slate.sums, slate.taken
    for number in range(len(packed)):
        value = 0.0
        for row in range(len(sums)):
            sums[row] = start[row]
        for column in range(len(taken)):
            taken[column] = packed[number, column >> 3] >> (7 - (column & 7)) & 1
            if taken[column]:
                value, cells = value - prices[column], columns[column]
                for row in range(len(sums)):
                    sums[row] += cells[row]
        value += solve_row_subproblems(pieces, slate, taken, sums, 0.0, True)
        for row in range(len(sums)):
            value += max(sums[row], 0.0)
        values[number] = value
