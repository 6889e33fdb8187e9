"""The dual descent under a user's models, which adds a multiplier for each of their inequalities.

A master's auxiliary variables stay in the bound, each at the end of its range that gains most. One that
closes a line also collects the duals of that line and its cells, since their limits are then 0 instead of 1.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit

from mwsdsp.blocks import Block, Floats, memberships
from mwsdsp.engine.run import Run
from mwsdsp.exact.dual_descent import DualDescent, SoftChoice, compute_line_step_sizes
from mwsdsp.exact.exact_pricer import ExactPricer
from mwsdsp.exact.working_set import ApproximatePricing, WorkingSet
from mwsdsp.problems.duals import DualSolution, Prices
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.user_models.exact.working_set import ModelledWorkingSet, SubproblemPricing
from mwsdsp.user_models.pricing.row_constraints import (
    derive_cell_inequalities,
    find_row_ties,
)
from mwsdsp.user_models.problem import as_modelled
from mwsdsp.user_models.system import ByKind, System
from mwsdsp.user_models.use_limits import gates_of

#: The names of the duals of the lines, by side.
SIDES = ("rows", "columns")

#: The name of the multipliers of the models' inequalities.
MODELS = "models"

#: A block is expected to gain this fraction of its share of all positive cells.
BLOCK_GAIN_FRACTION = 0.25


def _add_charges(pricing: ApproximatePricing, charges: ByKind) -> ApproximatePricing:
    """Return ``pricing`` with further prices on the block, its lines and its cells."""
    columns = pricing.columns
    if np.ndim(charges.cells):
        columns = np.subtract(columns, charges.cells.T, dtype=np.float32, order="C")
    return replace(
        pricing,
        columns=columns,
        row_prices=(pricing.row_prices + charges.rows).astype(np.float32),
        column_prices=(pricing.column_prices + charges.columns).astype(np.float32),
        block_price=pricing.block_price + charges.blocks,
    )


class ModelledDescent(DualDescent):
    """A descent that also prices the inequalities which compiled pricing cannot keep by itself."""

    def __init__(self, run: Run, exact_pricer: ExactPricer) -> None:
        problem = as_modelled(run.problem)
        self._problem = problem
        self._is_listed = problem.pricing(problem.weights).is_listed
        self._system = self._collect_priced_inequalities()
        self._scaled_system = replace(self._system, gains=self._system.gains / problem.largest)
        self._gates = gates_of(self._system, problem.k)
        super().__init__(run, exact_pricer)

    def _collect_priced_inequalities(self) -> System:
        """Return the inequalities that get multipliers. Listed sets need none for those of single rows."""
        user_model = self._problem.user_model
        each = user_model.each
        spans_rows = find_row_ties(each)
        system = each.subsystem(spans_rows & ~each.mentions.auxiliary)
        if not self._is_listed:
            system = system.combined_with(derive_cell_inequalities(each))
        return system.combined_with(user_model.together)

    def _create_working_set(self) -> WorkingSet:
        return ModelledWorkingSet(self._run, self._rng)

    def _add_duals(self, gains: Floats) -> None:
        super()._add_duals(gains)
        if self._system:
            self._step_sizes[MODELS] = self._compute_step_sizes(gains)
            self._duals[MODELS] = np.zeros(len(self._system), np.float32)

    def _compute_step_sizes(self, gains: Floats) -> Floats:
        """Return, for each inequality, the multiplier at which its terms cost about what they gain.

        The ``gains`` of the cells are stored by columns.
        """
        coefficients = self._system.coefficients
        row_gains = compute_line_step_sizes(gains.sum(axis=0))
        column_gains = compute_line_step_sizes(gains.sum(axis=1))
        gated_gains = (row_gains, column_gains)[self._gates.side]
        auxiliary_gains = np.abs(self._scaled_system.gains) + gated_gains @ abs(self._gates.matrix)
        auxiliary_gains[auxiliary_gains == 0] = column_gains.mean()

        # This is the least-squares fit of a multiplier times the coefficients to the gains.
        products = np.zeros(len(self._system))
        squares = np.zeros(len(self._system))
        for matrix, variable_gains in (
            (coefficients.rows, row_gains),
            (coefficients.columns, column_gains),
            (coefficients.cells, np.full(gains.size, gains.mean())),
            (coefficients.auxiliary, auxiliary_gains),
        ):
            products += abs(matrix) @ variable_gains
            squares += matrix.multiply(matrix).sum(axis=1)

        # An inequality with no other term limits the number of blocks.
        counts = np.abs(coefficients.blocks @ np.ones(1))
        block_gain = BLOCK_GAIN_FRACTION * gains.sum() / self._problem.k
        has_only_count = squares == 0
        products[has_only_count] = block_gain * counts[has_only_count]
        squares[has_only_count] = counts[has_only_count] ** 2
        return np.divide(products, squares, out=np.zeros_like(products), where=squares > 0)

    # Pricing under the present duals.

    def _approximate_pricing(self) -> ApproximatePricing:
        pricing = super()._approximate_pricing()
        if self._system:
            pricing = _add_charges(pricing, self._system.prices(self._duals[MODELS]))
        auxiliary = self._problem.auxiliary
        if not auxiliary:
            return pricing
        unit = self._problem.largest
        plane, solver = auxiliary.relax(self._is_listed)
        scaled_plane = ByKind(
            plane.blocks / unit, plane.rows / unit, plane.columns / unit, plane.cells / unit
        )
        pricing = _add_charges(pricing, scaled_plane)
        if not solver:
            return pricing
        return SubproblemPricing(**vars(pricing), solver=solver, unit=unit)

    def _sum_gated_duals(self, duals: dict[str, Floats]) -> Floats:
        """Return the dual of each line on the side that may be closed, plus the duals of its cells."""
        side = self._gates.side
        totals = np.zeros(len(self._gates.base)) + duals.get(SIDES[side], 0.0)
        if "cells" in duals:
            totals += duals["cells"].sum(axis=side, dtype=float)
        return totals

    def _to_dual_solution(self, duals: dict[str, Floats]) -> DualSolution:
        solution = super()._to_dual_solution(duals)
        if not self._system:
            return solution
        gated_duals = self._sum_gated_duals(duals)
        collected = gated_duals @ self._gates.matrix
        prices, cell_duals = self._problem.prices_for(self._system, duals[MODELS], collected)
        closed_constant = float(gated_duals @ (self._gates.base - 1))
        prices += Prices(dual_constant=closed_constant, size=float(gated_duals.sum()))
        return DualSolution(solution.duals + cell_duals, 0.0, solution.prices + prices)

    def _evaluate_priced(self, pricing: PricingProblem, blocks: list[Block]) -> list[float]:
        if not pricing.needs_relaxing:
            return super()._evaluate_priced(pricing, blocks)
        _, sets = memberships(blocks, self._problem.shape)
        return list(pricing.relaxed().values(sets))

    # The steps.

    def descend(self, steps: int) -> Iterator[None]:
        if self._problem.auxiliary:
            self._problem.auxiliary.fit_planes(self._run.solution)
        yield from super().descend(steps)

    def _choose_auxiliary_softly(self, temperature: float) -> Floats:
        """Return the value of each auxiliary variable under a soft choice between the ends of its range."""
        system = self._scaled_system
        collected = self._sum_gated_duals(self._duals) @ self._gates.matrix
        reduced_gains = system.gains + collected - self._duals[MODELS] @ system.coefficients.auxiliary
        widths = np.nan_to_num(system.high - system.low, posinf=0)
        finite_ends = np.where(np.isfinite(system.low), system.low, np.nan_to_num(system.high, posinf=0))
        return finite_ends + widths * expit(reduced_gains * widths / temperature)

    def _compute_slacks(self, choice: SoftChoice) -> dict[str, Floats]:
        slacks = super()._compute_slacks(choice)
        system = self._system
        if not system:
            return slacks
        model_slacks = system.fractional_slack(choice.values, choice.rows, choice.columns)
        if len(system.low):
            auxiliary_values = self._choose_auxiliary_softly(choice.temperature)
            model_slacks -= system.coefficients.auxiliary @ auxiliary_values
            self._close_lines(slacks, auxiliary_values)
        slacks[MODELS] = np.asarray(model_slacks, np.float32)
        return slacks

    def _close_lines(self, slacks: dict[str, Floats], auxiliary_values: Floats) -> None:
        """Lower the ``slacks`` of the lines and their cells as far as the auxiliary variables close them."""
        gates = self._gates
        closed = (1 - gates.base - gates.matrix @ auxiliary_values).astype(np.float32)
        side = SIDES[gates.side]
        if side in slacks:
            slacks[side] -= closed
        if "cells" in slacks:
            slacks["cells"] -= np.expand_dims(closed, axis=gates.side)

    def _project_duals(self) -> None:
        super()._project_duals()
        if self._system:
            self._duals[MODELS][:] = self._scaled_system.clip_multipliers(self._duals[MODELS])
