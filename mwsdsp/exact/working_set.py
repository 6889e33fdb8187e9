"""The column sets that the dual descent weighs its duals against, and how new ones are found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mwsdsp.blocks import Floats, Mask, best_lines, memberships, unpacked
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.kernels.climbing import Climb
from mwsdsp.kernels.propagating import Guard, Ranges
from mwsdsp.pricing.alternation import distinct
from mwsdsp.problems.subproblem import Priced, PricingProblem
from mwsdsp.rules import Rules
from mwsdsp.tuning.proofs import DESCENT

if TYPE_CHECKING:
    from mwsdsp.user_models.pieces import Responder


@dataclass(frozen=True, eq=False)
class Steering:
    """A pricing problem in single precision, by columns. Nothing is proven with it.

    Its numbers are multiples of the ``unit``, and those of the ``responder`` are not.
    """

    columns: Floats
    row_prices: Floats
    column_prices: Floats
    rules: Rules
    block_price: float
    responder: "Responder | None"
    unit: float

    def gains(self, sets: Floats) -> tuple[Floats, Floats]:
        """For each set, what each row adds to it, with 0 for a row that is left out; and its profit."""
        sums, constants = sets @ self.columns, np.full(len(sets), -self.block_price, np.float32)
        if self.row_prices.any():
            sums -= self.row_prices
        if self.responder:
            adjusted, gained = self.responder.adjusted(sets > 0, sums * self.unit, 1e-20 * self.unit)
            sums, constants = (
                (adjusted / self.unit).astype(np.float32),
                (constants + gained / self.unit).astype(np.float32),
            )
        if self.rules.rows.is_limited:
            sums = np.where(best_lines(sums, self.rules.rows.forced, self.rules.max_rows), sums, 0)
        else:
            np.maximum(sums, 0, out=sums)
        return sums, sums @ np.ones(sums.shape[1], np.float32) - sets @ self.column_prices + constants


class WorkingSet:
    """Good column sets, best first as of the last renewal."""

    def __init__(self, run: Run, rng: np.random.Generator) -> None:
        self._run, self._rng = run, rng
        self._propagator = run.problem.propagator
        self.sets = np.eye(run.problem.shape[1], dtype=bool)[: 0 if self._propagator else None]
        self.values: Floats = np.zeros(0)

    def renew(self, steering: Steering, more: Mask) -> None:
        """Take in ``more`` and the best solution's sets, weigh all, and drop the worst."""
        more = more[self._propagator.passes(more)] if self._propagator else more
        sets = np.vstack([self.sets, more, memberships(self._run.solution, self._run.problem.shape)[1]])
        sets = distinct(sets[steering.rules.columns.admits(sets.sum(axis=1))])
        values = steering.gains(sets.astype(np.float32))[1]
        order = np.argsort(-values, kind="stable")[: min(DESCENT.most_kept, (values > -np.inf).sum())]
        self.sets, self.values = sets[order], values[order]

    def active(self, reach: float) -> Floats:
        """The sets within ``reach`` of the best."""
        count = int((self.values > self.values.max(initial=0) - reach).sum())
        return self.sets[: min(max(count, DESCENT.most_active // 8), DESCENT.most_active)].astype(np.float32)

    def price(self, problem: PricingProblem) -> Priced:
        """A heuristic pricer that remembers: climb from the sets that were good under earlier duals."""
        unit = self._run.problem.largest
        columns, *prices = (
            np.ascontiguousarray(each / unit, np.float32)
            for each in (problem.finite.T, problem.row_prices, problem.column_prices)
        )
        steering = Steering(columns, prices[0], prices[1], problem.sizes, 0.0, None, unit)
        self.renew(steering, memberships(problem.hints, problem.profits.shape)[1])
        for _ in range(DESCENT.pricing_renewals):
            self.renew(steering, self.climbed(steering))
        return Priced(problem.completed(self.sets[: DESCENT.priced_sets]))

    def sampled(self, menu: np.ndarray) -> Mask:
        """Sets from the ``menu``, and the best sets with one column taken or dropped, or both."""
        rng, count = self._rng, self.sets.shape[1]
        listed = unpacked(
            menu[rng.integers(len(menu) or 1, size=DESCENT.sampled_sets * bool(len(menu)))], count
        )
        parents = np.vstack([self.sets[: DESCENT.shaken_starts * 2], listed[:1]])
        sets = parents[rng.integers(len(parents) or 1, size=DESCENT.neighbours * bool(len(parents)))]
        draws, kinds, lines = rng.random(sets.shape), rng.integers(4, size=len(sets)), np.arange(len(sets))
        dropped, taken = (draws * sets).argmax(axis=1), (draws * ~sets).argmax(axis=1)
        sets[lines, dropped] &= kinds == 0
        sets[lines, taken] |= kinds != 1
        return np.vstack([listed, sets])

    def climbed(self, steering: Steering) -> Mask:
        """The best sets on the way of short tabu searches."""
        rng, (count, rows) = self._rng, steering.columns.shape
        fresh = (steering.columns[:, rng.integers(rows, size=DESCENT.fresh_starts)] > 0).T
        if not (kernels := loading.load(self._run.deadline, "climb")):
            return fresh
        starts = np.vstack([self.sets, fresh])[
            rng.integers(min(len(self.sets), DESCENT.most_active // 2) or 1, size=DESCENT.shaken_starts)
        ]
        starts ^= rng.random(starts.shape) < rng.uniform(0, 0.12, (len(starts), 1))
        least, most = steering.rules.sizes((rows, count))[2:]
        for _ in range(2):  # Alternation takes a fresh start most of the way at little cost.
            pulls = (steering.gains(fresh.astype(np.float32))[0] != 0).astype(np.float32) @ steering.columns.T
            fresh = best_lines(pulls - steering.column_prices, least, most)
        starts = np.vstack([starts, fresh])
        # Under row limits, the price that suits the best set stands in for them.
        start = -steering.row_prices
        if steering.rules.rows.is_limited and len(self.sets):
            gains = steering.gains(self.sets[:1].astype(np.float32))[0]
            start = start - min(gains[gains != 0], default=np.float32(0))
        scratch = (
            np.zeros(rows, np.float32),
            np.zeros(count, np.int64),
            np.zeros(count, bool),
            np.zeros(rows, np.float32),
        )
        guard = self._propagator.guard if self._propagator else Guard.none(count)
        guarding = (
            guard,
            Ranges.of(guard),
            rng.integers(2**63, size=1) if self._propagator else np.zeros(1, np.int64),
        )
        space = Climb(steering.columns, steering.column_prices, start, least, most, *scratch)
        paths = np.zeros((len(starts), DESCENT.climb_steps + 1, count), bool)
        paths[:, 0], values = starts, np.zeros(paths.shape[:2], np.float32)
        for path, found in zip(paths, values, strict=True):
            kernels.climb(space, *guarding, path, found)
        return np.take_along_axis(paths, np.argsort(-values, axis=1)[:, :4, None], axis=1).reshape(-1, count)
