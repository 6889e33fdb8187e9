"""Near-optimal duals for the master without an LP.

The Lagrangian bound is a convex function of the duals. Descending on it over a working set of column
sets costs two matrix products a step, and one exact pricing then proves what was reached.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Mask, best_lines, memberships
from mwsdsp.bounds.lagrangian import Centre
from mwsdsp.bounds.smoothing import Adam
from mwsdsp.engine.run import Run
from mwsdsp.exact.prover import Prover
from mwsdsp.pricing.alternation import alternate, distinct
from mwsdsp.pricing.enumeration import enumerate_columns
from mwsdsp.pricing.posing import Prices, posed
from mwsdsp.pricing.problem import PricingProblem
from mwsdsp.pricing.stages import PATIENCE_SECONDS, StagedPricer

#: The first step as a share of a cell's size, and the first temperature as a share of the best profit.
RATE, TEMPERATURE = 0.1, 0.03

#: Both fall to this share within a descent, and the next descent starts this much lower.
COOLING, RESTART = 0.03, 0.6

#: The size of the working set, the steps between its renewals, and how many sets' neighbours join it.
WORKING_SETS, RENEWAL_STEPS, LEADERS = 250, 10, 6

#: Where each renewal is a call of the user's model, a descent has no more than this many.
MOST_CALLS = 12


class DualDescent:
    """Adam on the duals, against a soft maximum over the working set.

    The duals are those of the exclusive lines if there are any, and else those of the cells.
    """

    def __init__(self, run: Run, prover: Prover) -> None:
        self._run, self._prover, self._rng = run, prover, run.rng(5)
        problem, rules = run.problem, run.problem.rules
        self._matrix = (problem.finite / problem.largest).astype(np.float32)
        gains = np.maximum(self._matrix, 0)
        if rules.exclusive:
            sides = {"rows": (rules.rows, gains.sum(axis=1)), "columns": (rules.columns, gains.sum(axis=0))}
            self._reach = {
                name: (sums + sums.mean()) / 4 for name, (side, sums) in sides.items() if side.exclusive
            }
            self._duals = {name: reach / (2 * len(self._reach)) for name, reach in self._reach.items()}
        else:
            self._reach = {"cells": gains + np.sqrt(gains.mean(axis=1, keepdims=True) * gains.mean(axis=0))}
            self._duals = {"cells": 0.5 * gains}
        self.sets = np.eye(problem.shape[1], dtype=bool)[: 0 if run.plugins.restricts else None]
        self._heat = 1.0
        self.best: Centre | None = None
        self.bound = np.inf

    def _respond(self, sets: Floats) -> tuple[Mask, Floats]:
        """The best rows of each column set under the present duals, and its profit."""
        rules, unit, duals = self._run.problem.rules, self._run.problem.largest, self._duals
        sums = sets @ (self._matrix - duals["cells"] if "cells" in duals else self._matrix).T
        if rules.row_cost or "rows" in duals:
            sums -= duals.get("rows", 0) + np.float32(rules.row_cost / unit)
        taken = best_lines(sums, rules.rows.forced, rules.max_rows)
        paid = (sets * (duals.get("columns", 0) + np.float32(rules.column_cost / unit))).sum(axis=1)
        return taken, (sums * taken).sum(axis=1) - paid

    def _ranked(self, sets: Mask) -> Mask:
        sets = distinct(sets[self._run.problem.rules.columns.admits(sets.sum(axis=1))])
        return sets[np.argsort(-self._respond(sets.astype(np.float32))[1], kind="stable")]

    def _refresh(self, more: Mask) -> None:
        """Take in ``more`` and the neighbours of the best sets, and drop the worst."""
        columns = self.sets.shape[1]
        sets = self._ranked(np.vstack([self.sets, more]))
        if len(sets) and not self._run.plugins.restricts:
            leaders = np.vstack([sets[:LEADERS], self._rng.choice(sets, LEADERS)])
            neighbours = (leaders[:, None, :] ^ np.eye(columns, dtype=bool)).reshape(-1, columns)
            sets = self._ranked(np.vstack([sets, neighbours]))
        self.sets = sets[:WORKING_SETS]

    def _centre(self) -> Centre:
        problem = self._run.problem
        duals: dict[str, Any] = {
            name: each.astype(float) * problem.largest for name, each in self._duals.items()
        }
        prices = Prices.of_exclusive(duals.get("rows", 0.0), duals.get("columns", 0.0))
        return Centre(duals["cells"] if "cells" in duals else np.zeros(problem.shape), 0.0, prices)

    def _pricing(self, centre: Centre) -> PricingProblem:
        run = self._run
        return posed(run, run.problem.weights - centre.duals, centre.prices, limit=50, rng=self._rng)

    def _proposals(self) -> Mask:
        """Good column sets under the present duals, all allowed by the user's model."""
        run, problem = self._run, self._pricing(self._centre())
        if not run.plugins.restricts:
            priced = alternate(problem)
        elif run.menu is not None:
            priced = enumerate_columns(run, problem)
        else:
            priced = StagedPricer(run).price(replace(problem, deadline=run.deadline.within(PATIENCE_SECONDS)))
        return memberships([*priced.candidates, *run.solution], run.problem.shape)[1]

    def _descend(self, steps: int) -> Generator[None, None, None]:
        run, k = self._run, self._run.problem.k
        adams = {name: Adam(each.shape, 0.8) for name, each in self._duals.items()}
        spacing = 3 * RENEWAL_STEPS
        if run.plugins.restricts and run.menu is None:
            spacing = RENEWAL_STEPS * max(1, steps // (RENEWAL_STEPS * MOST_CALLS))
        for step in range(steps):
            if step % RENEWAL_STEPS == 0:
                self._refresh(self._proposals() if step % spacing == 0 else self.sets[:0])
                sets = self.sets.astype(np.float32)
                yield
            heat = self._heat * COOLING ** (step / steps)
            taken, values = self._respond(sets)
            top = float(values.max(initial=0))
            least = 0.1 * run.objective / k / run.problem.largest
            temperature = TEMPERATURE * heat * (max(top, least) or 1.0)
            shares = np.exp((values - top) / temperature)
            shares *= k / (shares.sum() + np.exp(-top / temperature))  # The empty block is a choice too.
            used = shares > 1e-4
            for name, duals in self._duals.items():
                if name == "cells":
                    cover = taken[used].T @ (shares[used, None] * sets[used])
                else:
                    cover = shares[used] @ (taken if name == "rows" else sets)[used]
                duals -= RATE * heat * self._reach[name] * adams[name].direction(1 - cover)
                np.maximum(duals, 0, out=duals)
        self._heat *= RESTART

    def improve(self, steps: int) -> Generator[None, None, bool]:
        """Descend for ``steps`` steps, then prove the bound of the duals reached; return whether it could."""
        run = self._run
        yield from self._descend(steps)
        pricing = self._pricing(centre := self._centre())
        pricing = replace(pricing, threshold=float(pricing.values(self.sets).max(initial=0)))
        priced = yield from self._prover.price(pricing)
        found = memberships(list(priced.candidates), run.problem.shape)[1]
        self.sets = distinct(np.vstack([self.sets, found]))
        centre = replace(centre, profit=priced.bound)
        if (bound := centre.bound(run.problem.k)) < self.bound:
            self.best, self.bound = centre, bound
            run.prove(bound, "lagrangian")
        run.record_round(None, len(found), self._prover.stage)
        return priced.bound < np.inf
