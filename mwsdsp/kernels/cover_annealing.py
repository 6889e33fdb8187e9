"""Compiled annealing of submatrices that may overlap.

With the others fixed, a submatrix sees the matrix with their cells set to 0. Its rows are redrawn all at
once, each by what it would add and by noise, and then its columns.
"""

import math
from typing import NamedTuple

import numpy as np

from mwsdsp.kernels.array_types import Counts2, Doubles, Integers, Singles, Singles2
from mwsdsp.kernels.declaring import kernel
from mwsdsp.kernels.draws import below, uniform
from mwsdsp.rules import LineRules

#: The sweeps at no temperature that end a cooling.
QUENCH_SWEEPS = 2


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

    @classmethod
    def of(cls, cells: np.ndarray, held: np.ndarray, slots: int, rules: LineRules) -> "CoverSide":
        """The side at the start of a search from the submatrices that have the lines ``held``."""
        takes, kept, best = np.zeros((3, slots, cells.shape[1]), np.int32)
        kept[: len(held)] = held[:slots]
        limits = rules.least, rules.most or cells.shape[1], rules.cost
        return cls(cells, np.zeros(cells.shape, np.int32), takes, kept, best, *limits)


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


@kernel
def _members(side: CoverSide, slot: int, room: CoverRoom) -> int:
    count = 0
    for line in range(side.takes.shape[1]):
        room.members[count] = line
        count += side.takes[slot, line]
    return count


@kernel
def _weigh(side: CoverSide, other: CoverSide, slot: int, room: CoverRoom) -> int:
    """Note what each line adds to the submatrix, or would add. Return the number of lines across."""
    count, takes, gains = _members(other, slot, room), side.takes[slot], room.gains
    for line in range(len(takes)):
        gains[line] = -side.cost
    for place in range(count):
        cells, covers = side.cells[room.members[place]], side.covers[room.members[place]]
        for line in range(len(takes)):
            gains[line] += cells[line] * np.float32(covers[line] == takes[line])
    return count


@kernel
def _follow(side: CoverSide, other: CoverSide, slot: int, count: int, room: CoverRoom) -> float:
    """Take the lines whose wish is above 0, after `_weigh`. Return the change in the objective."""
    change, takes = 0.0, side.takes[slot]
    for line in range(len(takes)):
        step = (1 if room.wishes[line] > 0 else 0) - takes[line]
        if step:
            takes[line] += step
            change += step * room.gains[line]
            for place in range(count):
                side.covers[room.members[place], line] += step
                other.covers[line, room.members[place]] += step
    return change


@kernel
def _count_above(wishes: Singles, size: int, level: float) -> int:
    count = 0
    for line in range(size):
        count += wishes[line] > np.float32(level)
    return count


@kernel
def _keep_limits(side: CoverSide, wishes: Singles) -> None:
    """Shift the wishes so that a fit number of them is above 0."""
    size = side.takes.shape[1]
    count = _count_above(wishes, size, 0.0)
    wanted, low, high = min(max(count, side.least), side.most), 0.0, 0.0
    if wanted == count:
        return
    for line in range(size):
        low, high = min(low, 2.0 * wishes[line] - 1), max(high, wishes[line])
    for _ in range(60):
        count = _count_above(wishes, size, (low + high) / 2)
        if count == wanted:
            low = high = (low + high) / 2
            break
        low, high = ((low + high) / 2, high) if count > wanted else (low, (low + high) / 2)
    spare = wanted - _count_above(wishes, size, high)  # Lines that tie are taken in their order.
    for line in range(size):
        is_tied = spare > 0 and np.float32(low) < wishes[line] <= np.float32(high)
        wishes[line] = 1 if is_tied or wishes[line] > np.float32(high) else -1
        if is_tied:
            spare -= 1


@kernel
def _redraw(
    side: CoverSide, other: CoverSide, slot: int, heat: float, room: CoverRoom, rng: Integers
) -> float:
    count, size = _weigh(side, other, slot, room), side.takes.shape[1]
    noise, level = room.noise[below(rng, len(room.noise) - size) :], np.float32(heat)
    for line in range(size):
        room.wishes[line] = room.gains[line] + level * noise[line] if count else -1
    if count and (side.least > 1 or side.most < size):
        _keep_limits(side, room.wishes)
    return _follow(side, other, slot, count, room)


@kernel
def _set(side: CoverSide, other: CoverSide, slot: int, is_restored: bool, room: CoverRoom) -> float:
    """Give a submatrix the lines that it had when it was last kept, or none."""
    count = _weigh(side, other, slot, room)
    for line in range(side.takes.shape[1]):
        room.wishes[line] = side.kept[slot, line] if is_restored else 0
    return _follow(side, other, slot, count, room)


@kernel
def _seed(side: CoverSide, other: CoverSide, slot: int, room: CoverRoom, rng: Integers) -> float:
    """Start an empty submatrix from the free gains of one line across: the richest of a few."""
    size, chosen, best = side.takes.shape[1], 0, -1.0
    for _ in range(1 + below(rng, 6)):
        across, gain = below(rng, len(side.cells)), np.float32(0)
        for line in range(size):
            gain += max(side.cells[across, line], np.float32(0)) * np.float32(side.covers[across, line] == 0)
        chosen, best = (across, float(gain)) if gain > best else (chosen, best)
    share, takes_covered = 0.3 + 1.4 * uniform(rng), below(rng, 4) == 0
    count = _weigh(side, other, slot, room)
    for line in range(size):
        is_open = takes_covered or side.covers[chosen, line] == 0
        room.wishes[line] = side.cells[chosen, line] > 0 and is_open and uniform(rng) < share
    return _follow(side, other, slot, count, room) + _redraw(other, side, slot, 0.0, room, rng)


@kernel
def _drop_if_useless(rows: CoverSide, columns: CoverSide, slot: int, room: CoverRoom) -> float:
    count, size, gain = _weigh(rows, columns, slot, room), 0, 0.0
    for line in range(rows.takes.shape[1]):
        size, gain = size + rows.takes[slot, line], gain + room.gains[line] * rows.takes[slot, line]
    if (
        gain > count * columns.cost
        and rows.least <= size <= rows.most
        and columns.least <= count <= columns.most
    ):
        return 0.0
    return _set(rows, columns, slot, False, room) + _set(columns, rows, slot, False, room)


@kernel
def _bring_related(side: CoverSide, first: int, size: int, room: CoverRoom, rng: Integers) -> None:
    """Fill the window after its ``first`` slots with those that share most lines with them, by chance."""
    window, likeness = room.window, room.likeness
    for place in range(first, len(window)):
        shared, own = 0, 1
        for line in range(side.takes.shape[1]):
            own += side.takes[window[place], line]
            shared += side.takes[window[place], line] & (
                side.takes[window[0], line] | side.takes[window[first - 1], line]
            )
        likeness[window[place]] = (shared / math.sqrt(own) + 0.3) * uniform(rng)
    for place in range(first, size):
        for later in range(place + 1, len(window)):
            if likeness[window[later]] > likeness[window[place]]:
                window[place], window[later] = window[later], window[place]


@kernel
def _keep(side: CoverSide, slots: Integers, is_best: bool) -> None:
    target = side.best if is_best else side.kept
    for slot in slots:
        for line in range(side.takes.shape[1]):
            target[slot, line] = side.takes[slot, line]


@kernel
def cover(
    rows: CoverSide, columns: CoverSide, room: CoverRoom, rng: Integers, rounds: int, tolerance: float
) -> None:
    """Go to the ``kept`` solution. Each round then starts a few submatrices anew, and cools a window.

    A round that loses is undone, the less often the higher the ``tolerance``.
    """
    slots, window, value = len(rows.takes), room.window, room.value
    for slot in range(slots):
        value[0] += _set(columns, rows, slot, True, room) + _set(rows, columns, slot, True, room)
    for _ in range(rounds):
        renewed, size = (
            min(slots, 1 + below(rng, 4) // 2 + below(rng, 8) // 7),
            min(slots, 3 + below(rng, room.most_in_window)),
        )
        for place in range(slots):
            other = place + below(rng, slots - place)
            window[place], window[other] = window[other], window[place]
        if size < slots:
            _bring_related(rows if below(rng, 2) else columns, 1, size, room, rng)
        change = 0.0
        for slot in window[:renewed]:
            change += _set(rows, columns, slot, False, room) + _set(columns, rows, slot, False, room)
        for slot in window[:renewed]:
            change += (
                _seed(columns, rows, slot, room, rng)
                if below(rng, 3)
                else _seed(rows, columns, slot, room, rng)
            )
        if size < slots:
            _bring_related(rows if below(rng, 2) else columns, renewed, (size + renewed + 1) // 2, room, rng)
        hot, sweeps = room.hottest * 12 ** -uniform(rng), 2 << below(rng, 4)
        cold, balance = min(hot, room.coldest), (rows.takes.shape[1] / columns.takes.shape[1]) ** uniform(rng)
        for sweep in range(sweeps + QUENCH_SWEEPS):
            heat = hot * (cold / hot) ** (sweep / sweeps) if sweep < sweeps else 0.0
            for slot in window[:size]:
                change += _redraw(rows, columns, slot, heat, room, rng)
                change += _redraw(columns, rows, slot, heat * balance, room, rng)
        for slot in window[:size]:
            change += _drop_if_useless(rows, columns, slot, room)
        if change < tolerance * math.log(1 - uniform(rng)):
            for slot in window[:size]:
                _set(rows, columns, slot, True, room)
                _set(columns, rows, slot, True, room)
            continue
        value[0] += change
        for side in (rows, columns):
            _keep(side, window[:size], False)
            if value[0] > value[1]:
                _keep(side, window, True)
        value[1] = max(value[0], value[1])
