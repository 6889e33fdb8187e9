"""Exact pricing by enumerating the sets of columns: all at once if they are few, else with pruning.

The compiled searches only bound, and report each set that may lie above the floor. It is weighed here, in
double precision and under all the rules.
"""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice

import numpy as np

from mwsdsp.blocks import Floats, Mask, memberships, unpacked
from mwsdsp.engine.run import Run
from mwsdsp.engine.time_policy import PricingBudget
from mwsdsp.engine.worker_pool import WorkerPool
from mwsdsp.kernels import loading
from mwsdsp.kernels.loading import Kernels
from mwsdsp.pricing.alive import alive_slices, suits_alive_search
from mwsdsp.pricing.alternation import alternate, distinct
from mwsdsp.pricing.chords import ChordSearch
from mwsdsp.pricing.dolls import MOST_ROWS, DollSearch
from mwsdsp.pricing.relaxed import Relaxed
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.tuning.proofs import FITTING, PRICING


def pruning_kernels(problem: PricingProblem) -> tuple[str, ...]:
    """The kernels that exact pricing will call."""
    if problem.is_listed:
        return ()
    dolls = ("search_dolls",) if problem.profits.shape[1] >= PRICING.fewest_for_dolls else ()
    return "search_columns", *dolls, *(("search_alive",) if suits_alive_search(problem) else ())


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
    dolls
        The search with dolls, if it came to one.
    """

    def __init__(
        self,
        problem: PricingProblem,
        best_only: bool = True,
        worker_pool: WorkerPool | None = None,
        pace: PricingBudget | None = None,
        is_last: bool = True,
    ) -> None:
        """Unless it ``is_last``, better duals may follow, so it does not search on with no end in sight."""
        self._is_last = is_last
        self._problem, self._best_only = problem.relaxed(), best_only
        self._crew, self._pace = worker_pool or WorkerPool(), pace or PricingBudget()
        self._sets = [np.zeros((0, problem.profits.shape[1]), bool)]
        self._values: list[Floats] = [np.zeros(0)]
        self._floor, self._count = problem.threshold, 0
        self.complete, self.bound = False, math.inf
        self.dolls: DollSearch | None = None

    def slices(self) -> Iterator[None]:
        """Work until done or out of time, yielding every few milliseconds."""
        problem = self._problem
        for _ in self._listing() if problem.is_listed else self._pruning():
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
        problem = self._problem
        (rows, columns), menu = problem.profits.shape, problem.menu
        if menu is None:
            menu = np.packbits(np.arange(1 << columns)[:, None] >> np.arange(columns) & 1, axis=1)
        step, by_column = max(1, PRICING.chunk_cells // rows), np.ascontiguousarray(problem.finite.T, float)
        step *= PRICING.screened_chunks if problem.responder else 1
        for first in range(0, len(menu), step):
            if first:
                yield
            packed = menu[first : first + step]
            if problem.responder:
                bounds = problem.responder.bounds(
                    packed, by_column, -problem.row_prices, problem.column_prices
                )
                packed = packed[bounds + problem.constant > self._floor - problem.margin]
            self._weigh(unpacked(packed, columns))
        self._finish()

    def _pruning(self) -> Iterator[None]:
        problem = self._problem
        if not (kernels := loading.load(problem.deadline, *pruning_kernels(problem))):
            return
        by_bounds = self._by_bounds(kernels)
        if not (self._best_only and suits_alive_search(problem)):
            yield from by_bounds
            return
        # Whichever ends first has searched all. The bounds take long to set up, so they start later.
        is_bounded = min(problem.profits.shape) <= PRICING.most_bounded
        with closing(by_bounds):
            for count, _ in enumerate(alive_slices(kernels, problem, self._weigh)):
                yield
                has_ended = count >= PRICING.alive_head_start and not (
                    is_bounded and next(by_bounds, 1) is None
                )
                if self.complete or (has_ended and not self._is_last):
                    return
        self._finish()

    def _by_bounds(self, kernels: Kernels) -> Generator[None, None, None]:
        problem, guesses = self._problem, self._sets[0][:0]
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
        if count < PRICING.fewest_for_dolls or rows > MOST_ROWS:
            yield from chords
            return
        yield from islice(chords, PRICING.chord_head_start)
        if self.complete:
            return
        # Whichever ends first has searched all.
        self.dolls = DollSearch(kernels, relaxed, self._floor, self._crew, self._pace.care)
        for count, _ in enumerate(self._by_dolls(self.dolls)):
            if count % PRICING.chord_every == 0 and count < PRICING.chord_every * PRICING.most_chord_turns:
                next(chords, None)
            if self.complete:
                return
            yield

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
                if search.spent() > FITTING.dolls_per_fit * search.fitting_work():
                    return True
                yield
        with closing(search.search(self._search_floor(), self._weigh)) as searching:
            for count, _ in enumerate(searching):
                if count >= PRICING.short_slices:
                    return search.search_work(self._floor) > FITTING.search_per_fit * search.fitting_work()
                yield
        self._finish()
        return False

    def _by_dolls(self, search: DollSearch) -> Iterator[None]:
        needs_fit = self._pace.needs_fit or (yield from self._by_guessed_dolls(search))
        if self.complete:
            return
        if needs_fit and self._pace.allows_fit(search):
            yield from search.fit(self._floor)
        for _ in search.build():
            if not self._pace.allows_dolls(search):
                return
            yield
        unit = abs(self._floor) or max(self._problem.profits.max(), self._problem.bonus)
        reach = unit if self._best_only else 0.0  # A listing from a higher floor would not be whole.
        while not self.complete:
            if (floor := self._pace.floor_for(search, self._floor, self.bound, reach)) is None:
                return
            yield from search.search(floor if floor > self._floor else self._search_floor(), self._weigh)
            self._finish(floor)
            yield


def enumerate_columns(run: Run, problem: PricingProblem) -> Priced:
    """Return the best blocks and prove the first one best, time allowing.

    It stands aside for what only a model can state.
    """
    responds = problem.helpers and problem.helpers.is_separable and problem.is_listed and not problem.links
    if not (problem.is_completable or responds):
        return Priced()
    enumeration = Enumeration(problem, worker_pool=run.worker_pool)
    for _ in enumeration.slices():
        pass
    return enumeration.priced()
