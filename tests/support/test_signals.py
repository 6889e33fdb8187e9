"""Signals in a program that uses the library."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest

from mwsdsp import Result, driver, solve, sweep, upper_bound
from mwsdsp.exporting import export

MATRIX = np.random.default_rng(0).normal(size=(60, 24))
ENDLESS = {"parts": ["starts", "low-rank", "master"], "iterations": 10**9, "pricing_solver": "highs"}
BOTH = pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])


@pytest.fixture(autouse=True)
def received():
    """The signals that reach the program's own handlers, which return."""
    numbers = []
    both = (signal.SIGINT, signal.SIGTERM)
    before = [signal.signal(each, lambda number, _: numbers.append(number)) for each in both]
    yield numbers
    for each, handler in zip(both, before, strict=True):
        signal.signal(each, handler)


def send_before(monkeypatch, owner, name, number):
    original = getattr(owner, name)

    def signalled(*arguments):
        signal.raise_signal(number)
        return original(*arguments)

    monkeypatch.setattr(owner, name, signalled)


@BOTH
@pytest.mark.parametrize("step", ["_warn_about_inputs", "supervise"])
def test_one_solve_returns_the_best_so_far(monkeypatch, received, number, step):
    send_before(monkeypatch, driver, step, number)
    result = solve(MATRIX, 3, **ENDLESS)
    assert (result.stop_reason, result.warnings, received) == ("interrupted", (), [])
    signal.raise_signal(number)
    assert received == [number]


@BOTH
def test_a_signal_during_the_writing_costs_no_file(monkeypatch, tmp_path, number):
    signal.signal(number, signal.default_int_handler)
    send_before(monkeypatch, Result, "save", number)
    assert solve([[1, -1]], 1, output=tmp_path / "r.json") == Result.load(tmp_path / "r.json")


def test_ctrl_c_stops_the_reading(monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    send_before(monkeypatch, driver.Instance, "of", signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        solve(MATRIX, 3, **ENDLESS)


@BOTH
def test_an_ignored_signal_stays_ignored(monkeypatch, number):
    signal.signal(number, signal.SIG_IGN)
    send_before(monkeypatch, driver, "supervise", number)
    assert solve(MATRIX, 3, parts=["starts"], iterations=1).stop_reason == "iteration_limit"
    assert signal.getsignal(number) is signal.SIG_IGN


@pytest.mark.parametrize(
    ("number", "stop"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
@pytest.mark.parametrize("matrix", [MATRIX, np.ones((2, 2))], ids=["open gap", "closed gap"])
def test_a_signal_never_passes_for_a_fit(monkeypatch, received, number, stop, matrix):
    from sklearn import model_selection as selection

    from mwsdsp import DisjointSubmatrices

    send_before(monkeypatch, driver, "supervise", number)
    model = DisjointSubmatrices(2, settings=ENDLESS)
    with pytest.raises(stop):
        model.fit(matrix)
    assert not [name for name in vars(model) if name.endswith("_")]
    with pytest.raises(stop):
        selection.GridSearchCV(model, {"n_clusters": [2, 3]}, scoring=lambda *_: 0, cv=2).fit(matrix)
    assert received == [number, number]


def test_a_bound_or_an_export_that_was_cut_short_is_not_returned(monkeypatch, tmp_path, received):
    send_before(monkeypatch, driver, "supervise", signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        upper_bound(MATRIX, 3)
    with pytest.raises(KeyboardInterrupt):
        export(MATRIX, 3, tmp_path / "m.lp", model="master")
    assert (received, os.listdir(tmp_path)) == ([signal.SIGINT] * 2, [])


def test_a_sweep_hears_a_signal_that_comes_as_the_gap_closes(monkeypatch):
    send_before(monkeypatch, driver, "supervise", signal.SIGTERM)
    assert [(each.k, each.stop_reason) for each in sweep([[1, -1]], [1, 2])] == [(1, "gap_closed")]


PROGRAM = """
import concurrent.futures, multiprocessing, os, signal, sys, time
from pathlib import Path
import numpy, psutil, mwsdsp

def announce(_):
    if (children := psutil.Process().children()) and not Path("pids").exists():
        Path("part").write_text(" ".join(str(each.pid) for each in [psutil.Process(), *children]))
        os.rename("part", "pids")

def job(call, k):
    matrix = numpy.random.default_rng(0).normal(size=(40, 20))
    getattr(mwsdsp, call)(matrix, k, method="milp", output="r.json", progress=announce)
    Path("went on").touch()

def worker():
    while not Path("pids").exists():
        time.sleep(0.02)
    return int(Path("pids").read_text().split()[0])

if __name__ == "__main__":
    kind = sys.argv[1]
    if kind in multiprocessing.get_all_start_methods():
        with multiprocessing.get_context(kind).Pool(1) as pool:
            pool.apply_async(job, ("solve", 4))
            worker()
    else:
        if kind == "loky":
            from joblib.externals.loky import ProcessPoolExecutor
        else:
            from concurrent.futures import ProcessPoolExecutor
            signal.signal(signal.SIGTERM, lambda *_: None)
        with ProcessPoolExecutor(1) as pool:
            future = pool.submit(job, "sweep", [4, 5])
            os.kill(worker(), signal.SIGTERM)
            assert isinstance(future.exception(), concurrent.futures.BrokenExecutor)
"""


@pytest.mark.parametrize("kind", ["fork", "spawn", "forkserver", "futures", "loky"])
def test_sigterm_ends_a_worker_once_it_has_cleaned_up(tmp_path, monkeypatch, kind):
    if kind == "loky":
        pytest.importorskip("joblib")
    monkeypatch.chdir(tmp_path)
    Path("program.py").write_text(PROGRAM)
    subprocess.run([sys.executable, "program.py", kind], check=True, timeout=120)
    assert Result.load("r.json").stop_reason == "interrupted"
    assert Path("r.k4.json").exists() == (kind in ("futures", "loky"))
    assert not Path("went on").exists()
    assert not any(psutil.pid_exists(int(pid)) for pid in Path("pids").read_text().split())


def test_a_process_forked_during_a_solve_can_be_ended():
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    statuses = []

    def fork(_):
        if (pid := os.fork()) == 0:
            signal.raise_signal(signal.SIGTERM)
            os._exit(0)
        statuses.append(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
        signal.raise_signal(signal.SIGINT)

    solve(MATRIX, 3, progress=fork, **ENDLESS)
    assert statuses == [-signal.SIGTERM]
