"""CBC, GLPK, SCIP and every other solver that Pyomo knows by name. All of this runs in a worker."""

import math
import tempfile
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.opt import TerminationCondition as Condition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from mwsdsp.backends.catalogue import SOLVERS, find_solver_entry
from mwsdsp.backends.linear import Outcome, Task, Termination, gather_values
from mwsdsp.blocks import Floats
from mwsdsp.errors import InputError, SolverError, SolverUnavailableError
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.phrases import on_one_line

#: These are added to a bound, which may have been read from a log with few digits.
RELATIVE_BOUND_TOLERANCE = 1e-6
ABSOLUTE_BOUND_TOLERANCE = 1e-3

#: This is added for each variable and constraint, since a reduced cost within a tolerance counts as 0.
TERM_TOLERANCE = 1e-6

#: The fraction of the time that a solver is told of. The rest is for writing and reading its files.
SOLVER_TIME_FRACTION = 0.9

#: A solver that stops short of the optimum after this fraction of its time is taken to have timed out.
LATE_FRACTION = 0.5

#: An error quotes at most this many characters of what an interface raised.
MAX_CAUSE_LENGTH = 200

#: The right answers for the probe model, and how closely a solver must match them.
PROBE_DUALS = [1, 2]
PROBE_DUAL_DIGITS = 5
PROBE_INTEGER_OPTIMUM = 8
PROBE_TOLERANCE = 1e-4

FAILURES = (Condition.error, Condition.solverFailure, Condition.internalSolverError, Condition.unbounded)

NO_OPTIMUM = (Condition.infeasible, Condition.unbounded, Condition.infeasibleOrUnbounded)

#: After these, the values of a model with no integer are feasible. After others they are the last iterate.
CONVERGED = (Condition.optimal, Condition.locallyOptimal, Condition.globallyOptimal)


def _interface(name: str) -> Any:
    """Return Pyomo's interface to a solver: its Python package if that is installed, and else its program."""
    solver = SOLVERS.get(name)
    if solver and solver.route == "pyomo" and solver.has_package():
        return pyo.SolverFactory(f"{name}_direct")
    return pyo.SolverFactory(name)


def known_names() -> list[str]:
    """Return the names that Pyomo has an interface for, whether or not the solver is installed."""
    return sorted(name for name in pyo.SolverFactory if not name.startswith("_") and "." not in name)


def installed_version(name: str) -> str | None:
    """Return the solver's version, or None if it is not installed."""
    try:
        interface = _interface(name)
        if not interface.available(exception_flag=False):
            return None
    except Exception:  # Each interface has its own way to complain about a missing library or licence.
        return None
    if not hasattr(interface, "version"):
        return "unknown"
    version = interface.version()
    if not version:
        return "unknown"
    return ".".join(str(number) for number in version[:3])


def _probe_model(integer: bool) -> pyo.ConcreteModel:
    """Return a small model. As an LP it has the optimum 10 and the duals 1 and 2, and as a MIP it has 8."""
    domain = pyo.NonNegativeReals
    if integer:
        domain = pyo.NonNegativeIntegers
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=domain)
    m.value = pyo.Objective(expr=3 * m.x[0] + 5 * m.x[1], sense=pyo.maximize)
    m.limit = pyo.Constraint([0, 1], rule=lambda m, i: m.x[0] + (i + 1) * m.x[1] <= 2.4 + 1.4 * i)
    return m


def check_solver(
    name: str, options: Mapping[str, Any], role: str, deadline: Deadline, report: Any
) -> str | None:
    """Try the solver on a small model of its role, and raise if it is unfit. Return any notice about it."""
    if role == "lp":
        task = Task(_probe_model, (False,), variables=("x",), duals=("limit",))
    else:
        task = Task(_probe_model, (True,), variables=("x",))
    try:
        outcome = solve_with_pyomo(name, task, {}, deadline, report)
    except Exception as error:
        if name in SOLVERS:
            return None  # It is known to fit, so it has crashed, which is no reason to refuse the run.
        cause = on_one_line(error)[:MAX_CAUSE_LENGTH]
        raise _unfit_error(name, role, f"fails on a small model ({cause})") from error
    if deadline.expired() or outcome.termination is Termination.TIME_LIMIT:
        return None
    _check_probe_outcome(name, role, outcome)
    if options:
        try:
            solve_with_pyomo(name, task, options, deadline, report)
        except Exception as error:
            raise InputError(f"{name} rejects the options {dict(options)}") from error
    if role == "lp" or outcome.bound < math.inf:
        return None
    return f"{name} reports no bound through Pyomo, so only its solutions are used"


def _check_probe_outcome(name: str, role: str, outcome: Outcome) -> None:
    """Raise unless ``outcome`` has the right answer to the probe model of the ``role``."""
    if role == "lp":
        if not outcome.duals or outcome.duals["limit"].round(PROBE_DUAL_DIGITS).tolist() != PROBE_DUALS:
            raise _unfit_error(name, role, "returns no duals through Pyomo")
        return
    is_optimal = math.isclose(outcome.objective, PROBE_INTEGER_OPTIMUM, abs_tol=PROBE_TOLERANCE)
    if not (is_optimal and outcome.bound >= PROBE_INTEGER_OPTIMUM):
        raise _unfit_error(name, role, "does not solve a small integer model correctly")


def _unfit_error(name: str, role: str, fault: str) -> SolverUnavailableError:
    alternative = "highs, cbc or glpk"
    solver = find_solver_entry(name)
    if solver:
        alternative = solver.name
    return SolverUnavailableError(f"{name} {fault}, so it cannot be the {role} solver; use {alternative}")


def solve_with_pyomo(
    name: str, task: Task, options: Mapping[str, Any], deadline: Deadline, _: Any
) -> Outcome:
    """Solve ``task`` with the named solver. One that is known to have no duals is not asked for them."""
    solver = find_solver_entry(name)
    if solver and "lp" not in solver.roles:
        task = replace(task, duals=())
    model = task.model()
    objective = _restate_as_minimisation(model, task.scale)
    if task.duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    interface = _interface(name)
    if isinstance(interface, PersistentSolver):
        interface.set_instance(model)
    seconds = deadline.remaining()
    if seconds == 0:
        return Outcome()
    settings = _solve_settings(name, interface, task, options, seconds)
    started = time.monotonic()
    results = _run_solver(name, interface, model, settings)

    condition = results.solver.termination_condition
    has_solution = _has_solution(model, results)
    # Interfaces disagree on what to call a timeout, so the clock is asked too.
    took_long = time.monotonic() - started > LATE_FRACTION * seconds
    is_late = condition == Condition.maxTimeLimit or took_long or deadline.expired()
    # CBC also reports infeasibility when the time cuts presolve short.
    if _is_infeasible(condition, objective) and not is_late:
        return Outcome(Termination.INFEASIBLE, bound=-math.inf)
    termination = Termination.OTHER_LIMIT
    if is_late:
        termination = Termination.TIME_LIMIT
    if condition in FAILURES and not has_solution:
        # The interfaces that insert an empty solution also call a stop at most limits an error.
        may_be_users_limit = bool(options) and len(results.solution) > 0
        if is_late or may_be_users_limit:
            return Outcome(termination)
        raise SolverError(f"{name} ended with the status '{condition}'")

    tolerance = TERM_TOLERANCE * (model.nvariables() + model.nconstraints())
    bound = (tolerance - _proven_minimum(name, results)) / task.scale
    if not has_solution:
        return Outcome(termination, bound=bound)
    value, values = _load_solution(model, objective, results, task)
    if condition != Condition.optimal:
        return Outcome(termination, value, bound, values)
    return Outcome(Termination.FINISHED, value, bound, values, _read_duals(model, task))


def _restate_as_minimisation(model: Any, scale: float) -> Any:
    """Scale and negate the objective of ``model``, and return it.

    Interfaces have mixed up the two bounds of a maximisation. Some also return no solution if the objective
    is a constant, so it gets a variable that stays 0.
    """
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    zero = pyo.Var(bounds=(0, 0))
    model.add_component(unique_component_name(model, "zero"), zero)
    model.add_component(unique_component_name(model, "zero_is_used"), pyo.Constraint(expr=zero >= 0))
    objective.set_value(zero - scale * objective.expr)
    objective.sense = pyo.minimize
    return objective


def _solve_settings(
    name: str, interface: Any, task: Task, options: Mapping[str, Any], seconds: float
) -> dict[str, Any]:
    """Return the keyword arguments for the ``solve`` method of the ``interface``."""
    common = _common_options(name, task, SOLVER_TIME_FRACTION * seconds)
    settings: dict[str, Any] = {"load_solutions": False, "options": common | dict(options)}
    if task.echo:
        settings["tee"] = True
    if not common and math.isfinite(seconds):
        settings["timelimit"] = max(1, math.floor(seconds))
    if task.start and hasattr(interface, "warm_start_capable") and interface.warm_start_capable():
        settings["warmstart"] = True
    return settings


def _common_options(name: str, task: Task, seconds: float) -> dict[str, Any]:
    """Return the time limit, gap, threads and seed under the solver's own names, and its presets."""
    solver = find_solver_entry(name)
    if solver is None or solver.option_names is None:
        return {}
    if solver.needs_integer_seconds and math.isfinite(seconds):
        seconds = max(1, math.floor(seconds))
    names = solver.option_names
    settings = [
        (names.time, seconds),
        (names.gap, task.gap),
        (names.threads, task.threads),
        (names.seed, task.seed + 1),  # CBC takes the seed 0 from the clock.
    ]
    common: dict[str, Any] = {option: value for option, value in settings if option and value != math.inf}
    return common | dict(solver.presets)


def _run_solver(name: str, interface: Any, model: Any, settings: Mapping[str, Any]) -> Any:
    """Return the solver's results. If its log says that the model is infeasible, the results say so too."""
    solver = find_solver_entry(name)
    if solver is None or solver.infeasible_in_log is None:
        return interface.solve(model, **settings)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "solver.log"
        results = interface.solve(model, logfile=str(log), **settings)
        if len(results.solution) == 0 and solver.infeasible_in_log in log.read_text(errors="replace"):
            results.solver.termination_condition = Condition.infeasible
    return results


def _has_solution(model: Any, results: Any) -> bool:
    """Return whether the results hold values that the solver found feasible.

    The interfaces to CPLEX, Gurobi and Xpress insert a solution with no values when they have none.
    """
    condition = results.solver.termination_condition
    if len(results.solution) == 0 or not results.solution(0).variable:
        return False
    if condition in NO_OPTIMUM or condition == Condition.intermediateNonInteger:
        return False
    if condition in CONVERGED:
        return True
    variables = model.component_data_objects(pyo.Var)
    return any(variable.is_integer() and not variable.fixed for variable in variables)


def _is_infeasible(condition: Any, objective: Any) -> bool:
    """Return whether the solver found the model infeasible.

    A presolve may report "infeasible or unbounded", which the bounds of the variables can decide.
    """
    if condition == Condition.infeasibleOrUnbounded:
        minimum, _ = compute_bounds_on_expr(objective.expr)
        return minimum is not None
    return bool(condition == Condition.infeasible)


def _finite_or(value: Any, default: float) -> float:
    if isinstance(value, int | float) and math.isfinite(value):
        return float(value)
    return default


def _proven_minimum(name: str, results: Any) -> float:
    """Return the solver's bound on the minimum, less its tolerances, or -inf if it has none."""
    condition = results.solver.termination_condition
    lower = _finite_or(results.problem.lower_bound, -math.inf)
    upper = _finite_or(results.problem.upper_bound, math.inf)
    solver = find_solver_entry(name)
    if condition in NO_OPTIMUM or (condition in FAILURES and not solver):
        return -math.inf
    if condition == Condition.optimal:
        solves_without_gap = solver and solver.option_names and not solver.option_names.gap
        if solves_without_gap and lower == -math.inf and upper < math.inf:
            lower = upper
    elif lower >= upper:
        return -math.inf  # Short of the optimum, some interfaces report the incumbent as if it were a bound.
    return lower - RELATIVE_BOUND_TOLERANCE * abs(lower) - ABSOLUTE_BOUND_TOLERANCE


def _load_solution(model: Any, objective: Any, results: Any, task: Task) -> tuple[float, dict[str, Floats]]:
    """Load the solution into ``model``, and return its objective value and the values that ``task`` wants."""
    results.solver.status = pyo.SolverStatus.ok  # Pyomo refuses to load a solution after a timeout.
    model.solutions.load_from(results)
    values = gather_values(model, task.variables, lambda variable: variable.value or 0.0)
    minimised = pyo.value(objective, exception=False) or 0.0
    return -minimised / task.scale, values


def _read_duals(model: Any, task: Task) -> dict[str, Floats]:
    """Return the absolute values of the duals that ``task`` wants, in its own units."""

    def dual_of(constraint: Any) -> float:
        return abs(model.dual.get(constraint) or 0) / task.scale

    return gather_values(model, task.duals, dual_of)
