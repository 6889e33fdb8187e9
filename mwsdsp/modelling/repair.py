"""With one side of each submatrix fixed, the user's models are a small MILP in the other side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mwsdsp.backends.program import Program
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.blocks import Block, Floats, Mask, memberships
from mwsdsp.modelling.system import SLACK, Parts, System, unconstrained
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline

#: By how much a solver's values for a model's own variables may miss an inequality.
FEASIBILITY = 1e-6


class Filled(NamedTuple):
    """The best submatrices found, and a bound on all with those columns; inf if the solver has none."""

    blocks: list[Block]
    value: float
    bound: float


@dataclass(frozen=True, eq=False)
class Repair:
    """Chooses rows for given sets of columns. A set may go unused, so that there always is a solution.

    Attributes
    ----------
    weights, finite
        With -inf for a forbidden cell, and with a number that serves as well.
    row_prices, column_prices, block_price
        What a submatrix pays. The costs in the ``rules`` are not counted again.
    """

    weights: Floats
    finite: Floats
    row_prices: Floats
    column_prices: Floats
    block_price: float
    rules: Rules
    each: System
    together: System

    @cached_property
    def transposed(self) -> "Repair":
        """Chooses columns for given sets of rows."""
        prices = self.column_prices, self.row_prices, self.block_price
        systems = self.each.transposed(), self.together.transposed()
        return Repair(self.weights.T, self.finite.T, *prices, self.rules.transposed(), *systems)

    @cached_property
    def _of_columns(self) -> "Repair":
        """Chooses columns under what is asked of the columns alone, for rows that may not be allowed."""
        each, turned = self.each.only(~self.each.about_rows).transposed(), self.transposed
        prices = turned.row_prices, turned.column_prices, turned.block_price
        return Repair(turned.weights, turned.finite, *prices, turned.rules, each, unconstrained(each.shape))

    def gains(self, sets: Mask) -> Floats:
        """For each set, what each row would add to it."""
        return sets @ self.finite.T - self.row_prices

    def program(self, sets: Mask, relaxed: bool = False, fixed: Floats | None = None) -> Program:
        """For each set: whether it is used, its rows, and own variables. The master's own come last.

        ``fixed`` has 0 or 1 for each row of each set that is decided, and NaN for the others.
        """
        (count, _), rows, each, together = sets.shape, len(self.weights), self.each, self.together
        alone = [sparse.vstack([self._stated(each, one, True), self._limits]) for one in sets]
        shared = sparse.hstack([self._stated(together, one, False) for one in sets])
        clashes = self._clashes(sets)
        matrix = sparse.block_array(
            [[sparse.block_diag(alone), None], [shared, together.parts.own], [clashes, None]], format="csr"
        )
        limits = np.concatenate(
            [np.zeros(count * alone[0].shape[0]), together.limits, np.ones(clashes.shape[0])]
        )
        gains, low, high = np.zeros((3, count, 1 + rows + len(each.low)))
        lines = slice(1, 1 + rows)
        gains[:, 0], gains[:, lines] = -(sets @ self.column_prices) - self.block_price, self.gains(sets)
        high[:, 0] = self.rules.columns.admits(sets.sum(axis=1))
        high[:, lines] = [(self.weights[:, one] > -np.inf).all(axis=1) for one in sets]
        if fixed is not None:
            low[:, lines], high[:, lines] = fixed == 1, np.fmin(fixed, high[:, lines])
        gains[high == 0] = 0
        low[:, lines.stop :], high[:, lines.stop :] = np.minimum(each.low, 0), np.maximum(each.high, 0)
        whole = np.append(np.tile(np.append(np.ones(1 + rows, bool), each.whole), count), together.whole)
        return Program(
            np.append(gains, np.zeros(len(together.low))),
            matrix,
            limits,
            np.append(low, together.low),
            np.append(high, together.high),
            whole & (not relaxed),
        )

    def _stated(self, system: System, columns: Mask, has_own: bool) -> Any:
        """The coefficients of one submatrix's variables in ``system``."""
        by_row, constant = system.given_columns(columns)
        own = system.parts.own if has_own else sparse.csr_array((len(system), len(self.each.low)))
        return sparse.hstack([sparse.csr_array(constant[:, None]), by_row, own])

    @cached_property
    def _limits(self) -> Any:
        """A submatrix in use has a fit number of rows, and own variables in ranges that may not hold 0."""
        rows, low, high = len(self.weights), self.each.low, self.each.high
        least, most = self.rules.sizes(self.weights.shape)[:2]
        away = np.flatnonzero((low > 0) | (high < 0))
        signs, ends = np.where(low > 0, -1.0, 1.0)[away], np.where(low > 0, low, -high)[away]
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

    def rows_for(
        self, solver: LinearSolver, sets: Mask, deadline: Deadline, gap: float, fixed: Floats | None = None
    ) -> Filled:
        """Solve the `program`. A solution that leans on the solver's tolerances is left out."""
        if not len(sets):
            return Filled([], 0.0, 0.0)
        program = self.program(sets, fixed=fixed)
        outcome = solver.solve(program.task(gap=gap), deadline)
        if not outcome.values:
            return Filled([], 0.0, outcome.bound)
        values = np.clip(outcome.values["x"], program.low, program.high)
        values = np.where(program.whole, values.round(), values)
        sizes = abs(program.matrix)
        slack = SLACK * (sizes @ np.abs(values)) + FEASIBILITY * (sizes @ ~program.whole > 0)
        if (program.matrix @ values > program.limits + slack).any():
            return Filled([], 0.0, outcome.bound)
        taken = values[: len(values) - len(self.together.low)].reshape(len(sets), -1)[
            :, 1 : 1 + len(self.weights)
        ]
        blocks = [block for block in map(Block.where, taken, sets) if block.size]
        return Filled(blocks, float(program.gains @ values), outcome.bound)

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
        if not self.each.about_rows.all():
            blocks = self.columns_for(solver, blocks, deadline, gap, alone=True).blocks
        return self.rows_for(solver, memberships(blocks, self.weights.shape)[1], deadline, gap)

    def prices_for(
        self, solver: LinearSolver, sets: Mask, deadline: Deadline
    ) -> tuple[float, list[Parts]] | None:
        """The value of the LP, and for each set the prices that its duals put on lines and cells."""
        outcome = solver.solve(self.program(sets, relaxed=True).task(), deadline)
        if not outcome.duals:
            return None
        duals, each, together = outcome.duals["within"], self.each, self.together
        end = len(sets) * (len(each) + self._limits.shape[0])
        shared = together.priced(duals[end : end + len(together)] * together.about_rows)
        prices = []
        for own in duals[:end].reshape(len(sets), -1):
            # With the columns fixed, the duals of what is asked of them alone mean nothing.
            paid = each.priced(own[: len(each)] * (each.about_rows & ~each.mentions.own))
            by_size = own[len(each)] - own[len(each) + 1]
            sums = (ours + theirs for ours, theirs in zip(paid[:4], shared[:4], strict=True))
            prices.append((total := Parts(*sums, None))._replace(rows=total.rows + by_size))
        return outcome.objective, prices
