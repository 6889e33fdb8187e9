"""CP-SAT works in integers, and its answers must hold for the real numbers of the model."""

import itertools
import math
import threading
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import check, check_ruled, overlap_optimum, ruled_case, ruled_optimum, small_case
from scipy import sparse

from mwsdsp import Config, InputError, SolverError, SolverUnavailableError, solve
from mwsdsp.backends.catalogue import Solver
from mwsdsp.backends.discretisation import Discretisation
from mwsdsp.backends.linear import Task, Termination
from mwsdsp.backends.program import Program
from mwsdsp.backends.pyomo_matrix import build_matrix_task
from mwsdsp.backends.roles import LinearSolver
from mwsdsp.config import Role
from mwsdsp.methods.milp import milp_model
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.rules import NO_RULES
from mwsdsp.support.deadline import Deadline

pytest.importorskip("ortools")

MATRIX = np.random.default_rng(1).normal(0.3, 1, (5, 4)).round(2)


@pytest.fixture(scope="module")
def solver():
    cp_sat = LinearSolver("mip", Role("cp-sat"), Config())
    yield cp_sat
    cp_sat.close()


def program_of(objective, matrix, sides, low, high, is_integer):
    objective, matrix, sides, low, high = (np.array(x, float) for x in (objective, matrix, sides, low, high))
    return Program(objective, sparse.csr_array(matrix), sides, low, high, np.array(is_integer, bool))


def random_program(seed):
    """Four integers and one real variable, with integer, decimal or badly scaled data."""
    rng = np.random.default_rng(seed)
    data = rng.normal(0, 2, (5, 6)) * (rng.random((5, 6)) < 0.8)
    if seed % 3 < 2:
        data = data.round(seed % 3)
    else:
        data *= 10.0 ** rng.integers(-6, 7, (5, 1))
    low = [0, 0, -1, 0, rng.choice([0, -2.5])]
    high = [1, 1, 2, 3, rng.choice([1, 7.3])]
    return program_of(data[0, :5], data[1:, :5], data[1:, 5], low, high, [1, 1, 1, 1, 0])


def enumerate_optimum(program):
    """Try all integers. The constraints then leave the real variable an interval."""
    matrix = program.matrix.toarray()
    slopes = matrix[:, -1]
    ranges = [range(int(low), int(high) + 1) for low, high in zip(program.low, program.high, strict=True)]
    best = -math.inf
    for integers in itertools.product(*ranges[:-1]):
        slack = program.right_hand_sides - matrix[:, :-1] @ integers
        low = max([program.low[-1], *(slack[slopes < 0] / slopes[slopes < 0])])
        high = min([program.high[-1], *(slack[slopes > 0] / slopes[slopes > 0])])
        if low <= high + 1e-13 and (slack[slopes == 0] >= -1e-13).all():
            best = max(best, *(program.objective_coefficients @ [*integers, end] for end in (low, high)))
    return best


def knapsack(size):
    rng = np.random.default_rng(0)
    weights = rng.uniform(1, 2, (8, size))
    values = weights.mean(axis=0) + rng.uniform(0, 0.1, size)
    return program_of(values, weights, weights.sum(axis=1) / 2, [0] * size, [1] * size, [1] * size)


def test_random_programs_get_their_optimum_and_a_proven_bound(solver):
    infeasible_count = 0
    for seed in range(150):
        program = random_program(seed)
        best = enumerate_optimum(program)
        outcome = solver.solve(program.task(), Deadline())
        if best == -math.inf:
            infeasible_count += 1
            assert outcome.termination is Termination.INFEASIBLE, seed
            continue
        size = np.abs(program.objective_coefficients).max()
        values = outcome.values["x"]
        assert outcome.termination is Termination.FINISHED, seed
        assert best - 1e-14 * size <= outcome.bound <= best + 1e-5 * size, seed
        assert outcome.objective == program.objective_coefficients @ values
        assert outcome.objective == pytest.approx(best, abs=1e-9 * size), seed
        tolerances = 1e-9 * abs(program.matrix).sum(axis=1)
        assert (program.matrix @ values <= program.right_hand_sides + tolerances).all(), seed
    assert 10 < infeasible_count < 100


def test_a_real_variable_between_two_grid_points_is_found(solver):
    program = program_of([1, 1], [[0, 3], [0, -3]], [1, -1], [0, 0], [1, 1], [1, 0])
    outcome = solver.solve(program.task(), Deadline())
    assert outcome.values["x"] == pytest.approx([1, 1 / 3], abs=1e-12)
    assert outcome.bound >= 4 / 3


def test_a_solution_of_the_relaxation_alone_is_not_returned(solver):
    """The two real variables may be as large as 1e9, so their grid cannot tell that they differ by 1."""
    matrix = [[1, 1, -1], [0, -1, 1]]
    program = program_of([1, 0, 0], matrix, [0.5, -0.25], [0, 0, 0], [1, 1e9, 1e9], [1, 0, 0])
    outcome = solver.solve(program.task(), Deadline())
    assert outcome.objective <= 0 <= outcome.bound
    assert outcome.termination is Termination.OTHER_LIMIT


def test_an_integer_with_no_value_in_its_range_is_infeasible(solver):
    program = program_of([1], [[1]], [5], [0.2], [0.8], [1])
    assert solver.solve(program.task(), Deadline()).termination is Termination.INFEASIBLE


def free_variables(is_limited):
    m = pyo.ConcreteModel()
    m.on = pyo.Var(domain=pyo.Binary)
    m.gain = pyo.Var()
    m.excess = pyo.Var(domain=pyo.NonNegativeReals)
    m.unused = pyo.Var()
    m.value = pyo.Objective(expr=m.gain - 0.5 * m.excess + 10, sense=pyo.maximize)
    m.pays = pyo.Constraint(expr=m.excess >= 1.7 * m.on - 0.2)
    if is_limited:
        m.earns = pyo.Constraint(expr=m.gain <= 2.3 * m.on - 0.1)
    return m


def test_missing_bounds_are_derived_or_the_variable_is_named(solver):
    outcome = solver.solve(Task(free_variables, (True,), ("gain", "excess")), Deadline())
    assert outcome.objective == pytest.approx(11.45, abs=1e-9)
    assert 11.45 <= outcome.bound < 11.45 + 1e-6
    with pytest.raises(SolverError, match="none follow for gain"):
        solver.solve(Task(free_variables, (False,), ("gain",)), Deadline())


@pytest.mark.parametrize("formulation", ["tight", "coverage"])
def test_the_cells_of_the_stock_models_are_integers_with_decimal_weights(formulation):
    task = Task(milp_model, (formulation, MATRIX / 8, 2, NO_RULES), ())
    discretisation = Discretisation(build_matrix_task(task, "CP-SAT").program)
    assert discretisation.program.is_integer.all()
    assert discretisation.objective_step == pytest.approx(0.01 / 8)
    assert discretisation.objective_error < 1e-12


def test_a_stop_at_the_gap_keeps_a_true_bound_and_reports_each_solution(solver):
    program = knapsack(14)
    choices = np.array(list(itertools.product([0, 1], repeat=14)))
    fits = (program.matrix @ choices.T <= program.right_hand_sides[:, None]).all(axis=0)
    best = (choices[fits] @ program.objective_coefficients).max()
    interim = []
    outcome = solver.solve(program.task(gap=0.5), Deadline(), interim.append)
    assert outcome.termination is Termination.FINISHED
    assert interim[-1].objective == outcome.objective < best <= outcome.bound


def test_a_start_is_the_first_solution_and_can_be_binding(solver):
    start = {"x": np.arange(14.0) < 3}
    task = knapsack(14).task(start=start)
    interim = []
    solver.solve(task, Deadline(), interim.append)
    fixed = solver.solve(replace(task, fixed=True), Deadline())
    assert interim[0].values["x"].tolist() == fixed.values["x"].tolist() == start["x"].tolist()


def test_the_stop_switch_ends_a_search_and_keeps_its_solution(solver):
    stop = threading.Event()
    outcome = solver.solve(knapsack(200).task(), Deadline(stop=stop), lambda _: stop.set())
    assert outcome.termination is Termination.TIME_LIMIT
    assert 0 <= outcome.objective < outcome.bound


def test_the_lp_solver_gives_the_duals_of_an_lp(solver):
    outcome = solver.solve(program_of([3], [[2]], [1], [0], [9], [0]).task(), Deadline())
    assert outcome.duals["within"].tolist() == [1.5]


def test_a_counted_run_is_repeatable():
    role = Role("cp-sat", {"max_deterministic_time": 0.02})
    counted = LinearSolver("mip", role, Config(iterations=1))
    first, second = (counted.solve(knapsack(60).task(threads=4), Deadline()) for _ in range(2))
    counted.close()
    assert first.termination is not Termination.FINISHED
    assert (first.values["x"].tolist(), first.bound) == (second.values["x"].tolist(), second.bound)


@pytest.mark.parametrize(("formulation", "unit"), [("big-m", 1e-9), ("big-m", 1e12), ("tight", 1e-9)])
def test_milp_is_optimal_on_badly_scaled_weights(formulation, unit):
    matrix = MATRIX * unit * np.array([1, 1e-5, 1e3, 1])
    matrix[0, 0] = -np.inf
    matrix[1, 2] = -1e15 * unit
    settings = {"formulation": formulation, "parts": ["exact"], "threads": 1}
    result = solve(matrix, 2, method="milp", mip_solver="cp-sat", **settings)
    check(matrix, 2, result)
    assert (result.status, result.bound_source) == ("optimal", "milp")
    assert "cp-sat" in result.versions


@pytest.mark.parametrize(("method", "seed"), [("milp", 0), ("milp", 3), ("cg", 1), ("cg", 4)])
def test_rules_are_kept(method, seed):
    matrix, k, rules = ruled_case(seed)
    solvers = {"mip_solver": "cp-sat", "pricing_solver": "cp-sat", "threads": 1}
    if method == "cg":
        solvers["pricing_stages"] = ["whole"]
    result = solve(matrix, k, method=method, **solvers, **rules)
    check_ruled(matrix, k, rules, result, ruled_optimum(matrix, k, rules))
    assert not result.warnings


def test_greedy_proves_one_submatrix_by_pricing():
    matrix, _ = small_case(0)
    result = solve(matrix, 1, method="greedy", pricing_solver="cp-sat", pricing_stages=["whole"])
    check(matrix, 1, result)
    assert result.status == "optimal"


@pytest.mark.parametrize("method", ["milp", "cg"])
def test_overlap_is_optimal(method):
    matrix = MATRIX[:4, :3]
    result = solve(matrix, 2, method=method, overlap=True, mip_solver="cp-sat", threads=1)
    best = overlap_optimum(matrix, 2, {})
    assert result.objective == pytest.approx(best)
    assert min(result.bounds.values()) >= best - 1e-12
    assert not result.warnings


def test_a_pyomo_pricing_model_is_obeyed():
    def wide(*arguments):
        m = mssp_model(*arguments)
        m.wide = pyo.Constraint(expr=sum(m.takes_row.values()) + 1 <= sum(m.takes_col.values()))
        return m

    settings = {"pricing_model": wide, "pricing_solver": "cp-sat", "pricing_stages": ["whole"]}
    result = solve(MATRIX, 1, method="cg", **settings)
    best = ruled_optimum(MATRIX, 1, {}, allows=lambda rows, columns: len(rows) < len(columns))
    assert best < ruled_optimum(MATRIX, 1, {})
    check_ruled(MATRIX, 1, {}, result, best)
    assert result.statistics["pricing"]["whole"]["candidates"] > 0


def test_a_minizinc_pricing_model_is_obeyed(need, tmp_path):
    need("gecode")
    (tmp_path / "wide.mzn").write_text("constraint sum(takes_row) < sum(takes_col);")
    model = str(tmp_path / "wide.mzn")
    settings = {"pricing_model": model, "pricing_solver": "cp-sat", "pricing_stages": ["whole"]}
    result = solve(MATRIX, 1, method="cg", **settings)
    best = ruled_optimum(MATRIX, 1, {}, allows=lambda rows, columns: len(rows) < len(columns))
    check_ruled(MATRIX, 1, {}, result, best)
    assert result.statistics["pricing"]["whole"]["candidates"] > 0


def test_a_master_with_real_variables_is_solved():
    def charged(*arguments):
        m = master_model(*arguments)
        m.excess = pyo.Var(domain=pyo.NonNegativeReals)
        m.counts = pyo.Constraint(expr=m.excess >= 0.7 * m.n_selected - 0.9)
        m.total_weight.expr -= 1.3 * m.excess
        return m

    result = solve(MATRIX, 3, method="cg", master=charged, mip_solver="cp-sat")
    best = max(ruled_optimum(MATRIX, k, {}) - 1.3 * max(0, 0.7 * k - 0.9) for k in (1, 2, 3))
    assert result.objective == pytest.approx(best)
    assert result.upper_bound >= best - 1e-12


@pytest.mark.parametrize("options", [{"speed": 1}, {"num_workers": "many"}, {"num_workers": -3}])
def test_a_bad_option_is_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        solve(MATRIX, 2, method="milp", mip_solver="cp-sat", mip_options=options)


def test_it_is_refused_for_lps_and_when_it_is_missing(monkeypatch):
    with pytest.raises(SolverUnavailableError, match="cp-sat returns no duals"):
        solve(MATRIX, 2, method="cg", lp_solver="cp-sat")
    monkeypatch.setattr(Solver, "has_package", lambda self: False)
    with pytest.raises(SolverUnavailableError, match=r"not installed.*\[cpsat\]"):
        solve(MATRIX, 2, method="milp", mip_solver="cp-sat")
