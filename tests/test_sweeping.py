import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mwsdsp import InputError, Result, solve, sweeping
from mwsdsp.sweeping import sweep

QUICK = {"method": "greedy", "pricing_stages": ["alternation"], "threads": 1}
MATRIX = np.random.default_rng(1).normal(size=(14, 10))


def spy(monkeypatch, after=lambda result: result):
    """Record the keywords of each solve, and let ``after`` change its outcome."""
    calls = []

    def spying(matrix, k, **keywords):
        calls.append(keywords)
        return after(solve(matrix, k, **keywords))

    monkeypatch.setattr(sweeping, "solve", spying)
    return calls


def test_each_k_starts_from_the_one_before(monkeypatch):
    calls = spy(monkeypatch)
    results = sweep(MATRIX, [4, 2, 1, 3, 2], **QUICK)
    assert [call["start"] for call in calls] == [None, *results[:-1]]
    frame = results.to_frame()
    assert frame.index.tolist() == [1, 2, 3, 4]
    assert (frame["gain"] >= 0).all() and frame["gain"].sum() == pytest.approx(results[-1].objective)
    bound, found = results.plot().axes[0].lines
    assert found.get_xydata().tolist() == [[each.k, each.objective] for each in results]
    assert bound.get_ydata().tolist() == frame["upper_bound"].tolist()


def test_a_given_start_is_used_wherever_it_is_the_best(monkeypatch):
    perfect = solve(MATRIX, 10)
    calls = spy(monkeypatch)
    sweep(MATRIX, [1, 9], start=perfect, **QUICK)
    assert [call["start"] for call in calls] == [perfect, perfect]


def test_the_output_is_the_largest_k_and_the_others_lie_beside_it(tmp_path):
    results = sweep(MATRIX, range(1, 3), output=tmp_path / "r.json", quantile=0.7, **QUICK)
    saved = {path.name: Result.load(path) for path in tmp_path.iterdir()}
    assert saved == {"r.k1.json": results[0], "r.k2.json": results[1], "r.json": results[1]}
    assert results[0].input["preparation"]["quantile"] == 0.7


def test_the_time_limit_is_shared_and_unused_time_passes_on(monkeypatch):
    calls = spy(monkeypatch)
    sweep(MATRIX, range(1, 4), time_limit=6000, **QUICK)
    assert [call["time_limit"] for call in calls] == pytest.approx([2000, 3000, 6000], rel=0.1)


def test_the_kernels_load_before_the_time_is_shared(monkeypatch):
    calls, started = spy(monkeypatch), time.monotonic()
    monkeypatch.setattr(sweeping.kernel_loader, "load", lambda deadline, *_: calls.append(deadline.end))
    sweep(MATRIX, [10], time_limit=6000, started=started)
    assert calls[0] == started + 3000


def test_with_no_time_left_the_sweep_skips_to_the_largest_k(caplog):
    results = sweep(MATRIX, range(1, 6), time_limit=1, started=time.monotonic() - 2, **QUICK)
    assert [(each.k, each.stop_reason) for each in results] == [(5, "time_limit")]
    assert "skips to K = 5" in caplog.text


def interrupt_solving(result):
    return replace(result, stop_reason="interrupted") if result.k == 2 else result


def interrupt_between(result):
    if result.k == 3:
        raise KeyboardInterrupt
    return result


@pytest.mark.parametrize("interrupt", [interrupt_solving, interrupt_between])
def test_ctrl_c_keeps_what_is_done(monkeypatch, tmp_path, caplog, interrupt):
    spy(monkeypatch, interrupt)
    results = sweep(MATRIX, range(1, 6), output=tmp_path / "r.json", **QUICK)
    assert [each.k for each in results] == [1, 2]
    assert Result.load(tmp_path / "r.json") == results[-1]
    assert "ends at K = 2" in caplog.text


def test_a_warning_about_the_matrix_comes_once(caplog):
    results = sweep(np.abs(MATRIX), [10, 11], **QUICK)
    assert caplog.text.count("no cell is negative") == 1
    assert all(each.warnings for each in results)


@pytest.mark.parametrize("ks", [3, "1..3", [], [0, 1], [1.5], range(1, 5000)])
def test_bad_values_of_k_are_refused(ks):
    with pytest.raises(InputError, match="K"):
        sweep(MATRIX, ks)


def test_each_k_has_its_own_log(tmp_path):
    settings = QUICK | {"method": "cg", "iterations": 3, "pricing_solver": "highs"}
    results = sweep(MATRIX, [2, 3, 4], log=tmp_path / "log.csv", **settings)
    names = ["log.k2.csv", "log.k3.csv", "log.csv"]
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(names)
    for name, result in zip(names, results, strict=True):
        logged = pd.read_csv(tmp_path / name)["lp_value"].tolist()
        assert logged and logged == pytest.approx([each.lp_value for each in result.rounds])
