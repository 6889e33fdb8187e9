"""Compiled search for the best set of columns where many cells are forbidden. It drops the rows that die.

It looks only at submatrices with no more columns than rows, so a second search must take the other side.
Such a submatrix needs many rows to beat the floor, so a column that leaves too few alive is dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Counter, Doubles, Doubles2, Integers, Integers2
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.finds import Finds
from mwsdsp.kernels.instructions import count_bits, lowest


class AliveTree(NamedTuple):
    """The search, which takes one more column at each depth. No price may be negative.

    Attributes
    ----------
    columns, start, prices, largest
        The profits of each column, each row's sum over no column, each column's price, and the best cell.
    allowed, alive
        As bits, the rows that each column allows, and for each depth those that its columns all allow.
    least_rows, least, most
        The fewest rows, and the limits on the number of columns.
    candidates, counts, places
        For each depth, the columns that may follow, their number, and how many of them were tried.
    tally
        Scratch space: how many candidates leave each number of rows alive.
    """

    columns: Doubles2
    start: Doubles
    prices: Doubles
    largest: float
    allowed: Integers2
    alive: Integers2
    least_rows: int
    least: int
    most: int
    candidates: Integers2
    counts: Integers
    places: Integers
    tally: Integers
    depth: Counter

    @classmethod
    def root(
        cls, profits: np.ndarray, start: np.ndarray, prices: np.ndarray, sizes: tuple[int, int, int]
    ) -> "AliveTree":
        """For ``profits`` in which -inf is a forbidden cell. The columns that allow fewest rows go first."""
        (rows, count), columns = profits.shape, np.ascontiguousarray(profits.T, float)
        is_allowed = np.pad(columns > -np.inf, ((0, 0), (0, -rows % 64)))
        allowed = np.ascontiguousarray(np.packbits(is_allowed, axis=1, bitorder="little")).view(np.int64)
        depths = int(min(count, is_allowed.sum(axis=1).max(), is_allowed.sum(axis=0).max(), sizes[2])) + 2
        alive, candidates = np.full((depths, allowed.shape[1]), -1), np.zeros((depths, count), np.int64)
        counts, places = np.zeros((2, depths), np.int64)
        candidates[0], counts[0] = np.argsort(is_allowed.sum(axis=1), kind="stable"), count
        lists = candidates, counts, places, np.zeros(rows + 1, np.int64), np.zeros(1, np.int64)
        return cls(columns, start, prices, float(columns.max()), allowed, alive, *sizes, *lists)


@kernel
def _report(tree: AliveTree, finds: Finds, size: int) -> None:
    """Weigh the set of the first ``size`` depths."""
    value, alive = 0.0, tree.alive[size]
    for depth in range(size):
        value -= tree.prices[tree.candidates[depth, tree.places[depth] - 1]]
    for word in range(len(alive)):
        bits = alive[word]
        while bits:
            row, bits = 64 * word + lowest(bits), bits & (bits - 1)
            total = tree.start[row]
            for depth in range(size):
                total += tree.columns[tree.candidates[depth, tree.places[depth] - 1], row]
            value += max(total, 0.0)
    if value > finds.floor[0]:
        for column in range(len(tree.columns)):
            finds.sets[finds.seen[0], column] = False
        for depth in range(size):
            finds.sets[finds.seen[0], tree.candidates[depth, tree.places[depth] - 1]] = True
        finds.seen[0] += 1


@kernel
def search_alive(tree: AliveTree, finds: Finds, work: float) -> bool:
    """Go on for about ``work`` words, or until ``finds`` is full. Return whether it is done."""
    depth, words, cells = tree.depth[0], tree.alive.shape[1], max(finds.floor[0], 0.0) / tree.largest
    while depth >= 0 and work > 0 and finds.seen[0] < len(finds.sets):
        place, size = tree.places[depth], depth + 1
        if place == tree.counts[depth]:
            depth -= 1
            continue
        tree.places[depth], column, rows = place + 1, tree.candidates[depth, place], 0
        alive, needed = tree.alive[size], max(tree.least_rows, tree.least, size, int(math.sqrt(cells)))
        for word in range(words):
            alive[word] = tree.alive[depth, word] & tree.allowed[column, word]
            rows += count_bits(alive[word])
        work -= words + 10
        if rows < needed or rows * min(rows, size + tree.counts[depth] - place - 1) <= cells:
            continue
        if size >= tree.least and rows * size > cells:
            _report(tree, finds, size)
            work -= rows * size
        count, needed = 0, max(needed, size + 1)
        for later in range(place + 1, tree.counts[depth] if size < tree.most else 0):
            other, left = tree.candidates[depth, later], 0
            for word in range(words):
                left += count_bits(alive[word] & tree.allowed[other, word])
            if left >= needed:
                tree.candidates[size, count], count = other, count + 1
                tree.tally[left] += 1
        work -= (tree.counts[depth] - place) * (words + 2)
        # A submatrix with so many rows can take only the candidates that leave as many alive.
        reach, most_cells = size, 0
        for left in range(rows if count else 0, needed - 1, -1):
            reach, tree.tally[left] = reach + tree.tally[left], 0
            most_cells = max(most_cells, left * min(reach, left, tree.most) * (reach > size))
        if most_cells > cells:
            depth, tree.counts[size], tree.places[size] = size, count, 0
    tree.depth[0] = depth
    return depth < 0
