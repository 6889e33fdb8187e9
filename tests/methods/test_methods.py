"""The paper's methods against brute force, and what every method owes its users."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brute import check, optimum, small_case
from hypothesis import given, settings
from strategies import ks, matrices

from mwsdsp import InputError, solve
from mwsdsp.methods.milp import milp_model, model_size
from mwsdsp.rules import Rules
from mwsdsp.support.registry import METHODS

pytestmark = pytest.mark.usefixtures("kernels", "no_exhaustive_search")

TINY = Path(__file__).parents[2] / "examples" / "tiny.csv"
QUICK = {"pricing_stages": ["alternation", "enumeration"], "pricing_solver": "highs"}


@pytest.mark.parametrize("formulation", ["big-m", "tight"])
@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk", "scip"])
def test_milp_is_exact_on_every_solver(need, solver, formulation):
    need(solver)
    for seed in (0, 3):
        matrix, _ = small_case(seed, (5, 6), (4, 5))
        result = solve(matrix, 2, method="milp", mip_solver=solver, formulation=formulation)
        check(matrix, 2, result)
        assert (result.status, result.bound_source, result.warnings) == ("optimal", "milp", ())
        assert result.objective == pytest.approx(optimum(matrix, 2))


@pytest.mark.parametrize(
    ("solver", "options"),
    [("highs", {"mip_rel_gap": 0.9}), ("cbc", {"ratio": 0.9}), ("glpk", {"mipgap": 0.9})],
)
def test_a_loose_native_gap_does_not_become_a_proof(need, solver, options):
    need(solver)
    matrix = np.random.default_rng(4).normal(size=(9, 6))
    result = solve(matrix, 3, method="milp", mip_solver=solver, mip_options=options)
    check(matrix, 3, result)
    assert result.status == "feasible"


@pytest.mark.parametrize("method", ["auto", "greedy", "cg", "bnp"])
@settings(max_examples=40)
@given(matrix=matrices(), k=ks)
def test_no_bound_is_below_the_optimum(method, matrix, k):
    result = solve(matrix, k, method=method, **QUICK)
    check(matrix, k, result)
    if method in ("auto", "bnp"):
        assert result.status == "optimal"


@pytest.mark.parametrize("solver", ["gecode", "chuffed"])
def test_cg_beats_greedy(need, solver):
    need(solver)
    assert solve(TINY, 2, method="greedy", **QUICK).objective == 31
    result = solve(TINY, 2, method="cg", pricing_solver=solver, stabilise=False)
    assert (result.status, result.objective) == ("optimal", 33)
    assert list(result.statistics["pricing"]) == ["whole"]
    assert result.statistics["pricing"]["whole"]["candidates"] > 2


def test_steadied_cg_reaches_the_same_bound_with_few_calls_of_the_solver(need):
    need("gecode")
    matrix = np.random.default_rng(1).normal(size=(6, 6))
    steadied = solve(matrix, 3, method="cg", pricing_solver="gecode", gap=0)
    printed = solve(matrix, 3, method="cg", stabilise=False, gap=0, **QUICK)
    assert steadied.upper_bound == pytest.approx(printed.upper_bound, rel=1e-6)
    assert steadied.statistics["pricing"]["whole"]["calls"] <= 4 < len(printed.rounds)


def test_cg_adds_up_to_p_improving_candidates_at_iteration_p():
    rounds = []
    matrix = np.random.default_rng(0).normal(size=(14, 9))
    result = solve(matrix, 3, method="cg", stabilise=False, iterations=6, observer=rounds.append, **QUICK)
    assert result.stop_reason == "iteration_limit"
    assert [each.iteration for each in rounds] == [1, 2, 3, 4, 5, 6]
    assert max(len(each.candidates) for each in rounds) > 1
    for each in rounds:
        assert 1 <= len(each.candidates) <= each.iteration
        assert all(block.weight(each.pricing.profits) > each.relaxation.theta for block in each.candidates)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("matrix", "k", "best"),
    [
        (-np.ones((3, 4)), 2, 0),
        (np.zeros((3, 4)), 2, 0),
        (np.full((2, 2), -np.inf), 1, 0),
        (np.arange(1.0, 13).reshape(3, 4), 1, 78),
        ([[3, -1, 0, 2.5]], 2, 5.5),
        ([[1, -5, 2], [-7, 3, 4], [5, 6, -9], [1, -1, 1]], 3, 23),
        ([[1, -5], [-7, 3]], 10**6, 4),
    ],
)
def test_trivial_matrices(method, matrix, k, best):
    result = solve(matrix, k, method=method, **QUICK)
    check(matrix, k, result, best)
    assert (result.status, result.objective) == ("optimal", best)


@pytest.mark.parametrize("method", ["auto", "cg", "milp", "bnp"])
@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_extreme_scales(method, scale):
    matrix = pd.read_csv(TINY, index_col=0) * scale
    result = solve(matrix, 2, method=method, pricing_solver="highs")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(33 * scale, rel=1e-12)
    assert set(result.submatrices[0].row_labels) <= set(matrix.index)


@pytest.mark.parametrize(
    ("matrix", "k", "message"),
    [
        ([[1, -1]], 0, "K must be a whole number of at least 1"),
        ([[1, -1]], 1.5, "K must be a whole number"),
        (np.zeros((0, 3)), 1, "empty|no cell|no row"),
        ([[1, "a"]], 1, "'a'"),
        ([[1, np.inf]], 1, "inf"),
        ([[1e308, 1e308]], 1, "scale the matrix down"),
    ],
)
def test_bad_input(matrix, k, message):
    with pytest.raises(InputError, match=message):
        solve(matrix, k)


@pytest.mark.parametrize(
    ("k", "limit", "cause"), [(5, 10, "the time limit is 10 s"), (99, None, "GB of memory")]
)
def test_a_milp_that_is_too_large_is_refused(k, limit, cause):
    matrix = np.random.default_rng(0).normal(size=(400, 100) if limit else (4000, 1000))
    with pytest.raises(InputError, match=f"constraints need .*{cause}.* use --method auto"):
        solve(matrix, k, method="milp", time_limit=limit)


@pytest.mark.parametrize("name", ["big-m", "tight", "coverage"])
def test_the_size_of_a_milp_is_known_before_it_is_built(name):
    rules = Rules(min_rows=2, exclusive="rows")
    model = milp_model(name, np.random.default_rng(0).normal(size=(5, 4)), 3, rules)
    assert model_size(name, (5, 4), 3, rules) == (model.nvariables(), model.nconstraints())
