"""No solver setting may lead to a false proof, or lose what the solver found."""

import json
import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
from brute import check, optimum
from conftest import is_installed
from pyomo.opt import SolverResults, TerminationCondition

from mwsdsp import Config, SolverUnavailableError, solve
from mwsdsp.backends import minizinc_solvers, pyomo_solvers, solver_process
from mwsdsp.backends.catalogue import unsafe_options
from mwsdsp.backends.linear import Task
from mwsdsp.backends.roles import Solvers
from mwsdsp.models.big_m import big_m_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.support.deadline import Deadline

SMALL = np.random.default_rng(4).normal(size=(5, 4))
HARDER = np.random.default_rng(4).normal(size=(8, 5))


def noise(seed):
    return np.random.default_rng(seed).normal(size=(14, 10))


def dropped(result):
    return [warning for warning in result.warnings if "bounds are dropped" in warning]


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("highs", {"solve_relaxation": True}),
        ("highs", {"objective_bound": -1e9}),
        ("cbc", {"increment": 1e4}),
        ("glpk", {"nomip": ""}),
        ("scip", {"numerics/feastol": 1e-3}),
        ("coin-bc", {"relGap": 0.5}),
        ("coin-bc", {}),
    ],
)
def test_a_doubtful_pricing_solver_gives_solutions_and_no_bound(need, solver, options):
    need("chuffed" if solver == "coin-bc" else solver)  # One installation has both.
    matrix = noise(8)
    result = solve(matrix, 1, method="greedy", pricing_solver=solver, pricing_options=options)
    check(matrix, 1, result)
    assert (result.status, list(result.bounds)) == ("feasible", ["positive-sum"])
    assert all(name in dropped(result)[0] for name in (solver, *options))
    if solver in ("cbc", "scip", "coin-bc"):
        assert result.trace[-2].source == "greedy"


@pytest.mark.parametrize("method", ["milp", "bnp"])
def test_the_mip_role_is_doubted_too(method):
    options = {"mip_options": {"solve_relaxation": True}, "parts": ["exact"], "iterations": 60}
    result = solve(HARDER, 3, method=method, **options)
    check(HARDER, 3, result)
    assert "milp" not in result.bounds and result.stop_reason != "solver_failed"
    assert "the mip solver highs" in dropped(result)[0]


def test_no_option_of_the_lp_solver_can_spoil_a_bound():
    sloppy = {"dual_feasibility_tolerance": 1e3, "primal_feasibility_tolerance": 0.1}
    result = solve(HARDER, 3, method="cg", lp_options=sloppy, pricing_stages=["enumeration"], iterations=9)
    check(HARDER, 3, result)
    assert "lagrangian" in result.bounds and not dropped(result)


@pytest.mark.parametrize(
    ("solver", "options"),
    [("highs", {"presolve": "off"}), ("cbc", {"cuts": "off"}), ("gecode", {"free-search": True})],
)
def test_safe_options_keep_the_proof(need, solver, options):
    need(solver)
    result = solve(SMALL, 1, method="greedy", pricing_solver=solver, pricing_options=options)
    assert (result.status, result.warnings) == ("optimal", ())


@pytest.mark.parametrize(
    ("name", "options", "in_minizinc", "unsafe"),
    [
        ("gurobi_persistent", {"MIPFocus": 1, "Cutoff": 3}, False, ["Cutoff"]),
        ("mosek", {"threads": 2}, False, ["threads"]),
        ("picat", {"-p": 2, "gap": 1}, True, ["gap"]),
        ("org.minizinc.mip.highs", {"presolve": "off"}, True, ["presolve"]),
        ("glpk", {"cuts": "--nomip", "x --nomip --cuts": ""}, False, ["cuts", "x --nomip --cuts"]),
        ("gecode", {"fzn-flags": "-node 1"}, True, ["fzn-flags"]),
    ],
)
def test_only_listed_options_are_safe(name, options, in_minizinc, unsafe):
    assert unsafe_options(name, options, in_minizinc) == unsafe


def test_a_solver_never_seen_is_believed_under_its_defaults_only(need, tmp_path, monkeypatch):
    need("gecode")
    if not (program := shutil.which("fzn-gecode")):
        pytest.skip("this needs a native Gecode")
    entry = {"id": "org.example.novel", "name": "Novel", "version": "1", "executable": program}
    entry["extraFlags"] = [["-node", "", "int", "0"]]
    (tmp_path / "novel.msc").write_text(json.dumps(entry))
    monkeypatch.setenv("MZN_SOLVER_PATH", str(tmp_path))
    monkeypatch.setattr(minizinc_solvers, "_list_solvers", minizinc_solvers._list_solvers.__wrapped__)
    assert solve(SMALL, 1, method="greedy", pricing_solver="novel").status == "optimal"
    result = solve(SMALL, 1, method="greedy", pricing_solver="novel", pricing_options={"-node": 10**6})
    assert (result.status, result.objective) == ("feasible", pytest.approx(optimum(SMALL, 1)))
    assert dropped(result)


@pytest.mark.parametrize(
    ("solver", "options"),
    [("highs", {"mip_max_nodes": 1}), ("cbc", {"maxNodes": 0}), ("scip", {"limits/nodes": 1})],
)
def test_a_node_limit_keeps_the_bound(need, solver, options):
    need(solver)
    result = solve(HARDER, 3, method="milp", mip_solver=solver, mip_options=options)
    check(HARDER, 3, result)
    assert (result.stop_reason, result.warnings, "milp" in result.bounds) == ("finished", (), True)


@pytest.mark.parametrize("incumbent", [None, float("inf"), float("nan")])
def test_a_bound_without_an_incumbent_is_kept(monkeypatch, incumbent):
    results = SolverResults()
    results.solver.termination_condition = TerminationCondition.maxIterations
    results.problem.lower_bound, results.problem.upper_bound = -9.0, incumbent
    monkeypatch.setattr(
        pyomo_solvers, "_interface", lambda _: SimpleNamespace(solve=lambda *_, **__: results)
    )
    task = Task(pyomo_solvers._probe_model, (True,), ("x",))
    outcome = pyomo_solvers.solve_with_pyomo("novel", task, {}, Deadline(), None)
    assert (outcome.values, outcome.bound) == ({}, pytest.approx(9, abs=0.01))


OPEN = ["appsi_cbc", "appsi_highs", "scip_persistent"]
COMMERCIAL = [
    spelling.format(name)
    for name in ("gurobi", "cplex", "xpress")
    for spelling in ("{}", "{}_direct", "{}_persistent", "appsi_{}")
    if spelling.format(name) != "appsi_xpress"
]


@pytest.mark.parametrize("name", [*OPEN, *COMMERCIAL])
def test_other_interfaces_prove_in_each_role_with_any_seed(need, name):
    if name in COMMERCIAL and not is_installed(name):
        pytest.skip(f"the commercial solver {name} is not installed")
    need(name)
    roles = {"mip_solver": name, "pricing_solver": name, "lp_solver": "highs" if "scip" in name else name}
    for settings in ({"method": "milp", "mip_solver": name}, {"method": "bnp", **roles}):
        result = solve(SMALL, 2, seed=2**31 - 3, **settings)
        check(SMALL, 2, result)
        assert (result.status, result.warnings) == ("optimal", ())


def test_a_solver_that_fails_its_trial_is_refused_at_the_start():
    with pytest.raises(SolverUnavailableError, match=r"mindtpy fails on a small model .* use highs"):
        solve(SMALL, 2, mip_solver="mindtpy")


def test_the_checks_start_no_process_after_the_deadline(need, monkeypatch):
    need("glpk", "cbc", "scip")
    monkeypatch.setattr(
        solver_process.SolverProcess, "_start", lambda self: pytest.fail("a process was started")
    )
    config = Config().updated({"lp_solver": "glpk", "mip_solver": "cbc", "pricing_solver": "scip"})
    notices = Solvers(config, Deadline(time.monotonic())).notices
    assert notices == [f"the time ran out before the solver {n} was checked" for n in ("glpk", "cbc", "scip")]


def test_compiling_with_nowhere_to_write_says_what_to_set(tmp_path):
    """Root may write anywhere, so Numba is told to look only at a folder that cannot exist."""
    (tmp_path / "file").touch()
    nowhere = {"NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache")}
    nowhere["NUMBA_CACHE_LOCATOR_CLASSES"] = "UserProvidedCacheLocator"
    call = [sys.executable, "-m", "mwsdsp", "solvers", "compile"]
    done = subprocess.run(call, env=os.environ | nowhere, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "set NUMBA_CACHE_DIR" in done.stderr


def badly_scaled(seed):
    """Small weights beside a huge one that no two columns can afford, and the optimum for K = 1."""
    matrix = np.random.default_rng(seed).normal(size=(12, 5)) * 0.03
    matrix[0], matrix[0, 0] = -2e9, 1e9
    sets = np.arange(1, 32)[:, None] >> np.arange(5) & 1
    return matrix, np.maximum(sets[sets.sum(axis=1) >= 2] @ matrix.T, 0).sum(axis=1).max()


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk"])
@pytest.mark.parametrize(
    "settings",
    [
        {"method": "greedy"},
        {"method": "milp"},
        {"formulation": "tight", "method": "milp"},
        {"formulation": big_m_model},
        {"method": "bnp", "min_rows": 2, "pricing_model": mssp_model, "iterations": 60},
    ],
    ids=["pricing", "big-m", "tight", "own formulation", "own pricing"],
)
def test_no_tolerance_of_a_solver_becomes_a_bound(need, solver, settings):
    need(solver)
    for seed in range(2):
        matrix, best = badly_scaled(seed)
        result = solve(matrix, 1, min_columns=2, pricing_solver=solver, mip_solver=solver, **settings)
        assert min(result.bounds.values()) >= best * (1 - 1e-9)
        assert not any("beats" in warning for warning in result.warnings)
