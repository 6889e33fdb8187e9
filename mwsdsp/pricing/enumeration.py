"""Exact pricing by enumerating the sets of columns: all at once if they are few, else with pruning."""

import math
from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Floats, Mask
from mwsdsp.kernels import loading
from mwsdsp.kernels.states import ColumnTree, Finds, Pairs
from mwsdsp.pricing.problem import Priced, PricingProblem

#: Sets times rows that NumPy lists faster than the pruned search.
QUICK_CELLS = 2**18
CHUNK_CELLS = 2**18

#: Multiplications in one call of the compiled search, a few milliseconds' worth.
SLICE_WORK = 2e7


class Enumeration:
    """The ``limit`` most profitable column sets above the threshold, found a slice of work at a time.

    With ``best_only`` the pruned search proves the best set alone; the others are what it met on the way.
    """

    def __init__(self, problem: PricingProblem, best_only: bool = True) -> None:
        self._problem, self._best_only = problem, best_only
        self._sets = np.zeros((problem.limit, problem.profits.shape[1]), bool)
        self._values = np.full(problem.limit, -math.inf)
        self.complete = False

    def slices(self) -> Iterator[None]:
        """Work until done or out of time, yielding every few milliseconds."""
        rows, columns = self._problem.profits.shape
        for _ in self._listing() if rows << columns <= QUICK_CELLS else self._pruning():
            if self._problem.deadline.expired():
                return
            yield
        self.complete = True

    def found(self) -> tuple[Mask, Floats]:
        """The column sets and their profits, best first."""
        order = np.argsort(-self._values, kind="stable")
        order = order[self._values[order] > self._problem.threshold]
        return self._sets[order], self._values[order]

    def priced(self) -> Priced:
        """The blocks found, with a bound if the enumeration is complete."""
        bound = max(self._problem.threshold, self._values.max()) if self.complete else math.inf
        return Priced(self._problem.completed(self.found()[0]), bound)

    def _listing(self) -> Iterator[None]:
        rows, columns = self._problem.profits.shape
        step, limit = max(1, CHUNK_CELLS // rows), self._problem.limit
        for first in range(0, 1 << columns, step):
            if first:
                yield
            codes = np.arange(first, min(first + step, 1 << columns))
            sets = (codes[:, None] >> np.arange(columns) & 1).astype(bool)
            values = np.concatenate([self._values, self._problem.gains(sets).sum(axis=1)])
            best = np.argpartition(-values, limit - 1)[:limit]
            self._sets, self._values = np.vstack([self._sets, sets])[best], values[best]

    def _pruning(self) -> Iterator[None]:
        problem = self._problem
        if not (kernels := loading.load(problem.deadline)):
            yield  # The time is up.
            return
        order = np.argsort(-np.maximum(problem.finite, 0).sum(axis=0), kind="stable")
        columns = np.ascontiguousarray(problem.finite.T[order])
        count, rows = columns.shape
        rest = np.zeros((2, count + 1, rows))
        for side, part in enumerate((np.maximum(columns, 0), np.minimum(columns, 0))):
            rest[side, :count] = np.cumsum(part[::-1], axis=0)[::-1]
        position = np.argsort(order)
        rules = np.array(problem.rules, np.int64).reshape(-1, 4).T.copy()
        pairs = Pairs(rules[0], position[rules[1]], position[rules[2]], rules[3] > 0)
        taken, tried = np.zeros((2, count + 1), np.int64)
        sums, depth = np.zeros((count + 1, rows)), np.zeros(1, np.int64)
        tree = ColumnTree(columns, rest[0], rest[1], sums, np.zeros(rows), taken, tried, depth)
        floor = np.array([problem.threshold], dtype=float)
        finds = Finds(floor, np.zeros_like(self._sets), self._values, np.zeros(1, np.int64))
        while True:
            done = kernels.search_columns(tree, pairs, finds, self._best_only, SLICE_WORK)
            self._sets = finds.sets[:, position]
            if done:
                return
            yield


def enumerate_columns(problem: PricingProblem) -> Priced:
    """Return the best blocks and prove the first one best, time allowing."""
    enumeration = Enumeration(problem)
    for _ in enumeration.slices():
        pass
    return enumeration.priced()
