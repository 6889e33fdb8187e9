"""Checking a Lagrangian bound, in whole numbers and with none of the code that proved it.

The claim: under the certificate's prices, no submatrix has a profit above ``profit``. Then no solution weighs
more than all prices together plus K times that. docs/bounds.md proves this, and the inequality of the dolls.

Weights are rounded up and costs down, so every figure here is at least the true one. The order of the
columns, the shifts and the dolls' values only save time. Nothing in the certificate is trusted.
"""

import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numba import njit

from mwsdsp.blocks import positive_sum
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.kernels.compiling import cached
from mwsdsp.rules import Rules
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.gaps import GAP_FLOOR

#: All gains and prices together are scaled to less than this, divided by the number of columns. A loss is
#: cut off at twice as much, and the shifts of a doll total at most this, so that no sum can overflow.
ROOM = 2**59

#: The threads share out the sets by their first so many columns.
SHARED_COLUMNS = 12

#: A first search proves a bound that is weaker by this share, in case the time runs out for the second.
FIRST_SLACK = 0.007

#: A search passes over ties that only rounding breaks, which weakens the bound by at most this share.
TIE_SLACK = GAP_FLOOR / 16


class WholePricing(NamedTuple):
    """The most profitable submatrix, with one line of ``profits`` for each column.

    For the bounds, one price on every row stands in for the row limits, and is refunded. ``gains`` and
    ``starts`` are for the rows that can still gain then.
    """

    profits: np.ndarray
    row_prices: np.ndarray
    column_prices: np.ndarray
    sizes: tuple[int, int, int, int]
    gains: np.ndarray
    starts: np.ndarray
    dual_constant: int
    shifts: np.ndarray
    plain_dolls: np.ndarray
    shifted_dolls: np.ndarray


@cached
def profit_of(pricing: WholePricing, taken: np.ndarray) -> int:
    """The profit of the best submatrix with these columns, under all size limits."""
    least_rows, most_rows, least_columns, _ = pricing.sizes
    losses, profit = pricing.row_prices, 0
    for column in np.flatnonzero(taken):
        losses, profit = losses - pricing.profits[column], profit - pricing.column_prices[column]
    for place, loss in enumerate(np.sort(losses)[:most_rows]):
        if place < least_rows or loss < 0:
            profit = max(profit - loss, -ROOM)
    return profit if taken.sum() >= least_columns else 0


@njit(nogil=True)
def search(pricing, first, depth, size, paid, sums, room, taken, best, share, stop):  # type: ignore[no-untyped-def] # noqa: ANN001, ANN201
    """Return the larger of ``best`` and the value of each set with these columns ``taken`` to ``depth``.

    The rows have these ``sums``. From a ``first`` column above 0 on, this solves a doll.
    """
    if stop[0] or (depth == first + SHARED_COLUMNS and not share[_number(taken[first:depth])]):
        return best
    plain = shifted = (0 if first else pricing.dual_constant) - paid
    shifts = pricing.shifts[depth]
    for row in range(len(sums)):
        plain += max(sums[row], 0)
        shifted += max(sums[row] + shifts[row], 0)
    if min(plain + pricing.plain_dolls[depth], shifted + pricing.shifted_dolls[depth]) <= best:
        return best
    if depth == len(taken) or size == pricing.sizes[3]:
        return max(best, plain if first else profit_of(pricing, taken)) if plain > best else best
    best = search(pricing, first, depth + 1, size, paid, sums, room, taken, best, share, stop)
    more, gains = room[depth], pricing.gains[depth]
    for row in range(len(sums)):
        more[row] = sums[row] + gains[row]
    taken[depth], paid = True, paid + pricing.column_prices[depth]
    best = search(pricing, first, depth + 1, size + 1, paid, more, room, taken, best, share, stop)
    taken[depth] = False
    return best


@cached
def _number(bits: np.ndarray) -> int:
    return int((bits * 2 ** np.arange(len(bits))).sum())


def _maximum(
    pricing: WholePricing, first: int, sums: np.ndarray, floor: int, goes_on: Callable[[], bool]
) -> int:
    """Run `search` on all cores. Raise `TimeoutError` once ``goes_on`` says no."""
    count, stop = available_cores(), np.zeros(1, bool)
    owners = np.random.default_rng(0).integers(count, size=2**SHARED_COLUMNS)

    def one_share(thread: int) -> int:
        room, taken = np.empty_like(pricing.gains), np.zeros(len(pricing.gains), bool)
        return int(search(pricing, first, first, 0, 0, sums, room, taken, floor, owners == thread, stop))

    with ThreadPoolExecutor(count) as threads:
        try:
            shares = [threads.submit(one_share, thread) for thread in range(count)]
            while wait(shares, 0.1).not_done:
                if not goes_on():
                    raise TimeoutError
        finally:
            stop[0] = True
    return max(each.result() for each in shares)


def _exponent(total: Fraction, most: int) -> int:
    """A power of two that takes ``total`` to between an eighth of ``most`` and ``most``."""
    return most.bit_length() - 2 - (total.numerator.bit_length() - total.denominator.bit_length())


def _float_above(value: Fraction) -> float:
    return math.nextafter(float(value), math.inf) if value < sys.float_info.max else math.inf


def proven_bounds(
    weights: np.ndarray,
    k: int,
    rules: Rules,
    given: PriceCertificate,
    deadline: Deadline,
    tell: Callable[[str], object],
) -> Iterator[tuple[float, bool]]:
    """Yield ever better bounds, each with whether the claim still stands. ``tell`` gets the progress.

    The ``weights`` and the ``rules`` are for the certificate's lines, in its order.
    """
    prices = (given.cell_prices, given.row_prices, given.column_prices)
    sharers = min(k, weights.size) if rules.overlap else 1  # Each that counts has a cell of its own.
    total = Fraction(positive_sum(weights)) + Fraction(given.total)
    total += abs(Fraction(given.limit_price)) * len(weights)
    most = ROOM // (weights.shape[1] + 2)
    exponent = _exponent(total * sharers or Fraction(1), most)
    scale = Fraction(2) ** exponent

    def whole(
        values: np.ndarray | float, rounded: Callable[[np.ndarray], np.ndarray] = np.rint
    ) -> np.ndarray:
        with np.errstate(over="ignore", under="ignore"):
            scaled = np.ldexp(np.asarray(values, float), exponent)  # A power of two loses no digit.
        return np.ascontiguousarray(rounded(scaled).clip(-2 * most, 2 * most), np.int64).reshape(scaled.shape)

    cells, rows, columns = map(whole, prices)
    counted = whole(weights, np.ceil)
    counted[(weights > 0) & (counted == 0)] = 1  # These gains have underflowed.
    if rules.overlap:  # K submatrices may share one loss, and a gain may be priced only up to its size.
        counted, cells = (
            np.where(counted < 0, -(-counted // sharers), counted),
            np.minimum(cells, np.maximum(counted, 0)),
        )
    profits, paid_for_all = (
        np.ascontiguousarray((counted - cells).T),
        int(cells.sum() + rows.sum() + columns.sum()),
    )
    rows, columns = rows + whole(rules.row_cost, np.floor), columns + whole(rules.column_cost, np.floor)
    sizes, limit_price = rules.sizes(weights.shape), int(whole(given.limit_price))
    dual_constant = limit_price * min(sizes[1] if limit_price > 0 else sizes[0], len(weights))
    can_gain = np.maximum(profits, 0).sum(axis=0) > rows + limit_price
    gains, starts = np.ascontiguousarray(profits[:, can_gain]), -(rows + limit_price)[can_gain]
    # Until a doll is solved, all the gains of its columns bound it. A doll with no shifts is no help.
    plain = np.append(np.cumsum(np.maximum(gains, 0).sum(axis=1)[::-1])[::-1], 0)
    shifts, shifted = np.zeros((len(gains) + 1, len(starts)), np.int64), plain.copy()
    pricing = WholePricing(
        profits, rows, columns, sizes, gains, starts, dual_constant, shifts, plain, shifted
    )
    rounding = 2 * (weights.size + sum(weights.shape))
    claimed = max(int(whole(given.profit)), 0)
    share_of_bound = paid_for_all // k + claimed

    def maximum(step: str, first: int, sums: np.ndarray, floor: int) -> int:
        def goes_on() -> bool:
            tell(step)
            return not deadline.expired()

        return _maximum(pricing, first, sums, floor, goes_on)

    try:
        for number, place in enumerate(np.argsort(-given.depths), 1):
            depth, step = int(given.depths[place]), f"doll {number} of {len(given.depths)}"
            own_shifts = whole(given.shifts[place, can_gain])
            if np.abs(own_shifts).sum(dtype=float) > ROOM:
                own_shifts //= len(own_shifts)
            plain_floor, shifted_floor = map(int, np.maximum(whole(given.dolls[place]), 0) + rounding)
            plain[depth] = maximum(step, depth, np.zeros_like(starts), plain_floor)
            shifted[depth] = maximum(step, depth, -own_shifts, shifted_floor)
            shifts[depth] = own_shifts
        first_slack, tie_slack = int(FIRST_SLACK * share_of_bound), int(TIE_SLACK * share_of_bound)
        for step, slack in (("a first bound", first_slack), ("the stated bound", min(tie_slack, rounding))):
            best = maximum(step, 0, starts, claimed + slack)
            yield _float_above((paid_for_all + k * best) / scale), best <= claimed + slack + rounding
    except TimeoutError:
        return
