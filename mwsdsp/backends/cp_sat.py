"""Solving a mixed-integer program with CP-SAT, which knows only integers.

CP-SAT gets an integer relaxation of the program, so its bounds hold. A solution of that relaxation counts
only once it is feasible in the program, for which an LP chooses the continuous variables anew.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.backends.cp_sat_process import Answer, Request, solve_request
from mwsdsp.backends.discretisation import MAX_ACTIVITY, MAX_VALUE, Discretisation, UnboundedVariableError
from mwsdsp.backends.linear import Outcome, Task, Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.pyomo_matrix import MatrixTask
from mwsdsp.backends.solver_process import SolverProcess
from mwsdsp.blocks import Floats
from mwsdsp.errors import SolverError
from mwsdsp.support.deadline import Deadline

#: A solution may violate a constraint by this fraction of the size of its terms, as rounding does.
RELATIVE_TOLERANCE = 1e-12

#: It may violate a well-scaled constraint on continuous variables by this much too, as an LP's solution does.
LP_TOLERANCE = 1e-7

#: A solution is optimal if it misses the gap by less than this fraction of its value or of a coefficient.
OPTIMALITY_TOLERANCE = 1e-5

#: The LP that repairs a solution may take this long past the deadline.
REPAIR_SECONDS = 0.5

#: With fewer workers than this, CP-SAT's portfolio may lack the search that has the whole LP relaxation.
FULL_PORTFOLIO = 8

SolveLp = Callable[[Task, Deadline], Outcome]


def choose_parameters(task: Task, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return CP-SAT's parameters for the settings of ``task``, which the user's ``options`` override."""
    parameters: dict[str, Any] = {
        "num_workers": task.threads,
        "random_seed": task.seed,
        "relative_gap_limit": task.gap,
        "log_search_progress": task.echo,
    }
    # By default CP-SAT leaves clauses out of its LP, and most constraints of our models are clauses.
    workers = int(options.get("num_workers", task.threads))
    if workers == 1:
        parameters["linearization_level"] = 2
    elif 1 < workers < FULL_PORTFOLIO:
        parameters["extra_subsolvers"] = ["max_lp"]
    return parameters | dict(options)


class CpSatCall:
    """One solve of a model by CP-SAT, which keeps the best feasible solution that it has seen."""

    def __init__(self, model: MatrixTask, solve_lp: SolveLp, deadline: Deadline) -> None:
        self._model = model
        self._solve_lp = solve_lp
        self._deadline = deadline
        self._best = Outcome()
        try:
            self._discretisation = Discretisation(model.program)
        except UnboundedVariableError as error:
            name = model.unbounded_names.get(error.position, "a variable")
            raise SolverError(
                f"cp-sat needs bounds within {MAX_VALUE:.0e} on every variable, and none follow for {name}; "
                "give it bounds, or use another solver"
            ) from None

    def solve(
        self,
        process: SolverProcess,
        parameters: Mapping[str, Any],
        report: Callable[[Outcome], object] | None,
    ) -> Outcome:
        """Run CP-SAT in ``process``, and pass each better solution to ``report``."""
        discretisation = self._discretisation

        def on_solution(solution: Any) -> None:
            values = solution * discretisation.steps
            if not discretisation.program.is_feasible(values, RELATIVE_TOLERANCE, LP_TOLERANCE):
                values = self._repair(values)
            if self._keep_if_better(values) and report:
                report(self._best)

        constant = np.clip(self._model.constant / discretisation.objective_step, -MAX_ACTIVITY, MAX_ACTIVITY)
        hint = self._model.start / discretisation.units / discretisation.steps
        request = Request(
            discretisation.relaxation, int(constant), hint, parameters, reports=report is not None
        )
        answer = process.call(solve_request, (request,), self._deadline, on_solution)
        if answer is None:
            return self._best
        return self._conclude(answer, float(parameters["relative_gap_limit"]))

    def _conclude(self, answer: Answer, gap: float) -> Outcome:
        """Return what CP-SAT's final ``answer`` means for the model."""
        if answer.termination is Termination.INFEASIBLE:
            return Outcome(Termination.INFEASIBLE, bound=-math.inf)
        if answer.solution is not None:
            self._keep_if_better(self._repair(answer.solution * self._discretisation.steps))
        constant = self._model.constant
        bound = self._discretisation.bound(answer.bound)
        if constant:
            bound = math.nextafter(bound + constant + math.ulp(constant), math.inf)
        outcome = replace(self._best, termination=answer.termination, bound=bound)
        if answer.termination is Termination.FINISHED and not self._is_optimal(outcome, gap):
            return replace(outcome, termination=Termination.OTHER_LIMIT)
        return outcome

    def _is_optimal(self, outcome: Outcome, gap: float) -> bool:
        """Return whether the solution is within the ``gap``, as a relaxation's optimum need not be."""
        if outcome.objective == -math.inf:
            return False
        value = abs(outcome.objective)
        largest_coefficient = np.abs(self._discretisation.program.objective_coefficients).max(initial=0)
        tolerance = OPTIMALITY_TOLERANCE * max(value, largest_coefficient)
        return bool(outcome.bound - outcome.objective <= gap * value + tolerance)

    def _repair(self, values: Floats) -> Floats:
        """Return ``values`` with the best continuous variables for their integers, if an LP finds those."""
        program = self._discretisation.program
        continuous = np.flatnonzero(~program.is_integer)
        if len(continuous) == 0:
            return values
        repaired = np.where(program.is_integer, values, 0)
        matrix = program.matrix[:, continuous]
        constraints = np.flatnonzero(np.diff(matrix.indptr))
        lp = Program(
            objective_coefficients=program.objective_coefficients[continuous],
            matrix=matrix[constraints],
            right_hand_sides=(program.right_hand_sides - program.matrix @ repaired)[constraints],
            low=program.low[continuous],
            high=program.high[continuous],
            is_integer=program.is_integer[continuous],
        )
        deadline = Deadline().within(self._deadline.remaining() + REPAIR_SECONDS)
        outcome = self._solve_lp(lp.task(), deadline)
        if not outcome.values:
            return values
        repaired[continuous] = outcome.values["x"]
        return repaired

    def _keep_if_better(self, values: Floats) -> bool:
        """Keep a solution of the scaled program if it is feasible and the best yet, and say if it was."""
        scaled = self._discretisation.program
        values = np.clip(values, scaled.low, scaled.high)
        if not scaled.is_feasible(values, RELATIVE_TOLERANCE, LP_TOLERANCE):
            return False
        values = values * self._discretisation.units
        objective = float(self._model.program.objective_coefficients @ values) + self._model.constant
        if objective <= self._best.objective:
            return False
        wanted = {name: values[positions] for name, positions in self._model.positions.items()}
        self._best = Outcome(objective=objective, values=wanted)
        return True
