"""Near-optimal duals for the master without an LP.

The Lagrangian bound is a convex function of the duals. Descending on it over a working set of column
sets costs two matrix products a step, and one exact pricing then proves what was reached.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.bounds.lagrangian import prove_lagrangian_bound
from mwsdsp.bounds.smoothing import Adam
from mwsdsp.engine.run import Run
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.exact.working_set import ApproximatePricing, WorkingSet
from mwsdsp.pricing.dolls import DollSearch
from mwsdsp.problems.duals import DualSolution, Prices
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.proofs import DUAL_DESCENT

#: The stream of random numbers of the descent.
RANDOM_STREAM = 5

#: The momentum of Adam's steps.
MOMENTUM = 0.8

#: The first dual of a cell is this share of its gain.
INITIAL_DUAL_SHARE = 0.5

#: A set with a smaller value in the soft maximum is left out of the gradient.
MIN_SET_VALUE = 1e-4

#: The temperature is measured against at least this share of the mean weight of the solution's K blocks.
MIN_PROFIT_SHARE = 0.1

#: The working set is renewed so many times after a descent, before the bound is estimated.
FINAL_RENEWALS = 3

#: An exact pricing returns up to this many candidates, and starts from the best of as many known sets.
PRICED_SETS = 50


def _line_step_sizes(line_gains: Floats) -> Floats:
    """Return the natural size of each line's dual, which is half the mean of its gain and the mean gain."""
    return (line_gains + line_gains.mean()) / 4


class DualDescent:
    """A descent by Adam on the duals, against a soft maximum over the working set.

    The duals are those of the exclusive ``rows`` and ``columns`` if there are any, and else those of the
    ``cells``. The inequalities of a user's ``models`` have theirs too. They are kept by those names, in
    single precision and in units of the largest weight, with the matrix stored by columns.

    Attributes
    ----------
    estimate
        The bound that the present duals would prove if the working set held the best set.
    best, bound
        The duals with the best proven bound, and that bound.
    """

    def __init__(self, run: Run, exact_pricer: ExactPricer) -> None:
        problem = run.problem
        self._run = run
        self._exact_pricer = exact_pricer
        self._rng = run.rng(RANDOM_STREAM)
        self._columns = np.ascontiguousarray(
            problem.to_pricing_weights(problem.finite).T / problem.largest, np.float32
        )
        gains = np.maximum(self._columns, 0)
        if problem.max_bonus or not problem.allows_empty:  # Then a cell that loses may be wanted too.
            gains += np.float32(max(0.0, DUAL_DESCENT.min_mean_cell_size - gains.mean()))

        self._step_sizes: dict[str, Floats] = {}
        self._duals: dict[str, Floats] = {}
        if problem.rules.exclusive:
            self._add_line_duals(gains)
        else:
            self._add_cell_duals(gains)
        self._is_listed = problem.pricing(problem.weights).is_listed
        self._models = None
        system = problem.priceable
        if system:
            from mwsdsp.user_models.pricing.model_duals import ModelDuals

            self._models = ModelDuals(problem, system)
            self._step_sizes["models"] = self._models.natural_sizes(gains)
            self._duals["models"] = np.zeros(len(system), np.float32)

        self.working_set = WorkingSet(run, self._rng)
        # The factor on the step and on the temperature with which the next descent starts.
        self._start_factor = 1.0
        self.best: DualSolution | None = None
        self.estimate = math.inf
        self.bound = math.inf

    def _add_line_duals(self, gains: Floats) -> None:
        rules = self._run.problem.rules
        if rules.rows.exclusive:
            self._step_sizes["rows"] = _line_step_sizes(gains.sum(axis=0))
        if rules.columns.exclusive:
            self._step_sizes["columns"] = _line_step_sizes(gains.sum(axis=1))
        side_count = len(self._step_sizes)
        for name, step_sizes in self._step_sizes.items():
            self._duals[name] = step_sizes / (2 * side_count)

    def _add_cell_duals(self, gains: Floats) -> None:
        column_means = gains.mean(axis=1, keepdims=True)
        row_means = gains.mean(axis=0)
        self._step_sizes["cells"] = gains + np.sqrt(column_means * row_means)
        self._duals["cells"] = INITIAL_DUAL_SHARE * gains

    def _line_prices(self, name: str, costs: Floats) -> Floats:
        return (costs / self._run.problem.largest).astype(np.float32) + self._duals.get(name, 0)

    def _approximate_pricing(self) -> ApproximatePricing:
        """Return the pricing problem under the present duals, in single precision."""
        problem = self._run.problem
        row_costs, column_costs = problem.line_costs
        row_prices = self._line_prices("rows", row_costs)
        column_prices = self._line_prices("columns", column_costs)
        profits: Floats = self._columns
        if "cells" in self._duals:
            profits = self._columns - self._duals["cells"]
        block_price = problem.fees.block / problem.largest

        model_charges = []
        responder = None
        if self._models:
            model_charges.append(self._models.system.prices(self._duals["models"]))
        if problem.helpers:
            plane, responder = problem.helpers.stand_ins(self._is_listed)
            scaled_plane = type(plane)(
                plane.blocks / problem.largest,
                plane.rows / problem.largest,
                plane.columns / problem.largest,
                plane.cells / problem.largest,
            )
            model_charges.append(scaled_plane)
        for charges in model_charges:
            row_prices = (row_prices + charges.rows).astype(np.float32)
            column_prices = (column_prices + charges.columns).astype(np.float32)
            if np.ndim(charges.cells):
                profits = np.subtract(profits, charges.cells.T, dtype=np.float32, order="C")
            block_price += charges.blocks
        return ApproximatePricing(
            profits, row_prices, column_prices, problem.rules, block_price, responder, problem.largest
        )

    def dual_solution(self) -> DualSolution:
        """Return the present duals in the problem's units, with a profit of 0."""
        problem = self._run.problem
        duals = {name: values.astype(float) * problem.largest for name, values in self._duals.items()}
        prices = problem.base_prices + Prices.of_exclusive(duals.get("rows", 0.0), duals.get("columns", 0.0))
        if "cells" in duals:
            cell_duals = problem.project_duals(duals["cells"].T, problem.weights)
        else:
            cell_duals = np.zeros(problem.shape)
        if self._models:
            model_prices, model_cell_duals = self._models.prices(duals)
            prices = prices + model_prices
            cell_duals = cell_duals + model_cell_duals
        return DualSolution(cell_duals, 0.0, prices)

    def _exact_pricing(self, dual_solution: DualSolution) -> PricingProblem:
        run = self._run
        return run.problem.pricing_under(
            dual_solution, deadline=run.deadline, limit=PRICED_SETS, rng=self._rng
        )

    def best_blocks(self) -> list[Block]:
        """Return the best sets with their rows under the present duals, as far as they are allowed."""
        pricing = self._exact_pricing(self.dual_solution())
        blocks = pricing.completed(self.working_set.sets[: DUAL_DESCENT.max_active_sets])
        return [block for block in blocks if block.size and self._run.problem.allows(block)]

    def _renew_working_set(self) -> None:
        pricing = self._approximate_pricing()
        enumerated_sets = self._run.problem.menu
        if enumerated_sets is None:
            new_sets = self.working_set.search_new_sets(pricing)
        else:
            new_sets = self.working_set.sample_new_sets(enumerated_sets)
        self.working_set.renew(pricing, new_sets)

    def _temperature(self, best_profit: float, cooling_factor: float) -> float:
        run = self._run
        min_profit = MIN_PROFIT_SHARE * abs(run.answer.value) / run.problem.k / run.problem.largest
        profit_scale = max(best_profit, min_profit) or 1.0
        return DUAL_DESCENT.temperature * cooling_factor * profit_scale

    def _compute_slacks(self, sets: Floats, cooling_factor: float) -> dict[str, Floats]:
        """Return the gradient: the slack of each constraint when K blocks are chosen by a soft maximum."""
        row_gains, profits = self._approximate_pricing().evaluate(sets)
        best_profit = float(profits.max(initial=0))
        temperature = self._temperature(best_profit, cooling_factor)
        values = np.exp((profits - best_profit) / temperature)
        value_of_no_block = math.exp(-best_profit / temperature)
        values *= self._run.problem.k / (values.sum() + value_of_no_block)
        is_used = values > MIN_SET_VALUE
        rows = (row_gains[is_used] != 0).astype(np.float32)
        values = values[is_used]
        sets = sets[is_used]

        slacks: dict[str, Floats] = {}
        right_hand_sides: dict[str, Any] = {}
        if self._models:
            model_slack, right_hand_sides = self._models.slack(self._duals, temperature, (values, rows, sets))
            slacks["models"] = np.asarray(model_slack, np.float32)
        usage = {}
        if "cells" in self._duals:
            usage["cells"] = (sets.T * values) @ rows
        if "rows" in self._duals:
            usage["rows"] = values @ rows
        if "columns" in self._duals:
            usage["columns"] = values @ sets
        for name, used in usage.items():
            slacks[name] = np.subtract(right_hand_sides.get(name, 1), used, out=used)
        return slacks

    def _take_step(self, sets: Floats, cooling_factor: float, optimisers: dict[str, Adam]) -> None:
        """Move the duals against the gradient, and project them back to where they give a bound."""
        slacks = self._compute_slacks(sets, cooling_factor)
        for name, duals in self._duals.items():
            step = optimisers[name].direction(slacks[name])
            step *= self._step_sizes[name]
            duals -= np.float32(DUAL_DESCENT.step_size * cooling_factor) * step
            if name == "cells":
                self._run.problem.project_duals(duals, self._columns)
            else:
                np.maximum(duals, 0, out=duals)
        if self._models:
            self._duals["models"][:] = self._models.bounded(self._duals["models"])

    def descend(self, steps: int) -> Iterator[None]:
        """Take ``steps`` steps while cooling, and update the estimate."""
        run = self._run
        working_set = self.working_set
        if run.problem.helpers:
            run.problem.helpers.aim_at(run.solution)
        optimisers = {
            name: Adam(duals.shape, MOMENTUM, dtype=np.float32) for name, duals in self._duals.items()
        }
        renewals = math.ceil(steps / DUAL_DESCENT.steps_per_renewal)
        for renewal in range(renewals):
            self._renew_working_set()
            cooling_factor = self._start_factor * DUAL_DESCENT.cooling_factor ** (renewal / renewals)
            temperature = self._temperature(working_set.best_profit, cooling_factor)
            sets = working_set.select_active(DUAL_DESCENT.active_range * temperature)
            for _ in range(DUAL_DESCENT.steps_per_renewal):
                self._take_step(sets, cooling_factor, optimisers)
            yield
        self._start_factor *= DUAL_DESCENT.restart_factor
        for _ in range(FINAL_RENEWALS):
            self._renew_working_set()
        dual_solution = self.dual_solution()
        profit = working_set.best_profit * run.problem.largest + dual_solution.prices.block
        self.estimate = replace(dual_solution, profit=profit).bound(run.problem.k)

    def prove(self, slices: float) -> Generator[None, None, None]:
        """Price exactly under the present duals, in about so many ``slices`` or else in the time left."""
        run = self._run
        k = run.problem.k
        dual_solution = self.dual_solution()
        pricing = self._exact_pricing(dual_solution)
        known_profits = pricing.relaxed().values(self.working_set.sets[:PRICED_SETS])
        pricing = replace(pricing, threshold=float(known_profits.max(initial=dual_solution.prices.block)))

        def record_bound(profit: float, dolls: DollSearch | None) -> None:
            proven = replace(dual_solution, profit=profit)
            bound = proven.bound(k)
            if bound < self.bound:
                self.best = proven
                self.bound = bound
                prove_lagrangian_bound(run, proven, dolls)

        max_useful_profit = (run.upper_bound - dual_solution.dual_constant) / k + dual_solution.prices.block
        blocks = yield from self._exact_pricer.price(pricing, record_bound, slices, max_useful_profit)
        _, sets = memberships(blocks, run.problem.shape)
        self.working_set.renew(self._approximate_pricing(), sets)
        if pricing.helpers:
            profits = list(pricing.relaxed().values(sets))
        else:
            profits = [pricing.profit(block) for block in blocks]
        best_profit = max([pricing.threshold, *profits])
        self.estimate = replace(dual_solution, profit=best_profit).bound(k)
        run.record_round(None, len(blocks), self._exact_pricer.stage)
