"""The outputs, from records written by hand."""

import pandas as pd
import pytest

from mwsdsp.bench.recovery import measure_recovery
from mwsdsp.bench.store import Store
from mwsdsp.bench.study import load_study
from mwsdsp.blocks import Block
from mwsdsp.cli import main

ODD = "=_$\\x$|<b>"
STUDY = f"""
settings = {{ time_limit = 10 }}
configurations = {{ a = {{}}, '{ODD}' = {{}} }}
instances = [{{ shape = [4, 4], k = 1, group = "g" }}, {{ shape = [6, 6], k = 1, group = "h" }}]
"""
FAILED = {"status": "failed", "message": "crashed"}


def answer(bound, *points, status="feasible"):
    trace = [{"time": time, "objective": objective} for time, objective in points]
    return {"status": status, "objective": points[-1][1], "upper_bound": bound, "seconds": 5, "trace": trace}


@pytest.fixture
def bench(tmp_path):
    def finish(*records):
        (tmp_path / "s.toml").write_text(STUDY)
        for trial, record in zip(load_study(tmp_path / "s.toml"), records, strict=True):
            Store(tmp_path).save(trial, record)
        status = main(["bench", str(tmp_path / "s.toml"), "-o", str(tmp_path)])
        return status, *(pd.read_csv(tmp_path / f"{name}.csv") for name in ("runs", "profile", "summary"))

    return finish


def test_the_profile_is_equation_10_with_refusals_as_zero(bench, tmp_path):
    status, runs, profile, summary = bench(
        answer(12, (1, 5), (3, 10)) | {"truth_weight": 9, "recovery": 0.5},
        answer(None, (2, 8)),
        answer(4, (2, 4), (4, 4), status="optimal") | {"truth_weight": 4, "recovery": 1},
        {"status": "refused", "message": "too large"},
    )
    assert status == 0
    assert runs.quality.tolist() == [1, 0.8, 1, 0]
    assert runs.gap.fillna(-1).tolist() == [0.2, -1, 0, -1]
    assert runs.recovery[3] == 0
    curves = profile[profile.group == "all instances"].groupby("configuration", sort=False)
    assert [curve[["time", "quality"]].values.tolist() for _, curve in curves] == [
        [[0, 0], [1, 0.25], [2, 0.75], [3, 1]],
        [[0, 0], [2, 0.4]],
    ]
    assert summary.tail(2)[["optimal", "refused", "mean_quality"]].values.tolist() == [[1, 0, 1], [0, 1, 0.4]]
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")
    assert runs.configuration[1] == f"'{ODD}"
    assert (tmp_path / "summary.md").read_text().splitlines()[-4:] == [
        r"| instance        |                  a |   =\_$\\x$&#124;&lt;b> |",
        "|:----------------|-------------------:|-----------------------:|",
        "| planted 4x4 K=1 |      10, gap 20.0% |                      8 |",
        "| planted 6x6 K=1 | 4, proved in 5.0 s |                refused |",
    ]


def test_a_beaten_bound_is_flagged(bench, capsys):
    status, runs, *_ = bench(answer(7, (1, 7)), answer(None, (1, 8)), answer(9, (1, 3)), answer(9, (1, 9)))
    assert status == 1
    assert runs.bound_beaten.tolist() == [True, False, False, False]
    assert f"planted 4x4 K=1 / a / seed 0 claims the bound 7, but {ODD} found 8" in capsys.readouterr().err


def test_where_nothing_can_be_gained_an_answer_counts_in_full(bench):
    _, runs, profile, _ = bench(answer(0, (1, 0)), FAILED, FAILED, FAILED)
    assert runs.quality.tolist() == [1, 0, 0, 0]
    assert profile.quality.tolist() == [1, 0, 0, 0, 0.5, 0]


def test_a_study_whose_runs_all_failed_still_has_outputs(bench):
    assert bench(*[FAILED] * 4)[3].failed.tolist() == [1, 1, 1, 1, 2, 2]


def test_recovery():
    truth = [Block([0, 1], [0, 1]), Block([2, 3], [2, 3])]
    halves = [Block([0], [0, 1]), Block([1], [0, 1]), truth[1]]
    scores = [
        tuple(measure_recovery(found, truth, (4, 4)).values())
        for found in (truth[::-1], halves, truth[:1], [])
    ]
    assert scores == [(1, 1), (0.5, 1), (0.5, 0.5), (0, 0)]


def test_finding_nothing_ranks_below_an_objective_that_is_negative(bench):
    status, runs, *_ = bench(
        answer(-4, (1, -4), status="optimal"),
        answer(5, (1, 0), status="no solution found"),
        answer(-3, (1, -3), status="optimal"),
        answer(-3, (1, -6)),
    )
    assert status == 0 and runs.quality.tolist() == [1, 0, 1, 0.5] and not runs.bound_beaten.any()
