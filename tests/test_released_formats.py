"""Files that an earlier release wrote must still open. released/write.py says how they were made."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brute import optimum

import mwsdsp
from mwsdsp.cli import main


@pytest.fixture(autouse=True)
def among_the_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("released"), tmp_path / "released"))


@pytest.fixture
def weights():
    return pd.read_csv("table.csv", index_col=0).to_numpy() - 4


@pytest.fixture
def pickled():
    return pickle.loads(Path("objects.pickle").read_bytes())


def test_a_result_loads_with_every_field():
    stored = json.loads(Path("result.json").read_text("utf-8"))
    assert stored.pop("format_version") == 1
    loaded = mwsdsp.Result.load("result.json").to_dict()
    assert {name: loaded[name] for name in stored} == stored


def test_a_result_and_its_certificate_verify(weights):
    verdict = mwsdsp.verify("table.csv", "result.json", "certificate.npz")
    assert verdict.faults == ()
    assert verdict.verified_bound == pytest.approx(mwsdsp.Result.load("result.json").bounds["low-rank"])
    assert optimum(weights, 2) <= verdict.verified_bound < weights[weights > 0].sum()
    assert main(["verify", "table.csv", "result.json", "--certificate", "certificate.npz"]) == 0


def test_a_result_is_drawn_from_the_file_that_it_records():
    mwsdsp.Result.load("result.json").plot(path="heatmap.svg")
    assert "gamma" in Path("heatmap.svg").read_text("utf-8")


def test_a_run_continues_from_a_result():
    earlier = mwsdsp.Result.load("result.json")
    result = mwsdsp.solve(
        "table.csv", 3, threshold=4, start="result.json", method="cg", iterations=1, pricing_solver="highs"
    )
    assert ("start", earlier.objective) in [(point.source, point.objective) for point in result.trace]
    assert result.objective > earlier.objective


def test_pickled_answers_open(pickled):
    result = mwsdsp.Result.load("result.json")
    assert pickled["Result"] == result
    assert pickled["Sweep"].to_frame().objective[2] == result.objective
    verdict = mwsdsp.verify(pickled["Instance"], pickled["Result"], pickled["Certificate"])
    assert verdict == mwsdsp.verify("table.csv", result, "certificate.npz")


def test_a_pickled_instance_is_solved_with_a_pickled_config(pickled, weights):
    np.testing.assert_array_equal(pickled["Instance"].weights, weights)
    result = mwsdsp.solve(pickled["Instance"], 2, config=pickled["Config"])
    assert (result.config["method"], result.config["seed"]) == ("greedy", 3)
    assert result.submatrices == pickled["Result"].submatrices


def test_a_discovery_with_no_factors_verifies_and_is_drawn():
    earlier = mwsdsp.Result.load("modules.json")
    assert mwsdsp.verify("modules.csv", earlier).faults == () and "factors" not in earlier.discovery
    mwsdsp.write_report(earlier, "r.html")
    mwsdsp.write_scores(earlier, "z.csv")
    assert "found in 60 genes" in Path("r.html").read_text("utf-8") and "g0" in earlier._repr_html_()
    assert set(earlier.to_frame()["label"]) >= {"g0", "s0"}
    with pytest.raises(mwsdsp.InputError, match="run discover again"):
        mwsdsp.gene_table(earlier)


@pytest.mark.parametrize("name", ["summaries", "long", "change"])
def test_a_result_keeps_its_reading_of_a_file_that_is_now_read_differently(name):
    earlier = mwsdsp.Result.load(f"{name}.json")
    assert mwsdsp.read_matrix(f"{name}.csv").shape != earlier.shape
    assert mwsdsp.verify(f"{name}.csv", earlier).faults == ()
    earlier.plot(path="heatmap.svg")
    flags = f"-k 2 --threshold 4 --start {name}.json --iterations 1 --plot p.svg -o again.json"
    assert main(["solve", f"{name}.csv", *flags.split()]) == 0
    assert (
        mwsdsp.verify(f"{name}.csv", "again.json") and mwsdsp.Result.load("again.json").shape == earlier.shape
    )


def test_a_bound_with_the_former_source_enumeration_is_verified_and_reported(capsys):
    """Several provers used to share this name."""
    content = json.loads(Path("result.json").read_text("utf-8"))
    content["bounds"]["enumeration"] = content["bounds"].pop(content["bound_source"])
    content["bound_source"] = "enumeration"
    Path("former.json").write_text(json.dumps(content), "utf-8")
    assert main(["verify", "table.csv", "former.json"]) == 0
    assert "not verified: the enumeration bound" in capsys.readouterr().out
    mwsdsp.write_report(mwsdsp.Result.load("former.json"), "former.html")
    assert "the enumeration bound was the tightest" in Path("former.html").read_text("utf-8")
