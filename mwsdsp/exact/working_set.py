"""The column sets that the dual descent weighs its duals against, and how new ones are found."""

from dataclasses import dataclass

import numpy as np

from mwsdsp.blocks import Floats, Mask, best_lines, memberships
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.kernels.climbing import Climb
from mwsdsp.kernels.propagating import Guard, Ranges
from mwsdsp.pricing.alternation import distinct
from mwsdsp.rules import Rules
from mwsdsp.tuning.proofs import DESCENT


@dataclass(frozen=True, eq=False)
class Steering:
    """A pricing problem in single precision, by columns. Nothing is proven with it."""

    columns: Floats
    row_prices: Floats
    column_prices: Floats
    rules: Rules
    block_price: float

    def gains(self, sets: Floats) -> Floats:
        """For each set, what each row adds to it; 0 for a row that is left out."""
        sums = sets @ self.columns
        if self.row_prices.any():
            sums -= self.row_prices
        if self.rules.rows.is_limited:
            return sums * best_lines(sums, self.rules.rows.forced, self.rules.max_rows)
        return np.maximum(sums, 0, out=sums)

    def values(self, sets: Floats, gains: Floats | None = None) -> Floats:
        """The profit of each set."""
        gains = self.gains(sets) if gains is None else gains
        return (
            gains @ np.ones(gains.shape[1], np.float32)
            - sets @ self.column_prices
            - np.float32(self.block_price)
        )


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
        values = steering.values(sets.astype(np.float32))
        order = np.argsort(-values, kind="stable")[: DESCENT.most_kept]
        self.sets, self.values = sets[order], values[order]

    def active(self, reach: float) -> Floats:
        """The sets within ``reach`` of the best."""
        count = int((self.values > self.values.max(initial=0) - reach).sum())
        return self.sets[: min(max(count, DESCENT.most_active // 8), DESCENT.most_active)].astype(np.float32)

    def climbed(self, steering: Steering) -> Mask:
        """The best sets on the way of short tabu searches."""
        rng, (count, rows) = self._rng, steering.columns.shape
        fresh = (steering.columns[:, rng.integers(rows, size=DESCENT.fresh_starts)] > 0).T
        if not (kernels := loading.load(self._run.deadline)):
            return fresh
        starts = np.vstack([self.sets, fresh])[
            rng.integers(min(len(self.sets), DESCENT.most_active // 2) or 1, size=DESCENT.shaken_starts)
        ]
        starts ^= rng.random(starts.shape) < rng.uniform(0, 0.12, (len(starts), 1))
        least, most = steering.rules.sizes((rows, count))[2:]
        for _ in range(2):  # Alternation takes a fresh start most of the way at little cost.
            pulls = (steering.gains(fresh.astype(np.float32)) != 0).astype(np.float32) @ steering.columns.T
            fresh = best_lines(pulls - steering.column_prices, least, most)
        starts = np.vstack([starts, fresh])
        # Under row limits, the price that suits the best set stands in for them.
        start = -steering.row_prices
        if steering.rules.rows.is_limited and len(self.sets):
            gains = steering.gains(self.sets[:1].astype(np.float32))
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
