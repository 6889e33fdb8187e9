"""Reductions that keep the optimum.

Once the column sets are fixed, each row chooses its submatrices on its own. So a row with no positive
cell chooses none, and identical rows may as well choose alike. The same holds for columns. Under rules
nothing is merged, and a line with no positive cell stays if a minimum size may need it.
"""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask, positive_sum, positive_sums, rounding_error, slabs
from mwsdsp.rules import Rules

#: Weights with more decimals than this are not searched for a common step.
MAX_DECIMALS = 6

#: A float holds every integer below the first of these. From the second on it holds no fraction.
EXACT_INTEGER_LIMIT = 2**53
FRACTION_LIMIT = 2**52


def merge_lines(weights: Floats) -> tuple[Floats, Indices, Indices]:
    """Drop lines with no positive cell and add up identical ones.

    Return the smaller matrix, and for each original row and column its new index or -1.
    """
    row_gains, column_gains = positive_sums(weights)
    row_of = _number_distinct_lines(weights, row_gains)
    rows, row_counts = _find_representatives(row_of)
    distinct_rows = weights
    if len(rows) < len(weights):
        distinct_rows = weights[rows]
    column_of = _number_distinct_lines(distinct_rows.T, column_gains)
    columns, column_counts = _find_representatives(column_of)
    if (len(rows), len(columns)) == weights.shape:
        return weights, row_of, column_of
    merged = distinct_rows.take(columns, axis=1)
    merged *= row_counts[:, None]
    merged *= column_counts
    return merged, row_of, column_of


def _number_distinct_lines(lines: Floats, gains: Floats) -> Indices:
    """Number the lines with a positive cell so that identical ones share a number; the others get -1.

    Only lines whose positive cells have equal sums, the ``gains``, need to be compared.
    """
    _, gain_group, group_sizes = np.unique(gains, return_inverse=True, return_counts=True)
    is_kept = gains > 0
    may_be_duplicate = is_kept & (group_sizes[gain_group] > 1)
    representative = np.arange(len(lines))
    representatives_by_hash: dict[int, list[int]] = {}
    for index in np.flatnonzero(may_be_duplicate).tolist():
        line = lines[index]
        same_hash = representatives_by_hash.setdefault(hash(line.tobytes()), [])
        for earlier in same_hash:
            if np.array_equal(lines[earlier], line):
                representative[index] = earlier
                break
        else:
            same_hash.append(index)
    _, numbers = np.unique(representative[is_kept], return_inverse=True)
    line_of = np.full(len(lines), -1, np.intp)
    line_of[is_kept] = numbers
    return line_of


def _find_representatives(line_of: Indices) -> tuple[Indices, Indices]:
    """Return the first original line of each merged line, and how many lines it stands for."""
    merged_lines, first_lines, counts = np.unique(line_of, return_index=True, return_counts=True)
    is_kept = merged_lines >= 0
    return first_lines[is_kept], counts[is_kept]


def drop_lines(weights: Floats, rules: Rules) -> tuple[Floats, Indices, Indices]:
    """Drop the lines that no submatrix under ``rules`` needs, and return the same as `merge_lines`."""
    row_gains, column_gains = positive_sums(weights)
    is_row_kept = (row_gains > 0) | (rules.min_rows > 1)
    is_column_kept = (column_gains > 0) | (rules.min_columns > 1)
    if not (is_row_kept.all() and is_column_kept.all()):
        weights = weights[np.ix_(is_row_kept, is_column_kept)]
    return weights, _number_kept_lines(is_row_kept), _number_kept_lines(is_column_kept)


def _number_kept_lines(is_kept: Mask) -> Indices:
    """Return the new index of each line that is kept, and -1 for the others."""
    return np.where(is_kept, np.cumsum(is_kept) - 1, -1)


def weight_step(
    weights: Floats, costs: tuple[float, ...] = (), may_lose: bool = False
) -> tuple[float, float]:
    """Return a step that every solution's weight is a multiple of (0 if none), and how far off it can be.

    Integers and binary fractions are exact multiples. Decimals are only near one in floating point.
    ``may_lose`` says that the best solution can weigh less than nothing.
    """
    for decimals in range(MAX_DECIMALS + 1):
        power = 10.0**decimals
        scaled_costs = _summarise_as_integers(np.array([costs], float), power)
        if scaled_costs is None:
            continue
        scaled_weights = _summarise_as_integers(weights, power)
        if scaled_weights is None:
            continue
        divisor = math.gcd(scaled_weights.divisor, scaled_costs.divisor)
        magnitude = scaled_weights.magnitude + scaled_costs.magnitude * weights.size
        step = divisor / power
        is_binary_fraction = divisor % 5**decimals == 0
        if is_binary_fraction and magnitude < EXACT_INTEGER_LIMIT:
            return step, 0.0
        solution_magnitude = magnitude / power
        if not may_lose:  # Then the sizes of a solution's cells total at most twice the positive cells.
            solution_magnitude = min(solution_magnitude, 2 * positive_sum(weights))
        return step, rounding_error((), solution_magnitude)
    return 0.0, 0.0


class _IntegerSummary(NamedTuple):
    """The greatest common divisor of some integers, and the sum of their absolute values."""

    divisor: int
    magnitude: float


def _summarise_as_integers(weights: Floats, power: float) -> _IntegerSummary | None:
    """Return the summary of the allowed cells times ``power``, or None unless those are all integers."""
    divisor = 0
    magnitude = 0.0
    for slab in slabs(weights):
        cells = weights[slab][np.isfinite(weights[slab])]
        if np.abs(cells).max(initial=0) >= FRACTION_LIMIT / power:
            return None
        integers = np.rint(cells * power)
        if not np.array_equal(integers / power, cells):
            return None
        if divisor != 1:
            divisor = int(np.gcd.reduce(integers.astype(np.int64), initial=divisor))
        magnitude += float(np.abs(integers).sum())
    return _IntegerSummary(divisor, magnitude)
