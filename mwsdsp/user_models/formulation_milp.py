"""The method ``milp`` with a formulation of the user's, which the solver gets as it is."""

import math
from contextlib import suppress
from dataclasses import replace

from mwsdsp.backends.linear import Outcome, Task, Termination
from mwsdsp.blocks import Block, Floats
from mwsdsp.errors import InfeasibleError, SolverError
from mwsdsp.methods.milp import SOLUTION_VARIABLES, Milp
from mwsdsp.tuning.schedules import BUDGETS
from mwsdsp.user_models.problem import as_modelled

#: A solver's value for a solution is its weight if the two differ by less than this share.
VALUE_TOLERANCE = 1e-7


class FormulationMilp(Milp):
    """The run of a user's formulation, which is in the user's units and may have its own objective."""

    def offer_if_feasible(self, blocks: list[Block], source: str) -> None:
        """Offer ``blocks`` if the formulation allows them, heaviest first."""
        self._complete_and_offer(self._build_line_values(blocks), source)

    def _build_task(self, scale: float) -> tuple[Task, float]:
        problem = as_modelled(self.run.problem)
        assert problem.formulation
        task = Task(problem.formulation.linear, (), SOLUTION_VARIABLES, scale=scale / problem.scale)
        return task, problem.scale

    def _finish(self, outcome: Outcome) -> str:
        config = self.run.config
        if outcome.termination is Termination.INFEASIBLE:
            message = f"{config.formulation} has no solution"
            if config.rules:
                message += f" with {config.rules}"
            raise InfeasibleError(message)
        if not as_modelled(self.run.problem).has_own_objective:
            return super()._finish(outcome)
        if outcome.values:  # The variables that only count may still have slack.
            lines = {name: values.round() for name, values in outcome.values.items()}
            self._complete_and_offer(lines, "milp")
        return "time_limit" if outcome.termination is Termination.TIME_LIMIT else "finished"

    def _complete_and_offer(self, lines: dict[str, Floats], source: str) -> None:
        """Fix the ``lines``, let the solver find the best values for all else, and offer that."""
        run = self.run
        task = replace(self.task, start=lines, fixed=True, gap=0)
        with suppress(SolverError):  # Some interfaces fail on a constraint that the fixed values alone break.
            outcome = run.solvers.mip.solve(task, run.deadline.share(BUDGETS.start_fraction))
            if outcome.values:
                self._offer(outcome, source)

    def _offer(self, outcome: Outcome, source: str = "milp") -> None:
        """Offer a solution as it is, with what the formulation's objective adds to its weight."""
        problem = as_modelled(self.run.problem)
        blocks = self._read_blocks(outcome)
        bonus = 0.0
        if problem.has_own_objective:
            weight = problem.total(blocks)
            solver_value = outcome.objective / self.unit
            if not math.isclose(solver_value, weight, rel_tol=VALUE_TOLERANCE):
                bonus = solver_value - weight
        self.run.offer(blocks, source, bonus)
