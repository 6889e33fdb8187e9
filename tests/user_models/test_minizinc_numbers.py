"""Floats, ties and large constants in MiniZinc models, against exact arithmetic."""

from decimal import Decimal
from itertools import product

import numpy as np
import pytest

from mwsdsp import SolverError, solve
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models.from_minizinc.model_files import read_model_files
from mwsdsp.user_models.from_minizinc.pricing_model import read_minizinc
from mwsdsp.user_models.from_minizinc.standalone import StandaloneModel

pytestmark = pytest.mark.usefixtures("kernels")

SETS = [np.array(each) for each in product([False, True], repeat=4) if any(each)]
SUM = "sum(j in COLS)(p[j] * takes_col[j])"

#: Ways to write a constraint, and what each says of the sum s, the limit c and the columns t.
FORMS = {
    f"constraint {SUM} <= c;": lambda s, c, t: s <= c,
    f"constraint {SUM} < c;": lambda s, c, t: s < c,
    f"constraint not ({SUM} >= c);": lambda s, c, t: s < c,
    f"constraint {SUM} = c;": lambda s, c, t: s == c,
    f"constraint {SUM} != c;": lambda s, c, t: s != c,
    f"var float: z = {SUM}; constraint z < c;": lambda s, c, t: s < c,
    f"var 0.0..c: z; constraint z = {SUM};": lambda s, c, t: s <= c,
    f"constraint takes_col[1] -> {SUM} < c;": lambda s, c, t: not t[0] or s < c,
    f"constraint takes_col[3] <-> {SUM} > c;": lambda s, c, t: t[2] == (s > c),
    f"constraint ({SUM} < c) xor (sum(takes_col) mod 2 = 1);": lambda s, c, t: (s < c) != (sum(t) % 2 == 1),
    "constraint sum(j in COLS)(p[j] * takes_row[1] * takes_col[j]) < c;": lambda s, c, t: s < c,
}


def written(tmp_path, text):
    (path := tmp_path / "m.mzn").write_text(f'include "submatrix.mzn";\n{text}')
    return str(path)


def drawn(seed, tmp_path):
    """A model whose limit ties with the first two columns, which are the best, and the sets it allows."""
    rng, (form, holds) = np.random.default_rng(seed), list(FORMS.items())[seed % len(FORMS)]
    prices = [Decimal(int(each)).scaleb(seed * 7 % 19 - 10) for each in rng.integers(1, 30, 4)]
    limit = prices[0] + prices[1]
    data = f"array[COLS] of float: p = {[float(each) for each in prices]}; float: c = {float(limit)};\n"
    allowed = [
        holds(sum(each for each, taken in zip(prices, t, strict=True) if taken), limit, t) for t in SETS
    ]
    return (
        written(tmp_path, data + form),
        allowed,
        np.array([[9.0, 8, rng.integers(1, 4), -rng.integers(1, 4)]]),
    )


def alone(path):
    return StandaloneModel(installations()["gecode"], read_model_files(path), (1, 4))


@pytest.mark.parametrize("seed", range(19))
def test_the_optimum_is_found_and_proven_at_any_scale(need, tmp_path, seed):
    need("gecode")
    path, allowed, matrix = drawn(seed, tmp_path)
    best = max([0, *(matrix[0] @ each for each, is_in in zip(SETS, allowed, strict=True) if is_in)])
    result = solve(matrix, 1, pricing_model=path, method="greedy" if seed % 2 else "auto")
    assert (result.status, result.objective, result.warnings) == ("optimal", best, ())


@pytest.mark.parametrize("seed", range(100, 100 + len(FORMS)))
def test_the_last_check_counts_a_tie_as_a_tie(need, tmp_path, seed):
    need("gecode")
    path, allowed, _ = drawn(seed, tmp_path)
    tie = [each.tolist() for each in SETS].index([True, True, False, False])
    assert alone(path).allows(np.ones(1, bool), SETS[tie], Deadline()) == allowed[tie]


@pytest.mark.parametrize(("sense", "is_exact"), [("<", False), ("<=", True)])
def test_a_strict_limit_on_a_real_variable_is_only_relaxed(need, tmp_path, sense, is_exact):
    need("gecode")
    above = "var 0.0..1.0: top; constraint forall(j in COLS)(top >= 0.1 * j * takes_col[j]);"
    path = written(tmp_path, f"{above} constraint top {sense} 0.25 * takes_row[1];")
    readings = []
    read_minizinc(alone(path), Deadline(), readings.append)
    assert (readings[-1].obstacle is None) == is_exact
    result = solve([[4.0, 3, 2, 1]], 1, pricing_model=path, method="greedy")
    assert result.objective == 7 <= result.upper_bound


@pytest.mark.parametrize("solver", ["gecode", "chuffed"])
@pytest.mark.parametrize("big", ["1000000000", "1e9"])
def test_a_big_constant_gives_no_false_bound(need, tmp_path, solver, big):
    need(solver)
    path = written(tmp_path, f"constraint sum(takes_col) <= 1 + {big} * (1 - takes_col[4]);")
    result = solve([[4.0, 3, 2, 8]], 1, pricing_model=path, pricing_solver=solver, iterations=1)
    assert result.objective == 9 <= result.upper_bound


@pytest.mark.parametrize(
    ("solver", "domain", "factor", "unit"),
    [
        ("gecode", "0..4", "-0.00001", 1),
        ("gecode", "0..4", "1e20", 1),
        ("gecode", "0..500", "-3", 1),
        ("gecode", "0..500", "-1000000", 1),
        ("gecode", "0..1000000000", "-3", 1),
        ("gecode", "0..500", "-3", 1e12),
        ("gecode", "0..500", "-3e-12", 1e-12),
        ("chuffed", "0..100000000", "-3", 1),
    ],
)
def test_a_solve_item_is_priced_and_checked_at_any_scale(need, tmp_path, solver, domain, factor, unit):
    """The auxiliary variable counts the columns after the first, but no bound of its domain says so."""
    need(solver)
    path = tmp_path / "m.mzn"
    sense = ">=" if float(factor) < 0 else "<="
    path.write_text(
        f'include "mwsdsp_objective.mzn"; var {domain}: y; constraint y {sense} sum(takes_col) - 1;'
        f"solve maximize weight + {factor} * y;"
    )
    matrix = np.array([[9.0, 8, 2, -1]]) * unit
    best = max(matrix[0] @ columns + float(factor) * (columns.sum() - 1) for columns in SETS)
    settings = {"method": "greedy", "pricing_stages": ["whole"], "pricing_solver": solver}
    result = solve(matrix, 1, pricing_model=str(path), **settings)
    assert (result.status, result.warnings) == ("optimal", ())
    assert result.objective == pytest.approx(best, rel=1e-12, abs=0)


def test_a_value_past_the_solvers_integers_is_unknown_and_not_a_rejection(need, tmp_path):
    need("gecode")
    path = tmp_path / "m.mzn"
    path.write_text('include "mwsdsp_objective.mzn"; var 9000..9009: y; solve maximize weight - 1000000 * y;')
    assert alone(str(path)).value(np.ones(1, bool), SETS[0], Deadline()) is None


def test_chuffed_says_that_it_has_no_floats(need, tmp_path):
    need("chuffed")
    path = tmp_path / "m.mzn"
    path.write_text('include "mwsdsp_objective.mzn"; var 0..4: y; solve maximize weight - 0.00001 * y;')
    model = StandaloneModel(installations()["chuffed"], read_model_files(str(path)), (1, 4))
    with pytest.raises(SolverError, match="chuffed has no floats"):
        model.value(np.ones(1, bool), SETS[0], Deadline())
