"""Exact pricing by enumerating the sets of columns: all at once if they are few, else with pruning.

The compiled searches only bound, and report each set that may lie above the floor. It is weighed here, in
double precision and under all the rules.
"""

import math
from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Floats, Mask, memberships
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.pricing.alternation import alternate, distinct
from mwsdsp.pricing.chords import ChordSearch
from mwsdsp.pricing.problem import Priced, PricingProblem
from mwsdsp.pricing.relaxed import Relaxed

#: Sets times rows that NumPy lists faster than the pruned search, and that it weighs at a time.
QUICK_CELLS = 2**18
CHUNK_CELLS = 2**18


class Enumeration:
    """The ``limit`` most profitable column sets above the threshold, found a slice of work at a time.

    With ``best_only`` the pruned search proves the best set alone; the others are what it met on the way.
    Otherwise it ends once it has found ``limit`` sets.
    """

    def __init__(self, problem: PricingProblem, best_only: bool = True) -> None:
        self._problem, self._best_only = problem, best_only
        self._sets = [np.zeros((0, problem.profits.shape[1]), bool)]
        self._values: list[Floats] = [np.zeros(0)]
        self._floor, self._count = problem.threshold, 0
        self.complete = False

    def slices(self) -> Iterator[None]:
        """Work until done or out of time, yielding every few milliseconds."""
        problem = self._problem
        rows, columns = problem.profits.shape
        is_short = problem.menu is not None or rows << columns <= QUICK_CELLS
        for _ in self._listing() if is_short else self._pruning():
            if problem.deadline.expired() or (self._count >= problem.limit and not self._best_only):
                return
            yield
        self.complete = True

    def found(self) -> tuple[Mask, Floats]:
        """The column sets and their profits, best first."""
        values = np.concatenate(self._values)
        order = np.argsort(-values, kind="stable")[: self._problem.limit]
        return np.vstack(self._sets)[order], values[order]

    def priced(self) -> Priced:
        """The blocks found, with a bound if the enumeration is complete."""
        bound = self._floor + self._problem.margin if self.complete else math.inf
        return Priced(self._problem.completed(self.found()[0]), bound)

    def _weigh(self, sets: Mask) -> float:
        """Keep the sets that beat the threshold, and return the profit that the search must now beat."""
        values = self._problem.values(sets)
        if (good := values > self._problem.threshold).any():
            self._sets.append(sets[good])
            self._values.append(values[good])
            self._count += int(good.sum())
            if self._best_only:
                self._floor = max(self._floor, float(values.max()))
                best, profits = self.found()
                self._sets, self._values = [best], [profits]
        # The margin keeps a kernel from reporting all the sets that tie with the best.
        return self._floor + self._problem.margin * (1 if self._best_only else -1)

    def _listing(self) -> Iterator[None]:
        (rows, columns), menu = self._problem.profits.shape, self._problem.menu
        step, count = max(1, CHUNK_CELLS // rows), 1 << columns if menu is None else len(menu)
        for first in range(0, count, step):
            if first:
                yield
            codes = np.arange(first, min(first + step, count))
            self._weigh(
                (codes[:, None] >> np.arange(columns) & 1).astype(bool) if menu is None else menu[codes]
            )

    def _pruning(self) -> Iterator[None]:
        problem = self._problem
        if not (kernels := loading.load(problem.deadline)):
            yield  # The time is up.
            return
        guesses = self._sets[0]
        if problem.limits_rows:
            blocks = alternate(problem).candidates
            guesses = distinct(memberships(list(blocks), problem.profits.shape)[1])
        relaxed = Relaxed.of(problem, guesses[:1])
        floor = self._weigh(guesses if self._best_only else guesses[:0])
        search = ChordSearch(kernels, relaxed, 1 if self._best_only and problem.rows_follow else 64)
        while not search.done:
            floor = self._weigh(search.advance(floor))
            if search.is_due_to_pause():
                yield


def enumerate_columns(run: Run, problem: PricingProblem) -> Priced:
    """Return the best blocks and prove the first one best, time allowing.

    It stands aside for what only a model can state.
    """
    if not problem.is_completable or (run.plugins.restricts and problem.menu is None):
        return Priced()
    enumeration = Enumeration(problem)
    for _ in enumeration.slices():
        pass
    return enumeration.priced()
