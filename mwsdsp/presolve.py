"""Reductions that keep the optimum.

Once the column sets are fixed, each row chooses its submatrices on its own. So a row with no positive
cell chooses none, and identical rows may as well choose alike. The same holds for columns.
"""

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask, rounding_error

MOST_DECIMALS = 6
SAMPLE_CELLS = 1000


def _classes(lines: Floats, keep: Mask) -> Indices:
    """Number the kept lines so that identical ones share a number; the others get -1."""
    line_of = np.full(len(lines), -1, np.intp)
    firsts: dict[int, list[int]] = {}
    count = 0
    for index in np.flatnonzero(keep).tolist():
        line = lines[index]
        alike = firsts.setdefault(hash(line.tobytes()), [])
        twin = next((other for other in alike if np.array_equal(lines[other], line)), None)
        if twin is None:
            alike.append(index)
            line_of[index], count = count, count + 1
        else:
            line_of[index] = line_of[twin]
    return line_of


def representatives(line_of: Indices) -> tuple[Indices, Indices]:
    """The first original line of each merged line, and how many lines it stands for."""
    lines, first, counts = np.unique(line_of, return_index=True, return_counts=True)
    return first[lines >= 0], counts[lines >= 0]


def merge_lines(weights: Floats) -> tuple[Floats, Indices, Indices]:
    """Drop lines with no positive cell and add up identical ones.

    Returns the smaller matrix, and for each original row and column its new index or -1.
    """
    positive = weights > 0
    row_of = _classes(weights, np.any(positive, axis=1))
    rows, row_counts = representatives(row_of)
    kept = weights if len(rows) == len(weights) else weights[rows]
    column_of = _classes(kept.T, np.any(positive, axis=0))
    columns, column_counts = representatives(column_of)
    if (len(rows), len(columns)) == weights.shape:
        return weights, row_of, column_of
    merged = kept[:, columns]
    merged *= row_counts[:, None]
    merged *= column_counts
    return merged, row_of, column_of


def weight_step(weights: Floats) -> tuple[float, float]:
    """A step that every solution's weight is a multiple of (0 if none), and how far off it can be.

    Whole numbers and binary fractions are exact multiples. Decimals are only near one in floating point.
    """
    sample = weights.flat[:SAMPLE_CELLS]
    for decimals in range(MOST_DECIMALS + 1):
        power = 10.0**decimals
        if _multiples(sample, power) is None or (multiples := _multiples(weights, power)) is None:
            continue
        divisor = int(np.gcd.reduce(multiples))
        total = float(np.abs(multiples).sum(dtype=float)) / power
        exact = divisor % 5**decimals == 0 and total * power < 2**53
        return divisor / power, 0.0 if exact else rounding_error((), min(total, _reach(weights)))
    return 0.0, 0.0


def _reach(weights: Floats) -> float:
    """The most that the sizes of a solution's cells total, if its weight is not negative."""
    return 2 * float(weights.sum(where=weights > 0))


def _multiples(weights: Floats, power: float) -> np.ndarray | None:
    """The allowed cells as whole multiples of ``1 / power``, or None if they are not."""
    cells = weights[np.isfinite(weights)]
    if max(cells.max(initial=0), -cells.min(initial=0)) >= 2**52 / power:
        return None
    multiples = np.rint(cells * power)
    return multiples.astype(np.int64) if np.array_equal(multiples / power, cells) else None
