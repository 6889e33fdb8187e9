"""The bounds and proofs that a user's model calls for."""

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import check_ruled, optimum, ruled_optimum, separate_blocks

from mwsdsp import solve
from mwsdsp.exact.submatrix_enumeration import close_with_all_blocks
from mwsdsp.models.big_m import big_m_model
from mwsdsp.models.master import master_model
from mwsdsp.problems.duals import DualSolution
from mwsdsp.user_models.bare_problem import bare_problem_slices

pytestmark = pytest.mark.usefixtures("kernels")

SEEDS = pytest.mark.parametrize("seed", range(4))


def noise(seed, shape):
    return np.random.default_rng(seed).normal(0.5, 1, shape)


def is_small(rows, columns):
    return len(rows) * len(columns) <= 3


def small_candidates(data, relaxed):
    """This master reads its candidates, so pricing cannot see its constraint."""
    m = master_model(data, relaxed)
    large = [c for c in m.CANDIDATES if not is_small(data.rows[c], data.columns[c])]
    m.is_small = pyo.Constraint(large, rule=lambda m, c: m.selects[c] == 0)
    return m


@SEEDS
def test_the_master_with_every_submatrix_proves_the_optimum(seed):
    matrix = noise(seed, (4, 4))
    result = solve(matrix, 2, master=small_candidates, parts=["starts"], iterations=3)
    check_ruled(matrix, 2, {}, result, ruled_optimum(matrix, 2, {}, is_small))
    assert result.bound_source == "full-master"


@SEEDS
@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_submatrix_enumeration_is_exact_under_any_duals(make_run, seed, share):
    """The run is told of a value just below the optimum, so that the duals rule out all that they can."""
    matrix = noise(seed, (5, 4)) - 0.5
    run = make_run(matrix, 2, gap=0, pricing_stages=["enumeration"])
    best = optimum(run.problem.weights, 2)
    run.objective = best - 1e-3
    duals = share * np.maximum(run.problem.weights, 0)
    close_with_all_blocks(run, DualSolution(duals, optimum(run.problem.weights - duals, 1)))
    assert run.objective == pytest.approx(best)
    assert best - 1e-12 <= run.bounds["submatrix-enumeration"] <= best + 1e-4


@SEEDS
def test_submatrix_enumeration_keeps_one_that_only_just_reaches_the_target(make_run, seed):
    matrix, weights = separate_blocks(seed)
    run = make_run(matrix, 2, gap=0, pricing_stages=["enumeration"])
    run.objective = sum(weights) - 1e-3
    close_with_all_blocks(run, DualSolution(np.zeros(matrix.shape), max(weights)))
    assert run.objective == pytest.approx(sum(weights))


@SEEDS
def test_the_bound_of_the_bare_problem_is_the_optimum_without_a_model(make_run, seed):
    run = make_run(noise(seed, (6, 4)) - 0.5, 2, gap=0)
    list(bare_problem_slices(run, np.inf))
    best = optimum(run.problem.weights, 2)
    assert best - 1e-12 <= run.bounds["bare-problem"] <= best + 1e-4


def test_the_ranges_of_the_variables_bound_a_formulation_with_its_own_objective():
    def most_rows(weights, k):
        m = big_m_model(weights, k)
        m.total_weight.expr = sum(m.takes_row.values())
        return m

    result = solve(np.ones((3, 2)), 2, formulation=most_rows)
    assert result.objective == 6
    assert 6 <= result.bounds["ranges"] <= 6 + 1e-6
