"""The command as a process: signals, crashes, hangs and the terminal."""

import asyncio
import os
import pty
import shutil
import signal
import subprocess
import sys
import time

import highspy
import numpy as np
import psutil
import pytest
from brute import check

from mwsdsp import Result, solve
from mwsdsp.backends import roles
from mwsdsp.cli import main
from mwsdsp.kernels import kernel_loader

COMMAND = [sys.executable, "-m", "mwsdsp", "solve"]
HARD = np.random.default_rng(0).normal(size=(60, 24))


@pytest.fixture
def matrix_file(tmp_path):
    np.savetxt(tmp_path / "m.tsv", HARD, delimiter="\t")
    return str(tmp_path / "m.tsv")


def wait_for(condition):
    """Poll until ``condition`` holds. The limit only keeps a failure from hanging the tests."""
    for _ in range(2400):
        if value := condition():
            return value
        time.sleep(0.05)
    pytest.fail("it never happened")


def beats_the_lines(result, matrix):
    """Whether it is better than the K best single rows or columns, with which every run begins."""
    gains = [np.sort(np.maximum(matrix, 0).sum(axis))[-result.k :].sum() for axis in (0, 1)]
    return result.objective > max(gains) + 1e-6


def good_checkpoint(path):
    return path.exists() and beats_the_lines(saved := Result.load(path), HARD) and saved


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def fake(tmp_path, monkeypatch, name, on_solve):
    """Put a ``name`` on the PATH that answers questions like the real one, but misbehaves when solving."""
    script = tmp_path / name
    script.write_text(
        f'#!/bin/sh\ncase "$*" in *--output-mode*|*-import*) {on_solve};; esac\n'
        f'exec {shutil.which(name)} "$@"\n'
    )
    script.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")


@pytest.mark.parametrize(
    ("number", "flags", "child"),
    [
        (signal.SIGINT, ["--method", "cg", "--pricing-stages", "whole", "--start", "s.json"], "fzn-gecode"),
        (signal.SIGTERM, ["--method", "milp", "--formulation", "tight", "--mip-solver", "cbc"], "cbc"),
        (signal.SIGINT, ["--method", "milp", "--formulation", "tight"], "python"),
        (signal.SIGTERM, [], None),
        (
            signal.SIGKILL,
            ["--method", "greedy", "--pricing-stages", "whole", "--start", "s.json"],
            "fzn-gecode",
        ),
    ],
)
def test_a_signal_keeps_the_best_solution_and_leaves_no_child(
    need, kernels, tmp_path, matrix_file, number, flags, child
):
    need("gecode", "cbc")
    output = tmp_path / "r.json"
    if "--start" in flags:  # Gecode would take many seconds to find anything.
        solve(HARD, 4, parts=["search"], iterations=1, output=tmp_path / "s.json")
    call = [*COMMAND, matrix_file, "-k", "4", "--time-limit", "600", "-q", "--output", output, *flags]
    with subprocess.Popen(
        call, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        parent = psutil.Process(process.pid)

        def is_solving():
            names = [
                each.info["name"] for each in psutil.process_iter(["name"]) if each in parent.children(True)
            ]
            return (child is None or any(child in name for name in names)) and good_checkpoint(output)

        try:
            before = wait_for(is_solving)
            children = parent.children(recursive=True)
        finally:
            process.send_signal(number)
        _, errors = process.communicate()
    result = Result.load(output)
    check(HARD, 4, result, best=0)
    assert result.objective >= before.objective
    killed = number == signal.SIGKILL
    assert (process.returncode, result.stop_reason) == ((-9, "running") if killed else (0, "interrupted"))
    assert errors == ""
    wait_for(lambda: all(map(has_ended, children)))


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("minizinc", {"method": "cg", "pricing_stages": ["alternation", "whole"], "iterations": 2}),
        ("minizinc", {"method": "bnp", "pricing_solver": "gecode"}),
        ("cbc", {"method": "cg", "lp_solver": "cbc", "pricing_stages": ["alternation"]}),
        ("cbc", {"method": "milp", "formulation": "tight", "mip_solver": "cbc"}),
    ],
)
@pytest.mark.parametrize("crash", ["kill -SEGV $$", "kill -KILL $PPID; exit"])
def test_a_crash_costs_no_incumbent(need, kernels, tmp_path, monkeypatch, name, settings, crash):
    need("gecode", "cbc")
    fake(tmp_path, monkeypatch, name, crash)
    result = solve(HARD[:12, :8], 3, **settings)
    assert beats_the_lines(result, HARD[:12, :8]) and result.status == "feasible"
    assert any("failed" in warning or "crashed" in warning for warning in result.warnings)


def test_a_failure_inside_highs_costs_no_incumbent(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", lambda self: 1 / 0)
    result = solve(HARD, 3, method="cg", pricing_stages=["alternation"])
    assert (result.stop_reason, result.trace[-2].source) == ("solver_failed", "greedy")


def test_a_hard_crash_in_a_large_highs_master_costs_no_incumbent(monkeypatch):
    def crash(*_):
        os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr(roles, "MAX_NONZEROS_IN_PROCESS", 0)
    options = {"method": "cg", "pricing_stages": ["alternation"], "iterations": 5}
    apart = solve(HARD[:12, :8], 3, **options)
    monkeypatch.setattr(roles.highs, "solve_with_highs", crash)
    result = solve(HARD[:12, :8], 3, **options)
    assert (apart.warnings, result.stop_reason) == ((), "solver_failed")
    assert "highs crashed" in result.warnings[0] and result.objective <= apart.objective
    assert beats_the_lines(result, HARD[:12, :8])


def test_a_solver_that_ignores_the_limit_is_killed(need, tmp_path, monkeypatch):
    need("cbc")
    fake(tmp_path, monkeypatch, "cbc", f"trap '' INT TERM; echo $$ > {tmp_path}/pid; exec sleep 900")
    result = solve(HARD[:6, :5], 2, method="milp", mip_solver="cbc", time_limit=6)
    assert result.stop_reason == "time_limit"
    pid = int((tmp_path / "pid").read_text())
    wait_for(lambda: not psutil.pid_exists(pid) or has_ended(psutil.Process(pid)))


def test_the_library_is_quiet_and_works_inside_an_event_loop(need, capfd):
    need("gecode")

    async def cell():
        return solve(HARD[:6, :5], 1, method="cg", pricing_solver="gecode")

    handler, before = signal.getsignal(signal.SIGINT), psutil.Process().children()
    assert asyncio.run(cell()).status == "optimal"
    assert capfd.readouterr() == ("", "")
    assert signal.getsignal(signal.SIGINT) is handler
    assert set(psutil.Process().children()) <= set(before)


def test_a_terminal_gets_a_live_line(matrix_file):
    ours, theirs = pty.openpty()
    call = [*COMMAND, matrix_file, "-k", "5", "--method", "cg", "--iterations", "3"]
    done = subprocess.run([*call, "--pricing-stages", "alternation"], stdout=subprocess.PIPE, stderr=theirs)
    live = os.read(ours, 65536).decode()
    os.close(ours)
    os.close(theirs)
    assert all(word in live for word in ("\r", "best", "bound", "gap", "time"))
    assert b"submatrix 1:" in done.stdout and b"\r" not in done.stdout


def test_the_first_run_does_not_wait_for_the_compiler(tmp_path, matrix_file):
    output, stuck = tmp_path / "r.json", tmp_path / "stuck"
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, time\n"
        "if 'Numba' in sys.orig_argv[-1]:\n"
        f"    open({str(stuck)!r}, 'w').close()\n"
        "    time.sleep(900)\n"
    )
    call = [*COMMAND, matrix_file, "-k", "3", "--time-limit", "600", "--output", output]
    environment = os.environ | dict.fromkeys(("NUMBA_CACHE_DIR", "PYTHONPATH"), str(tmp_path))
    with subprocess.Popen(call, env=environment) as process:
        try:
            wait_for(
                lambda: (
                    stuck.exists() and good_checkpoint(output) and "low-rank" in Result.load(output).bounds
                )
            )
        finally:
            process.terminate()
    assert (process.returncode, Result.load(output).warnings) == (0, (kernel_loader.STILL_COMPILING,))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-k", "0"], "at least 1"),
        (["-k", "two"], "two"),
        ([], "-k"),
        (["-k", "2", "--time-limit", "-1"], "time_limit"),
        (["-k", "2", "--output", "no/such/folder/r.json"], "does not exist"),
        (["-k", "2", "--config", "absent.toml"], "cannot read absent.toml"),
        (["-k", "2", "--start", "absent.json"], "cannot read absent.json"),
        (["-k", "2", "--mip-option", "presolve"], "NAME=VALUE"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(matrix_file, capsys, words, message):
    assert main(["solve", matrix_file, *words]) == 2
    output, errors = capsys.readouterr()
    assert (output, errors.count("\n")) == ("", 1)
    assert message in errors


def test_solvers_lists_what_is_there_and_how_to_get_the_rest(monkeypatch, tmp_path):
    environment = os.environ | {"PATH": str(tmp_path), "MWSDSP_CACHE": str(tmp_path)}
    listing = subprocess.check_output([*COMMAND[:-1], "solvers"], env=environment, text=True).splitlines()
    assert listing[1].split()[:4] == ["highs", "lp,", "mip,", "pricing"]
    assert [line for line in listing if line.startswith("chuffed") and "mwsdsp solvers install" in line]
