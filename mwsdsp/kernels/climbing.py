"""Compiled tabu search for good sets of columns, which feeds the dual descent."""

import numpy as np

from mwsdsp.kernels.compiling import kernel
from mwsdsp.kernels.states import Climb, Flags2, Singles

#: A column stays as it is for this many steps after a change.
TENURE = 4


@kernel
def _value_with(sums: Singles, column: Singles, sign: float) -> float:
    total, factor = np.float32(0), np.float32(sign)
    for i in range(len(sums)):
        total += max(sums[i] + factor * column[i], np.float32(0))
    return float(total)


@kernel
def _add(sums: Singles, column: Singles, sign: float) -> None:
    factor = np.float32(sign)
    for i in range(len(sums)):
        sums[i] += factor * column[i]


@kernel
def climb(space: Climb, path: Flags2, values: Singles) -> None:
    """From the set ``path[0]``, take or drop the best column at each step, and note each set and value."""
    count, sums = len(space.columns), space.sums
    size, paid = 0, 0.0
    for i in range(len(sums)):
        sums[i] = space.start[i]
    for j in range(count):
        space.free_from[j] = 0
        if path[0, j]:
            _add(sums, space.columns[j], 1.0)
            size, paid = size + 1, paid + space.prices[j]
    values[0] = _value_with(sums, sums, 0.0) - paid
    for step in range(1, len(path)):
        best, chosen = -1e30, -1
        for j in range(count):
            path[step, j] = path[step - 1, j]
            may_change = size > space.least if path[step, j] else size < space.most
            if may_change and space.free_from[j] <= step:
                sign = -1.0 if path[step, j] else 1.0
                value = _value_with(sums, space.columns[j], sign) - paid - sign * space.prices[j]
                if value > best:
                    best, chosen = value, j
        values[step] = best
        if chosen >= 0:
            sign = -1.0 if path[step, chosen] else 1.0
            _add(sums, space.columns[chosen], sign)
            size, paid = size + int(sign), paid + sign * space.prices[chosen]
            path[step, chosen] = sign > 0
            space.free_from[chosen] = step + 1 + min(TENURE, count // 3)
