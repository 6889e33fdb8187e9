"""HiGHS, given a Pyomo model as one matrix.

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


#: In a worker, the model of the last task that can be continued.
_kept: list[HighsModel] = []


def _loaded(task: Task, options: Mapping[str, Any], kept: list[HighsModel]) -> tuple[HighsModel, Any]:
    """A solver that holds the task's model, and the start. One that holds the step before is grown."""
    if task.step and kept and (live := kept.pop()).key == task.step.after:
        return live, live.take(task.build(*task.step.arguments), task.scale)
    ours: dict[str, Any] = {
        "threads": task.threads,
        "random_seed": task.seed,
        "mip_rel_gap": task.gap,
        "mip_abs_gap": 0,
    }
    if task.build is program_model and task.duals:  # On long inequalities it takes longer than the simplex.
        ours["presolve"] = "off"
    live = HighsModel(configured(ours | dict(options)))
    if task.echo:
        live.highs.setOptionValue("output_flag", True)
        live.highs.setOptionValue("log_to_console", False)
        live.highs.cbLogging.subscribe(lambda event: print(event.message, end="", file=sys.stderr))
    if task.build is program_model:
        return live, live.take_program(task.arguments[0], task.scale)
    return live, live.take(task.model(), task.scale)


def solve_with_highs(
    task: Task,
    options: Mapping[str, Any],
    deadline: Deadline,
    report: Callable[[Outcome], object] | None,
    kept: list[HighsModel] = _kept,
) -> Outcome:
    """Solve ``task``, and pass each better MIP solution to ``report`` as it is found."""
    live, start = _loaded(task, options, kept)
    highs = live.highs
    if (seconds := deadline.remaining()) == 0:
        return Outcome()
    # The clock of a solver that is kept runs on.
    seconds = min(seconds, float(options.get("time_limit", math.inf)))
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
    tolerance = float(highs.getOptionValue("mip_feasibility_tolerance")[1])
    # A reduced cost within its tolerance counts as 0, so each variable and slack may hide that much.
    tolerance += float(highs.getOptionValue("dual_feasibility_tolerance")[1]) * (
        highs.getNumCol() + highs.getNumRow()
    )

    def answer(objective: float, values: Any, bound: float) -> Outcome:
        found = live.variables.pick(task.variables, values)
        return Outcome(objective=objective / task.scale, bound=(bound + tolerance) / task.scale, values=found)

    def on_poll(event: Any) -> None:
        if deadline.expired():
            event.interrupt()

    def on_solution(event: Any) -> None:
        assert report
        news = event.data_out
        report(answer(news.objective_function_value, news.mip_solution, math.inf))

    if live.is_integer:
        highs.cbMipInterrupt.subscribe(on_poll)
        if report:
            highs.cbMipImprovingSolution.subscribe(on_solution)
        if task.start:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    elif highs.getNumNz() > LONG_LP_NONZEROS:
        highs.cbSimplexInterrupt.subscribe(on_poll)
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == Status.kNotset:
        highspy.Highs.resetGlobalScheduler(True)  # An earlier solve fixed another thread count.
        highs.run()
    highs.cbSimplexInterrupt.clear()

    status, info, solution = highs.getModelStatus(), highs.getInfo(), highs.getSolution()
    if status == Status.kInfeasible:
        return Outcome(Termination.INFEASIBLE, bound=-math.inf)
    if status not in TERMINATIONS:
        raise SolverError(f"HiGHS ended with the status '{highs.modelStatusToString(status)}'")
    bound = info.mip_dual_bound if live.is_integer and info.valid else math.inf
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return Outcome(TERMINATIONS[status], bound=(bound + tolerance) / task.scale)
    outcome = answer(info.objective_function_value, solution.col_value, bound)
    outcome = replace(outcome, termination=TERMINATIONS[status])
    if status != Status.kOptimal:
        return outcome
    if task.step:
        live.key, kept[:] = task.step.key, [live]
    sizes = np.abs(solution.row_dual) / task.scale
    return replace(outcome, duals=live.constraints.pick(task.duals, sizes, by_index=True))
