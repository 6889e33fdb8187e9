"""The best choice of the free lines under a pricing model that could not be read, by that model's solver."""

from collections.abc import Sequence

import numpy as np

from mwsdsp.backends.roles import ConstraintSolver
from mwsdsp.blocks import Block, Mask, memberships, select_best_lines
from mwsdsp.engine.run import Run
from mwsdsp.pricing.stages import StagedPricer
from mwsdsp.problems.subproblem import PricingProblem
from mwsdsp.support.deadline import Deadline
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.tuning.searches import FIX_AND_OPTIMISE
from mwsdsp.user_models.compact import FREE, IN, Neighbourhood
from mwsdsp.user_models.from_minizinc.standalone import Choice
from mwsdsp.user_models.milp_optimiser import NO_ANSWER, Answer
from mwsdsp.user_models.problem import as_modelled


class SolverOptimiser:
    """Chooses one side of one submatrix at a time, beside those that are fixed or already chosen.

    The solver knows nothing of the master, so the run may still reject an answer.
    """

    def __init__(self, run: Run, rng: np.random.Generator) -> None:
        self._run = run
        self._problem = as_modelled(run.problem)
        self._rng = rng
        self._breadth = FIX_AND_OPTIMISE.first_breadth

    def optimise(self, neighbourhood: Neighbourhood, deadline: Deadline) -> Answer:
        """Return a good choice of the free lines. Each submatrix has either none, or one whole side."""
        has_free_rows = (neighbourhood.rows == FREE).any(axis=1)
        is_open = has_free_rows | (neighbourhood.columns == FREE).any(axis=1)
        rows = neighbourhood.rows == IN
        columns = neighbourhood.columns == IN
        blocks = [Block.where(rows[slot], columns[slot]) for slot in np.flatnonzero(~is_open)]
        for slot in np.flatnonzero(is_open):
            fixed_lines = columns[slot] if has_free_rows[slot] else rows[slot]
            block = self._complete(blocks, fixed_lines, bool(has_free_rows[slot]), deadline)
            if block:
                blocks.append(block)
        return self._evaluate(blocks)

    def repair(self, blocks: Sequence[Block], deadline: Deadline) -> Answer:
        """Return allowed submatrices near ``blocks``. The heaviest gets the first choice of new lines."""
        problem = self._problem
        repaired = [block for block in blocks if problem.allows(block)]
        rejected = [block for block in blocks if not problem.allows(block)]
        rejected.sort(key=problem.value, reverse=True)
        for rows, columns in zip(*memberships(rejected, problem.shape), strict=True):
            block = self._complete(repaired, columns, True, deadline)
            if block is None:
                block = self._complete(repaired, rows, False, deadline)
            if block:
                repaired.append(block)
        return self._evaluate(repaired)

    def _evaluate(self, blocks: list[Block]) -> Answer:
        if not blocks:
            return NO_ANSWER
        return Answer(blocks, self._problem.total(blocks))

    def _complete(
        self, others: list[Block], fixed_lines: Mask, chooses_rows: bool, deadline: Deadline
    ) -> Block | None:
        """Return an allowed submatrix with the ``fixed_lines`` that fits beside the ``others``."""
        run = self._run
        problem = self._problem
        if deadline.expired():
            return None
        pricing = problem.pricing(
            problem.rules.without(problem.weights, others),
            threshold=problem.fees.block,
            deadline=deadline.within(BUDGETS.heuristic_call_seconds),
            rng=self._rng,
        )
        if run.hooks.pricer:  # A pricer of the user's cannot be told to fix lines, so it chooses both sides.
            return next(iter(StagedPricer(run).price(pricing).candidates), None)

        lines = self._choose_lines(pricing, fixed_lines, chooses_rows)
        if lines is None:
            return None
        block = Block.where(lines, fixed_lines) if chooses_rows else Block.where(fixed_lines, lines)
        if not self._is_confirmed(block, deadline):
            return None
        return block

    def _choose_lines(self, pricing: PricingProblem, fixed_lines: Mask, chooses_rows: bool) -> Mask | None:
        """Let the solver choose among the lines that gain most. It gets more of them if it was quick."""
        run = self._run
        solver = run.solvers.pricing
        assert self._problem.minizinc and isinstance(solver, ConstraintSolver)
        if not chooses_rows:
            pricing = pricing.transposed()
        gains = pricing.profits[:, fixed_lines].sum(axis=1) - pricing.row_prices
        min_lines, max_lines, _, _ = pricing.sizes.sizes(pricing.profits.shape)

        count = max(min_lines, round(self._breadth * (gains > 0).sum()), FIX_AND_OPTIMISE.min_solver_lines)
        count = min(count, len(gains))
        is_free = select_best_lines(gains[None], count, count)[0] & np.isfinite(gains)
        chooses_users_rows = chooses_rows != self._problem.transposed
        choice = Choice(
            chooses_users_rows, fixed_lines, is_free, np.where(is_free, gains, 0), min_lines, max_lines
        )
        with run.timed("pricing", "repair"):
            lines, is_complete = solver.choose(self._problem.minizinc, choice, pricing.deadline)

        if is_complete:
            self._breadth = min(self._breadth * FIX_AND_OPTIMISE.widening, len(gains))
        elif lines is None:
            self._breadth *= FIX_AND_OPTIMISE.narrowing
        else:
            self._breadth /= FIX_AND_OPTIMISE.widening
        return lines

    def _is_confirmed(self, block: Block, deadline: Deadline) -> bool:
        """Ask again with all lines fixed. In a search, Chuffed has called rows connected that were not."""
        problem = self._problem
        solver = self._run.solvers.pricing
        assert problem.minizinc and isinstance(solver, ConstraintSolver)
        if not problem.rules.admits(block):
            return False
        rows, columns = memberships([problem.lift(block)], problem.minizinc.shape)
        time_limit = deadline.within(BUDGETS.heuristic_call_seconds)
        if not problem.allows(block) and solver.allows(problem.minizinc, rows[0], columns[0], time_limit):
            problem.mark_allowed([block])
        return problem.allows(block)
