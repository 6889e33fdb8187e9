"""A solver that stops with no solution gives none, and an infeasible model is reported as such."""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import optimum
from conftest import is_installed
from pyomo.opt import Solution, SolverResults
from pyomo.opt import TerminationCondition as Condition
from scipy import sparse

from mwsdsp import SolverError, solve
from mwsdsp.backends import pyomo_solvers
from mwsdsp.backends.linear import Task, Termination
from mwsdsp.backends.program import Program
from mwsdsp.models.mssp import mssp_model
from mwsdsp.support.deadline import Deadline

COMMERCIAL = ["cplex", "gurobi", "xpress"]


def program(matrix, limits, high, is_integer):
    count = len(matrix[0])
    ranges = np.zeros(count), np.full(count, float(high)), np.full(count, is_integer)
    return Program(
        np.ones(count), sparse.csr_array(np.array(matrix, float)), np.array(limits, float), *ranges
    )


def market_split():
    """Equations in binaries for which a solver finds neither a solution nor a proof at the root."""
    factors = np.random.default_rng(0).integers(100, size=(5, 40))
    halves = factors.sum(axis=1) // 2
    return program(np.vstack([factors, -factors]), np.append(halves, -halves), 1, True)


def solved(name, task, options=None):
    return pyomo_solvers.solve_with_pyomo(name, task, options or {}, Deadline(), None)


def need_commercial(name):
    if not is_installed(name):
        pytest.skip(f"the commercial solver {name} is not installed")


@pytest.fixture
def stopping_with(monkeypatch):
    """Replace the interface by one that inserts a solution whatever happened, as CPLEX's does."""

    def install(condition, values=None):
        results, solution = SolverResults(), Solution()
        results.solver.termination_condition = condition
        for name, value in (values or {}).items():
            solution.variable[name] = {"Value": value}
        results.solution.insert(solution)
        interface = SimpleNamespace(solve=lambda *_, **__: results)
        monkeypatch.setattr(pyomo_solvers, "_interface", lambda _: interface)

    return install


@pytest.mark.parametrize(
    "condition",
    [Condition.maxTimeLimit, Condition.maxEvaluations, Condition.unknown, Condition.error, Condition.optimal],
)
def test_an_empty_solution_is_no_solution(stopping_with, condition):
    stopping_with(condition)
    outcome = solved("cplex", market_split().task(), {"mip_limits_nodes": 1})
    assert (outcome.values, outcome.bound) == ({}, np.inf)
    assert outcome.termination in (Termination.TIME_LIMIT, Termination.OTHER_LIMIT)


def test_an_error_that_no_limit_explains_is_a_failure(stopping_with):
    stopping_with(Condition.error)
    with pytest.raises(SolverError, match="cplex ended with the status 'error'"):
        solved("cplex", market_split().task())


def test_the_last_iterate_of_an_lp_is_no_solution(stopping_with):
    stopping_with(Condition.maxIterations, {"x[0]": 9.0, "x[1]": 9.0})
    assert solved("cplex", program([[1, 1]], [1], 9, False).task()).values == {}


@pytest.mark.parametrize(
    ("high", "termination"), [(1, Termination.INFEASIBLE), (np.inf, Termination.OTHER_LIMIT)]
)
def test_infeasible_or_unbounded_is_decided_by_the_ranges(stopping_with, high, termination):
    stopping_with(Condition.infeasibleOrUnbounded)
    outcome = solved("gurobi", program([[1, -1]], [-3], high, True).task())
    assert (outcome.termination, outcome.values) == (termination, {})


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cplex", {"mip_limits_nodes": 1}),
        ("cplex", {"timelimit": 0.01}),
        ("gurobi", {"NodeLimit": 1}),
        ("gurobi", {"TimeLimit": 0.01}),
        ("xpress", {"maxnode": 1}),
        ("xpress", {"timelimit": 0.01}),
    ],
)
def test_a_commercial_solver_at_a_limit_gives_no_solution(name, options):
    need_commercial(name)
    outcome = solved(name, market_split().task(), options)
    assert outcome.values == {}
    assert outcome.termination in (Termination.TIME_LIMIT, Termination.OTHER_LIMIT)


def test_xpress_gets_the_limit_that_holds_without_a_solution():
    options = pyomo_solvers._common_options("xpress", Task(dict, (), ()), 2.5)
    assert options["timelimit"] == 2.5 and "maxtime" not in options


@pytest.mark.parametrize("name", ["cbc", "glpk", *COMMERCIAL])
@pytest.mark.parametrize("is_integer", [False, True])
@pytest.mark.parametrize(
    ("matrix", "limits"),
    [([[-1, -1]], [-30]), ([[1, 1, 0], [0, 1, 1], [1, 0, 1], [-1, -1, -1]], [2, 2, 2, -3.5])],
    ids=["found by presolve", "found by the simplex"],
)
def test_an_infeasible_model_is_not_taken_for_a_limit(need, name, is_integer, matrix, limits):
    if name in COMMERCIAL:
        need_commercial(name)
    need(name)
    outcome = solved(name, program(matrix, limits, 9, is_integer).task())
    assert (outcome.termination, outcome.values) == (Termination.INFEASIBLE, {})


@pytest.mark.parametrize("name", ["scip", "scip_persistent"])
def test_scip_solves_an_lp_without_its_duals(need, name):
    need("scip")
    outcome = solved(name, program([[2, 4]], [3], 9, False).task())
    assert (outcome.termination, outcome.duals) == (Termination.FINISHED, {})
    assert outcome.objective == pytest.approx(1.5)


def with_a_real_variable(*data):
    model = mssp_model(*data)
    model.width = pyo.Var(bounds=(0, 99))
    model.counted = pyo.Constraint(expr=sum(model.takes_col.values()) == model.width)
    return model


def test_scip_serves_under_a_pyomo_model(need):
    need("scip")
    matrix = np.random.default_rng(4).normal(size=(8, 5))
    result = solve(matrix, 2, pricing_model=with_a_real_variable, mip_solver="scip")
    assert (result.status, result.warnings) == ("optimal", ())
    assert result.objective == pytest.approx(optimum(matrix, 2))
