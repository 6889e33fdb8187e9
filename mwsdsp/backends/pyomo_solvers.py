"""CBC, GLPK, SCIP and every other solver that Pyomo knows by name. All of this runs in a worker."""

import math
import time
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.opt import TerminationCondition as Condition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from mwsdsp.backends.catalogue import SOLVERS, described
from mwsdsp.backends.linear import Outcome, Task, Termination, gather
from mwsdsp.errors import InputError, SolverError, SolverUnavailableError
from mwsdsp.support.deadline import Deadline

#: Added to a bound, which may have been read from a log with few digits: relative and absolute.
BOUND_TOLERANCE = (1e-6, 1e-3)

#: Added for each variable and each constraint, since a reduced cost within a solver's tolerance counts as 0.
TERM_TOLERANCE = 1e-6

FAILURES = (Condition.error, Condition.solverFailure, Condition.internalSolverError, Condition.unbounded)

#: The share of the time that a solver is told of. The rest is for writing and reading its files.
SOLVER_SHARE = 0.9


def _interface(name: str) -> Any:
    """A solver's plain name means its Python package where that is installed, and else its program."""
    direct = name in SOLVERS and SOLVERS[name].route == "pyomo" and SOLVERS[name].has_package()
    return pyo.SolverFactory(f"{name}_direct" if direct else name)


def known_names() -> list[str]:
    """The names that Pyomo has an interface for, whether or not the solver is installed."""
    return sorted(name for name in pyo.SolverFactory if not name.startswith("_") and "." not in name)


def installed_version(name: str, *_: Any) -> str | None:
    """The solver's version, or None if it is not installed."""
    try:
        solver = _interface(name)
        if not solver.available(exception_flag=False):
            return None
    except Exception:  # Each interface has its own way to complain about a missing library or licence.
        return None
    version = getattr(solver, "version", lambda: None)()
    return ".".join(map(str, version[:3])) if version else "unknown"


def _probe_model(integer: bool) -> pyo.ConcreteModel:
    """As an LP it has the optimum 10 and the duals 1 and 2. In whole numbers the optimum is 8."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals)
    m.value = pyo.Objective(expr=3 * m.x[0] + 5 * m.x[1], sense=pyo.maximize)
    m.limit = pyo.Constraint([0, 1], rule=lambda m, i: m.x[0] + (i + 1) * m.x[1] <= 2.4 + 1.4 * i)
    return m


def check_solver(
    name: str, options: Mapping[str, Any], role: str, deadline: Deadline, report: Any
) -> str | None:
    """Try the solver on a small model of its role, and raise if it is unfit. Return any remark on it."""
    is_lp = role == "lp"
    task = Task(_probe_model, (not is_lp,), ("x",), ("limit",) if is_lp else ())
    try:
        outcome = solve_with_pyomo(name, task, {}, deadline, report)
    except Exception as error:
        if name in SOLVERS:
            return None  # It is known to fit, so it has crashed, which is no reason to refuse the run.
        raise _unfit(name, role, f"fails on a small model ({' '.join(str(error).split())[:200]})") from error
    if deadline.expired() or outcome.termination is Termination.TIME_LIMIT:
        return None
    if is_lp and not (outcome.duals and outcome.duals["limit"].round(5).tolist() == [1, 2]):
        raise _unfit(name, role, "returns no duals through Pyomo")
    if not is_lp and not (math.isclose(outcome.objective, 8, abs_tol=1e-4) and outcome.bound >= 8):
        raise _unfit(name, role, "does not solve a small integer model correctly")
    if options:
        try:
            solve_with_pyomo(name, task, options, deadline, report)
        except Exception as error:
            raise InputError(f"{name} rejects the options {dict(options)}") from error
    if is_lp or outcome.bound < math.inf:
        return None
    return f"{name} reports no bound through Pyomo, so only its solutions are used"


def _unfit(name: str, role: str, fault: str) -> SolverUnavailableError:
    solver = described(name)
    other = solver.name if solver else "highs, cbc or glpk"
    return SolverUnavailableError(f"{name} {fault}, so it cannot be the {role} solver; use {other}")


def _common_options(name: str, task: Task, seconds: float) -> dict[str, Any]:
    solver = described(name)
    if solver is None or solver.spelling is None:
        return {}
    if solver.whole_seconds and math.isfinite(seconds):
        seconds = max(1, math.floor(seconds))
    values = (seconds, task.gap, task.threads, task.seed + 1)  # CBC takes the seed 0 from the clock.
    pairs = zip(solver.spelling, values, strict=True)
    return {key: value for key, value in pairs if key and value != math.inf} | dict(solver.presets)


def _proven_minimum(name: str, results: Any) -> float:
    """The solver's bound on the minimum, less its tolerances; -inf if it has none."""
    condition = results.solver.termination_condition
    lower, upper = (
        float(value) if isinstance(value, int | float) and math.isfinite(value) else default
        for value, default in (
            (results.problem.lower_bound, -math.inf),
            (results.problem.upper_bound, math.inf),
        )
    )
    solver = described(name)
    if condition in (Condition.infeasible, Condition.unbounded) or (condition in FAILURES and not solver):
        return -math.inf
    if condition == Condition.optimal:
        if lower == -math.inf and upper < math.inf and solver and solver.spelling and not solver.spelling.gap:
            lower = upper
    elif lower >= upper:
        return -math.inf  # Short of the optimum, some interfaces report the incumbent as if it were a bound.
    return lower - BOUND_TOLERANCE[0] * abs(lower) - BOUND_TOLERANCE[1]


def solve_with_pyomo(
    name: str, task: Task, options: Mapping[str, Any], deadline: Deadline, _: Any
) -> Outcome:
    """Solve ``task`` with the named solver."""
    model = task.model()
    # Interfaces have mixed up the two bounds of a maximisation, so they get a minimisation.
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    # Some also return no solution if the objective is a constant, so it gets a variable that stays 0.
    model.add_component(unique_component_name(model, "zero"), zero := pyo.Var(bounds=(0, 0)))
    model.add_component(unique_component_name(model, "zero_is_used"), pyo.Constraint(expr=zero >= 0))
    objective.set_value(zero - task.scale * objective.expr)
    objective.sense = pyo.minimize
    if task.duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = _interface(name)
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    if (seconds := deadline.remaining()) == 0:
        return Outcome()
    common = _common_options(name, task, SOLVER_SHARE * seconds)
    extras: dict[str, Any] = {"tee": True} if task.echo else {}
    if not common and math.isfinite(seconds):
        extras["timelimit"] = max(1, math.floor(seconds))
    if task.start and getattr(solver, "warm_start_capable", lambda: False)():
        extras["warmstart"] = True
    began = time.monotonic()
    results = solver.solve(model, options=common | dict(options), load_solutions=False, **extras)

    condition = results.solver.termination_condition
    # CPLEX's interface calls a node limit an error, so a solution that comes with one is kept.
    if condition in FAILURES and len(results.solution) == 0 and not deadline.expired():
        raise SolverError(f"{name} ended with the status '{condition}'")
    # Interfaces disagree on what to call a time-out, so the clock is asked too.
    late = condition == Condition.maxTimeLimit or time.monotonic() - began > seconds / 2 or deadline.expired()
    if condition == Condition.infeasible and not late:  # CBC also says so when the time cuts presolve short.
        return Outcome(Termination.INFEASIBLE, bound=-math.inf)
    termination = Termination.TIME_LIMIT if late else Termination.OTHER_LIMIT
    hidden = TERM_TOLERANCE * (model.nvariables() + model.nconstraints())
    bound = (hidden - _proven_minimum(name, results)) / task.scale
    if len(results.solution) == 0 or condition in (Condition.intermediateNonInteger, Condition.infeasible):
        return Outcome(termination, bound=bound)
    results.solver.status = pyo.SolverStatus.ok  # Pyomo refuses to load a solution after a time-out.
    model.solutions.load_from(results)
    values = gather(model, task.variables, lambda variable: variable.value or 0.0)
    value = -(pyo.value(objective, exception=False) or 0.0) / task.scale
    if condition != Condition.optimal:
        return Outcome(termination, value, bound, values)
    duals = gather(model, task.duals, lambda constraint: abs(model.dual.get(constraint) or 0) / task.scale)
    return Outcome(Termination.FINISHED, value, bound, values, duals)
