"""Checking a Lagrangian bound, in integers and with none of the code that proved it.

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
from mwsdsp.kernels.compiler import cached
from mwsdsp.rules import Rules
from mwsdsp.support.cores import available_cores
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.gaps import GAP_FLOOR

#: All gains and prices together are scaled to less than this, divided by the number of columns. A loss is
#: cut off at twice as much, and the shifts of a doll total at most this, so that no sum can overflow.
INTEGER_LIMIT = 2**59

#: The threads divide the sets among them by their first so many columns, the prefix.
PREFIX_COLUMNS = 12

#: A first search proves a bound that is weaker by this fraction, in case the time runs out for the second.
FIRST_SLACK = 0.007

#: A search passes over ties that only rounding breaks, which weakens the bound by at most this fraction.
TIE_SLACK = GAP_FLOOR / 16

#: The seconds between two looks at the clock while the threads search.
POLL_SECONDS = 0.1


class IntegerPricing(NamedTuple):
    """The problem of the most profitable submatrix, in integers.

    Attributes
    ----------
    profits
        The weights less the cell prices, with one array row for each column.
    row_prices, column_prices
        What a submatrix pays for each line, costs included.
    relaxed_profits, initial_sums, dual_constant
        The relaxation that gives the bounds. In it one price on every row stands in for the row limits, at
        this constant. It has only the rows that can still gain then, and each starts at minus its prices.
    shifts, plain_dolls, shifted_dolls
        For each depth, the shifts of its doll, and bounds on that doll without and with them.
    """

    profits: np.ndarray
    row_prices: np.ndarray
    column_prices: np.ndarray
    min_rows: int
    max_rows: int
    min_columns: int
    max_columns: int
    relaxed_profits: np.ndarray
    initial_sums: np.ndarray
    dual_constant: int
    shifts: np.ndarray
    plain_dolls: np.ndarray
    shifted_dolls: np.ndarray


# The search.


@cached
def evaluate_columns(pricing: IntegerPricing, taken: np.ndarray) -> int:
    """Return the profit of the best submatrix with the columns ``taken``, under all size limits."""
    if taken.sum() < pricing.min_columns:
        return 0
    row_losses = pricing.row_prices
    profit = 0
    for column in np.flatnonzero(taken):
        row_losses = row_losses - pricing.profits[column]
        profit -= pricing.column_prices[column]
    for rank, loss in enumerate(np.sort(row_losses)[: pricing.max_rows]):
        if rank < pricing.min_rows or loss < 0:
            profit = max(profit - loss, -INTEGER_LIMIT)
    return profit


@njit(nogil=True)
def search(pricing, first, depth, size, paid, sums, workspace, taken, best, owns_prefix, stop):  # type: ignore[no-untyped-def] # noqa: ANN001, ANN201
    """Return the larger of ``best`` and the value of each set that agrees with ``taken`` up to ``depth``.

    So far ``size`` columns are taken, for which ``paid`` was paid, and the rows have these ``sums``. If the
    ``first`` column is above 0, this solves a doll. It skips each set whose prefix this thread does not own,
    and ends at once if ``stop[0]`` is set.
    """
    if stop[0]:
        return best
    if depth == first + PREFIX_COLUMNS and not owns_prefix[_bits_to_integer(taken[first:depth])]:
        return best
    is_doll = first > 0
    plain = -paid
    if not is_doll:
        plain += pricing.dual_constant
    shifted = plain
    shifts = pricing.shifts[depth]
    for row in range(len(sums)):
        plain += max(sums[row], 0)
        shifted += max(sums[row] + shifts[row], 0)
    if min(plain + pricing.plain_dolls[depth], shifted + pricing.shifted_dolls[depth]) <= best:
        return best

    if depth == len(taken) or size == pricing.max_columns:
        if plain <= best:
            return best
        if is_doll:
            return plain
        return max(best, evaluate_columns(pricing, taken))

    # The column is first left out, and then taken.
    best = search(pricing, first, depth + 1, size, paid, sums, workspace, taken, best, owns_prefix, stop)
    new_sums = workspace[depth]
    column = pricing.relaxed_profits[depth]
    for row in range(len(sums)):
        new_sums[row] = sums[row] + column[row]
    paid += pricing.column_prices[depth]
    taken[depth] = True
    best = search(
        pricing, first, depth + 1, size + 1, paid, new_sums, workspace, taken, best, owns_prefix, stop
    )
    taken[depth] = False
    return best


@cached
def _bits_to_integer(bits: np.ndarray) -> int:
    """Return the integer with these binary digits, the lowest first."""
    return int((bits * 2 ** np.arange(len(bits))).sum())


def _search_on_all_cores(
    pricing: IntegerPricing, first: int, sums: np.ndarray, cutoff: int, may_continue: Callable[[], bool]
) -> int:
    """Return the larger of ``cutoff`` and the best value. Raise `TimeoutError` unless it ``may_continue``."""
    thread_count = available_cores()
    stop = np.zeros(1, bool)
    prefix_owners = np.random.default_rng(0).integers(thread_count, size=2**PREFIX_COLUMNS)

    def search_own_prefixes(thread: int) -> int:
        workspace = np.empty_like(pricing.relaxed_profits)
        taken = np.zeros(len(pricing.relaxed_profits), bool)
        owns_prefix = prefix_owners == thread
        return int(search(pricing, first, first, 0, 0, sums, workspace, taken, cutoff, owns_prefix, stop))

    with ThreadPoolExecutor(thread_count) as threads:
        try:
            futures = [threads.submit(search_own_prefixes, thread) for thread in range(thread_count)]
            while wait(futures, POLL_SECONDS).not_done:
                if not may_continue():
                    raise TimeoutError
        finally:
            stop[0] = True
    return max(future.result() for future in futures)


# Rounding to integers.


class _IntegerScale:
    """The power of two that takes all gains and prices of one check into the range of safe integers.

    Attributes
    ----------
    factor
        That power of two.
    max_sharers
        How many submatrices may share a cell.
    """

    def __init__(self, weights: np.ndarray, k: int, rules: Rules, prices: PriceCertificate) -> None:
        self.max_sharers = 1
        if rules.overlap:
            self.max_sharers = min(k, weights.size)  # Each that counts has a cell of its own.
        total = Fraction(positive_sum(weights)) + Fraction(prices.total)
        total += abs(Fraction(prices.limit_price)) * len(weights)
        total *= self.max_sharers
        if total == 0:
            total = Fraction(1)
        self._limit = INTEGER_LIMIT // (weights.shape[1] + 2)
        # This takes the total to between an eighth of the limit and the limit.
        total_bits = total.numerator.bit_length() - total.denominator.bit_length()
        self._exponent = self._limit.bit_length() - 2 - total_bits
        self.factor = Fraction(2) ** self._exponent

    def to_integers(
        self, values: np.ndarray | float, rounding: Callable[[np.ndarray], np.ndarray] = np.rint
    ) -> np.ndarray:
        """Return the ``values`` scaled, rounded, and cut off at twice the limit."""
        with np.errstate(over="ignore", under="ignore"):
            scaled = np.ldexp(np.asarray(values, float), self._exponent)  # A power of two loses no digit.
        integers = rounding(scaled).clip(-2 * self._limit, 2 * self._limit)
        return np.ascontiguousarray(integers, np.int64).reshape(scaled.shape)


def _round_problem(
    weights: np.ndarray, rules: Rules, prices: PriceCertificate, scale: _IntegerScale
) -> tuple[IntegerPricing, int, np.ndarray]:
    """Return the pricing problem in integers, the sum of its prices, and which rows the relaxation keeps."""
    cell_prices = scale.to_integers(prices.cell_prices)
    row_prices = scale.to_integers(prices.row_prices)
    column_prices = scale.to_integers(prices.column_prices)
    cells = scale.to_integers(weights, np.ceil)
    cells[(weights > 0) & (cells == 0)] = 1  # These gains have underflowed.
    if rules.overlap:  # K submatrices may share one loss, and a gain may be priced only up to its size.
        cell_prices = np.minimum(cell_prices, np.maximum(cells, 0))
        losses_per_sharer = -cells // scale.max_sharers
        cells = np.where(cells < 0, -losses_per_sharer, cells)
    profits = np.ascontiguousarray((cells - cell_prices).T)
    price_total = int(cell_prices.sum() + row_prices.sum() + column_prices.sum())
    row_prices = row_prices + scale.to_integers(rules.row_cost, np.floor)
    column_prices = column_prices + scale.to_integers(rules.column_cost, np.floor)

    min_rows, max_rows, min_columns, max_columns = rules.sizes(weights.shape)
    limit_price = int(scale.to_integers(prices.limit_price))
    if limit_price > 0:
        dual_constant = limit_price * min(max_rows, len(weights))
    else:
        dual_constant = limit_price * min(min_rows, len(weights))
    can_gain = np.maximum(profits, 0).sum(axis=0) > row_prices + limit_price
    relaxed_profits = np.ascontiguousarray(profits[:, can_gain])
    initial_sums = -(row_prices + limit_price)[can_gain]

    # Until a doll is solved, all the gains of its columns bound it. A doll with no shifts is no help.
    column_gains = np.maximum(relaxed_profits, 0).sum(axis=1)
    gains_from_depth = np.append(np.cumsum(column_gains[::-1])[::-1], 0)
    pricing = IntegerPricing(
        profits=profits,
        row_prices=row_prices,
        column_prices=column_prices,
        min_rows=min_rows,
        max_rows=max_rows,
        min_columns=min_columns,
        max_columns=max_columns,
        relaxed_profits=relaxed_profits,
        initial_sums=initial_sums,
        dual_constant=dual_constant,
        shifts=np.zeros((len(gains_from_depth), len(initial_sums)), np.int64),
        plain_dolls=gains_from_depth,
        shifted_dolls=gains_from_depth.copy(),
    )
    return pricing, price_total, can_gain


def _float_above(value: Fraction) -> float:
    """Return a float that is just above ``value``."""
    if value >= sys.float_info.max:
        return math.inf
    return math.nextafter(float(value), math.inf)


# The check.


def verify_lagrangian_bound(
    weights: np.ndarray,
    k: int,
    rules: Rules,
    prices: PriceCertificate,
    deadline: Deadline,
    progress: Callable[[str], object],
) -> Iterator[tuple[float, bool]]:
    """Yield ever better bounds, each with whether the claim still stands, until the ``deadline``.

    The ``weights`` and the ``rules`` are for the certificate's lines, in its order. ``progress`` is called
    with the name of the current step.
    """
    scale = _IntegerScale(weights, k, rules, prices)
    pricing, price_total, can_gain = _round_problem(weights, rules, prices, scale)
    max_rounding_error = 2 * (weights.size + sum(weights.shape))
    claimed_profit = max(int(scale.to_integers(prices.profit)), 0)
    bound_per_submatrix = price_total // k + claimed_profit
    first_slack = int(FIRST_SLACK * bound_per_submatrix)
    tie_slack = min(int(TIE_SLACK * bound_per_submatrix), max_rounding_error)

    def maximise(step: str, first: int, sums: np.ndarray, cutoff: int) -> int:
        def may_continue() -> bool:
            progress(step)
            return not deadline.expired()

        return _search_on_all_cores(pricing, first, sums, cutoff, may_continue)

    def solve_doll(step: str, index: int) -> None:
        depth = int(prices.depths[index])
        shifts = scale.to_integers(prices.shifts[index, can_gain])
        if np.abs(shifts).sum(dtype=float) > INTEGER_LIMIT:
            shifts //= len(shifts)
        stated_values = np.maximum(scale.to_integers(prices.dolls[index]), 0)
        plain_cutoff, shifted_cutoff = (stated_values + max_rounding_error).tolist()
        pricing.plain_dolls[depth] = maximise(step, depth, np.zeros_like(shifts), plain_cutoff)
        pricing.shifted_dolls[depth] = maximise(step, depth, -shifts, shifted_cutoff)
        pricing.shifts[depth] = shifts

    try:
        deepest_first = np.argsort(-prices.depths).tolist()
        for number, index in enumerate(deepest_first, 1):
            solve_doll(f"doll {number} of {len(deepest_first)}", index)
        for step, slack in (("a first bound", first_slack), ("the stated bound", tie_slack)):
            best_profit = maximise(step, 0, pricing.initial_sums, claimed_profit + slack)
            bound = _float_above((price_total + k * best_profit) / scale.factor)
            is_as_claimed = best_profit <= claimed_profit + slack + max_rounding_error
            yield bound, is_as_claimed
    except TimeoutError:
        return
