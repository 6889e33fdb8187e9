"""The search under a MiniZinc model that cannot be made linear: its solver chooses one side at a time."""

from collections.abc import Iterator

import numpy as np

from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.blocks import Block, Floats, memberships, select_best_lines
from mwsdsp.engine.run import Run
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.tuning.searches import REPAIR
from mwsdsp.user_models.from_minizinc.standalone import Choice
from mwsdsp.user_models.problem import as_modelled


class SolverRepairer:
    """Takes a solution that ignores the model, and mends one submatrix after another."""

    def __init__(self, run: Run) -> None:
        self._run, self._rng, self._breadth = run, run.rng(13), REPAIR.first_breadth
        self._problem = as_modelled(run.problem)

    def _choose(self, pricing: PricingProblem, block: Block, side: int) -> Block | None:
        """The best rows, or for ``side`` 1 columns, that the solver finds for the other side of ``block``."""
        run, solver = self._run, self._run.solvers.pricing
        assert self._problem.minizinc and isinstance(solver, ConstraintSolver)
        fixed = memberships([block], pricing.profits.shape)[1 - side][0]
        cells = pricing.profits[:, fixed] if side == 0 else pricing.profits[fixed].T
        gains: Floats = cells.sum(axis=1) - (pricing.row_prices, pricing.column_prices)[side]
        least, most = run.problem.rules.sizes(pricing.profits.shape)[2 * side :][:2]
        count = max(least, round(self._breadth * (gains > 0).sum()), min(len(gains), 64))
        is_free = select_best_lines(gains[None], min(count, len(gains)), count)[0] & np.isfinite(gains)
        is_rows = (side == 0) != run.problem.transposed
        choice = Choice(is_rows, fixed, is_free, np.where(is_free, gains, 0), least, most)
        with run.timed("pricing", "repair"):
            lines, is_complete = solver.choose(
                self._problem.minizinc, choice, run.deadline.within(BUDGETS.heuristic_call_seconds)
            )
        self._breadth *= (
            REPAIR.widening if is_complete else REPAIR.narrowing if lines is None else 1 / REPAIR.widening
        )
        if lines is None:
            return None
        return Block.where(lines, fixed) if side == 0 else Block.where(fixed, lines)

    def _holds(self, block: Block) -> bool:
        """Ask again with all lines fixed. In a search, Chuffed has called rows connected that were not."""
        run, solver = self._run, self._run.solvers.pricing
        assert self._problem.minizinc and isinstance(solver, ConstraintSolver)
        rows, columns = memberships([run.problem.lift(block)], self._problem.minizinc.shape)
        if solver.allows(
            self._problem.minizinc, rows[0], columns[0], run.deadline.within(BUDGETS.heuristic_call_seconds)
        ):
            run.problem.mark_allowed([block])
        return run.problem.allows(block)

    def completed(self, block: Block, side: int) -> Block | None:
        """The ``block`` with the rows, or for ``side`` 1 the columns, that the solver chooses."""
        found = self._choose(self._run.problem.pricing(self._run.problem.weights), block, side)
        return found if found and self._holds(found) else None

    def _varied(self, pricing: PricingProblem, block: Block) -> Block:
        """The block with the best columns for its rows, or if it has those, with a doubtful one changed."""
        margins = pricing.finite[block.rows].sum(axis=0) - pricing.column_prices
        columns = margins > 0
        if np.array_equal(np.flatnonzero(columns), block.columns):
            columns[(np.abs(margins) * self._rng.exponential(size=len(margins))).argmin()] ^= True
        return Block(block.rows, np.flatnonzero(columns))

    def slices(self) -> Iterator[None]:
        """Search for ever."""
        run, problem = self._run, self._run.problem
        while not run.suggestions:
            yield
        blocks = list(max(list(run.suggestions), key=lambda each: sum(map(problem.value, each))))
        while True:
            for slot in np.argsort([-problem.value(block) for block in blocks]):
                old, others = blocks[slot], blocks[:slot] + blocks[slot + 1 :]
                pricing = run.problem.pricing(problem.rules.without(problem.weights, others))
                is_allowed = run.problem.allows(old)
                start = self._varied(pricing, old) if is_allowed else old
                new = self._choose(pricing, start, 0) or self._choose(pricing, start, 1)
                if new and (not is_allowed or problem.value(new) > problem.value(old)) and self._holds(new):
                    blocks[slot] = new
                    run.offer(blocks, "repair")
                yield
