"""Exact pricing by enumerating the column sets: all at once if they are few, else with pruning.

The compiled searches only bound, and report each set that may lie above the cutoff. It is evaluated here, in
double precision and under all the rules.
"""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice

import numpy as np

from mwsdsp.blocks import Floats, Mask, memberships, unpack_sets
from mwsdsp.engine.run import Run
from mwsdsp.engine.time_policy import PricingBudget
from mwsdsp.engine.worker_pool import WorkerPool
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.kernel_loader import Kernels
from mwsdsp.pricing.alternation import alternate, drop_duplicate_sets
from mwsdsp.pricing.chords import ChordSearch
from mwsdsp.pricing.dolls import MAX_DOLL_ROWS, DollSearch
from mwsdsp.pricing.forbidden_cells import run_forbidden_cell_search, suits_forbidden_cell_search
from mwsdsp.pricing.relaxation import RelaxedPricing
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.tuning.proofs import PRICING, SHIFT_FITTING

#: The chord search reports this many sets at a time, unless each one that it reports raises the cutoff.
CHORD_BATCH_SIZE = 64


def list_pricing_kernels(problem: PricingProblem) -> tuple[str, ...]:
    """Return the names of the kernels that exact pricing of ``problem`` will call."""
    if problem.is_listed:
        return ()
    names = ["search_columns"]
    if problem.profits.shape[1] >= PRICING.min_columns_for_dolls:
        names.append("search_dolls")
    if suits_forbidden_cell_search(problem):
        names.append("search_with_forbidden_cells")
    return tuple(names)


def _run_one_slice(search: Iterator[None]) -> bool:
    """Advance ``search`` to its next pause, and return False if it has ended instead."""
    try:
        next(search)
    except StopIteration:
        return False
    return True


class Enumeration:
    """A search for the ``limit`` most profitable column sets above the threshold, run a slice at a time.

    Parameters
    ----------
    best_only
        If true, the pruned search proves the best set alone, and the others are what it met on the way.
        Otherwise it ends once it has found ``limit`` sets.
    budget
        How much of the search the time allows. By default that is all of it.
    is_last
        If false, better duals may follow, so the search does not go on with no end in sight.

    Attributes
    ----------
    complete
        Whether all was searched. With too little time, the best is sought only above a higher cutoff.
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
        budget: PricingBudget | None = None,
        is_last: bool = True,
    ) -> None:
        self._problem = problem.relaxed()
        self._best_only = best_only
        self._worker_pool = worker_pool or WorkerPool()
        self._budget = budget or PricingBudget()
        self._is_last = is_last
        self._no_sets = np.zeros((0, problem.profits.shape[1]), bool)
        self._set_batches = [self._no_sets]
        self._value_batches: list[Floats] = [np.zeros(0)]
        self._found_count = 0
        self._cutoff = problem.threshold
        self.complete = False
        self.bound = math.inf
        self.dolls: DollSearch | None = None

    def slices(self) -> Iterator[None]:
        """Work until done or out of time, and yield every few milliseconds."""
        problem = self._problem
        for _ in self._choose_search():
            has_enough_sets = not self._best_only and self._found_count >= problem.limit
            if problem.deadline.expired() or has_enough_sets:
                return
            yield

    def raise_cutoff(self, cutoff: float) -> None:
        """Look only for sets above ``cutoff`` from now on."""
        self._cutoff = max(self._cutoff, cutoff)

    def best_sets(self) -> tuple[Mask, Floats]:
        """Return the column sets found so far and their profits, best first."""
        sets = np.vstack(self._set_batches)
        values = np.concatenate(self._value_batches)
        _, first_indices = np.unique(np.packbits(sets, axis=1), axis=0, return_index=True)
        first_indices.sort()
        ranking = np.argsort(-values[first_indices], kind="stable")
        best = first_indices[ranking[: self._problem.limit]]
        return sets[best], values[best]

    def to_priced(self) -> Priced:
        """Return the blocks found so far, with the bound."""
        sets, _ = self.best_sets()
        return Priced(self._problem.completed(sets), self.bound)

    # What all searches share.

    def _evaluate(self, sets: Mask) -> float:
        """Keep the sets that beat the threshold, and return the profit that the search must now beat."""
        values = self._problem.values(sets)
        is_improving = values > self._problem.threshold
        if is_improving.any():
            self._set_batches.append(sets[is_improving])
            self._value_batches.append(values[is_improving])
            self._found_count += int(is_improving.sum())
            if self._best_only:
                self._cutoff = max(self._cutoff, float(values.max()))
                best_sets, best_values = self.best_sets()
                self._set_batches = [best_sets]
                self._value_batches = [best_values]
        return self._kernel_cutoff()

    def _kernel_cutoff(self) -> float:
        """Return the cutoff with the margin for rounding, as a compiled search gets it."""
        if self._best_only:  # This keeps a kernel from reporting all the sets that tie with the best.
            return self._cutoff + self._problem.margin
        return self._cutoff - self._problem.margin

    def _finish(self, searched_above: float = -math.inf) -> None:
        """Take note that all sets with a profit above ``searched_above`` have been evaluated."""
        self.complete = searched_above <= self._cutoff
        if self._best_only:
            self.bound = max(searched_above, self._cutoff) + 2 * self._problem.margin

    # The searches.

    def _choose_search(self) -> Iterator[None]:
        """Return the search that suits the number of column sets."""
        if self._problem.is_listed:
            return self._evaluate_every_set()
        return self._search_with_pruning()

    def _evaluate_every_set(self) -> Iterator[None]:
        """Evaluate all the listed sets, one chunk in each slice."""
        problem = self._problem
        packed_sets = problem.listed_sets
        chunk_size = problem.sets_per_slice
        for start in range(0, len(packed_sets), chunk_size):
            if start > 0:
                yield
            chunk = problem.screen_sets(packed_sets[start : start + chunk_size], self._cutoff)
            self._evaluate(unpack_sets(chunk, problem.profits.shape[1]))
        self._finish()

    def _search_with_pruning(self) -> Iterator[None]:
        """Run branch and bound, in turns with the search for forbidden cells where that suits."""
        problem = self._problem
        kernels = kernel_loader.load(problem.deadline, *list_pricing_kernels(problem))
        if not kernels:
            return
        bounded_search = self._branch_and_bound(kernels)
        if not (self._best_only and suits_forbidden_cell_search(problem)):
            yield from bounded_search
            return
        # Whichever ends first has searched all. The bounds take long to set up, so they start later.
        can_bound = min(problem.profits.shape) <= PRICING.max_columns_for_bounds
        with closing(bounded_search):
            for slice_index, _ in enumerate(run_forbidden_cell_search(kernels, problem, self._evaluate)):
                yield
                is_alone = False
                if slice_index >= PRICING.forbidden_search_head_start:
                    is_alone = not can_bound or not _run_one_slice(bounded_search)
                if self.complete or (is_alone and not self._is_last):
                    return
        self._finish()

    def _branch_and_bound(self, kernels: Kernels) -> Generator[None, None, None]:
        """Search with the chord bound, and then mostly with the dolls if there are enough columns."""
        problem = self._problem
        heuristic_sets = self._no_sets
        if problem.limits_rows:
            blocks = list(alternate(problem).candidates)
            _, column_sets = memberships(blocks, problem.profits.shape)
            heuristic_sets = drop_duplicate_sets(column_sets)
        relaxed = RelaxedPricing.from_problem(problem, heuristic_sets[:1], self._best_only)
        if self._best_only:
            self._evaluate(heuristic_sets)

        chord_search = self._search_with_chords(kernels, relaxed)
        column_count, row_count = relaxed.columns.shape
        if column_count < PRICING.min_columns_for_dolls or row_count > MAX_DOLL_ROWS:
            yield from chord_search
            return
        yield from islice(chord_search, PRICING.chord_head_start)
        if self.complete:
            return

        # Whichever ends first has searched all.
        self.dolls = DollSearch(kernels, relaxed, self._cutoff, self._worker_pool, self._budget.doll_accuracy)
        for slice_index, _ in enumerate(self._search_with_dolls(self.dolls)):
            chord_turns, slices_since_turn = divmod(slice_index, PRICING.doll_slices_per_chord_turn)
            if slices_since_turn == 0 and chord_turns < PRICING.max_chord_turns:
                _run_one_slice(chord_search)
            if self.complete:
                return
            yield

    def _search_with_chords(self, kernels: Kernels, relaxed: RelaxedPricing) -> Iterator[None]:
        """Run the search with the chord bound to its end."""
        problem = self._problem
        batch_size = CHORD_BATCH_SIZE
        if self._best_only and problem.rows_follow and problem.column_constraints.is_empty:
            batch_size = 1
        search = ChordSearch(kernels, relaxed, batch_size)
        while not search.is_done:
            self._evaluate(search.advance(self._kernel_cutoff()))
            if search.is_due_to_pause():
                yield
        self._finish()

    def _search_with_dolls(self, search: DollSearch) -> Iterator[None]:
        """Fit the shifts if that pays, build the dolls, and search as far down as the time allows."""
        budget = self._budget
        needs_fit = budget.needs_fit
        if not needs_fit:
            needs_fit = yield from self._try_guessed_shifts(search)
        if self.complete:
            return
        if needs_fit and budget.allows_fit(search):
            yield from search.fit(self._cutoff)
        for _ in search.build():
            if not budget.allows_dolls(search):
                return
            yield

        max_rise = self._max_cutoff_rise()
        while not self.complete:
            affordable_cutoff = budget.choose_cutoff(search, self._cutoff, self.bound, max_rise)
            if affordable_cutoff is None:
                return
            if affordable_cutoff > self._cutoff:
                yield from search.search(affordable_cutoff, self._evaluate)
            else:
                yield from search.search(self._kernel_cutoff(), self._evaluate)
            self._finish(affordable_cutoff)
            yield

    def _try_guessed_shifts(self, search: DollSearch) -> Generator[None, None, bool]:
        """Build the dolls with guessed shifts, and try a short search. Return whether a fit would pay."""
        with closing(search.build()) as building:
            for _ in building:
                if search.spent() > SHIFT_FITTING.doll_cost_ratio * search.fitting_work():
                    return True
                yield
        with closing(search.search(self._kernel_cutoff(), self._evaluate)) as searching:
            for slice_index, _ in enumerate(searching):
                if slice_index >= PRICING.slices_before_estimate:
                    return (
                        search.search_work(self._cutoff)
                        > SHIFT_FITTING.search_cost_ratio * search.fitting_work()
                    )
                yield
        self._finish()
        return False

    def _max_cutoff_rise(self) -> float:
        """Return how far above the cutoff a search may start, in order to prove a weaker bound in time."""
        if not self._best_only:  # A list from a higher cutoff would lack sets.
            return 0.0
        if self._cutoff != 0:
            return abs(self._cutoff)
        return max(self._problem.profits.max(), self._problem.bonus)


def enumerate_columns(run: Run, problem: PricingProblem) -> Priced:
    """Run the pricing stage ``enumeration``: return the best blocks and, time allowing, a bound.

    It returns nothing for a problem that only a model can state.
    """
    if not problem.suits_enumeration:
        return Priced()
    enumeration = Enumeration(problem, worker_pool=run.worker_pool)
    for _ in enumeration.slices():
        pass
    return enumeration.to_priced()
