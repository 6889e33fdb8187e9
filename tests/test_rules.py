"""The rules against brute force, and everything else that must honour them."""

import json

import numpy as np
import pytest
from brute import check_ruled, fits, ruled_case, ruled_optimum

from mwsdsp import Config, InputError, Result, solve, sweep, verify
from mwsdsp.cli import main

pytestmark = pytest.mark.usefixtures("kernels", "no_exhaustive_search")

ALONE = {"method": "bnp", "parts": ["exact"]}
NOISE = np.random.default_rng(0).normal(0.2, 1, (7, 4)).round(2)


@pytest.mark.parametrize(
    ("settings", "seeds", "exact"),
    [
        ({}, range(60), True),
        (ALONE, range(60, 200), True),
        (ALONE | {"root_enumeration": False}, range(200, 280), True),
        (ALONE | {"pricing_solver": "highs"}, range(25), True),
        (ALONE | {"pricing_solver": "gecode"}, range(10), True),
        (ALONE | {"pricing_solver": "gecode", "pricing_model": "dolls"}, range(10, 14), True),
        ({"method": "milp"}, range(8), True),
        ({"method": "milp", "formulation": "tight"}, range(8, 14), True),
        ({"method": "cg", "pricing_solver": "highs"}, range(25), False),
        ({"method": "greedy", "pricing_stages": ["alternation", "enumeration"]}, range(60), False),
        ({"parts": ["starts", "search", "low-rank"], "iterations": 2}, range(60), False),
    ],
    ids=str,
)
def test_random_mixes_of_rules(need, solve_to_branch, settings, seeds, exact):
    need(settings.get("pricing_solver", "highs"))
    for seed in seeds:
        matrix, k, rules = ruled_case(seed)
        best = ruled_optimum(matrix, k, rules)
        try:
            result = solve_to_branch(matrix, k, **rules, **settings)
        except InputError as error:
            assert best == 0 and "forbidden cell" in str(error), seed
            continue
        check_ruled(matrix, k, rules, result, best, exact)
        assert verify(matrix, result).faults == (), seed


@pytest.mark.parametrize(
    "rules",
    [
        {"max_rows": 2},
        {"min_rows": 4, "min_columns": 2},
        {"exclusive": "both"},
        {"max_columns": 1, "exclusive": "rows"},
        {"row_cost": 0.4, "column_cost": 0.7},
    ],
    ids=str,
)
def test_the_search_alone_finds_the_optimum_under_rules(rules):
    result = solve(NOISE, 2, parts=["search"], iterations=4, **rules)
    assert result.objective == pytest.approx(ruled_optimum(NOISE, 2, rules))


def test_windows_keep_exclusive_lines_and_minimums():
    rules = {"exclusive": "rows", "min_columns": 3, "min_rows": 2}
    matrix = np.random.default_rng(0).normal(size=(90, 40))
    result = solve(matrix, 24, parts=["search"], iterations=20, **rules)
    check_ruled(matrix, 24, rules, result, 0, exact=False)
    assert len(result.submatrices) > 20


@pytest.mark.parametrize("method", ["auto", "bnp", "milp"])
@pytest.mark.parametrize(
    "rules", [{"row_cost": 9.1}, {"column_cost": 1e300}, {"min_rows": 7, "min_columns": 4}]
)
def test_choosing_nothing_can_be_proven_optimal(method, rules):
    result = solve(np.random.default_rng(0).normal(-0.3, 1, (7, 4)), 2, method=method, **rules)
    assert (result.status, result.upper_bound, result.submatrices) == ("optimal", 0, ())


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_costs_follow_the_scale_of_the_matrix(scale):
    result = solve(NOISE * scale, 2, row_cost=0.3 * scale)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(scale * ruled_optimum(NOISE, 2, {"row_cost": 0.3}))


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"min_rows": 8}, "no submatrix can meet --min-rows 8: the matrix has 7 rows"),
        ({"min_columns": 3, "max_columns": 2}, "no submatrix can meet --min-columns 3 and --max-columns 2"),
        ({"min_rows": 7, "min_columns": 4}, "holds a forbidden cell"),
        ({"max_rows": 0}, "max_rows must be a whole number of at least 1"),
        ({"row_cost": -1}, "row_cost must be a finite number that is not negative"),
        ({"exclusive": "cells"}, "the choices are rows, columns, both"),
    ],
)
def test_a_rule_that_cannot_be_met_is_an_error(rules, message):
    with pytest.raises(InputError, match=message):
        solve(np.where(NOISE.min() == NOISE, -np.inf, NOISE), 2, **rules)


def test_flags_toml_and_verify_agree(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("m.tsv", NOISE)
    (tmp_path / "c.toml").write_text('max_rows = 3\nexclusive = "columns"\n')
    assert (
        main(["solve", "m.tsv", "-k", "2", "--config", "c.toml", "--row-cost", "0.25", "-o", "r.json"]) == 0
    )
    assert "--max-rows 3 --exclusive columns --row-cost 0.25" in capsys.readouterr().out
    rules, result = {"max_rows": 3, "exclusive": "columns", "row_cost": 0.25}, Result.load("r.json")
    check_ruled(NOISE, 2, rules, result, ruled_optimum(NOISE, 2, rules))
    assert result.rules == Config(**rules).rules
    assert result.submatrices[0].weight == pytest.approx(
        NOISE[np.ix_(result.submatrices[0].rows, result.submatrices[0].columns)].sum()
    )
    content = json.loads((tmp_path / "r.json").read_text())
    for change, fault in (({"max_rows": 1}, "against --max-rows 1"), ({"row_cost": 0}, "the objective is")):
        forged = Result.from_dict(content | {"config": content["config"] | change})
        assert fault in " ".join(verify(NOISE, forged).faults)


def test_a_start_is_used_as_far_as_it_keeps_the_rules():
    free, rules = solve(NOISE, 2), {"max_rows": 2}
    result = solve(NOISE, 2, start=free, **rules)
    check_ruled(NOISE, 2, rules, result, ruled_optimum(NOISE, 2, rules))
    assert "the start is used only as far as it keeps the rules" in result.warnings[0]
    again = solve(NOISE, 2, start=result, parts=["low-rank"], iterations=1, **rules)
    assert (again.submatrices, again.warnings) == (result.submatrices, ())


def test_a_sweep_and_the_estimator_keep_the_rules():
    rules = {"min_columns": 2, "column_cost": 0.5}
    for result in sweep(NOISE, [1, 2, 3], **rules):
        check_ruled(NOISE, result.k, rules, result, ruled_optimum(NOISE, result.k, rules))
    estimator = pytest.importorskip("mwsdsp.estimator", exc_type=InputError).DisjointSubmatrices
    fitted = estimator(2, settings=rules).fit(NOISE)
    assert all(fits(*fitted.get_indices(index), rules) for index in range(2))
