"""Checking a solution against the original matrix, with no model and no solver."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from mwsdsp.blocks import Block, Floats, Mask, count_coverage, covered_weight, overlaps
from mwsdsp.support.phrases import format_count
from mwsdsp.support.sparse_storage import kept_cells

#: The relative difference allowed between a stated weight and the sum of the cells.
WEIGHT_TOLERANCE = 1e-9


class StatedSubmatrix(Protocol):
    """A submatrix as an answer states it, which has not been checked yet."""

    @property
    def rows(self) -> Sequence[int]:
        """The indices of its rows from 0, which are not yet known to lie in the matrix."""

    @property
    def columns(self) -> Sequence[int]:
        """The indices of its columns from 0, which are not yet known to lie in the matrix."""

    @property
    def weight(self) -> float:
        """The sum that its cells are said to have."""


def blocks_of(submatrices: Sequence[StatedSubmatrix]) -> list[Block]:
    """Return the submatrices as blocks."""
    return [Block(np.array(submatrix.rows), np.array(submatrix.columns)) for submatrix in submatrices]


def layout_faults(
    shape: tuple[int, ...], submatrices: Sequence[StatedSubmatrix], overlap: bool = False
) -> list[str]:
    """Return a message for each submatrix that is empty or does not fit a matrix of this ``shape``.

    If they all fit and may not ``overlap``, return a message for each pair that shares a cell.
    """
    row_count, column_count = shape
    faults = []
    for number, submatrix in enumerate(submatrices, 1):
        faults += _index_faults(number, "row", submatrix.rows, row_count)
        faults += _index_faults(number, "column", submatrix.columns, column_count)
    if faults or overlap:
        return faults
    shares_cell = overlaps(blocks_of(submatrices), shape)
    pairs = np.argwhere(np.triu(shares_cell))
    return [f"submatrices {first + 1} and {second + 1} share a cell" for first, second in pairs]


def _index_faults(number: int, noun: str, indices: Sequence[int], count: int) -> list[str]:
    """Return what is wrong with the row or the column indices of one submatrix."""
    if not indices:
        return [f"submatrix {number} has no {noun}"]
    if min(indices) < 0 or max(indices) >= count:
        return [f"submatrix {number} has a {noun} outside 0..{count - 1}"]
    if len(set(indices)) < len(indices):
        return [f"submatrix {number} lists a {noun} twice"]
    return []


def rule_faults(rules: Any, submatrices: Sequence[StatedSubmatrix]) -> list[str]:
    """Return a message for each way in which ``submatrices`` break the `Rules`."""
    row_sets = [submatrix.rows for submatrix in submatrices]
    column_sets = [submatrix.columns for submatrix in submatrices]
    row_faults = _side_faults("row", row_sets, rules.rows, rules.exclusive)
    column_faults = _side_faults("column", column_sets, rules.columns, rules.exclusive)
    return row_faults + column_faults


def _side_faults(noun: str, line_sets: list[Sequence[int]], side: Any, exclusive: str | None) -> list[str]:
    """Return how the rows, or the columns, of the submatrices break the `LineRules` of their ``side``."""
    faults = []
    for number, lines in enumerate(line_sets, 1):
        if side.admits(len(lines)):
            continue
        limit = f"--max-{noun}s {side.most}"
        if len(lines) < side.least:
            limit = f"--min-{noun}s {side.least}"
        faults.append(f"submatrix {number} has {format_count(len(lines), noun)}, against {limit}")
    if side.exclusive:
        distinct_lines = set().union(*line_sets)
        if len(distinct_lines) < sum(len(lines) for lines in line_sets):
            faults.append(f"two submatrices share a {noun}, against --exclusive {exclusive}")
    return faults


def wrong_cells(weights: Floats, submatrices: Sequence[StatedSubmatrix]) -> int | None:
    """Return the number of uncovered ones plus covered zeros of a 0/1 table, or None for other weights."""
    cells = kept_cells(weights)
    is_one = cells > 0
    is_zero = (cells < 0) & (cells > -np.inf)
    if _has_several_values(cells, is_one) or _has_several_values(cells, is_zero):
        return None
    covered_ones_less_zeros = 0
    for index, counts in count_coverage(blocks_of(submatrices), weights.shape):
        covered_ones_less_zeros += np.sign(weights[index][counts > 0]).sum()
    return int(is_one.sum() - covered_ones_less_zeros)


def _has_several_values(cells: Floats, mask: Mask) -> bool:
    if not mask.any():
        return False
    return bool(cells.max(where=mask, initial=-np.inf) > cells.min(where=mask, initial=np.inf))


def solution_faults(
    weights: Floats,
    k: int,
    submatrices: Sequence[StatedSubmatrix],
    objective: float,
    rules: Any,
    bonus: float | None = None,
) -> list[str]:
    """Return all that is wrong with a claimed solution under the `Rules`, or an empty list if it is right.

    The ``bonus`` is what a user's model is said to add to the objective.
    """
    faults = layout_faults(weights.shape, submatrices, rules.overlap)
    if faults:
        return faults
    if len(submatrices) > k:
        faults.append(f"there are {len(submatrices)} submatrices, but K is {k}")
    blocks = blocks_of(submatrices)
    sums = [block.weight(weights) for block in blocks]
    faults += _weight_faults(submatrices, sums)
    if rules.overlap:
        sums = [covered_weight(weights, blocks)]
    costs = sum(rules.cost(submatrix) for submatrix in submatrices)
    faults += _objective_faults(objective, sums, costs, bonus or 0)
    return faults + rule_faults(rules, submatrices)


def _weight_faults(submatrices: Sequence[StatedSubmatrix], sums: list[float]) -> list[str]:
    """Return a message for each submatrix whose stated weight is not the sum of its cells."""
    faults = []
    for number, (submatrix, cell_sum) in enumerate(zip(submatrices, sums, strict=True), 1):
        if cell_sum == -math.inf:
            faults.append(f"submatrix {number} holds a forbidden cell")
        elif not math.isclose(cell_sum, submatrix.weight, rel_tol=WEIGHT_TOLERANCE):
            faults.append(
                f"submatrix {number} is said to weigh {submatrix.weight}, but its cells sum to {cell_sum}"
            )
    return faults


def _objective_faults(objective: float, sums: list[float], costs: float, bonus: float) -> list[str]:
    """Return a message unless ``objective`` is the ``sums`` of cells less ``costs`` plus ``bonus``."""
    total = sum(sums)
    sum_sizes = sum(abs(cell_sum) for cell_sum in sums if cell_sum > -math.inf)
    tolerance = WEIGHT_TOLERANCE * (abs(bonus) + costs + sum_sizes)
    if abs(total - costs + bonus - objective) <= tolerance < math.inf:
        return []
    fault = f"the objective is said to be {objective}, but the cells sum to {total}"
    if costs:
        fault += f" and the lines cost {costs}"
    if bonus:
        fault += f" and the model adds {bonus}"
    return [fault]
