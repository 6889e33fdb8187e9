"""Exact pricing by enumerating the sets of columns: all at once if they are few, else with pruning.

The compiled searches only bound, and report each set that may lie above the floor. It is weighed here, in
double precision and under all the rules.
"""

import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import islice

import numpy as np

from mwsdsp.blocks import Floats, Mask, memberships
from mwsdsp.engine.crew import Crew
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.pricing.alternation import alternate, distinct
from mwsdsp.pricing.chords import ChordSearch
from mwsdsp.pricing.dolls import MOST_ROWS, DollSearch
from mwsdsp.pricing.problem import Priced, PricingProblem
from mwsdsp.pricing.relaxed import Relaxed

#: Sets times rows that NumPy lists faster than the pruned search, and that it weighs at a time.
QUICK_CELLS = 2**18
CHUNK_CELLS = 2**18

#: The chord bound works alone on few columns. On more it has a head start, in slices, and then a turn after
#: every so many slices of the dolls, for a while.
FEWEST_FOR_DOLLS, CHORD_HEAD_START, CHORD_EVERY, MOST_CHORD_TURNS = 16, 2, 6, 100

#: The slices that a search gets before its work is estimated.
SHORT_SLICES = 3

#: The shifts are fitted once the dolls, or the search, would cost this many times as much as that.
DOLLS_PER_FIT, SEARCH_PER_FIT = 0.4, 2.5

#: Where there is no time for a fit, a later search is expected to gain this factor by it.
FITTING_GAIN = 50

#: Estimates can fall short, so a first bound is sought in this share of the time that is left.
FIRST_SHARE = 0.3

#: With too little time, the floor rises in steps that start at this share of it.
FIRST_RISE = 0.01

#: Dolls differ widely in cost, so they are given up only if they seem to need this many times too long.
DOUBT = 5

#: Another search is worth it if it closes this share of what the last one left open.
LEAST_GAIN = 0.2


class Enumeration:
    """The ``limit`` most profitable column sets above the threshold, found a slice of work at a time.

    With ``best_only`` the pruned search proves the best set alone; the others are what it met on the way.
    Otherwise it ends once it has found ``limit`` sets.

    Attributes
    ----------
    complete
        Whether all was searched. With too little time, the best is sought only above a higher floor.
    bound
        What is proven so far about the best profit, rounding included.
    ceiling
        The owner has no use for a bound above this.
    work, slice_seconds
        An estimate of the slices of a complete search, where the dolls made one, and the time of each.
    """

    def __init__(
        self,
        problem: PricingProblem,
        best_only: bool = True,
        crew: Crew | None = None,
        allowance: Callable[[float, float], float] = lambda *_: math.inf,
    ) -> None:
        """``allowance`` gives the slices that are left, from the seconds of one and the slices spent."""
        self._problem, self._best_only = problem, best_only
        self._crew, self._allowance = crew or Crew(), allowance
        self._sets = [np.zeros((0, problem.profits.shape[1]), bool)]
        self._values: list[Floats] = [np.zeros(0)]
        self._floor, self._count = problem.threshold, 0
        self.complete, self.bound, self.ceiling = False, math.inf, math.inf
        self.work = self.slice_seconds = 0.0

    def slices(self) -> Iterator[None]:
        """Work until done or out of time, yielding every few milliseconds."""
        problem = self._problem
        rows, columns = problem.profits.shape
        is_short = problem.menu is not None or rows << columns <= QUICK_CELLS
        for _ in self._listing() if is_short else self._pruning():
            if problem.deadline.expired() or (self._count >= problem.limit and not self._best_only):
                return
            yield

    def raise_floor(self, floor: float) -> None:
        """Look only for sets above ``floor`` from now on."""
        self._floor = max(self._floor, floor)

    def _finish(self, floor: float = -math.inf) -> None:
        """Take note that all sets above ``floor`` have been weighed."""
        self.complete = floor <= self._floor
        if self._best_only:
            self.bound = max(floor, self._floor) + 2 * self._problem.margin

    def found(self) -> tuple[Mask, Floats]:
        """The column sets and their profits, best first."""
        sets, values = np.vstack(self._sets), np.concatenate(self._values)
        firsts = np.sort(np.unique(np.packbits(sets, axis=1), axis=0, return_index=True)[1])
        order = firsts[np.argsort(-values[firsts], kind="stable")[: self._problem.limit]]
        return sets[order], values[order]

    def priced(self) -> Priced:
        """The blocks found, with the bound."""
        return Priced(self._problem.completed(self.found()[0]), self.bound)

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
        return self._search_floor()

    def _search_floor(self) -> float:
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
        self._finish()

    def _pruning(self) -> Iterator[None]:
        problem = self._problem
        if not (kernels := loading.load(problem.deadline)):
            return
        guesses = self._sets[0]
        if problem.limits_rows:
            blocks = alternate(problem).candidates
            guesses = distinct(memberships(list(blocks), problem.profits.shape)[1])
        relaxed = Relaxed.of(problem, guesses[:1], self._best_only)
        self._weigh(guesses if self._best_only else guesses[:0])
        chords = self._by_chords(
            ChordSearch(
                kernels,
                relaxed,
                1 if self._best_only and problem.rows_follow and not problem.propagator else 64,
            )
        )
        count, rows = relaxed.columns.shape
        if count < FEWEST_FOR_DOLLS or rows > MOST_ROWS:
            yield from chords
            return
        yield from islice(chords, CHORD_HEAD_START)
        if self.complete:
            return
        # Whichever ends first has searched all.
        for count, _ in enumerate(self._by_dolls(DollSearch(kernels, relaxed, self._floor, self._crew))):
            if count % CHORD_EVERY == 0 and count < CHORD_EVERY * MOST_CHORD_TURNS:
                next(chords, None)
            if self.complete:
                return
            yield
        if self.bound == math.inf and not self.complete:
            yield from islice(chords, int(min(MOST_CHORD_TURNS, self._allowance(self.slice_seconds, 0))))

    def _by_chords(self, search: ChordSearch) -> Iterator[None]:
        while not search.done:
            self._weigh(search.advance(self._search_floor()))
            if search.is_due_to_pause():
                yield
        self._finish()

    def _by_guessed_dolls(self, search: DollSearch) -> Generator[None, None, bool]:
        """Build the dolls with guessed shifts, and try a short search. Return whether a fit would pay."""
        with closing(search.build()) as building:
            for _ in building:
                if search.spent() > DOLLS_PER_FIT * search.fitting_work():
                    return True
                yield
        with closing(search.search(self._search_floor(), self._weigh)) as searching:
            for count, _ in enumerate(searching):
                if count >= SHORT_SLICES:
                    return search.search_work(self._floor) > SEARCH_PER_FIT * search.fitting_work()
                yield
        self._finish()
        return False

    def _by_dolls(self, search: DollSearch) -> Iterator[None]:
        needs_fit = yield from self._by_guessed_dolls(search)
        if self.complete:
            return
        if needs_fit and search.fitting_work() < self._allowance(search.slice_seconds, 0):
            yield from search.fit(self._floor)
            needs_fit = False

        def expect(work: float) -> None:
            self.work = search.fitting_work() + work / FITTING_GAIN if needs_fit else work

        for _ in search.build():
            self.slice_seconds = search.slice_seconds
            expect(projected := search.projected_work())
            if projected > DOUBT * self._allowance(self.slice_seconds, search.spent()):
                return
            yield
        built = search.spent()
        while not self.complete:
            self.slice_seconds, floor = search.slice_seconds, self._floor
            if (allowed := self._allowance(self.slice_seconds, search.spent() - built)) < math.inf:
                expect(built + (needed := search.search_work(floor)))
                rise = FIRST_RISE * (abs(floor) or max(self._problem.profits.max(), self._problem.bonus))
                useful = self._floor + (1 - LEAST_GAIN) * (min(self.bound, self.ceiling) - self._floor)
                share = FIRST_SHARE if self._best_only and self.bound == math.inf else 1
                while needed > max(allowed * share, 1):
                    floor, rise = floor + rise, 1.4 * rise
                    if not self._best_only or floor > useful:
                        return
                    needed = search.search_work(floor)
                    yield
            yield from search.search(floor if floor > self._floor else self._search_floor(), self._weigh)
            self._finish(floor)
            yield


def enumerate_columns(run: Run, problem: PricingProblem) -> Priced:
    """Return the best blocks and prove the first one best, time allowing.

    It stands aside for what only a model can state.
    """
    if not problem.is_completable:
        return Priced()
    enumeration = Enumeration(problem, crew=run.crew)
    for _ in enumeration.slices():
        pass
    return enumeration.priced()
