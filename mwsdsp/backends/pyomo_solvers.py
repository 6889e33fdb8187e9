"""CBC, GLPK, SCIP and every other solver that Pyomo knows by name. All of this runs in a worker."""

import importlib.util
import math
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import TerminationCondition as Condition

from mwsdsp.backends.linear import Outcome, Task, Termination, gather
from mwsdsp.deadline import Deadline
from mwsdsp.errors import InputError, SolverError, SolverUnavailableError

#: How each family of solvers spells time, gap, threads and seed. CBC and GLPK get no gap, because
#: after stopping at one they report no usable bound.
SPELLINGS = {
    "cbc": ("sec", None, None, "randomCbcSeed"),
    "glpk": ("tmlim", None, None, "seed"),
    "scip": ("limits/time", "limits/gap", None, "randomization/randomseedshift"),
    "gurobi": ("TimeLimit", "MIPGap", "Threads", "Seed"),
    "cplex": ("timelimit", "mip_tolerances_mipgap", "threads", "randomseed"),
    "xpress": ("maxtime", "miprelstop", "threads", "randomseed"),
}
WHOLE_SECONDS = ("glpk", "xpress")

#: Added to a bound, which may have been read from a log with few digits: relative and absolute.
BOUND_TOLERANCE = (1e-6, 1e-3)

FAILURES = (Condition.error, Condition.solverFailure, Condition.internalSolverError, Condition.unbounded)


def _interface(name: str) -> Any:
    if name == "scip" and importlib.util.find_spec("pyscipopt"):
        name = "scip_direct"
    return pyo.SolverFactory(name)


def _is_installed(name: str) -> bool:
    try:
        return bool(_interface(name).available(exception_flag=False))
    except Exception:  # Each interface has its own way to complain about a missing library or licence.
        return False


def known_names() -> list[str]:
    return sorted(name for name in pyo.SolverFactory if not name.startswith("_") and "." not in name)


def installed_version(name: str, *_: Any) -> str | None:
    """The solver's version, or None if it is not installed."""
    if not _is_installed(name):
        return None
    version = getattr(_interface(name), "version", lambda: None)()
    return ".".join(map(str, version[:3])) if version else "unknown"


def _probe_model() -> pyo.ConcreteModel:
    """An LP whose constraints have the duals 1 and 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], domain=pyo.NonNegativeReals)
    m.value = pyo.Objective(expr=3 * m.x[0] + 5 * m.x[1], sense=pyo.maximize)
    m.limit = pyo.Constraint([0, 1], rule=lambda m, i: m.x[0] + (i + 1) * m.x[1] <= 2 + i)
    return m


def check_solver(
    name: str, options: Mapping[str, Any], needs_duals: bool, deadline: Deadline, report: Any
) -> None:
    """Raise if the solver rejects its options, or gives no right duals when they are needed."""

    def probe(native: Mapping[str, Any], duals: tuple[str, ...]) -> Outcome | None:
        try:
            return solve_with_pyomo(name, Task(_probe_model, (), ("x",), duals), native, deadline, report)
        except Exception:
            return None

    # A solver that fails even without options has crashed, which is no reason to refuse the run.
    if options and probe(options, ()) is None and probe({}, ()):
        raise InputError(f"{name} rejects the options {dict(options)}")
    if needs_duals:
        outcome = probe({}, ("limit",))
        right = outcome and outcome.duals and outcome.duals["limit"].round(6).tolist() == [1, 2]
        if not right and probe({}, ()) and not deadline.expired():
            raise SolverUnavailableError(
                f"{name} returns no duals through Pyomo, so it cannot solve the LP master; "
                "highs, cbc and glpk can"
            )


def _common_options(name: str, task: Task, seconds: float) -> dict[str, Any]:
    family = next((each for each in SPELLINGS if each in name), None)
    if family is None:
        return {}
    if family in WHOLE_SECONDS and math.isfinite(seconds):
        seconds = max(1, math.floor(seconds))
    values = (seconds, task.gap, task.threads, task.seed + 1)  # CBC takes the seed 0 from the clock.
    options: dict[str, Any] = {
        key: value for key, value in zip(SPELLINGS[family], values, strict=True) if key
    }
    if family == "cbc":
        options["timeMode"] = "elapsed"
    return {key: value for key, value in options.items() if value != math.inf}


def solve_with_pyomo(
    name: str, task: Task, options: Mapping[str, Any], deadline: Deadline, _: Any
) -> Outcome:
    """Solve ``task`` with the named solver."""
    model = task.model()
    # Interfaces have mixed up the two bounds of a maximisation, so they get a minimisation.
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    objective.set_value(-task.scale * objective.expr)
    objective.sense = pyo.minimize
    if task.duals:
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver = _interface(name)
    if (seconds := deadline.remaining()) == 0:
        return Outcome()
    common = _common_options(name, task, 0.9 * seconds)
    extras: dict[str, Any] = {}
    if not common and math.isfinite(seconds):
        extras["timelimit"] = max(1, math.floor(seconds))
    if task.start and getattr(solver, "warm_start_capable", lambda: False)():
        extras["warmstart"] = True
    results = solver.solve(model, options=common | dict(options), load_solutions=False, **extras)

    condition = results.solver.termination_condition
    if condition in FAILURES and not deadline.expired():
        raise SolverError(f"{name} ended with the status '{condition}'")
    finished = condition == Condition.optimal
    bound = math.inf
    proven = results.problem.lower_bound
    # Short of the optimum, some interfaces report the incumbent as if it were a bound.
    if proven is not None and math.isfinite(proven) and (finished or proven < results.problem.upper_bound):
        bound = (-proven + BOUND_TOLERANCE[0] * abs(proven) + BOUND_TOLERANCE[1]) / task.scale
    if len(results.solution) == 0 or condition in (Condition.intermediateNonInteger, Condition.infeasible):
        return Outcome()
    results.solver.status = pyo.SolverStatus.ok  # Pyomo refuses to load a solution after a time-out.
    model.solutions.load_from(results)
    values = gather(model, task.variables, lambda variable: variable.value or 0.0)
    value = -(pyo.value(objective, exception=False) or 0.0) / task.scale
    if not finished:
        return Outcome(Termination.LIMIT, value, bound, values)
    duals = gather(model, task.duals, lambda constraint: abs(model.dual.get(constraint) or 0) / task.scale)
    return Outcome(Termination.FINISHED, value, bound, values, duals)
