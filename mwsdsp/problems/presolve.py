"""Reductions that keep the optimum.

Once the column sets are fixed, each row chooses its submatrices on its own. So a row with no positive
cell chooses none, and identical rows may as well choose alike. The same holds for columns. Under rules
nothing is merged, and a line with no positive cell stays if a minimum size may need it.
"""

import math

import numpy as np

from mwsdsp.blocks import Floats, Indices, positive_sum, positive_sums, rounding_error, slabs
from mwsdsp.rules import Rules

MOST_DECIMALS = 6


def _classes(lines: Floats, gains: Floats) -> Indices:
    """Number the lines with a positive cell so that identical ones share a number; the others get -1.

    Only lines whose positive cells have equal sums, the ``gains``, need to be compared.
    """
    _, kind, counts = np.unique(gains, return_inverse=True, return_counts=True)
    leader, kept = np.arange(len(lines)), gains > 0
    firsts: dict[int, list[int]] = {}
    for index in np.flatnonzero(kept & (counts[kind] > 1)).tolist():
        line = lines[index]
        alike = firsts.setdefault(hash(line.tobytes()), [])
        leader[index] = next((other for other in alike if np.array_equal(lines[other], line)), index)
        if leader[index] == index:
            alike.append(index)
    line_of = np.full(len(lines), -1, np.intp)
    line_of[kept] = np.unique(leader[kept], return_inverse=True)[1]
    return line_of


def representatives(line_of: Indices) -> tuple[Indices, Indices]:
    """The first original line of each merged line, and how many lines it stands for."""
    lines, first, counts = np.unique(line_of, return_index=True, return_counts=True)
    return first[lines >= 0], counts[lines >= 0]


def merge_lines(weights: Floats) -> tuple[Floats, Indices, Indices]:
    """Drop lines with no positive cell and add up identical ones.

    Returns the smaller matrix, and for each original row and column its new index or -1.
    """
    row_gains, column_gains = positive_sums(weights)
    row_of = _classes(weights, row_gains)
    rows, row_counts = representatives(row_of)
    kept = weights if len(rows) == len(weights) else weights[rows]
    column_of = _classes(kept.T, column_gains)
    columns, column_counts = representatives(column_of)
    if (len(rows), len(columns)) == weights.shape:
        return weights, row_of, column_of
    merged = kept.take(columns, axis=1)
    merged *= row_counts[:, None]
    merged *= column_counts
    return merged, row_of, column_of


def drop_lines(weights: Floats, rules: Rules) -> tuple[Floats, Indices, Indices]:
    """Like `merge_lines`, but only drop the lines that no submatrix under ``rules`` needs."""
    sides = zip(positive_sums(weights), (rules.rows, rules.columns), strict=True)
    rows, columns = ((gains > 0) | (side.least > 1) for gains, side in sides)
    row_of, column_of = (np.where(kept, np.cumsum(kept) - 1, -1) for kept in (rows, columns))
    return weights if rows.all() and columns.all() else weights[np.ix_(rows, columns)], row_of, column_of


def weight_step(
    weights: Floats, costs: tuple[float, ...] = (), may_lose: bool = False
) -> tuple[float, float]:
    """A step that every solution's weight is a multiple of (0 if none), and how far off it can be.

    Whole numbers and binary fractions are exact multiples. Decimals are only near one in floating point.
    ``may_lose`` says that the best solution can weigh less than nothing.
    """
    for decimals in range(MOST_DECIMALS + 1):
        power = 10.0**decimals
        fees = _multiples(np.array([costs], float), power)
        if fees is None or (multiples := _multiples(weights, power)) is None:
            continue
        divisor, total = math.gcd(multiples[0], fees[0]), multiples[1] + fees[1] * weights.size
        if divisor % 5**decimals == 0 and total < 2**53:
            return divisor / power, 0.0
        # The sizes of a solution's cells total at most twice the positive cells, unless it loses.
        return divisor / power, rounding_error(
            (), min(total / power, math.inf if may_lose else 2 * positive_sum(weights))
        )
    return 0.0, 0.0


def _multiples(weights: Floats, power: float) -> tuple[int, float] | None:
    """If the allowed cells times ``power`` are whole, their greatest common divisor and total size."""
    divisor, total = 0, 0.0
    for part in slabs(weights):
        cells = weights[part][np.isfinite(weights[part])]
        if np.abs(cells).max(initial=0) >= 2**52 / power:
            return None
        multiples = np.rint(cells * power)
        if not np.array_equal(multiples / power, cells):
            return None
        if divisor != 1:
            divisor = int(np.gcd.reduce(multiples.astype(np.int64), initial=divisor))
        total += float(np.abs(multiples).sum())
    return divisor, total
