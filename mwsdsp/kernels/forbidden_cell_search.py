"""The compiled search for the best set of columns in a matrix with many forbidden cells.

A row is *feasible* while none of the chosen columns has a forbidden cell in it. The search looks only at
blocks with no more columns than rows, so a second search must take the transposed matrix. Such a block needs
many rows to beat the cutoff, so a column that leaves too few rows feasible is dropped.
"""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Doubles, Doubles2, Integers, Integers2, IntegerScalar
from mwsdsp.kernels.decorator import kernel
from mwsdsp.kernels.found_sets import FoundSets
from mwsdsp.kernels.intrinsics import count_bits, lowest_bit

#: A set of rows is stored as bits, so many to a word.
WORD_BITS = 64

#: The work of a node, and of testing one candidate, beyond the words that each reads.
NODE_OVERHEAD = 10
CANDIDATE_OVERHEAD = 2


class ForbiddenCellTree(NamedTuple):
    """The state of the search, which takes one more column at each depth. No price may be negative.

    Attributes
    ----------
    columns, prices
        The profits and the price of each column.
    start
        Each row's sum before any column is taken.
    max_profit
        The largest profit of a cell.
    allowed_rows
        For each column, the rows in which it has no forbidden cell, as bits.
    feasible_rows
        For each depth, the rows that all columns taken before it allow, as bits.
    min_rows, min_columns, max_columns
        The limits on the size of a block.
    candidates, candidate_counts, tried_counts
        For each depth, the columns that may be taken there, their number, and how many were tried.
    histogram
        Workspace that counts how many candidates leave each number of rows feasible.
    depth
        The depth at which the search goes on, or -1 at its end.
    """

    columns: Doubles2
    start: Doubles
    prices: Doubles
    max_profit: float
    allowed_rows: Integers2
    feasible_rows: Integers2
    min_rows: int
    min_columns: int
    max_columns: int
    candidates: Integers2
    candidate_counts: Integers
    tried_counts: Integers
    histogram: Integers
    depth: IntegerScalar

    @classmethod
    def root(
        cls, profits: np.ndarray, start: np.ndarray, prices: np.ndarray, sizes: tuple[int, int, int]
    ) -> "ForbiddenCellTree":
        """Return the start of a search of ``profits``, in which -inf marks a forbidden cell.

        The ``sizes`` are the minimum number of rows, and the minimum and maximum numbers of columns.
        """
        min_rows, min_columns, max_columns = sizes
        row_count, column_count = profits.shape
        columns = np.ascontiguousarray(profits.T, float)
        is_allowed = np.pad(columns > -np.inf, ((0, 0), (0, -row_count % WORD_BITS)))
        allowed_bytes = np.packbits(is_allowed, axis=1, bitorder="little")
        allowed_rows = np.ascontiguousarray(allowed_bytes).view(np.int64)
        rows_per_column = is_allowed.sum(axis=1)
        columns_per_row = is_allowed.sum(axis=0)
        max_size = int(min(column_count, rows_per_column.max(), columns_per_row.max(), max_columns))
        depth_count = max_size + 2

        # The columns that allow the fewest rows go first.
        candidates = np.zeros((depth_count, column_count), np.int64)
        candidates[0] = np.argsort(rows_per_column, kind="stable")
        candidate_counts = np.zeros(depth_count, np.int64)
        candidate_counts[0] = column_count
        return cls(
            columns=columns,
            start=start,
            prices=prices,
            max_profit=float(columns.max()),
            allowed_rows=allowed_rows,
            feasible_rows=np.full((depth_count, allowed_rows.shape[1]), -1),  # All bits are set.
            min_rows=min_rows,
            min_columns=min_columns,
            max_columns=max_columns,
            candidates=candidates,
            candidate_counts=candidate_counts,
            tried_counts=np.zeros(depth_count, np.int64),
            histogram=np.zeros(row_count + 1, np.int64),
            depth=np.zeros(1, np.int64),
        )


@kernel
def _get_taken_column(tree: ForbiddenCellTree, depth: int) -> int:
    return tree.candidates[depth, tree.tried_counts[depth] - 1]


@kernel
def _report_if_above_cutoff(tree: ForbiddenCellTree, found: FoundSets, size: int) -> None:
    """Evaluate the columns taken at the first ``size`` depths, and report them if they beat the cutoff."""
    value = 0.0
    for depth in range(size):
        value -= tree.prices[_get_taken_column(tree, depth)]
    feasible = tree.feasible_rows[size]
    for word in range(len(feasible)):
        bits = feasible[word]
        while bits:
            row = WORD_BITS * word + lowest_bit(bits)
            bits &= bits - 1  # This clears the lowest bit.
            row_sum = tree.start[row]
            for depth in range(size):
                row_sum += tree.columns[_get_taken_column(tree, depth), row]
            value += max(row_sum, 0.0)
    if value > found.cutoff[0]:
        for column in range(len(tree.columns)):
            found.sets[found.set_count[0], column] = False
        for depth in range(size):
            found.sets[found.set_count[0], _get_taken_column(tree, depth)] = True
        found.set_count[0] += 1


@kernel
def _collect_candidates(tree: ForbiddenCellTree, depth: int, needed_rows: int) -> int:
    """Pass the untried candidates of ``depth`` that leave enough rows to the next depth; return how many."""
    feasible = tree.feasible_rows[depth + 1]
    count = 0
    for position in range(tree.tried_counts[depth], tree.candidate_counts[depth]):
        column = tree.candidates[depth, position]
        row_count = 0
        for word in range(len(feasible)):
            row_count += count_bits(feasible[word] & tree.allowed_rows[column, word])
        if row_count >= needed_rows:
            tree.candidates[depth + 1, count] = column
            count += 1
            tree.histogram[row_count] += 1
    return count


@kernel
def _bound_cells(tree: ForbiddenCellTree, size: int, min_rows: int, max_rows: int) -> int:
    """Return a bound on the cells of a block that adds candidates to ``size`` columns; clear the histogram.

    A block with so many rows can take only the candidates that leave at least as many rows feasible.
    """
    column_count = size
    max_cells = 0
    for row_count in range(max_rows, min_rows - 1, -1):
        column_count += tree.histogram[row_count]
        tree.histogram[row_count] = 0
        if column_count > size:
            max_cells = max(max_cells, row_count * min(column_count, row_count, tree.max_columns))
    return max_cells


@kernel
def search_with_forbidden_cells(tree: ForbiddenCellTree, found: FoundSets, work: float) -> bool:
    """Search on for about ``work`` words, or until ``found`` is full. Return whether the search is done."""
    depth = tree.depth[0]
    word_count = tree.feasible_rows.shape[1]
    cells_to_beat = max(found.cutoff[0], 0.0) / tree.max_profit
    min_rows = max(tree.min_rows, tree.min_columns, int(math.sqrt(cells_to_beat)))
    while depth >= 0 and work > 0 and found.set_count[0] < len(found.sets):
        position = tree.tried_counts[depth]
        untried = tree.candidate_counts[depth] - position
        if untried == 0:
            depth -= 1
            continue
        tree.tried_counts[depth] = position + 1
        column = tree.candidates[depth, position]
        size = depth + 1
        feasible = tree.feasible_rows[size]
        row_count = 0
        for word in range(word_count):
            feasible[word] = tree.feasible_rows[depth, word] & tree.allowed_rows[column, word]
            row_count += count_bits(feasible[word])
        work -= word_count + NODE_OVERHEAD

        max_size = min(row_count, depth + untried)
        if row_count < max(min_rows, size) or row_count * max_size <= cells_to_beat:
            continue
        if size >= tree.min_columns and row_count * size > cells_to_beat:
            _report_if_above_cutoff(tree, found, size)
            work -= row_count * size

        work -= untried * (word_count + CANDIDATE_OVERHEAD)
        if size >= tree.max_columns:
            continue
        needed_rows = max(min_rows, size + 1)
        candidate_count = _collect_candidates(tree, depth, needed_rows)
        if candidate_count and _bound_cells(tree, size, needed_rows, row_count) > cells_to_beat:
            depth += 1
            tree.candidate_counts[depth] = candidate_count
            tree.tried_counts[depth] = 0
    tree.depth[0] = depth
    return depth < 0
