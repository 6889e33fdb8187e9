"""A file that cannot be written costs neither the answer nor the other files."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

from mwsdsp import Certificate, OutputError, Result, solve, sweep
from mwsdsp.cli import main

FULL = "/dev/full"
MATRIX = [[5, 4, -9], [-9, -9, 2]]
FILES = {"output": "r.json", "certificate": "c.npz", "table": "t.csv", "gmt": "s.gmt", "plot": "p.svg"}

pytestmark = pytest.mark.skipif(not os.path.exists(FULL), reason=f"there is no {FULL}")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.csv").write_text("gene,x,y,z\na,5.5,4.5,-9.5\nb,-9.5,-9.5,2.5\n")


def test_the_error_carries_the_result():
    with pytest.raises(OutputError, match="cannot write /dev/full: No space") as caught:
        solve(MATRIX, 2, output=FULL, certificate="c.npz")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.result, str(copy), copy.result.objective) == (caught.value.result, str(caught.value), 11)
    assert Certificate.load("c.npz")
    with pytest.raises(OutputError) as caught:
        solve(MATRIX, 2, output="r.json", certificate=FULL)
    assert caught.value.result == Result.load("r.json")


def test_a_sweep_goes_on_and_is_carried_whole():
    for k in range(1, 6):
        os.symlink(FULL, f"r.k{k}.json")
    with pytest.raises(OutputError, match=r"r\.k1\.json.*nor 3 more files") as caught:
        sweep(MATRIX, range(1, 7), output="r.json", certificate=FULL)
    results = pickle.loads(pickle.dumps(caught.value)).result
    assert [step.k for step in results.steps()] == [1, 2, 3, 4, 5, 6]
    assert Result.load("r.json") == Result.load("r.k6.json") == results[-1]


@pytest.mark.parametrize(("k", "full"), [*(("2", flag) for flag in FILES), ("2..3", "output")])
def test_the_command_prints_the_summary_and_one_message(capsys, k, full):
    os.symlink(FULL, FILES[full])
    assert main(["solve", "m.csv", "-k", k, *(f"--{flag}={name}" for flag, name in FILES.items())]) == 2
    output, errors = capsys.readouterr()
    assert "objective    12.5" in output
    assert errors == f"mwsdsp: error: cannot write {FILES[full]}: No space left on device\n"
    assert all(os.path.getsize(name) for flag, name in FILES.items() if flag != full)


def test_a_summary_that_cannot_be_written_is_an_error():
    with open(FULL, "w") as full:
        command = [sys.executable, "-m", "mwsdsp", "solve", "m.csv", "-k", "2"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "mwsdsp: error: cannot write the summary: No space left on device\n"


def test_a_solver_with_no_room_for_its_files_costs_no_incumbent(monkeypatch):
    def full(**_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("tempfile.mkdtemp", full)
    result = solve([[3, -4, 1], [-1, 2, -2], [2, -1, 1]], 1, method="milp")
    assert (result.stop_reason, result.objective) == ("solver_failed", 5)
    assert "No space left" in result.warnings[0]
