"""Solving with HiGHS, which gets a Pyomo model as one matrix.

Pyomo's own HiGHS interface loads a model one constraint at a time, redirects the process's output and
cannot be interrupted without losing the incumbent. Pyomo's matrix compiler would add a second of
imports (all of scipy.stats) to every run.
"""

import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from mwsdsp.backends.highs_model import HighsModel
from mwsdsp.backends.linear import Outcome, Task, Termination
from mwsdsp.backends.program import program_model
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

#: In a worker process, this holds the model of the last task if a later task can extend it.
_kept_in_worker: list[HighsModel] = []


def create_highs(options: Mapping[str, Any]) -> highspy.Highs:
    """Return a new, quiet solver with these options. A used one would keep its clock and its options."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    for name, value in options.items():
        if highs.setOptionValue(name, str(value)) == highspy.HighsStatus.kError:
            raise _option_error(highs, name, value)
    return highs


def _option_error(highs: highspy.Highs, name: str, value: Any) -> InputError:
    status, _ = highs.getOptionType(name)
    if status != highspy.HighsStatus.kError:
        return InputError(f"the HiGHS option {name} does not take the value {value!r}")
    known = ", ".join(option for option in dir(highspy.HighsOptions) if not option.startswith("_"))
    return InputError(f"unknown HiGHS option {name!r}; the choices include {known}")


def solve_with_highs(
    task: Task,
    options: Mapping[str, Any],
    deadline: Deadline,
    report: Callable[[Outcome], object] | None,
    kept: list[HighsModel] = _kept_in_worker,
) -> Outcome:
    """Solve ``task``, and pass each better MIP solution to ``report`` as it is found.

    The list ``kept`` holds at most one model, which the next task may extend instead of starting anew.
    """
    model, start = _load(task, options, kept)
    highs = model.highs
    seconds = deadline.remaining()
    if seconds == 0:
        return Outcome()
    seconds = min(seconds, float(options.get("time_limit", math.inf)))
    # The clock of a solver that is kept runs on.
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)

    _subscribe_callbacks(model, task, deadline, report)
    if model.is_integer and task.start:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        highspy.Highs.resetGlobalScheduler(True)  # An earlier solve fixed another thread count.
        highs.run()
    highs.cbSimplexInterrupt.clear()

    outcome = _read_outcome(model, task)
    has_solution = outcome.objective > -math.inf
    if task.step and has_solution and outcome.termination is Termination.FINISHED:
        model.key = task.step.key
        kept[:] = [model]
    return outcome


def _load(task: Task, options: Mapping[str, Any], kept: list[HighsModel]) -> tuple[HighsModel, Any]:
    """Return a solver that holds the task's model, and the start values of the model's variables."""
    if task.step and kept:
        model = kept.pop()
        if model.key == task.step.after:
            extension = task.build(*task.step.arguments)
            return model, model.load_model(extension, task.scale)
    model = HighsModel(_create_solver_for(task, options))
    if task.build is program_model:
        (program,) = task.arguments
        return model, model.load_program(program, task.scale)
    return model, model.load_model(task.model(), task.scale)


def _create_solver_for(task: Task, options: Mapping[str, Any]) -> highspy.Highs:
    """Return an empty solver with the settings of ``task``, which the user's ``options`` override."""
    settings: dict[str, Any] = {
        "threads": task.threads,
        "random_seed": task.seed,
        "mip_rel_gap": task.gap,
        "mip_abs_gap": 0,
    }
    if task.build is program_model and task.duals:
        settings["presolve"] = "off"  # On long constraints it takes longer than the simplex method.
    highs = create_highs(settings | dict(options))
    if task.echo:
        highs.setOptionValue("output_flag", True)
        highs.setOptionValue("log_to_console", False)
        highs.cbLogging.subscribe(lambda event: print(event.message, end="", file=sys.stderr))
    return highs


def _subscribe_callbacks(
    model: HighsModel, task: Task, deadline: Deadline, report: Callable[[Outcome], object] | None
) -> None:
    """Make the solver stop at the ``deadline``, and ``report`` each better MIP solution."""

    def on_poll(event: Any) -> None:
        if deadline.expired():
            event.interrupt()

    def on_solution(event: Any) -> None:
        assert report
        incumbent = event.data_out
        values = model.variables.values_by_arrival(task.variables, incumbent.mip_solution)
        report(Outcome(objective=incumbent.objective_function_value / task.scale, values=values))

    if model.is_integer:
        model.highs.cbMipInterrupt.subscribe(on_poll)
        if report:
            model.highs.cbMipImprovingSolution.subscribe(on_solution)
    elif model.highs.getNumNz() > LONG_LP_NONZEROS:
        model.highs.cbSimplexInterrupt.subscribe(on_poll)


def _bound_tolerance(highs: highspy.Highs) -> float:
    """Return the amount by which the solver's tolerances may make its bound too low."""
    _, feasibility_tolerance = highs.getOptionValue("mip_feasibility_tolerance")
    _, dual_tolerance = highs.getOptionValue("dual_feasibility_tolerance")
    # A reduced cost within its tolerance counts as 0, so each variable and slack may hide that much.
    term_count = highs.getNumCol() + highs.getNumRow()
    return float(feasibility_tolerance) + float(dual_tolerance) * term_count


def _read_outcome(model: HighsModel, task: Task) -> Outcome:
    """Return the answer of a solver that has stopped, in the units of the task."""
    highs = model.highs
    status = highs.getModelStatus()
    if status == Status.kInfeasible:
        return Outcome(Termination.INFEASIBLE, bound=-math.inf)
    if status not in TERMINATIONS:
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")

    info = highs.getInfo()
    bound = math.inf
    if model.is_integer and info.valid:
        bound = (info.mip_dual_bound + _bound_tolerance(highs)) / task.scale
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Outcome(TERMINATIONS[status], bound=bound)

    solution = highs.getSolution()
    values = model.variables.values_by_arrival(task.variables, solution.col_value)
    outcome = Outcome(TERMINATIONS[status], info.objective_function_value / task.scale, bound, values)
    if status != Status.kOptimal:
        return outcome
    duals = np.abs(solution.row_dual) / task.scale
    return replace(outcome, duals=model.constraints.values_by_index(task.duals, duals))
