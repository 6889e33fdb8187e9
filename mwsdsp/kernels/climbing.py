"""Compiled tabu search for good sets of columns, which feeds the dual descent."""

from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Flags, Flags2, Integers, Singles, Singles2
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.propagating import Guard, Ranges, mend, open_root

#: A column stays as it is for this many steps after a change.
TENURE = 4

#: The value of a step that cannot be taken.
WORST = -1e30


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
def _mended_value(space: Climb, taken: Flags, paid: float) -> float:
    """The value of the set ``trial``, given the sums and the price of the set ``taken``."""
    size = 0
    for i in range(len(space.sums)):
        space.trial_sums[i] = space.sums[i]
    for j in range(len(taken)):
        size += space.trial[j]
        if space.trial[j] != taken[j]:
            sign = 1.0 if space.trial[j] else -1.0
            _add(space.trial_sums, space.columns[j], sign)
            paid += sign * space.prices[j]
    return (
        _value_with(space.trial_sums, space.sums, 0.0) - paid if space.least <= size <= space.most else WORST
    )


@kernel
def _copy(source: Flags, target: Flags) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@kernel
def climb(space: Climb, guard: Guard, ranges: Ranges, rng: Integers, path: Flags2, values: Singles) -> None:
    """From the set ``path[0]``, take or drop the best column at each step, and note each set and value.

    Other columns change with it as far as the ``guard`` forces them to.
    """
    count, sums = len(space.columns), space.sums
    if not (open_root(guard, ranges) and mend(guard, ranges, path[0], -1, rng)):
        return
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
        best, taken = WORST, path[step - 1]
        _copy(taken, path[step])
        for j in range(count):
            may_change = size > space.least if taken[j] else size < space.most
            if not may_change or space.free_from[j] > step:
                continue
            is_guarded = guard.first_uses[j] < guard.first_uses[j + 1]
            if is_guarded:
                _copy(taken, space.trial)
                space.trial[j] = not taken[j]
                value = (
                    _mended_value(space, taken, paid) if mend(guard, ranges, space.trial, j, rng) else WORST
                )
            else:
                sign = -1.0 if taken[j] else 1.0
                value = _value_with(sums, space.columns[j], sign) - paid - sign * space.prices[j]
            if value > best:
                best = value
                _copy(space.trial if is_guarded else taken, path[step])
                path[step, j] = not taken[j]
        values[step] = best
        for j in range(count):
            if path[step, j] != taken[j]:
                sign = 1.0 if path[step, j] else -1.0
                _add(sums, space.columns[j], sign)
                size, paid = size + int(sign), paid + sign * space.prices[j]
                space.free_from[j] = step + 1 + min(TENURE, count // 3)
