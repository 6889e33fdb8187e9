"""Near-optimal duals for the master without an LP.

The Lagrangian bound is a convex function of the duals. Descending on it over a working set of column
sets costs two matrix products a step, and one exact pricing then proves what was reached.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.bounds.lagrangian import prove_by_prices
from mwsdsp.bounds.smoothing import Adam
from mwsdsp.engine.run import Run
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.exact.working_set import Steering, WorkingSet
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.problems.duals import DualSolution, Prices
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import DESCENT


class DualDescent:
    """Adam on the duals, against a soft maximum over the working set.

    The duals are those of the exclusive lines if there are any, and else those of the cells. The
    inequalities of a user's models have theirs too.

    Attributes
    ----------
    estimate
        The bound that the present duals would prove if the working set held the best set.
    best, bound
        The duals with the best proven bound, and that bound.
    """

    def __init__(self, run: Run, exact_pricer: ExactPricer) -> None:
        self._run, self._prover, self._rng = run, exact_pricer, run.rng(5)
        problem, rules = run.problem, run.problem.rules
        self._columns = np.ascontiguousarray(
            problem.as_shared(problem.finite).T / problem.largest, np.float32
        )
        gains = np.maximum(self._columns, 0)
        if problem.most_bonus or not problem.allows_empty:  # Then a cell that loses may be wanted too.
            gains += np.float32(max(0.0, DESCENT.least_gains - gains.mean()))
        if rules.exclusive:
            sides = {"rows": (rules.rows, gains.sum(axis=0)), "columns": (rules.columns, gains.sum(axis=1))}
            self._reach = {
                name: (sums + sums.mean()) / 4 for name, (side, sums) in sides.items() if side.exclusive
            }
            self._duals = {name: reach / (2 * len(self._reach)) for name, reach in self._reach.items()}
        else:
            self._reach = {"cells": gains + np.sqrt(gains.mean(axis=1, keepdims=True) * gains.mean(axis=0))}
            self._duals = {"cells": 0.5 * gains}
        self._models, self._is_listed = None, problem.pricing(problem.weights).is_listed
        if system := problem.priceable:
            from mwsdsp.exact.model_duals import ModelDuals

            self._models = ModelDuals(problem, system)
            self._reach["models"] = self._models.natural_sizes(gains)
            self._duals["models"] = np.zeros(len(system), np.float32)
        self.working = WorkingSet(run, self._rng)
        self._heat = 1.0
        self.best: DualSolution | None = None
        self.estimate = self.bound = math.inf

    def _steering(self) -> Steering:
        problem, duals = self._run.problem, self._duals
        rows, columns = (
            (costs / problem.largest).astype(np.float32) + duals.get(name, 0)
            for name, costs in zip(("rows", "columns"), problem.line_costs, strict=True)
        )
        cells = self._columns - duals["cells"] if "cells" in duals else self._columns
        block = problem.fees.block / problem.largest
        paid, responder = [self._models.system.prices(duals["models"])] if self._models else [], None
        if problem.helpers:
            plane, responder = problem.helpers.stand_ins(self._is_listed)
            paid.append(type(plane)(*(each / problem.largest for each in plane[:4])))
        for each in paid:
            rows, columns = (rows + each.rows).astype(np.float32), (columns + each.columns).astype(np.float32)
            if np.ndim(each.cells):
                cells = np.subtract(cells, each.cells.T, dtype=np.float32, order="C")
            block += each.blocks
        return Steering(cells, rows, columns, problem.rules, block, responder, problem.largest)

    def dual_solution(self) -> DualSolution:
        """The present duals, with no profit."""
        problem = self._run.problem
        duals = {name: each.astype(float) * problem.largest for name, each in self._duals.items()}
        prices = problem.base_prices + Prices.of_exclusive(duals.get("rows", 0.0), duals.get("columns", 0.0))
        cells = (
            problem.capped(duals["cells"].T, problem.weights) if "cells" in duals else np.zeros(problem.shape)
        )
        if self._models:
            added, on_cells = self._models.prices(duals)
            prices, cells = prices + added, cells + on_cells
        return DualSolution(cells, 0.0, prices)

    def _pricing(self, dual_solution: DualSolution) -> PricingProblem:
        run = self._run
        return run.problem.pricing_under(dual_solution, deadline=run.deadline, limit=50, rng=self._rng)

    def blocks(self) -> list[Block]:
        """The best sets with their rows under the present duals, as far as they are allowed."""
        blocks = self._pricing(self.dual_solution()).completed(self.working.sets[: DESCENT.most_active])
        return [block for block in blocks if block.size and self._run.problem.allows(block)]

    def _renew(self) -> None:
        steering = self._steering()
        working, menu = self.working, self._run.problem.menu
        working.renew(steering, working.climbed(steering) if menu is None else working.sampled(menu))

    def _step(self, sets: Floats, heat: float, adams: dict[str, Adam]) -> None:
        steering = self._steering()
        gains, values = steering.gains(sets)
        top = float(values.max(initial=0))
        temperature = self._temperature(top, heat)
        shares = np.exp((values - top) / temperature)
        shares *= self._run.problem.k / (
            shares.sum() + math.exp(-top / temperature)
        )  # No block is a choice too.
        used = shares > 1e-4
        taken, shares, sets = (gains[used] != 0).astype(np.float32), shares[used], sets[used]
        room, limits = (
            self._models.slack(self._duals, temperature, (shares, taken, sets)) if self._models else (0, {})
        )
        for name, duals in self._duals.items():
            if name == "models":
                slack = np.asarray(room, np.float32)
            else:
                cover = (
                    (sets.T * shares) @ taken
                    if name == "cells"
                    else shares @ (taken if name == "rows" else sets)
                )
                slack = np.subtract(limits.get(name, 1), cover, out=cover)
            step = adams[name].direction(slack)
            step *= self._reach[name]
            duals -= np.float32(DESCENT.rate * heat) * step
            if name == "cells":
                self._run.problem.capped(duals, self._columns)
            else:
                np.maximum(duals, 0, out=duals)
        if self._models:
            self._duals["models"][:] = self._models.bounded(self._duals["models"])

    def _temperature(self, top: float, heat: float) -> float:
        run = self._run
        return (
            DESCENT.temperature
            * heat
            * (max(top, 0.1 * abs(run.answer.value) / run.problem.k / run.problem.largest) or 1.0)
        )

    def descend(self, steps: int) -> Iterator[None]:
        """Take ``steps`` steps while cooling, and update the estimate."""
        run, working = self._run, self.working
        if run.problem.helpers:
            run.problem.helpers.aim_at(run.solution)
        adams = {name: Adam(each.shape, 0.8, dtype=np.float32) for name, each in self._duals.items()}
        renewals = math.ceil(steps / DESCENT.renewal_steps)
        for renewal in range(renewals):
            self._renew()
            heat = self._heat * DESCENT.cooling ** (renewal / renewals)
            sets = working.active(
                DESCENT.reach * self._temperature(float(working.values.max(initial=0)), heat)
            )
            for _ in range(DESCENT.renewal_steps):
                self._step(sets, heat, adams)
            yield
        self._heat *= DESCENT.restart
        for _ in range(3):
            self._renew()
        dual_solution, top = self.dual_solution(), float(working.values.max(initial=0)) * run.problem.largest
        self.estimate = replace(dual_solution, profit=top + dual_solution.prices.block).bound(run.problem.k)

    def prove(self, slices: float) -> Generator[None, None, None]:
        """Price exactly under the present duals, in about so many ``slices`` or else in the time left."""
        run, working = self._run, self.working
        pricing = self._pricing(dual_solution := self.dual_solution())
        pricing = replace(
            pricing,
            threshold=float(
                pricing.relaxed().values(working.sets[:50]).max(initial=dual_solution.prices.block)
            ),
        )

        def take(profit: float, dolls: DollSearch | None) -> None:
            if (bound := (proven := replace(dual_solution, profit=profit)).bound(run.problem.k)) < self.bound:
                self.best, self.bound = proven, bound
                prove_by_prices(run, proven, dolls)

        blocks = yield from self._prover.price(
            pricing,
            take,
            slices,
            (run.upper_bound - dual_solution.dual_constant) / run.problem.k + dual_solution.prices.block,
        )
        working.renew(self._steering(), memberships(blocks, run.problem.shape)[1])
        sets = memberships(blocks, run.problem.shape)[1]
        best = max(
            [
                pricing.threshold,
                *(pricing.relaxed().values(sets) if pricing.helpers else map(pricing.profit, blocks)),
            ]
        )
        self.estimate = replace(dual_solution, profit=best).bound(run.problem.k)
        run.record_round(None, len(blocks), self._prover.stage)
