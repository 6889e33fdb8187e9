import json
import pickle

import numpy as np
import pytest

from mwsdsp import Config, InputError, Result, SolverUnavailableError, solve
from mwsdsp.cli import main

MATRIX = np.array([[3, 2, -4], [4, -1, 2], [-5, 2, 6], [2, 3, -1.0]])


def test_toml_flags_and_arguments_agree(tmp_path, need):
    need("glpk")
    (tmp_path / "c.toml").write_text(
        'method = "milp"\nseed = 3\n[lp]\nsolver = "glpk"\n[mip.options]\npresolve = "off"\n', "utf-8-sig"
    )
    np.savetxt(tmp_path / "m.txt", MATRIX)
    flags = ["--method", "cg", "--mip-option", "mip_max_nodes=50", "--pricing-stages", "enumeration"]
    paths = ["--config", str(tmp_path / "c.toml"), "--output", str(tmp_path / "r.json")]
    assert main(["solve", str(tmp_path / "m.txt"), "-k", "2", *flags, *paths]) == 0
    stored = Result.load(tmp_path / "r.json")
    options = {"presolve": "off", "mip_max_nodes": 50}
    direct = solve(
        MATRIX, 2, method="cg", seed=3, lp_solver="glpk", mip_options=options, pricing_stages=["enumeration"]
    )
    assert stored.config == direct.config
    assert stored.config["mip"] == {"solver": "highs", "options": options}
    assert "glpk" in stored.versions
    assert Config().updated(stored.config).seed == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_limt = 3", "unknown setting 'time_limt'; the choices are method, time_limit"),
        ("[lp]\nname = 'cbc'", r"unknown key in \[lp\] 'name'; the choices are solver, options"),
        ("lp = 'cbc'", "lp is a table"),
        ("method = 'best'", "the choices are auto, greedy"),
        ("time_limit = 0", "above 0"),
        ("time_limit = nan", "finite number"),
        ("gap = -1", "not negative"),
        ("threads = true", "whole number"),
        ("presolve = 1", "true or false"),
        ("[pricing]\nstages = ['magic']", "the choices are alternation"),
        ("[mip]\noptions = 3", "table of names and values"),
        ("method = ", "not valid UTF-8 TOML.*line 1"),
    ],
)
def test_a_bad_config_names_the_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "c.toml").write_text(text + "\n")
    with pytest.raises(InputError, match=r"c\.toml.*" + message):
        Config.load(tmp_path / "c.toml")


@pytest.mark.parametrize(
    ("settings", "needs", "message"),
    [
        ({"timelimit": 3}, [], "unknown setting 'timelimit'"),
        ({"mip_solver": "hihgs"}, [], "unknown solver 'hihgs'; the choices are .*highs.*gecode"),
        ({"pricing_solver": "baron"}, [], "cannot find the solver baron"),
        ({"lp_solver": "gecode"}, ["gecode"], "gecode only prices"),
        ({"lp_solver": "scip"}, ["scip"], "scip returns no duals"),
        ({"lp_options": {"presolv": "off"}}, [], "unknown HiGHS option 'presolv'"),
        ({"lp_options": {"presolve": "maybe"}}, [], "does not take the value"),
        ({"mip_solver": "glpk", "mip_options": {"nonsense": 1}}, ["glpk"], "glpk rejects the options"),
        ({"pricing_solver": "gecode", "pricing_options": {"nonsense": 1}}, ["gecode"], "do not work"),
        ({"method": "greedy", "master": print}, [], "needs the method bnp or cg"),
    ],
)
def test_wrong_solvers_and_options_are_refused(need, settings, needs, message):
    need(*needs)
    with pytest.raises(InputError, match=message):
        solve(MATRIX, 2, **settings)


def test_other_solvers_work_by_name(need):
    """Neither name is special to the package: one is Pyomo's, the other MiniZinc's."""
    need("chuffed")
    result = solve(MATRIX, 2, method="cg", mip_solver="appsi_highs", pricing_solver="org.gecode.gecode")
    assert (result.status, result.warnings) == ("optimal", ())
    assert solve(MATRIX, 2, method="milp", mip_solver="appsi_highs").objective == result.objective


def test_without_minizinc_the_default_solves_and_a_named_solver_is_an_error(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("MWSDSP_CACHE", str(tmp_path))
    result = solve(MATRIX, 2, method="cg")
    assert (result.status, result.config["pricing"]["solver"]) == ("optimal", "highs")
    assert [line for line in result.warnings if "mwsdsp solvers install" in line and "HiGHS" in line]
    with pytest.raises(SolverUnavailableError, match="chuffed is not installed; to get it: mwsdsp solvers"):
        solve(MATRIX, 2, pricing_solver="chuffed")


def test_a_result_is_immutable_and_round_trips(tmp_path):
    result = solve(MATRIX, 2, method="greedy", pricing_stages=["enumeration"])
    with pytest.raises(AttributeError):
        result.objective = 0
    with pytest.raises(TypeError):
        result.config["lp"]["solver"] = "cbc"
    result.save(tmp_path / "r.json")
    assert Result.load(tmp_path / "r.json") == result == pickle.loads(pickle.dumps(result))
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]
    content = json.loads((tmp_path / "r.json").read_text())
    assert content["format_version"] == 1
    assert content["submatrices"][0].keys() == {"rows", "columns", "row_labels", "column_labels", "weight"}
    for spoiled, message in (
        (content | {"format_version": 2}, "upgrade mwsdsp"),
        (content | {"objective": "7"}, "is damaged: objective"),
        ({"format_version": 1}, "has no status"),
        ([], "not an mwsdsp result"),
    ):
        with pytest.raises(InputError, match=message):
            Result.from_dict(spoiled)
