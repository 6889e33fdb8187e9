"""The working set of the dual descent: the column sets that it evaluates, and the search for new ones."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Floats, Mask, memberships, select_best_lines
from mwsdsp.engine.run import Run
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.propagation import Domains, SideConstraints
from mwsdsp.kernels.tabu_search import TabuSearchState
from mwsdsp.pricing.alternation import drop_duplicate_sets
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.rules import Rules
from mwsdsp.tuning.proofs import DUAL_DESCENT

#: At least one in so many of the most sets that may be active always is.
MIN_ACTIVE_DIVISOR = 8

#: A perturbed start has each column flipped with a probability of up to this.
MAX_FLIP_PROBABILITY = 0.12

#: A start from a single row gets so many rounds of alternation, which take it most of the way at little cost.
ALTERNATION_ROUNDS = 2

#: A tabu search returns so many of the best sets on its path.
SETS_PER_SEARCH = 4


@dataclass(frozen=True, eq=False)
class ApproximatePricing:
    """A pricing problem in single precision, stored by columns. Nothing is proven with it."""

    columns: Floats
    row_prices: Floats
    column_prices: Floats
    rules: Rules
    block_price: float

    def _sum_rows(self, sets: Floats) -> tuple[Floats, Floats]:
        """Return what each row would add to each set, and what each set gains with no row."""
        sums = sets @ self.columns
        if self.row_prices.any():
            sums -= self.row_prices
        return sums, np.full(len(sets), -self.block_price, np.float32)

    def evaluate(self, sets: Floats) -> tuple[Floats, Floats]:
        """Return what each row adds to each set, with 0 for a row that is left out, and the sets' profits."""
        gains, constants = self._sum_rows(sets)
        if self.rules.rows.is_limited:
            gains = np.where(select_best_lines(gains, self.rules.rows.forced, self.rules.max_rows), gains, 0)
        else:
            np.maximum(gains, 0, out=gains)
        totals = gains @ np.ones(gains.shape[1], np.float32)
        return gains, totals - sets @ self.column_prices + constants


class WorkingSet:
    """A list of good column sets.

    Attributes
    ----------
    sets, profits
        The sets and their profits as of the last renewal, the best first.
    """

    def __init__(self, run: Run, rng: np.random.Generator) -> None:
        self._run = run
        self._rng = rng
        self.sets: Mask = np.eye(run.problem.shape[1], dtype=bool)
        self.profits: Floats = np.zeros(0)

    @property
    def best_profit(self) -> float:
        """The profit of the best set, or 0 if that is more."""
        return float(self.profits.max(initial=0))

    def renew(self, pricing: ApproximatePricing, new_sets: Mask) -> None:
        """Take in the ``new_sets`` and those of the best solution, evaluate all, and drop the worst."""
        _, solution_sets = memberships(self._run.solution, self._run.problem.shape)
        sets = np.vstack([self.sets, new_sets, solution_sets])
        sets = drop_duplicate_sets(sets[pricing.rules.columns.admits(sets.sum(axis=1))])
        _, profits = pricing.evaluate(sets.astype(np.float32))
        kept_count = min(DUAL_DESCENT.max_kept_sets, (profits > -np.inf).sum())
        kept = np.argsort(-profits, kind="stable")[:kept_count]
        self.sets = sets[kept]
        self.profits = profits[kept]

    def select_active(self, distance: float) -> Floats:
        """Return the sets whose profit is within ``distance`` of the best, within limits on their number."""
        count = int((self.profits > self.profits.max(initial=0) - distance).sum())
        count = max(count, DUAL_DESCENT.max_active_sets // MIN_ACTIVE_DIVISOR)
        count = min(count, DUAL_DESCENT.max_active_sets)
        return self.sets[:count].astype(np.float32)

    def price(self, problem: PricingProblem) -> Priced:
        """Price heuristically, by searching from the sets that were good under earlier duals."""
        unit = self._run.problem.largest
        pricing = ApproximatePricing(
            columns=np.ascontiguousarray(problem.finite.T / unit, np.float32),
            row_prices=np.ascontiguousarray(problem.row_prices / unit, np.float32),
            column_prices=np.ascontiguousarray(problem.column_prices / unit, np.float32),
            rules=problem.sizes,
            block_price=0.0,
        )
        _, hinted_sets = memberships(problem.hints, problem.profits.shape)
        self.renew(pricing, hinted_sets)
        for _ in range(DUAL_DESCENT.pricing_renewals):
            self.renew(pricing, self._search_new_sets(pricing))
        return Priced(problem.completed(self.sets[: DUAL_DESCENT.priced_sets]))

    def find_new_sets(self, pricing: ApproximatePricing) -> Mask:
        """Return the sets with which the descent renews this working set."""
        return self._search_new_sets(pricing)

    def _search_new_sets(self, pricing: ApproximatePricing) -> Mask:
        """Return the best sets on the paths of short tabu searches."""
        row_count = pricing.columns.shape[1]
        random_rows = self._rng.integers(row_count, size=DUAL_DESCENT.fresh_starts)
        row_starts = (pricing.columns[:, random_rows] > 0).T
        kernels = kernel_loader.load(self._run.deadline, "run_tabu_search")
        if not kernels:
            return row_starts
        perturbed_starts = self._perturb_good_sets(row_starts)
        starts = np.vstack([perturbed_starts, _alternate(pricing, row_starts)])
        return self._run_tabu_searches(kernels, pricing, starts)

    def _perturb_good_sets(self, fallback_sets: Mask) -> Mask:
        """Return random good sets with a few columns flipped. With none, the first fallback stands in."""
        rng = self._rng
        good_count = min(len(self.sets), DUAL_DESCENT.max_active_sets // 2)
        chosen = rng.integers(max(good_count, 1), size=DUAL_DESCENT.perturbed_starts)
        sets = np.vstack([self.sets, fallback_sets])[chosen]
        draws = rng.random(sets.shape)
        flip_probabilities = rng.uniform(0, MAX_FLIP_PROBABILITY, (len(sets), 1))
        sets ^= draws < flip_probabilities
        return sets

    def _empty_set_row_sums(self, pricing: ApproximatePricing) -> Floats:
        """Return each row's sum over no column. The price that suits the best set replaces row limits."""
        row_sums = -pricing.row_prices
        if pricing.rules.rows.is_limited and len(self.sets):
            gains, _ = pricing.evaluate(self.sets[:1].astype(np.float32))
            row_sums = row_sums - min(gains[gains != 0], default=np.float32(0))
        return row_sums

    def _prepare_side_constraints(self) -> tuple[SideConstraints, np.ndarray]:
        """Return the side constraints of the tabu searches, and the random state for repairing a set."""
        return SideConstraints.none(self.sets.shape[1]), np.zeros(1, np.int64)

    def _run_tabu_searches(
        self, kernels: kernel_loader.Kernels, pricing: ApproximatePricing, starts: Mask
    ) -> Mask:
        column_count, row_count = pricing.columns.shape
        _, _, min_columns, max_columns = pricing.rules.sizes((row_count, column_count))
        row_sums = np.zeros(row_count, np.float32)
        tabu_until = np.zeros(column_count, np.int64)
        trial_set = np.zeros(column_count, bool)
        trial_row_sums = np.zeros(row_count, np.float32)
        search = TabuSearchState(
            pricing.columns,
            pricing.column_prices,
            self._empty_set_row_sums(pricing),
            min_columns,
            max_columns,
            row_sums,
            tabu_until,
            trial_set,
            trial_row_sums,
        )
        side_constraints, random_state = self._prepare_side_constraints()
        domains = Domains.of(side_constraints)

        paths = np.zeros((len(starts), DUAL_DESCENT.tabu_steps + 1, column_count), bool)
        paths[:, 0] = starts
        profits = np.zeros(paths.shape[:2], np.float32)
        for path, path_profits in zip(paths, profits, strict=True):
            kernels.run_tabu_search(search, side_constraints, domains, random_state, path, path_profits)
        best_steps = np.argsort(-profits, axis=1)[:, :SETS_PER_SEARCH, None]
        return np.take_along_axis(paths, best_steps, axis=1).reshape(-1, column_count)


def _alternate(pricing: ApproximatePricing, sets: Mask) -> Mask:
    """Choose the best rows for each set and the best columns for those rows, a few times."""
    column_count, row_count = pricing.columns.shape
    _, _, min_columns, max_columns = pricing.rules.sizes((row_count, column_count))
    for _ in range(ALTERNATION_ROUNDS):
        row_gains, _ = pricing.evaluate(sets.astype(np.float32))
        column_sums = (row_gains != 0).astype(np.float32) @ pricing.columns.T
        sets = select_best_lines(column_sums - pricing.column_prices, min_columns, max_columns)
    return sets
