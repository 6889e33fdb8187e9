"""Near-optimal duals for the master without an LP, where pricing can be enumerated.

The Lagrangian bound is a convex function of the duals. Descending on it over a working set of column
sets costs two matrix products a step, and one exact pricing then proves what was reached.
"""

from collections.abc import Generator

import numpy as np

from mwsdsp.blocks import Floats, Mask, memberships
from mwsdsp.bounds.lagrangian import Centre, lagrangian_bound
from mwsdsp.bounds.smoothing import Adam
from mwsdsp.engine.run import Run
from mwsdsp.pricing.alternation import alternate, distinct
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.problem import PricingProblem

#: The first step as a share of a cell's size, and the first temperature as a share of the best profit.
RATE, TEMPERATURE = 0.1, 0.03

#: Both fall to this share within a descent, and the next descent starts this much lower.
COOLING, RESTART = 0.03, 0.6

#: The size of the working set, the steps between its renewals, and how many sets' neighbours join it.
WORKING_SETS, RENEWAL_STEPS, LEADERS = 250, 10, 6


class DualDescent:
    """Adam on the cell duals, against a soft maximum over the working set."""

    def __init__(self, run: Run) -> None:
        self._run, self._rng = run, run.rng(5)
        problem = run.problem
        self._matrix = (problem.finite / problem.largest).astype(np.float32)
        gains = np.maximum(self._matrix, 0)
        self._duals = 0.5 * gains
        self._reach = gains + np.sqrt(gains.mean(axis=1, keepdims=True) * gains.mean(axis=0))
        self._sets = np.eye(problem.shape[1], dtype=bool)
        self._heat = 1.0
        self.best: Centre | None = None
        self.bound = np.inf

    def _values(self, sets: Mask) -> Floats:
        return np.maximum(sets.astype(np.float32) @ (self._matrix - self._duals).T, 0).sum(axis=1)

    def _refresh(self, more: Mask) -> None:
        """Take in ``more`` and the neighbours of the best sets, and drop the worst."""
        columns = self._sets.shape[1]
        sets = distinct(np.vstack([self._sets, more]))
        leaders = np.argsort(-self._values(sets), kind="stable")
        leaders = np.append(leaders[:LEADERS], self._rng.choice(leaders, LEADERS))
        neighbours = (sets[leaders, None, :] ^ np.eye(columns, dtype=bool)).reshape(-1, columns)
        sets = distinct(np.vstack([sets, neighbours]))
        self._sets = sets[np.argsort(-self._values(sets), kind="stable")[:WORKING_SETS]]

    def _pricing(self, threshold: float = 0.0) -> PricingProblem:
        problem = self._run.problem
        duals = self._duals.astype(float) * problem.largest
        return PricingProblem(problem.weights - duals, threshold, 50, self._run.deadline, self._rng)

    def _descend(self, steps: int) -> Generator[None, None, None]:
        shape, k = self._matrix.shape, self._run.problem.k
        adam, sets = Adam(shape, 0.8), self._sets.astype(np.float32)
        for step in range(steps):
            if step % RENEWAL_STEPS == 0:
                found = alternate(self._pricing()).candidates if step % (3 * RENEWAL_STEPS) == 0 else ()
                self._refresh(memberships([*found, *self._run.solution], shape)[1])
                sets = self._sets.astype(np.float32)
                yield
            heat = self._heat * COOLING ** (step / steps)
            sums = sets @ (self._matrix - self._duals).T
            values = np.maximum(sums, 0).sum(axis=1)
            top = float(values.max())
            temperature = (
                TEMPERATURE * heat * max(top, 0.1 * self._run.objective / k / self._run.problem.largest)
            )
            shares = np.exp((values - top) / temperature)
            shares *= k / (shares.sum() + np.exp(-top / temperature))  # The empty block is a choice too.
            used = shares > 1e-4
            cover = (sums[used] > 0).T @ (shares[used, None] * sets[used])
            self._duals -= RATE * heat * self._reach * adam.direction(1 - cover)
            np.maximum(self._duals, 0, out=self._duals)
        self._heat *= RESTART

    def improve(self, steps: int) -> Generator[None, None, None]:
        """Descend for ``steps`` steps, then prove the bound of the duals reached."""
        run = self._run
        yield from self._descend(steps)
        pricing = self._pricing()
        pricing = self._pricing(float(pricing.gains(self._sets).sum(axis=1).max()))
        duals = self._duals.astype(float) * run.problem.largest
        enumeration = Enumeration(pricing)
        for _ in enumeration.slices():
            yield
        profit = pricing.safe_bound(enumeration.priced().bound)
        self._sets = distinct(np.vstack([self._sets, enumeration.found()[0]]))
        if (bound := lagrangian_bound(duals, run.problem.k, profit)) < self.bound:
            self.best, self.bound = Centre(duals, profit), bound
            run.prove(bound, "lagrangian")
