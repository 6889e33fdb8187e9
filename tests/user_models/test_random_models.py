"""Random models of each role, against brute force."""

import numpy as np
import pytest
import random_models as models

from mwsdsp import InfeasibleError, InputError, NoSolutionError, solve, verify

pytestmark = pytest.mark.usefixtures("kernels")


def check(matrix, k, rules, drawn, exact=True, **settings):
    """Hold the decomposition against brute force, and so the compact model too, if there is one."""
    optimum, allowed = models.brute_force(matrix, k, rules, drawn)
    result = check_one(matrix, k, rules, drawn, optimum, allowed, exact, settings)
    assert result is None or "compact-model" not in result.bounds
    is_read_in_full = result is None or not any(
        "bound ignores" in each or "looks at" in each for each in result.warnings
    )
    if "formulation" not in drawn.settings and is_read_in_full and result is not None:
        is_exact = not any("over-estimate" in warning for warning in result.warnings)
        compact = check_one(matrix, k, rules, drawn, optimum, allowed, is_exact, {"method": "milp"})
        assert "compact-model" in compact.bounds or compact.bound_source == "positive-sum"
    return result


def check_one(matrix, k, rules, drawn, optimum, allowed, exact, settings):
    try:
        result = solve(matrix, k, **rules, **drawn.settings, **settings)
    except InputError as error:
        assert (not allowed and "no submatrix can meet" in str(error)) or optimum == -np.inf, error
        assert isinstance(error, InfeasibleError) or not allowed, error
        return
    except NoSolutionError:
        assert not exact or optimum == -np.inf
        return
    blocks = [(each.rows, each.columns) for each in result.submatrices]
    assert models.worth(matrix, rules, drawn, blocks) == pytest.approx(result.objective, abs=1e-6)
    assert min(result.bounds.values()) >= optimum - 1e-9
    assert not any("beats" in warning or "fail" in warning for warning in result.warnings)
    if exact or result.status == "optimal":
        assert result.objective == pytest.approx(optimum, rel=2e-4, abs=1e-6)
        assert result.status == "optimal" or result.upper_bound < optimum + 1e-4
    return result


def settings_of(seed):
    """Mostly the default, which must prove the optimum."""
    return [{}, {}, {"method": "bnp", "root_enumeration": False}, {"method": "cg", "exact": False}][seed % 4]


@pytest.mark.parametrize("seed", range(16))
def test_a_pyomo_pricing_model(seed):
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([1, seed]))
    check(matrix, k, rules, models.draw_pyomo_pricing(rng, matrix), **settings_of(seed))


@pytest.mark.parametrize("seed", range(8))
def test_a_minizinc_pricing_model(seed, need, tmp_path):
    need("gecode")
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([2, seed]))
    check(matrix, k, rules, models.draw_minizinc(rng, matrix, tmp_path / "m.mzn"), **settings_of(seed))


@pytest.mark.parametrize("seed", range(16))
def test_a_master(seed):
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([3, seed]))
    drawn = models.draw_master(rng, matrix)
    settings = settings_of(seed) | {"pricing_solver": None if seed % 3 else "highs"}
    result = check(matrix, k, rules, drawn, **settings)
    assert verify(matrix, result) and verify(matrix, result, **drawn.settings)


@pytest.mark.parametrize("seed", range(8))
def test_a_master_beside_a_pricing_model(seed):
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([4, seed]))
    pricing, master = models.draw_pyomo_pricing(rng, matrix), models.draw_master(rng, matrix)
    both = master._replace(settings=master.settings | pricing.settings, each=pricing.each)
    check(matrix, k, rules, both, **settings_of(seed))


@pytest.mark.parametrize("seed", range(8))
def test_a_value_in_pyomo(seed):
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([7, seed]))
    drawn = models.draw_value(rng, matrix)
    result = check(matrix, k, rules, drawn, **settings_of(seed))
    assert result is None or verify(matrix, result, **drawn.settings)


@pytest.mark.parametrize("seed", range(8))
def test_a_value_in_minizinc(seed, need, tmp_path):
    need("gecode")
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([8, seed]))
    check(matrix, k, rules, models.draw_value(rng, matrix, tmp_path / "m.mzn"), **settings_of(seed))


@pytest.mark.parametrize("seed", range(12))
def test_a_nonlinear_value(seed, need, tmp_path):
    """Where the bounds rest on an over-estimate, the optimum need not be proven."""
    path = None
    if seed % 3 == 2:
        need("gecode")
        path = tmp_path / "m.mzn"
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([11, seed]))
    drawn = models.draw_nonlinear_value(rng, matrix, path)
    result = check(matrix, k, rules, drawn, **settings_of(seed) | {"exact": False, "iterations": 30})
    assert not any("could not be checked" in warning for warning in result.warnings)
    assert path or verify(matrix, result, **drawn.settings)


@pytest.mark.parametrize("seed", range(12))
def test_a_master_that_rescales_or_replaces_the_weight(seed):
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([12, seed]))
    if seed % 3 == 0:
        rules = {"overlap": True, "row_cost": 0.5 * (seed % 2)}
    drawn = models.draw_rescaling_master(rng, matrix, rules)
    result = check(matrix, k, rules, drawn, **settings_of(seed))
    assert result is None or verify(matrix, result, **drawn.settings)


@pytest.mark.parametrize("seed", range(12))
def test_a_master_that_demands_or_counts_its_own_variables(seed):
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([9, seed]))
    matrix, drawn = matrix - rng.choice([0, 0, 3, 12]), models.draw_demanding_master(rng, matrix)
    if seed % 3 == 0:
        value, master = models.draw_value(rng, matrix), drawn
        both = {"settings": master.settings | value.settings, "each": value.each}
        drawn = master._replace(**both, bonus=lambda blocks: master.bonus(blocks) + value.bonus(blocks))
    result = check(matrix, k, rules, drawn, **settings_of(seed))
    assert result is None or verify(matrix, result, **drawn.settings)


@pytest.mark.parametrize("seed", range(8))
def test_overlap_under_a_master_or_a_value(seed):
    matrix, k, _ = models.draw_case(rng := np.random.default_rng([10, seed]))
    drawn = (models.draw_demanding_master if seed % 3 else models.draw_value)(rng, matrix)
    check(matrix, k, {"overlap": True}, drawn, **settings_of(seed))


@pytest.mark.parametrize("seed", range(10))
def test_a_formulation(seed):
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([5, seed]))
    check(matrix, k, rules, models.draw_formulation(rng, matrix))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("role", ["pricing_model", "master", "formulation"])
def test_any_scale_and_any_way_of_writing(role, seed):
    matrix, k, rules = models.draw_case(rng := np.random.default_rng([6, len(role), seed]))
    result = check(matrix, k, rules, models.draw_scaled(rng, matrix, role))
    assert result is None or not any("candidates" in warning for warning in result.warnings)
