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

from mwsdsp.backends.catalogue import SOLVERS, described
from mwsdsp.backends.linear import Outcome, Task, Termination, gather
from mwsdsp.errors import InputError, SolverError, SolverUnavailableError
from mwsdsp.support.deadline import Deadline

#: Added to a bound, which may have been read from a log with few digits: relative and absolute.
BOUND_TOLERANCE = (1e-6, 1e-3)

#: Added for each variable and each constraint, since a reduced cost within a solver's tolerance counts as 0.
TERM_TOLERANCE = 1e-6

FAILURES = (Condition.error, Condition.solverFailure, Condition.internalSolverError, Condition.unbounded)

NO_OPTIMUM = (Condition.infeasible, Condition.unbounded, Condition.infeasibleOrUnbounded)

#: After these, the values of a model with no integer are feasible. After others they are the last iterate.
CONVERGED = (Condition.optimal, Condition.locallyOptimal, Condition.globallyOptimal)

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
    if condition in NO_OPTIMUM or (condition in FAILURES and not solver):
        return -math.inf
    if condition == Condition.optimal:
        if lower == -math.inf and upper < math.inf and solver and solver.spelling and not solver.spelling.gap:
            lower = upper
    elif lower >= upper:
        return -math.inf  # Short of the optimum, some interfaces report the incumbent as if it were a bound.
    return lower - BOUND_TOLERANCE[0] * abs(lower) - BOUND_TOLERANCE[1]


def _results(name: str, solver: Any, model: Any, **settings: Any) -> Any:
    """Run the solver. Where its log says that the model is infeasible, the results say so too."""
    known = described(name)
    if known is None or known.infeasible_in_log is None:
        return solver.solve(model, load_solutions=False, **settings)
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "solver.log"
        results = solver.solve(model, load_solutions=False, logfile=str(log), **settings)
        if len(results.solution) == 0 and known.infeasible_in_log in log.read_text(errors="replace"):
            results.solver.termination_condition = Condition.infeasible
    return results


def _has_solution(model: Any, results: Any) -> bool:
    """Whether the results hold values that the solver found feasible.

    The interfaces to CPLEX, Gurobi and Xpress insert a solution with no values when they have none.
    """
    condition = results.solver.termination_condition
    if len(results.solution) == 0 or not results.solution(0).variable:
        return False
    if condition in NO_OPTIMUM or condition == Condition.intermediateNonInteger:
        return False
    if condition in CONVERGED:
        return True
    return any(each.is_integer() and not each.fixed for each in model.component_data_objects(pyo.Var))


def _is_infeasible(condition: Any, objective: Any) -> bool:
    """A presolve may report "infeasible or unbounded", which the ranges of the variables can decide."""
    if condition == Condition.infeasibleOrUnbounded:
        least, _ = compute_bounds_on_expr(objective.expr)
        return least is not None
    return bool(condition == Condition.infeasible)


def solve_with_pyomo(
    name: str, task: Task, options: Mapping[str, Any], deadline: Deadline, _: Any
) -> Outcome:
    """Solve ``task`` with the named solver. One that is known to have no duals is not asked for them."""
    known = described(name)
    if known and "lp" not in known.roles:
        task = replace(task, duals=())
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
    results = _results(name, solver, model, options=common | dict(options), **extras)

    condition = results.solver.termination_condition
    has_solution = _has_solution(model, results)
    # Interfaces disagree on what to call a time-out, so the clock is asked too.
    late = condition == Condition.maxTimeLimit or time.monotonic() - began > seconds / 2 or deadline.expired()
    # CBC also reports infeasibility when the time cuts presolve short.
    if _is_infeasible(condition, objective) and not late:
        return Outcome(Termination.INFEASIBLE, bound=-math.inf)
    termination = Termination.TIME_LIMIT if late else Termination.OTHER_LIMIT
    if condition in FAILURES and not has_solution:
        # The interfaces that insert an empty solution also call a stop at most limits an error.
        may_be_users_limit = bool(options) and len(results.solution) > 0
        if late or may_be_users_limit:
            return Outcome(termination)
        raise SolverError(f"{name} ended with the status '{condition}'")
    hidden = TERM_TOLERANCE * (model.nvariables() + model.nconstraints())
    bound = (hidden - _proven_minimum(name, results)) / task.scale
    if not has_solution:
        return Outcome(termination, bound=bound)
    results.solver.status = pyo.SolverStatus.ok  # Pyomo refuses to load a solution after a time-out.
    model.solutions.load_from(results)
    values = gather(model, task.variables, lambda variable: variable.value or 0.0)
    value = -(pyo.value(objective, exception=False) or 0.0) / task.scale
    if condition != Condition.optimal:
        return Outcome(termination, value, bound, values)
    duals = gather(model, task.duals, lambda constraint: abs(model.dual.get(constraint) or 0) / task.scale)
    return Outcome(Termination.FINISHED, value, bound, values, duals)
