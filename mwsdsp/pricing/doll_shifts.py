"""The shifts of the Russian dolls: a quick guess, and a descent that fits them to the nodes of one search.

Any shifts give a valid bound, so nothing here has to be exact.
"""

from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Floats, Mask
from mwsdsp.pricing.frontier import Frontier
from mwsdsp.tuning.proofs import SHIFT_FITTING

#: This is added to a denominator that may be 0.
DIVISION_EPSILON = 1e-9

#: A new set is improved by this many rounds of best rows for the columns and best columns for the rows.
ALTERNATION_ROUNDS = 2


def _suffix_sums(values: Floats) -> Floats:
    """Return, for each depth up to and including the last, the sum of the ``values`` from that depth on."""
    sums = np.cumsum(values[::-1], axis=0)[::-1]
    return np.vstack([sums, np.zeros(values.shape[1])])


def guess_shifts(columns: Floats) -> Floats:
    """Return, for each depth, about what each row gains from good columns after it.

    A row gets a larger part of its positive cells if it has few negative ones.
    """
    gains = _suffix_sums(np.maximum(columns, 0))
    losses = _suffix_sums(np.maximum(-columns, 0))
    relative_shifts = gains * gains / (gains + losses + 1)
    target_total = SHIFT_FITTING.initial_shift_fraction * gains.sum(axis=1, keepdims=True)
    factor = target_total / (relative_shifts.sum(axis=1, keepdims=True) + DIVISION_EPSILON)
    return np.floor(np.minimum(gains, factor * relative_shifts))


class EliteSets:
    """A pool of good sets of the undecided columns, for a doll whose shifts keep changing.

    Attributes
    ----------
    sets, sums
        The column sets as rows of 0 and 1, and the row sums of each.
    """

    def __init__(self, columns: Floats, prices: Floats, max_columns: int, rng: np.random.Generator) -> None:
        self._columns = columns
        self._prices = prices.astype(np.float32)
        self._max_columns = max_columns
        self._rng = rng
        self.sets = np.zeros((1, len(columns)), np.float32)
        self.sums = self.sets @ columns

    def values(self, shifts: Floats) -> Floats:
        """Return what each set is worth in the doll with these ``shifts``."""
        return np.asarray(np.maximum(self.sums - shifts, 0).sum(axis=1) - self.sets @ self._prices)

    def refresh(self, depth: int, shifts: Floats) -> float:
        """Add local optima among the columns from ``depth`` on, keep the best, and return the top value."""
        old_sets = self.sets[:, depth:] > 0
        sets = np.vstack([old_sets, self._find_local_optima(depth, shifts)])
        _, first_indices = np.unique(np.packbits(sets, axis=1), axis=0, return_index=True)
        self.sets = np.pad(sets[first_indices], ((0, 0), (depth, 0))).astype(np.float32)
        self.sums = self.sets[:, depth:] @ self._columns[depth:]
        values = self.values(shifts)
        best = np.argsort(-values, kind="stable")[: SHIFT_FITTING.kept_sets]
        self.sets = self.sets[best]
        self.sums = self.sums[best]
        return float(values.max())

    def _find_local_optima(self, depth: int, shifts: Floats) -> Mask:
        """Improve perturbed sets of the pool, and the positive cells of random rows, by alternation."""
        columns = self._columns[depth:]
        rng = self._rng
        flips = (
            rng.random((SHIFT_FITTING.new_sets, len(columns))) * len(columns)
            < SHIFT_FITTING.perturbed_columns
        )
        parents = self.sets[rng.integers(len(self.sets), size=SHIFT_FITTING.new_sets), depth:] > 0
        rows = rng.integers(len(shifts), size=SHIFT_FITTING.new_sets // 2)
        column_sets = np.vstack([flips ^ parents, columns.T[rows] > 0])
        for _ in range(ALTERNATION_ROUNDS):
            row_sets = column_sets.astype(np.float32) @ columns > shifts
            column_sets = row_sets.astype(np.float32) @ columns.T > self._prices[depth:]
        return column_sets[column_sets.sum(axis=1) <= self._max_columns]


def fit_shifts(
    columns: Floats,
    initial_sums: Floats,
    prices: Floats,
    max_columns: int,
    cutoff: float,
    steps: int,
    rng: np.random.Generator,
) -> Iterator[Floats]:
    """Yield the shifts of each depth from 1 on, for a search above ``cutoff``.

    The bound is convex in the shifts, so each depth gets so many ``steps`` of gradient descent. They start
    from the guess, corrected as at the depth before.
    """
    guessed = guess_shifts(columns).astype(np.float32)
    # Outside this range a shift gains nothing, and inside it no sum of a doll can overflow.
    max_shifts = _suffix_sums(np.maximum(columns, 0))
    row_gains = max_shifts[0]
    min_shifts = max_shifts - row_gains - np.maximum(initial_sums, 0)
    step_sizes = SHIFT_FITTING.step_size * np.maximum(columns, -row_gains).std(axis=0).astype(np.float32)
    frontier = Frontier(initial_sums, SHIFT_FITTING.sampled_nodes, rng)
    elite = EliteSets(columns, prices, max_columns, rng)
    correction = np.zeros(len(initial_sums), np.float32)
    unit = max(abs(cutoff), 1.0)

    for depth in range(1, len(columns)):
        frontier.branch(columns[depth - 1], prices[depth - 1])
        if depth < SHIFT_FITTING.first_depth:
            yield guessed[depth]
            continue
        shifts = guessed[depth] + correction
        doll_value = elite.refresh(depth, shifts)
        excesses = frontier.partial_bounds(shifts) + doll_value - cutoff
        importance = frontier.weights * (np.maximum(excesses, 0) + SHIFT_FITTING.min_excess * unit)
        batch = rng.choice(len(importance), SHIFT_FITTING.batch_size, p=importance / importance.sum())
        batch_sums = frontier.sums[batch]
        for step in range(1, steps + 1):
            shifts -= step_sizes * _compute_gradient(
                batch_sums, elite, shifts, SHIFT_FITTING.temperature * unit
            )
            if step % SHIFT_FITTING.steps_per_renewal == 0:
                doll_value = elite.refresh(depth, shifts)
        correction = shifts - guessed[depth]
        yield np.floor(shifts).clip(min_shifts[depth], max_shifts[depth])

        bounds = frontier.partial_bounds(shifts) + doll_value
        excesses = np.where(frontier.sizes < max_columns, bounds - cutoff, 0)
        # The dolls are searched down to the last column, even where the search itself never gets. So the
        # best few nodes are always raised above the cutoff.
        lowest_kept = np.sort(excesses)[-SHIFT_FITTING.min_surviving_nodes :][0]
        frontier.prune(excesses + max(0, 1 - lowest_kept))


def _compute_gradient(node_sums: Floats, elite: EliteSets, shifts: Floats, temperature: float) -> Floats:
    """Return the gradient of the nodes' mean bound, with a soft maximum for the value of the doll.

    For a row it is the fraction of the nodes in which the row counts, less the fraction of the doll's best
    sets in which it does.
    """
    values = elite.values(shifts)
    softmax_weights = np.exp((values - values.max()) / temperature)
    fraction_of_nodes = np.count_nonzero(node_sums > -shifts, axis=0) / len(node_sums)
    fraction_of_sets = (softmax_weights / softmax_weights.sum()) @ (elite.sums > shifts)
    return fraction_of_nodes - fraction_of_sets
