"""The shifts of the Russian dolls: a quick guess, and a descent that fits them to the nodes of one search.

Any shifts give a valid bound, so nothing here has to be exact.
"""

from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.pricing.frontier import Frontier
from mwsdsp.tuning.proofs import FITTING


def _from_each_depth(values: Floats) -> Floats:
    return np.vstack([np.cumsum(values[::-1], axis=0)[::-1], np.zeros(values.shape[1])])


def guessed_shifts(columns: Floats) -> Floats:
    """For each depth, about what each row gains from good columns after it: more if few of them lose."""
    rise, fall = _from_each_depth(np.maximum(columns, 0)), _from_each_depth(np.maximum(-columns, 0))
    shape = rise * rise / (rise + fall + 1)
    level = FITTING.guess * rise.sum(axis=1, keepdims=True) / (shape.sum(axis=1, keepdims=True) + 1e-9)
    return np.floor(np.minimum(rise, level * shape))


class BestSets:
    """Good sets of the open columns, for a doll whose shifts keep changing. ``sums`` has their row sums."""

    def __init__(self, columns: Floats, prices: Floats, most: int, rng: np.random.Generator) -> None:
        self._columns, self._prices, self._most, self._rng = columns, prices.astype(np.float32), most, rng
        self.sets = np.zeros((1, len(columns)), np.float32)
        self.sums = self.sets @ columns

    def values(self, shifts: Floats) -> Floats:
        """What each set is worth in the doll."""
        return np.asarray(np.maximum(self.sums - shifts, 0).sum(axis=1) - self.sets @ self._prices)

    def renew(self, depth: int, shifts: Floats) -> float:
        """Climb from shaken sets and single rows, in the columns from ``depth`` on. Return the top value."""
        columns, rng = self._columns[depth:], self._rng
        shaken = rng.random((FITTING.new_sets, len(columns))) * len(columns) < FITTING.shaken
        shaken ^= self.sets[rng.integers(len(self.sets), size=FITTING.new_sets), depth:] > 0
        found = np.vstack([shaken, columns.T[rng.integers(len(shifts), size=FITTING.new_sets // 2)] > 0])
        for _ in range(2):
            taken = found.astype(np.float32) @ columns > shifts
            found = taken.astype(np.float32) @ columns.T > self._prices[depth:]
        found = np.vstack([self.sets[:, depth:] > 0, found[found.sum(axis=1) <= self._most]])
        found = found[np.unique(np.packbits(found, axis=1), axis=0, return_index=True)[1]]
        self.sets = np.pad(found, ((0, 0), (depth, 0))).astype(np.float32)
        self.sums = self.sets[:, depth:] @ columns
        best = np.argsort(-(values := self.values(shifts)), kind="stable")[: FITTING.kept_sets]
        self.sets, self.sums = self.sets[best], self.sums[best]
        return float(values.max())


def fitted_shifts(
    columns: Floats,
    start: Floats,
    prices: Floats,
    most: int,
    floor: float,
    steps: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Yield the shifts of each depth from 1 on, for a search above ``floor``.

    The bound is convex in the shifts. Its slope for a row is the share of the nodes in which the row counts,
    less the share of the doll's best sets in which it does.
    """
    guessed = guessed_shifts(columns).astype(np.float32)
    # Outside this range a shift gains nothing, and inside it no sum of a doll can overflow.
    highest = _from_each_depth(np.maximum(columns, 0))
    lowest = highest - highest[0] - np.maximum(start, 0)
    rates = FITTING.rate * np.maximum(columns, -highest[0]).std(axis=0).astype(np.float32)
    nodes, best = Frontier(start, FITTING.nodes, rng), BestSets(columns, prices, most, rng)
    change, unit = np.zeros(len(start), np.float32), max(abs(floor), 1.0)
    for depth in range(1, len(columns)):
        nodes.branch(columns[depth - 1], prices[depth - 1])
        shifts = guessed[depth] + change
        if depth < FITTING.first_depth:
            yield guessed[depth]
            continue
        leads = nodes.shares(shifts) + best.renew(depth, shifts) - floor
        worth = nodes.weights * (np.maximum(leads, 0) + FITTING.least_lead * unit)
        batch = nodes.sums[rng.choice(len(worth), FITTING.batch, p=worth / worth.sum())]
        for step in range(1, steps + 1):
            values = best.values(shifts)
            shares = np.exp((values - values.max()) / (FITTING.temperature * unit))
            slope = np.count_nonzero(batch > -shifts, axis=0) / FITTING.batch
            shifts -= rates * (slope - (shares / shares.sum()) @ (best.sums > shifts))
            if step % FITTING.renewal_steps == 0:
                value = best.renew(depth, shifts)
        change = shifts - guessed[depth]
        yield np.floor(shifts).clip(lowest[depth], highest[depth])
        leads = np.where(nodes.sizes < most, nodes.shares(shifts) + value - floor, 0)
        # The dolls are searched down to the last column, even where the search itself never gets.
        nodes.prune(leads + max(0, 1 - np.sort(leads)[-FITTING.fewest_nodes :][0]))
