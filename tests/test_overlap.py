import json
from dataclasses import replace
from pathlib import Path

import highspy
import numpy as np
import pytest
from brute import covered, fits, overlap_optimum, ruled_case

import mwsdsp
from mwsdsp import InputError, solve, sweep, verify
from mwsdsp.cli import main
from mwsdsp.exporting import export

pytestmark = pytest.mark.usefixtures("kernels", "no_exhaustive_search")

EXAMPLES = Path(__file__).parents[1] / "examples"
CROSS = np.array([[2.0, 1, -3, -3], [1, 4, 2, -3], [-3, 2, 1, -3], [-3, -3, -3, -1]])
METHODS = {
    "auto": {"iterations": 12},
    "bnp": {"method": "bnp"},
    "milp": {"method": "milp"},
    "cg": {"method": "cg", "pricing_stages": ["alternation", "enumeration"]},
    "cg-gecode": {"method": "cg", "pricing_solver": "gecode", "stabilise": False, "iterations": 3},
    "greedy": {"method": "greedy", "pricing_solver": "highs"},
}


def check(matrix, k, rules, result, best, exact):
    blocks = [(each.rows, each.columns) for each in result.submatrices]
    assert len(blocks) <= k and all(fits(*block, rules) for block in blocks)
    assert np.isclose(covered(matrix, blocks, rules), result.objective)
    assert min(result.bounds.values()) >= best - 1e-12
    if exact:
        assert (result.status, round(result.objective, 3)) == ("optimal", round(best, 3))


@pytest.mark.parametrize("has_rules", [False, True])
@pytest.mark.parametrize(
    ("method", "seed"), [(name, seed) for name in METHODS for seed in range(2 if "-" in name else 10)]
)
def test_every_method_agrees_with_brute_force(method, seed, has_rules, need):
    need(METHODS[method].get("pricing_solver", "highs"))
    matrix, k, rules = ruled_case(seed, (4, 4))
    rules = {name: value for name, value in rules.items() if has_rules and name != "exclusive"}
    best = overlap_optimum(matrix, k, rules)
    result = solve(matrix, k, overlap=True, **rules, **METHODS[method])
    check(matrix, k, rules, result, best, method in ("bnp", "milp") or (method == "auto" and not rules))
    assert method != "auto" or result.objective == pytest.approx(best)
    assert verify(matrix, result)


@pytest.mark.parametrize("seed", range(4))
def test_the_certified_bounds_hold_and_are_proven_again(seed, tmp_path):
    matrix = np.random.default_rng(seed).normal(0.3, 1, (40, 4))
    path = tmp_path / "proof.npz"
    result = solve(
        matrix, 3, overlap=True, row_cost=0.5, certificate=path, iterations=40, parts=["starts", "exact"]
    )
    verdict = verify(matrix, result, path)
    assert verdict
    assert result.objective <= verdict.verified_bound <= result.bounds["lagrangian"] * 1.001


def test_the_low_rank_bound_allows_for_a_rank_above_k():
    matrix = np.kron(np.where(CROSS[:3, :3] > 0, 1.0, -1), np.ones((8, 8)))
    result = solve(matrix, 2, overlap=True, presolve=False, parts=["low-rank"], iterations=40)
    assert result.upper_bound >= 7 * 64


@pytest.mark.parametrize("method", ["auto", "bnp", "cg", "greedy"])
@pytest.mark.parametrize("model", ["consecutive.py:pricing", "consecutive.mzn"])
def test_a_pricing_model_is_kept(model, method, need):
    need("gecode")
    matrix = CROSS[:, [0, 3, 1, 2]] + [0, 2.5, 0, 0]

    def is_consecutive(rows, columns):
        return max(columns) - min(columns) < len(columns)

    best = overlap_optimum(matrix, 2, {}, is_consecutive)
    assert overlap_optimum(matrix, 2, {}) > best
    result = solve(matrix, 2, overlap=True, method=method, pricing_model=f"{EXAMPLES}/models/{model}")
    check(matrix, 2, {}, result, best, method in ("auto", "bnp"))
    assert all(is_consecutive(each.rows, each.columns) for each in result.submatrices)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"exclusive": "rows"}, "--overlap cannot go with --exclusive rows"),
        ({"formulation": "coverage", "overlap": False}, "needs --overlap"),
    ],
)
def test_what_cannot_go_with_overlap_is_refused_by_name(settings, cause):
    with pytest.raises(InputError, match=cause):
        solve(CROSS, 2, **{"overlap": True, **settings})


def test_verify_counts_a_shared_cell_once_and_only_under_the_rule():
    result = solve(CROSS, 2, overlap=True)
    assert (result.objective, sum(each.weight for each in result.submatrices)) == (13, 17)
    assert not verify(CROSS, replace(result, objective=17.0, upper_bound=17.0))
    assert not verify(CROSS, replace(result, config={**result.config, "overlap": False}))


def test_a_table_of_0_and_1_is_factorised(tmp_path, capsys):
    table = tmp_path / "table.csv"
    table.write_text("id,a,b,c,d\nw,1,1,0,0\nx,1,1,1,0\ny,0,NA,1,NA\nz,0,1,1,0\nv,0,0,0,1\n")
    flags = [
        "solve",
        str(table),
        "-k",
        "2",
        "--threshold",
        "0.5",
        "--overlap",
        "-o",
        str(tmp_path / "r.json"),
    ]
    assert main([*flags, "--report", str(tmp_path / "r.html")]) == 0
    assert "wrong cells  1 " in capsys.readouterr().out
    result = mwsdsp.Result.load(tmp_path / "r.json")
    left, right = result.factors()
    values = np.genfromtxt(table, delimiter=",", skip_header=1)[:, 1:]
    assert np.nansum(np.abs(values - left @ right)) == result.wrong_cells == 1
    assert main(["verify", str(table), str(tmp_path / "r.json")]) == 0
    forged = json.loads((tmp_path / "r.json").read_text()) | {"wrong_cells": 0}
    (tmp_path / "r.json").write_text(json.dumps(forged))
    assert main(["verify", str(table), str(tmp_path / "r.json")]) == 1


def test_a_tiling_covers_no_0():
    result = solve(EXAMPLES / "animals.csv", 3, na_values=["0"], missing="forbid", overlap=True)
    left, right = result.factors()
    cells = mwsdsp.read_matrix(EXAMPLES / "animals.csv").values[left @ right]
    assert cells.all() and (result.status, result.objective) == ("optimal", len(cells))
    assert not any("0 or 1" in warning for warning in result.warnings)


def test_a_sweep_the_estimator_and_a_plot_know_it(tmp_path):
    results = list(sweep(CROSS, [1, 2, 3], overlap=True))
    assert [each.objective for each in results] == [overlap_optimum(CROSS, k, {}) for k in (1, 2, 3)]
    estimator = pytest.importorskip("mwsdsp.estimator", exc_type=InputError).DisjointSubmatrices
    fitted = estimator(2, settings={"overlap": True}).fit(CROSS)
    assert fitted.rows_[:, 1].all() and fitted.columns_[:, 1].all()
    pytest.importorskip("matplotlib")
    results[1].plot(CROSS).savefig(tmp_path / "plot.png")


@pytest.mark.parametrize("model", ["milp", "integer-master"])
def test_an_exported_model_has_the_optimum(model, tmp_path):
    matrix = CROSS + np.diag([0, 0, 0, 1.5])
    export(matrix, 2, tmp_path / "model.lp", model=model, config=mwsdsp.Config(overlap=True))
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "model.lp"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(13)
