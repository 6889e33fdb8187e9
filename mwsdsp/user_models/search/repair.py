"""With one side of each submatrix fixed, the user's models are a small MILP in the other side."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mwsdsp.backends.linear import Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, Floats, Indices, Mask, memberships
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.searches import REPAIR
from mwsdsp.user_models.pricing.row_constraints import find_single_rows
from mwsdsp.user_models.pricing.row_subproblems import RowSubproblemSolver
from mwsdsp.user_models.system import SLACK, ByKind, System, unconstrained

#: By how much a solver's values for a model's own variables may miss an inequality.
FEASIBILITY = 1e-6


class Filled(NamedTuple):
    """The best submatrices found, and a bound on all with those columns; inf if the solver has none."""

    blocks: list[Block]
    value: float
    bound: float


class RowProblem(NamedTuple):
    """The MILP for some ``sets``, and the proven bound, the ``values`` and the ``duals`` of its LP."""

    sets: Mask
    program: Program
    bound: float
    values: Any
    duals: Any


@dataclass(frozen=True, eq=False)
class Repair:
    """Chooses rows for given sets of columns. A set may go unused.

    Attributes
    ----------
    weights, finite
        With -inf for a forbidden cell, and with a number that serves as well.
    row_prices, column_prices, block_price
        What a submatrix pays. The costs in the ``rules`` are not counted again.
    responder
        Stands in for pieces of the pricing model that are not in ``each``. The MILP is then a relaxation.
    """

    weights: Floats
    finite: Floats
    row_prices: Floats
    column_prices: Floats
    block_price: float
    rules: Rules
    each: System
    together: System
    responder: RowSubproblemSolver | None = None

    @cached_property
    def transposed(self) -> "Repair":
        """Chooses columns for given sets of rows."""
        prices = self.column_prices, self.row_prices, self.block_price
        systems = self.each.transposed(), self.together.transposed()
        return Repair(self.weights.T, self.finite.T, *prices, self.rules.transposed(), *systems)

    @cached_property
    def _of_columns(self) -> "Repair":
        """Chooses columns under what is asked of the columns alone, for rows that may not be allowed."""
        each, turned = self.each.subsystem(~self.each.involves_rows).transposed(), self.transposed
        prices = turned.row_prices, turned.column_prices, turned.block_price
        return Repair(turned.weights, turned.finite, *prices, turned.rules, each, unconstrained(each.shape))

    def gains(self, sets: Mask) -> Floats:
        """For each set, what each row would add to it."""
        return sets @ self.finite.T - self.row_prices

    @cached_property
    def fine(self) -> float:
        """More than one row is worth to a submatrix, as a rule."""
        sizes = np.where(np.isfinite(self.weights), np.minimum(np.abs(self.weights), np.abs(self.finite)), 0)
        return 2 * float((sizes.sum(axis=1) + np.abs(self.row_prices)).max()) or 1.0

    def program(self, sets: Mask) -> Program:
        """For each set: whether it is used, its rows, and own variables. The master's own come last."""
        (count, _), rows, each, together = sets.shape, len(self.weights), self.each, self.together
        alone = [sparse.vstack([self._stated(each, one, True), self._limits]) for one in sets]
        shared = sparse.hstack([self._stated(together, one, False) for one in sets])
        clashes = self._clashes(sets)
        matrix = sparse.block_array(
            [[sparse.block_diag(alone), None], [shared, together.coefficients.auxiliary], [clashes, None]],
            format="csr",
        )
        limits = np.concatenate(
            [np.zeros(count * alone[0].shape[0]), together.limits, np.ones(clashes.shape[0])]
        )
        gains, low, high = np.zeros((3, count, 1 + rows + len(each.low)))
        lines = slice(1, 1 + rows)
        gains[:, 0], gains[:, lines] = -(sets @ self.column_prices) - self.block_price, self.gains(sets)
        if self.responder:
            gains[:, lines], constants = self.responder.adjusted(
                sets, gains[:, lines], self.fine, is_lazy=False
            )
            gains[:, 0] += constants
        high[:, 0] = self.rules.columns.admits(sets.sum(axis=1))
        high[:, lines] = [(self.weights[:, one] > -np.inf).all(axis=1) for one in sets]
        high[gains == -np.inf] = 0
        gains[high == 0], gains[:, lines.stop :] = 0, each.gains
        low[:, lines.stop :], high[:, lines.stop :] = np.minimum(each.low, 0), np.maximum(each.high, 0)
        is_integer = np.append(
            np.tile(np.append(np.ones(1 + rows, bool), each.is_integer), count), together.is_integer
        )
        return Program(
            np.append(gains, together.gains),
            matrix,
            limits,
            np.append(low, together.low),
            np.append(high, together.high),
            is_integer,
        )

    def _stated(self, system: System, columns: Mask, has_own: bool) -> Any:
        """The coefficients of one submatrix's variables in ``system``."""
        by_row, constant = system.given_columns(columns)
        own = (
            system.coefficients.auxiliary if has_own else sparse.csr_array((len(system), len(self.each.low)))
        )
        return sparse.hstack([sparse.csr_array(constant[:, None]), by_row, own])

    @cached_property
    def _limits(self) -> Any:
        """A submatrix in use has a fit number of rows, and own variables in ranges that may not hold 0.

        One that is not in use gains nothing by them.
        """
        rows, low, high = len(self.weights), self.each.low, self.each.high
        least, most = self.rules.sizes(self.weights.shape)[:2]
        gains = self.each.gains
        below, above = np.flatnonzero((low > 0) | (gains < 0)), np.flatnonzero((high < 0) | (gains > 0))
        away, ends = np.append(below, above), np.append(low[below], -high[above])
        signs = np.repeat([-1.0, 1.0], [len(below), len(above)])
        own = sparse.csr_array((signs, (np.arange(len(away)), away)), (len(away), len(low)))
        used, sizes = sparse.csr_array([[-most], [least]]), sparse.csr_array(np.outer([1, -1], np.ones(rows)))
        return sparse.block_array([[used, sizes, None], [sparse.csr_array(ends[:, None]), None, own]])

    def _clashes(self, sets: Mask) -> Any:
        """Of the sets that share a column, a row joins at most one. If columns are exclusive, one is used."""
        rows, width = len(self.weights), 1 + len(self.weights) + len(self.each.low)
        cliques = np.unique(sets.T[sets.sum(axis=0) > 1], axis=0)
        inside = cliques.astype(np.float32) @ ~cliques.T == 0
        cliques = cliques[inside.sum(axis=1) == 1].astype(float)
        by_use = cliques if self.rules.columns.exclusive else cliques[:0]
        by_row = np.ones((1, len(sets))) if self.rules.rows.exclusive else cliques
        of_use, of_rows = sparse.eye_array(1, width), sparse.eye_array(rows, width, k=1)
        return sparse.vstack([sparse.kron(by_use, of_use, "coo"), sparse.kron(by_row, of_rows, "coo")])

    def relaxation(self, solver: LinearSolver, sets: Mask, deadline: Deadline, uses_all: bool) -> RowProblem:
        """Solve the LP of the `program`, if ``uses_all`` with every set in use."""
        program = self.program(sets)
        low = program.low.copy()
        low[self._uses(len(sets))] = program.high[self._uses(len(sets))] if uses_all else 0
        outcome = solver.solve(
            replace(program, low=low, is_integer=program.is_integer & False).task(), deadline
        )
        if not outcome.duals:
            bound = (
                -math.inf
                if outcome.termination is Termination.INFEASIBLE and not solver.distrust_reason
                else math.inf
            )
            return RowProblem(sets, program, bound, None, None)
        duals = outcome.duals["within"]
        return RowProblem(sets, program, replace(program, low=low).bound(duals), outcome.values["x"], duals)

    def _uses(self, count: int) -> Indices:
        """The places of the variables that say whether a set is used."""
        return np.arange(count) * (1 + len(self.weights) + len(self.each.low))

    def rounded(self, solver: LinearSolver, relaxed: RowProblem, deadline: Deadline, gap: float) -> Filled:
        """Let the MILP decide the rows that the LP leaves in doubt, and those closest to changing sides."""
        program, count, rows = relaxed.program, len(relaxed.sets), len(self.weights)
        if relaxed.values is None or count * rows <= REPAIR.core_rows:
            return self.exactly(solver, relaxed, deadline, gap)
        uses = self._uses(count)
        places = (uses[:, None] + 1 + np.arange(rows)).ravel()
        values, margins = (
            relaxed.values[places],
            np.abs(program.objective_coefficients - relaxed.duals @ program.matrix)[places],
        )
        is_open = np.abs(values - values.round()) > FEASIBILITY
        is_open[np.argsort(np.where(program.high[places] > 0, margins, np.inf))[: REPAIR.core_rows]] = True
        # A row that is settled to be taken comes and goes with its set.
        follows = np.arange(len(program.objective_coefficients))
        follows[places] = np.where(is_open, places, np.where(values > 0.5, np.repeat(uses, rows), -1))
        return self._solved(solver, relaxed, follows, deadline, gap)._replace(bound=math.inf)

    def exactly(self, solver: LinearSolver, relaxed: RowProblem, deadline: Deadline, gap: float) -> Filled:
        """Solve the whole MILP."""
        return self._solved(
            solver, relaxed, np.arange(len(relaxed.program.objective_coefficients)), deadline, gap
        )

    def _solved(
        self, solver: LinearSolver, relaxed: RowProblem, follows: Indices, deadline: Deadline, gap: float
    ) -> Filled:
        """A solution that leans on the solver's tolerances is left out."""
        program, (core, expansion) = relaxed.program, relaxed.program.aggregate(follows)
        outcome = solver.solve(core.task(gap=gap), deadline)
        if not outcome.values:
            return Filled([], -math.inf, outcome.bound)
        values = expansion @ np.clip(outcome.values["x"], core.low, core.high)
        values = np.where(program.is_integer, values.round(), values)
        sizes = abs(program.matrix)
        slack = SLACK * (sizes @ np.abs(values)) + FEASIBILITY * (sizes @ ~program.is_integer > 0)
        if (program.matrix @ values > program.right_hand_sides + slack).any():
            return Filled([], -math.inf, outcome.bound)
        taken = values[self._uses(len(relaxed.sets))[:, None] + 1 + np.arange(len(self.weights))]
        blocks = [block for block in map(Block.where, taken, relaxed.sets) if block.size]
        return Filled(blocks, float(program.objective_coefficients @ values), outcome.bound)

    def best_relaxation(self, solver: LinearSolver, sets: Mask, deadline: Deadline) -> RowProblem:
        """The LP that uses all sets, which is the tighter one; or if there is none, the one that need not."""
        relaxed = self.relaxation(solver, sets, deadline, uses_all=True)
        return self.relaxation(solver, sets, deadline, uses_all=False) if relaxed.values is None else relaxed

    @cached_property
    def elastic(self) -> "Repair":
        """The same with each of the master's limits for sale, so that an LP has duals for any sets."""
        together, count = self.together, len(self.together)
        sold = {"low": 0.0, "high": np.inf, "is_integer": False, "gains": -self.fine}
        own: dict[str, Any] = {
            name: np.append(getattr(together, name), np.full(count, value)) for name, value in sold.items()
        }
        matrix = sparse.hstack([together.matrix, -sparse.eye_array(count)], "csr")
        return replace(self, together=replace(together, matrix=matrix, **own))

    def rows_for(self, solver: LinearSolver, sets: Mask, deadline: Deadline, gap: float) -> Filled:
        """Good rows for these ``sets``, and the best if there are few."""
        if not len(sets):
            return Filled([], 0.0, 0.0)
        if len(sets) * len(self.weights) <= REPAIR.core_rows:
            return self.exactly(
                solver, RowProblem(sets, self.program(sets), math.inf, None, None), deadline, gap
            )
        return self.rounded(solver, self.best_relaxation(solver, sets, deadline), deadline, gap)

    def columns_for(
        self,
        solver: LinearSolver,
        blocks: Sequence[Block],
        deadline: Deadline,
        gap: float,
        alone: bool = False,
    ) -> Filled:
        """The best columns for the rows of ``blocks``; if ``alone``, with no regard to what ties rows."""
        repair = self._of_columns if alone else self.transposed
        filled = repair.rows_for(solver, memberships(blocks, self.weights.shape)[0], deadline, gap)
        return filled._replace(blocks=[block.transposed() for block in filled.blocks])

    def mended(self, solver: LinearSolver, blocks: Sequence[Block], deadline: Deadline, gap: float) -> Filled:
        """Allowed submatrices near ``blocks``: first the columns are put right, then the rows."""
        if not self.each.involves_rows.all():
            blocks = self.columns_for(solver, blocks, deadline, gap, alone=True).blocks
        return self.rows_for(solver, memberships(blocks, self.weights.shape)[1], deadline, gap)

    def prices(self, relaxed: RowProblem) -> list[ByKind]:
        """For each set, the prices that the duals of a solved LP put on lines and cells."""
        duals, sets, each, together = relaxed.duals, relaxed.sets, self.each, self.together
        end = len(sets) * (len(each) + self._limits.shape[0])
        shared = together.prices(duals[end : end + len(together)] * together.involves_rows)
        # With the columns fixed, the duals of what is asked of them, or of them and one row, mean nothing.
        prices, is_priced = (
            [],
            each.involves_rows
            & (each.involves_gains | ~each.mentions.auxiliary)
            & (find_single_rows(each) < 0),
        )
        for own in duals[:end].reshape(len(sets), -1):
            paid = each.prices(own[: len(each)] * is_priced)
            by_size = own[len(each)] - own[len(each) + 1]
            sums = (ours + theirs for ours, theirs in zip(paid[:4], shared[:4], strict=True))
            prices.append((total := ByKind(*sums))._replace(rows=total.rows + by_size))
        return prices
