"""Models that hang, print, or leave the last check undecided."""

import json
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

from mwsdsp import NoSolutionError, Result, driver, solve, verify
from mwsdsp.cli.terminal import summarise_result
from mwsdsp.engine import supervisor
from mwsdsp.models.mssp import mssp_model
from mwsdsp.reports.wording import explain_bound
from mwsdsp.user_models import run as modelled_run
from mwsdsp.user_models.last_check.confirmation import Confirmation

MATRIX = np.array([[9, 3, -9, -2], [-7, 3, -5, 7], [-6, -2, 8, -4], [-9, 9, -7, 2.0]])
OPTIMUM = 33

#: A test of a hang fails after these seconds, which no working run comes near.
PATIENCE = 90

MODELS = """
import time
from mwsdsp.models.mssp import mssp_model
print("the file is loaded")

def prints(*data):
    print("the model is built")
    return mssp_model(*data)

def hangs(*data):
    time.sleep(10**6)
"""

HANGING_PART = """
import time
import numpy as np
import mwsdsp
from mwsdsp.engine.scheduler import Part
from mwsdsp.models.mssp import mssp_model

def hang(*_):
    print("hanging")
    time.sleep(10**6)

Part.advance = hang
mwsdsp.solve(np.random.default_rng(0).normal(size=(30, 12)), 3, pricing_model=mssp_model, time_limit=8)
"""


@pytest.fixture
def hangs():
    """A model that returns only once the test is over."""
    is_over = threading.Event()

    def model(*data):
        is_over.wait(PATIENCE)
        return mssp_model(*data)

    yield model
    is_over.set()
    supervisor._wait_for_stragglers()


@pytest.fixture
def python(tmp_path):
    """Run Python in a folder that holds the matrix and the models."""
    (tmp_path / "models.py").write_text(MODELS)
    np.savetxt(tmp_path / "m.tsv", MATRIX, delimiter="\t")

    def run(*words):
        command = [sys.executable, *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)

    return run


def time_out(*_):
    raise TimeoutError


@pytest.mark.parametrize("check", [time_out, lambda *_: Confirmation.undecided(["the model"])])
@pytest.mark.parametrize(("matrix", "status"), [(MATRIX, "feasible"), (-abs(MATRIX), "no solution found")])
def test_an_unconfirmed_answer_is_not_optimal(monkeypatch, check, matrix, status):
    assert solve(matrix, 2, pricing_model=mssp_model).status == "optimal"
    monkeypatch.setattr(modelled_run, "confirm", check)
    result = solve(matrix, 2, pricing_model=mssp_model)
    assert (result.status, result.stop_reason) == (status, "unconfirmed")
    assert "could not be checked" in result.warnings[-1]
    assert "optimal" not in summarise_result(result)
    assert "proven" not in explain_bound(result)
    checked = verify(matrix, result)
    assert checked and not checked.optimality_confirmed


def test_a_checkpoint_is_not_optimal_before_the_last_check(monkeypatch):
    checkpoints = []
    build_result = driver.build_result

    def with_checkpoint(run, answer, instance, reason):
        checkpoints.append(build_result(run, run.answer, instance, "running"))
        return build_result(run, answer, instance, reason)

    monkeypatch.setattr(driver, "build_result", with_checkpoint)
    assert solve(MATRIX, 2, pricing_model=mssp_model).status == "optimal"
    assert (checkpoints[-1].status, checkpoints[-1].stop_reason) == ("feasible", "running")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_last_check_that_hangs(monkeypatch, hangs, number):
    def check(*_):
        os.kill(os.getpid(), number)
        hangs(MATRIX, [], [])
        return Confirmation()

    monkeypatch.setattr(modelled_run, "confirm", check)
    monkeypatch.setattr(modelled_run, "SIGNALLED_SECONDS", 0)
    result = solve(MATRIX, 2, pricing_model=mssp_model)
    assert (result.status, result.stop_reason, result.objective) == ("feasible", "interrupted", OPTIMUM)


def test_verify_gives_up_on_a_model_that_hangs(hangs):
    checked = verify(MATRIX, solve(MATRIX, 2), pricing_model=hangs, time_limit=0.1)
    assert "could not be checked" in checked.faults[0]
    assert not checked.optimality_confirmed


def test_another_model_is_solved_after_one_that_hangs(hangs):
    with pytest.raises(NoSolutionError, match="the time limit ran out"):
        solve(MATRIX, 2, pricing_model=hangs, time_limit=0.1)
    assert solve(MATRIX, 2, pricing_model=mssp_model, time_limit=PATIENCE / 3).status == "optimal"


def test_a_file_that_hangs_as_it_loads_keeps_the_limit(python, tmp_path):
    (tmp_path / "slow.py").write_text("import time\ntime.sleep(10**6)\n")
    (tmp_path / "d.json").write_text('{"size": 1}')
    solve(tmp_path / "m.tsv", 2, output=tmp_path / "r.json")
    flags = ["--pricing-model", "slow.py:model", "--data", "d.json", "--time-limit", "1"]
    assert "ran out" in python("-m", "mwsdsp", "solve", "m.tsv", "-k", "2", *flags).stderr
    assert "could not be checked" in python("-m", "mwsdsp", "verify", "m.tsv", "r.json", *flags).stderr


def test_a_script_ends_though_its_model_hangs(python):
    done = python(
        "-c", "import mwsdsp; mwsdsp.solve('m.tsv', 2, time_limit=1, pricing_model='models.py:hangs')"
    )
    assert (done.returncode, "NoSolutionError" in done.stderr) == (1, True)


def test_a_script_ends_though_a_part_of_the_search_hangs(python):
    done = python("-c", HANGING_PART)
    assert (done.returncode, "hanging" in done.stdout) == (0, True)


def test_what_a_model_prints_stays_out_of_the_output(python):
    flags = ["--pricing-model", "models.py:prints", "--output", "/dev/stdout", "--quiet"]
    done = python("-m", "mwsdsp", "solve", "m.tsv", "-k", "2", *flags)
    assert Result.from_dict(json.loads(done.stdout)).objective == OPTIMUM
    assert "the file is loaded" in done.stderr and "the model is built" in done.stderr
