"""What the kernels work on: named tuples of arrays, each annotated with its Numba type."""

from typing import Annotated, NamedTuple

import numpy as np

Singles = Annotated[np.ndarray, "f4", 1]
Singles2 = Annotated[np.ndarray, "f4", 2]
Singles3 = Annotated[np.ndarray, "f4", 3]
Doubles = Annotated[np.ndarray, "f8", 1]
Doubles2 = Annotated[np.ndarray, "f8", 2]
Shorts2 = Annotated[np.ndarray, "i2", 2]
Flags = Annotated[np.ndarray, "b1", 1]
Bits = Annotated[np.ndarray, "i4", 1]
Counts2 = Annotated[np.ndarray, "i4", 2]
Integers = Annotated[np.ndarray, "i8", 1]
Integers2 = Annotated[np.ndarray, "i8", 2]
Flags2 = Annotated[np.ndarray, "b1", 2]

#: A single number that a kernel changes is an array with one element.
Counter = Integers
Level = Doubles

#: Why a search that works in slices has returned.
PAUSED, EXHAUSTED = 0, -1

#: The rows that the dolls take at a time, and a bound of theirs that prunes nothing.
LANES, UNKNOWN = 16, 2**52

#: The most overlapping submatrices in an exact search.
MOST_COVERS = 4

#: The rows that annealing weighs at a time.
CHUNK = 128


class Side(NamedTuple):
    """The rows, or the columns, in the local search. Bit k of a line's mask says that submatrix k holds it.

    Attributes
    ----------
    lines
        The weights of each line.
    masks, scores
        The solution being tried. ``scores[k, i]`` is what line i would add to submatrix k.
    kept_masks, kept_scores
        The last solution that was accepted.
    best_masks
        The heaviest solution met.
    least, most, cost, exclusive
        The rules for this side.
    """

    lines: Singles2
    masks: Bits
    scores: Singles2
    kept_masks: Bits
    kept_scores: Singles2
    best_masks: Bits
    least: int
    most: int
    cost: float
    exclusive: bool


class Choosing(NamedTuple):
    """Scratch space for listing the maximal sets of submatrices that one line can be in.

    Attributes
    ----------
    conflicts
        For each submatrix, those that it cannot share a line with, itself included.
    chosen, possible, excluded, untried
        For each depth of the listing, these sets of submatrices as masks.
    sums
        For each depth, what each line gains from the chosen submatrices.
    offers
        Under rules, the scores less the cost, and 0 where a submatrix has turned a line down.
    choice, gain
        Each line's best set so far, and what it gains from it.
    """

    conflicts: Integers
    chosen: Integers
    possible: Integers
    excluded: Integers
    untried: Integers
    sums: Singles2
    offers: Singles2
    choice: Bits
    gain: Singles

    @classmethod
    def empty(cls, slots: int, lines: int) -> "Choosing":
        """Room for this many submatrices and lines."""
        return cls(
            conflicts=np.zeros(slots, np.int64),
            chosen=np.zeros(slots + 1, np.int64),
            possible=np.zeros(slots + 1, np.int64),
            excluded=np.zeros(slots + 1, np.int64),
            untried=np.zeros(slots + 1, np.int64),
            sums=np.zeros((slots + 2, lines), np.float32),
            offers=np.zeros((slots, lines), np.float32),
            choice=np.zeros(lines, np.int32),
            gain=np.zeros(lines, np.float32),
        )


class Annealing(NamedTuple):
    """The memberships of the columns, and what follows from them for each chunk of rows.

    Attributes
    ----------
    columns, spread
        The weights of each column by chunk, and how much one row's gain varies when that column moves.
    stretch, doubt
        After each chunk, what scales a change up to all rows, and a spread up to the error of that.
    least, most, column_cost, exclusive_rows, exclusive_columns
        The rules.
    masks, best_masks
        For each column, bit k says that submatrix k holds it: now, and in the best solution met.
    sizes, shared
        The number of columns of each submatrix, and of those that two of them share.
    sums, gains, trial
        For each chunk, each row's sum in each submatrix, their best total, and that total under a move.
    partial
        Scratch space: a line for each depth of a plan, the first all 0, and one for the best set.
    """

    columns: Singles3
    spread: Doubles
    stretch: Doubles
    doubt: Doubles
    least: int
    most: int
    column_cost: float
    exclusive_rows: bool
    exclusive_columns: bool
    masks: Bits
    best_masks: Bits
    sizes: Integers
    shared: Integers2
    sums: Singles3
    gains: Doubles
    trial: Doubles
    partial: Singles2


class Plan(NamedTuple):
    """The maximal sets of submatrices without conflict, as the steps of a walk through their tree.

    A step adds one ``slot`` to the set of its ``depth``. It may complete a set, and a part of the graph.
    """

    slot: Integers
    depth: Integers
    ends_set: Flags
    ends_component: Flags

    @classmethod
    def empty(cls, steps: int) -> "Plan":
        """Room for this many steps."""
        return cls(
            np.zeros(steps, np.int64), np.zeros(steps, np.int64), np.zeros(steps, bool), np.zeros(steps, bool)
        )


class CoverSide(NamedTuple):
    """The rows, or the columns, of submatrices that may overlap.

    Attributes
    ----------
    cells, covers
        For each line across, the weight of its cell in each line of this side, and how many cover that.
    takes, kept, best
        For each submatrix, 1 for each of its lines: now, as last accepted, and in the best solution met.
    least, most, cost
        The rules for this side.
    """

    cells: Singles2
    covers: Counts2
    takes: Counts2
    kept: Counts2
    best: Counts2
    least: int
    most: int
    cost: float


class CoverRoom(NamedTuple):
    """What else the annealing of overlapping submatrices needs.

    Attributes
    ----------
    value
        The objective now, and the best one met.
    hottest, coldest, most_in_window
        The range of temperatures, and about the most submatrices that are cooled together.
    noise
        Logistic random numbers, of which each draw takes a run.
    gains, wishes, members, window, likeness
        Scratch space: for each line what it adds, with noise, and a list of lines; a list of the slots, and
        a number for each.
    """

    value: Doubles
    hottest: float
    coldest: float
    most_in_window: int
    noise: Singles
    gains: Singles
    wishes: Singles
    members: Integers
    window: Integers
    likeness: Doubles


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


class SparseBlock(NamedTuple):
    """One submatrix of a matrix whose column j has ``cells`` in the ``rows`` from ``starts[j]`` on.

    It has ``taken`` some columns, over which the rows have these ``sums``, less their cost.
    """

    starts: Integers
    rows: Integers
    cells: Doubles
    column_cost: float
    sums: Doubles
    taken: Flags
    best: Flags


class ColumnTree(NamedTuple):
    """The search for the best sets of columns, which decides one column at each depth.

    Attributes
    ----------
    columns, prices, least, most
        The profits and the price of each column, and the limits on the size of a set.
    rise, fall
        For each depth, each row's positive and negative sum over the columns from there on.
    sums, paid, sizes
        For each depth, each row's sum over the columns taken before it, their price and their number.
    slopes
        Scratch space for the bound.
    taken, tried
        For each depth, whether its column is taken, and how many of its two branches were tried.
    """

    columns: Doubles2
    prices: Doubles
    least: int
    most: int
    rise: Doubles2
    fall: Doubles2
    sums: Doubles2
    paid: Doubles
    sizes: Integers
    slopes: Doubles
    taken: Integers
    tried: Integers
    depth: Counter


class Finds(NamedTuple):
    """Room for the column ``sets`` that may lie above the ``floor``, and how many were ``seen``."""

    floor: Level
    sets: Flags2
    seen: Counter


class Guard(NamedTuple):
    """Inequalities ``factors @ variables <= limits``. The first variables are the columns of one submatrix.

    Attributes
    ----------
    starts
        Where each inequality's terms begin.
    first_uses, uses
        For each variable, the inequalities that have it, and where they begin.
    low, high, whole
        Each variable's range, and whether it is an integer.
    """

    starts: Integers
    variables: Integers
    factors: Doubles
    limits: Doubles
    first_uses: Integers
    uses: Integers
    low: Doubles
    high: Doubles
    whole: Flags

    @classmethod
    def none(cls, columns: int) -> "Guard":
        """The guard that allows everything."""
        places, numbers, ends = np.zeros(0, np.int64), np.zeros(0), np.zeros(columns + 1, np.int64)
        ranges = np.zeros(columns), np.ones(columns), np.ones(columns, bool)
        return cls(ends[:1], places, numbers, numbers, ends, places, *ranges)


class Ranges(NamedTuple):
    """What is left to a guard's variables at each level of a search, and a stack of inequalities to visit."""

    low: Doubles2
    high: Doubles2
    waiting: Integers
    is_waiting: Flags
    height: Counter

    @classmethod
    def of(cls, guard: Guard, levels: int = 3) -> "Ranges":
        """Room for so many levels."""
        count, low, high = (
            len(guard.limits),
            np.tile(guard.low, (levels, 1)),
            np.tile(guard.high, (levels, 1)),
        )
        return cls(low, high, np.zeros(count, np.int64), np.zeros(count, bool), np.zeros(1, np.int64))


class SetAnnealing(NamedTuple):
    """A set of columns for each slot, under prices that stand in for what a model asks of the rows.

    Attributes
    ----------
    columns
        The profits of each column: for each slot, or once for all.
    starts, prices, fees
        For each slot: each row's sum over no column, each column's price, and the price of being used.
    guarded_rows
        The row of each row guard. The guards follow the rows in the ``columns``, the ``starts`` and the
        ``sums``, and one whose sum is above 0 bars its row.
    sets, sums, kept_sets, kept_sums
        The sets being tried with each row's sum in them, and the last that were accepted.
    best_sets, record
        The best sets met, and their value.
    scores, wanted
        Scratch space.
    """

    columns: Singles3
    starts: Singles2
    prices: Doubles2
    fees: Doubles
    exclusive_rows: bool
    guarded_rows: Integers
    sets: Flags2
    sums: Singles2
    kept_sets: Flags2
    kept_sums: Singles2
    best_sets: Flags2
    record: Level
    scores: Singles2
    wanted: Bits


class Climb(NamedTuple):
    """A pricing problem for the tabu search.

    Attributes
    ----------
    columns, prices, start, least, most
        The profits and the price of each column, each row's sum over no column, and the limits on a set.
    sums, free_from, trial, trial_sums
        Scratch space: each row's sum, the step from which each column may change again, and a set to try.
    """

    columns: Singles2
    prices: Singles
    start: Singles
    least: int
    most: int
    sums: Singles
    free_from: Integers
    trial: Flags
    trial_sums: Singles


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


class ColumnSets(NamedTuple):
    """Column sets by falling Lagrangian profit.

    Attributes
    ----------
    codes, values
        Each set as a bit mask, and its best profit under the duals.
    profits, weights
        For each set, each row's sum over it with the duals and without.
    extra_profits, extra_weights
        What each set adds beyond its rows, with the duals and without.
    repeats
        Whether a set can be of use twice in one tuple.
    dual_sum
        What a solution can weigh more than its profit.
    """

    codes: Integers2
    values: Doubles
    profits: Doubles2
    weights: Doubles2
    extra_profits: Doubles
    extra_weights: Doubles
    dual_sum: float
    exclusive_rows: bool
    exclusive_columns: bool
    repeats: bool


class TupleTree(NamedTuple):
    """The search over tuples of column sets, which adds one set at each depth.

    Attributes
    ----------
    unions, profits, weights
        For each disjoint subset of the tuple so far, its columns and each row's two sums over them.
    subset_count, next_set
        For each depth, how many such subsets there are, and the set to try next.
    best_profits
        For each depth, each row's best profit from any of the subsets.
    best_weights
        Scratch space.
    """

    unions: Integers2
    profits: Doubles2
    weights: Doubles2
    subset_count: Integers
    next_set: Integers
    best_profits: Doubles2
    best_weights: Doubles
    depth: Counter

    @classmethod
    def root(cls, k: int, rows: int, words: int) -> "TupleTree":
        """The empty tuple, whose one subset is empty too."""
        return cls(
            unions=np.zeros((2**k, words), np.int64),
            profits=np.zeros((2**k, rows)),
            weights=np.zeros((2**k, rows)),
            subset_count=np.ones(k + 1, np.int64),
            next_set=np.zeros(k + 1, np.int64),
            best_profits=np.zeros((k + 1, rows)),
            best_weights=np.zeros(rows),
            depth=np.zeros(1, np.int64),
        )
