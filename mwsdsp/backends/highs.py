"""HiGHS, given a Pyomo model as one matrix.

Pyomo's own HiGHS interface loads a model one constraint at a time, redirects the process's output and
cannot be interrupted without losing the incumbent. Pyomo's matrix compiler would add a second of
imports (all of scipy.stats) to every run.
"""

import math
from array import array
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from mwsdsp.backends.linear import Outcome, Task, Termination, gather
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.deadline import Deadline

#: Polling for Ctrl-C at every pivot would double the time of an LP smaller than this.
LONG_LP_NONZEROS = 100_000

Status = highspy.HighsModelStatus
TERMINATIONS = {
    Status.kOptimal: Termination.FINISHED,
    Status.kTimeLimit: Termination.TIME_LIMIT,
    Status.kInterrupt: Termination.TIME_LIMIT,
    Status.kIterationLimit: Termination.OTHER_LIMIT,
    Status.kSolutionLimit: Termination.OTHER_LIMIT,
    Status.kObjectiveTarget: Termination.OTHER_LIMIT,
    Status.kObjectiveBound: Termination.OTHER_LIMIT,
}


def configured(options: Mapping[str, Any]) -> highspy.Highs:
    """A new, quiet solver. A used one would keep its clock and its options."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        if highs.setOptionValue(name, str(value)) == highspy.HighsStatus.kError:
            if highs.getOptionType(name)[0] != highspy.HighsStatus.kError:
                raise InputError(f"the HiGHS option {name} does not take the value {value!r}")
            known = ", ".join(each for each in dir(highspy.HighsOptions) if not each.startswith("_"))
            raise InputError(f"unknown HiGHS option {name!r}; the choices include {known}")
    return highs


class _Matrix:
    """A linear Pyomo model, row by row. ``column_of`` and ``row_of`` are keyed by a component's id."""

    def __init__(self, model: Any) -> None:
        from pyomo.core import Constraint, Objective, Var, maximize
        from pyomo.repn import generate_standard_repn

        self.variables = list(model.component_data_objects(Var))
        self.column_of = {id(variable): index for index, variable in enumerate(self.variables)}
        self.row_of: dict[int, int] = {}

        def terms(expression: Any, owner: Any) -> tuple[list[int], Any, float]:
            form = generate_standard_repn(expression, quadratic=False)
            if not form.is_linear():
                raise InputError(f"{owner.name} is not linear, so HiGHS cannot solve this model")
            return [self.column_of[id(each)] for each in form.linear_vars], form.linear_coefs, form.constant

        objective = next(model.component_data_objects(Objective, active=True))
        if objective.sense != maximize:
            raise InputError(f"the objective {objective.name} must be maximised")
        columns, coefficients, self.offset = terms(objective.expr, objective)
        self.costs = np.zeros(len(self.variables))
        self.costs[columns] = coefficients
        self.starts, self.columns, self.values, self.sides = [0], array("i"), array("d"), array("d")
        for constraint in model.component_data_objects(Constraint, active=True):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            columns, coefficients, constant = terms(body, constraint)
            self.row_of[id(constraint)] = len(self.row_of)
            self.columns.extend(columns)
            self.values.extend(coefficients)
            self.starts.append(len(self.columns))
            self.sides.append(-math.inf if lower is None else lower - constant)
            self.sides.append(math.inf if upper is None else upper - constant)

    def load(self, highs: highspy.Highs, scale: float) -> bool:
        """Pass the model, and return whether it has integer variables."""
        ranges = np.array(
            [(each.value,) * 2 if each.fixed else each.bounds for each in self.variables], float
        )
        integer = np.array([each.is_integer() for each in self.variables], np.int32)
        status = highs.passModel(
            len(self.variables),
            len(self.row_of),
            len(self.values),
            int(highspy.MatrixFormat.kRowwise),
            int(highspy.ObjSense.kMaximize),
            self.offset * scale,
            self.costs * scale,
            np.where(np.isnan(ranges[:, 0]), -math.inf, ranges[:, 0]),
            np.where(np.isnan(ranges[:, 1]), math.inf, ranges[:, 1]),
            np.array(self.sides[::2]),
            np.array(self.sides[1::2]),
            np.array(self.starts, np.int32),
            np.array(self.columns, np.int32),
            np.array(self.values),
            integer,
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS rejected the model")
        return bool(integer.any())


def solve_with_highs(
    task: Task, options: Mapping[str, Any], deadline: Deadline, report: Callable[[Outcome], None] | None
) -> Outcome:
    """Solve ``task``, and pass each better MIP solution to ``report`` as it is found."""
    model = task.model()
    if deadline.expired():
        return Outcome()
    matrix = _Matrix(model)
    ours = {"threads": task.threads, "random_seed": task.seed, "mip_rel_gap": task.gap, "mip_abs_gap": 0}
    highs = configured(ours | dict(options))
    integer = matrix.load(highs, task.scale)
    if (seconds := deadline.remaining()) == 0:
        return Outcome()
    highs.setOptionValue("time_limit", min(seconds, float(options.get("time_limit", math.inf))))
    tolerance = float(highs.getOptionValue("mip_feasibility_tolerance")[1])

    def answer(objective: float, values: Any, bound: float) -> Outcome:
        found = gather(model, task.variables, lambda variable: values[matrix.column_of[id(variable)]])
        return Outcome(objective=objective / task.scale, bound=(bound + tolerance) / task.scale, values=found)

    def on_poll(event: Any) -> None:
        if deadline.expired():
            event.interrupt()

    def on_solution(event: Any) -> None:
        assert report
        news = event.data_out
        report(answer(news.objective_function_value, news.mip_solution, math.inf))

    if integer:
        highs.cbMipInterrupt.subscribe(on_poll)
        if report:
            highs.cbMipImprovingSolution.subscribe(on_solution)
        if task.start:
            values = np.array([variable.value or 0.0 for variable in matrix.variables])
            highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
    elif len(matrix.values) > LONG_LP_NONZEROS:
        highs.cbSimplexInterrupt.subscribe(on_poll)
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        highspy.Highs.resetGlobalScheduler(True)  # An earlier solve fixed another thread count.
        highs.run()

    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    if status not in TERMINATIONS:
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")
    bound = info.mip_dual_bound if integer and info.valid else math.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Outcome(TERMINATIONS[status], bound=(bound + tolerance) / task.scale)
    outcome = answer(info.objective_function_value, solution.col_value, bound)
    outcome = replace(outcome, termination=TERMINATIONS[status])
    if status != Status.kOptimal:
        return outcome
    sizes = np.abs(solution.row_dual) / task.scale
    duals = gather(model, task.duals, lambda constraint: sizes[matrix.row_of[id(constraint)]])
    return replace(outcome, duals=duals)
