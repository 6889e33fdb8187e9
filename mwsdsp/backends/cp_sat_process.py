"""The calls into OR-Tools' CP-SAT. They run in a process of their own.

OR-Tools and highspy each bring a build of HiGHS under the same name, so nothing here may import highspy.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.backends.discretisation import IntegerProgram
from mwsdsp.backends.linear import Termination
from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError, SolverError
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.extras import require

#: The interval at which a running search looks at the stop switch.
POLL_SECONDS = 0.05

#: This lower side lies below the activity of any constraint.
NO_LOWER_SIDE = -(2**62)

#: A number, a truth value or the name of a choice, which the text format of the parameters takes unquoted.
BARE_VALUE = re.compile(r"[\w.+-]+")


class Request(NamedTuple):
    """A program for CP-SAT, and how to solve it.

    Attributes
    ----------
    constant
        The constant of the objective, which counts only for the relative gap.
    hint
        A value to try first for each variable, or NaN.
    parameters
        CP-SAT's parameters by name.
    reports
        Whether each better solution is reported as it is found.
    """

    program: IntegerProgram
    constant: int
    hint: Floats
    parameters: Mapping[str, Any]
    reports: bool


class Answer(NamedTuple):
    """The reason why CP-SAT stopped, its best solution if it has one, and its bound without the constant."""

    termination: Termination
    solution: Any = None
    bound: float = math.inf


def _import_cp_sat() -> Any:
    """Return CP-SAT's compiled interface. The modelling layer above it would import pandas too."""
    return require("ortools.sat.python.cp_model_helper", "cpsat", "the solver cp-sat")


def check_parameters(parameters: Mapping[str, Any], *_: Any) -> None:
    """Raise unless CP-SAT takes these parameters. This is a worker's job."""
    cp_sat = _import_cp_sat()
    solver = cp_sat.SolveWrapper()
    solver.set_parameters(_parse_parameters(parameters))
    response = solver.solve(cp_sat.CpModelProto())
    if response.status == cp_sat.MODEL_INVALID:
        raise InputError(f"CP-SAT rejects the options {dict(parameters)}: {response.solution_info}")


def solve_request(request: Request, deadline: Deadline, report: Callable[[Any], object]) -> Answer:
    """Solve the program of ``request``. This is a worker's job."""
    cp_sat = _import_cp_sat()
    model = cp_sat.CpModelProto()
    if not model.parse_text_format("\n".join(_write_model(request))):
        raise SolverError("CP-SAT could not read the model")
    parameters = _parse_parameters(request.parameters)
    parameters.max_time_in_seconds = min(parameters.max_time_in_seconds, deadline.remaining())
    parameters.catch_sigint_signal = False
    if deadline.expired():
        return Answer(Termination.TIME_LIMIT)

    class Reporter(cp_sat.SolutionCallback):  # type: ignore[name-defined]
        def OnSolutionCallback(self) -> None:
            report(_read_solution(self.Response()))

    solver = cp_sat.SolveWrapper()
    solver.set_parameters(parameters)
    reporter = Reporter()
    if request.reports:
        solver.add_solution_callback(reporter)
    # Only the main thread hears a signal, so another one searches.
    with ThreadPoolExecutor(1) as thread:
        search = thread.submit(solver.solve, model)
        while wait([search], POLL_SECONDS).not_done:
            if deadline.expired():
                solver.stop_search()
    return _read_answer(search.result(), request)


def _parse_parameters(values: Mapping[str, Any]) -> Any:
    parameters = _import_cp_sat().SatParameters()
    for name, value in values.items():
        spellings = [json.dumps(value)]
        if BARE_VALUE.fullmatch(str(value)):
            spellings.insert(0, str(value))
        is_taken = name.isidentifier() and any(
            parameters.merge_text_format(f"{name}: {spelling}") for spelling in spellings
        )
        if not is_taken:
            raise InputError(f"CP-SAT does not take the option {name} = {value!r}")
    return parameters


def _write_model(request: Request) -> Iterator[str]:
    """Yield the model in CP-SAT's text format, which loads much faster than by a call for each constraint."""
    program = request.program
    for low, high in zip(program.low.tolist(), program.high.tolist(), strict=True):
        yield f"variables{{domain:[{low},{high}]}}"

    yield from _write_constraints(program)

    # CP-SAT minimises.
    paying = np.flatnonzero(program.objective)
    if len(paying):
        terms = f"vars:{paying.tolist()} coeffs:{(-program.objective[paying]).tolist()}"
        yield f"objective{{{terms} offset:{-request.constant}}}"

    hinted = np.flatnonzero(np.isfinite(request.hint))
    if len(hinted):
        values = np.clip(request.hint.round(), program.low, program.high)[hinted].astype(np.int64)
        yield f"solution_hint{{vars:{hinted.tolist()} values:{values.tolist()}}}"


def _write_constraints(program: IntegerProgram) -> Iterator[str]:
    """Yield the constraints, as clauses where they are ones. That saves CP-SAT's presolve much work."""
    count = len(program.right_hand_sides)
    constraint = np.repeat(np.arange(count), np.diff(program.starts))
    is_binary = (program.low >= 0) & (program.high <= 1)
    is_literal = is_binary[program.variables] & (np.abs(program.coefficients) == 1)
    is_positive = program.coefficients > 0
    has_only_literals = np.bincount(constraint[~is_literal], minlength=count) == 0
    max_activities = np.bincount(constraint[is_positive], minlength=count)
    is_clause = has_only_literals & (program.right_hand_sides == max_activities - 1)

    starts = program.starts.tolist()
    # CP-SAT writes the negation of the variable i as -i - 1.
    literals = np.where(is_positive, -program.variables - 1, program.variables).tolist()
    for index in np.flatnonzero(is_clause).tolist():
        yield f"constraints{{bool_or{{literals:{literals[starts[index] : starts[index + 1]]}}}}}"

    variables = program.variables.tolist()
    coefficients = program.coefficients.tolist()
    sides = program.right_hand_sides.tolist()
    for index in np.flatnonzero(~is_clause).tolist():
        span = slice(starts[index], starts[index + 1])
        terms = f"vars:{variables[span]} coeffs:{coefficients[span]}"
        yield f"constraints{{linear{{{terms} domain:[{NO_LOWER_SIDE},{sides[index]}]}}}}"


def _read_solution(response: Any) -> Any:
    solution = response.solution
    return np.fromiter(solution, np.int64, len(solution))


def _read_answer(response: Any, request: Request) -> Answer:
    cp_sat = _import_cp_sat()
    if response.status == cp_sat.MODEL_INVALID:
        raise SolverError(f"CP-SAT rejected the model: {response.solution_info}")
    if response.status == cp_sat.INFEASIBLE:
        return Answer(Termination.INFEASIBLE, bound=-math.inf)
    if response.status == cp_sat.UNKNOWN:
        # Its bound reads 0 if it stopped before it had one, so it counts only beside a solution.
        return Answer(Termination.TIME_LIMIT)

    bound = 0.0
    if request.program.objective.any():
        bound = -response.best_objective_bound - request.constant
    if response.status == cp_sat.OPTIMAL:
        return Answer(Termination.FINISHED, _read_solution(response), bound)
    return Answer(Termination.TIME_LIMIT, _read_solution(response), bound)
