"""Near-optimal duals for the master without an LP.

The Lagrangian bound is a convex function of the duals. Descending on it over a working set of column
sets costs two matrix products a step, and one exact pricing then proves what was reached.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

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


def compute_line_step_sizes(line_gains: Floats) -> Floats:
    """Return the natural size of each line's dual, which is half the mean of its gain and the mean gain."""
    return (line_gains + line_gains.mean()) / 4


class SoftChoice(NamedTuple):
    """K blocks as a soft maximum chooses them: the value, the rows and the columns of each that it uses."""

    values: Floats
    rows: Floats
    columns: Floats
    temperature: float


class DualDescent:
    """A descent by Adam on the duals, against a soft maximum over the working set.

    The duals are those of the exclusive ``rows`` and ``columns`` if there are any, and else those of the
    ``cells``. They are kept by those names, in single precision and in units of the largest weight, with the
    matrix stored by columns. A subclass may add the duals of further constraints.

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
        self._add_duals(gains)
        self.working_set = self._create_working_set()
        # The factor on the step and on the temperature with which the next descent starts.
        self._start_factor = 1.0
        self.best: DualSolution | None = None
        self.estimate = math.inf
        self.bound = math.inf

    def _create_working_set(self) -> WorkingSet:
        return WorkingSet(self._run, self._rng)

    def _add_duals(self, gains: Floats) -> None:
        """Choose the first duals and their step sizes from the ``gains`` of the cells."""
        if self._run.problem.rules.exclusive:
            self._add_line_duals(gains)
        else:
            self._add_cell_duals(gains)

    def _add_line_duals(self, gains: Floats) -> None:
        rules = self._run.problem.rules
        if rules.rows.exclusive:
            self._step_sizes["rows"] = compute_line_step_sizes(gains.sum(axis=0))
        if rules.columns.exclusive:
            self._step_sizes["columns"] = compute_line_step_sizes(gains.sum(axis=1))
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
        return ApproximatePricing(profits, row_prices, column_prices, problem.rules, block_price)

    def dual_solution(self) -> DualSolution:
        """Return the present duals in the problem's units, with a profit of 0."""
        unit = self._run.problem.largest
        duals = {name: values.astype(float) * unit for name, values in self._duals.items()}
        return self._to_dual_solution(duals)

    def _to_dual_solution(self, duals: dict[str, Floats]) -> DualSolution:
        """Return the dual solution for ``duals`` that are already in the problem's units."""
        problem = self._run.problem
        prices = problem.base_prices + Prices.of_exclusive(duals.get("rows", 0.0), duals.get("columns", 0.0))
        if "cells" in duals:
            cell_duals = problem.project_duals(duals["cells"].T, problem.weights)
        else:
            cell_duals = np.zeros(problem.shape)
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
        self.working_set.renew(pricing, self.working_set.find_new_sets(pricing))

    def _temperature(self, best_profit: float, cooling_factor: float) -> float:
        run = self._run
        min_profit = MIN_PROFIT_SHARE * abs(run.answer.value) / run.problem.k / run.problem.largest
        profit_scale = max(best_profit, min_profit) or 1.0
        return DUAL_DESCENT.temperature * cooling_factor * profit_scale

    def _choose_softly(self, sets: Floats, cooling_factor: float) -> SoftChoice:
        """Choose K blocks from the ``sets`` by a soft maximum of their profits."""
        row_gains, profits = self._approximate_pricing().evaluate(sets)
        best_profit = float(profits.max(initial=0))
        temperature = self._temperature(best_profit, cooling_factor)
        values = np.exp((profits - best_profit) / temperature)
        value_of_no_block = math.exp(-best_profit / temperature)
        values *= self._run.problem.k / (values.sum() + value_of_no_block)
        is_used = values > MIN_SET_VALUE
        rows = (row_gains[is_used] != 0).astype(np.float32)
        return SoftChoice(values[is_used], rows, sets[is_used], temperature)

    def _compute_slacks(self, choice: SoftChoice) -> dict[str, Floats]:
        """Return the gradient, which is the slack of each constraint under the ``choice``."""
        usage = {}
        if "cells" in self._duals:
            usage["cells"] = (choice.columns.T * choice.values) @ choice.rows
        if "rows" in self._duals:
            usage["rows"] = choice.values @ choice.rows
        if "columns" in self._duals:
            usage["columns"] = choice.values @ choice.columns
        return {name: np.subtract(1, used, out=used) for name, used in usage.items()}

    def _take_step(self, sets: Floats, cooling_factor: float, optimisers: dict[str, Adam]) -> None:
        """Move the duals against the gradient."""
        slacks = self._compute_slacks(self._choose_softly(sets, cooling_factor))
        for name, duals in self._duals.items():
            step = optimisers[name].direction(slacks[name])
            step *= self._step_sizes[name]
            duals -= np.float32(DUAL_DESCENT.step_size * cooling_factor) * step
        self._project_duals()

    def _project_duals(self) -> None:
        """Project the duals back to where they give a bound."""
        for name, duals in self._duals.items():
            if name == "cells":
                self._run.problem.project_duals(duals, self._columns)
            else:
                np.maximum(duals, 0, out=duals)

    def descend(self, steps: int) -> Iterator[None]:
        """Take ``steps`` steps while cooling, and update the estimate."""
        run = self._run
        working_set = self.working_set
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

    def _evaluate_priced(self, pricing: PricingProblem, blocks: list[Block]) -> list[float]:
        """Return the profits that exact pricing has seen in the ``blocks`` that it found."""
        return [pricing.profit(block) for block in blocks]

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
        best_profit = max([pricing.threshold, *self._evaluate_priced(pricing, blocks)])
        self.estimate = replace(dual_solution, profit=best_profit).bound(k)
        run.record_round(None, len(blocks), self._exact_pricer.stage)
