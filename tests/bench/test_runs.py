"""Studies with real processes, on this machine and on a Dask cluster on the loopback interface."""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace

import pandas as pd
import psutil
import pytest

from mwsdsp import Result, solve
from mwsdsp.bench.isolation import run_isolated
from mwsdsp.bench.study import load_study
from mwsdsp.bench.trials import Limits
from mwsdsp.cli import main

pytestmark = pytest.mark.usefixtures("kernels")

# Dask can look for its own address by connecting a socket to an outside one. This refuses that, and says so.
LOOPBACK_ONLY = """
import sys
def guard(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(arguments[1], tuple):
        if arguments[1][0] not in ("127.0.0.1", "::1"):
            print("not loopback:", event, arguments[1], file=sys.stderr, flush=True)
            raise OSError("not loopback")
sys.addaudithook(guard)
"""
# The fixture has compiled the kernels, so these processes need not look again.
COMPILED = "from mwsdsp.bench import isolation; isolation._kernels_compiled.set()\n"
BENCH = "from mwsdsp.cli import console; console()"
NODE = """
import asyncio, distributed
async def serve(scheduler=None):
    local = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
    if scheduler:
        node = distributed.Worker(scheduler, nthreads=1, **local)
    else:
        node = distributed.Scheduler(allowed_failures=1, **local)
    async with node:
        print(node.address, flush=True)
        await node.finished()
asyncio.run(serve(*sys.argv[1:]))
"""
QUICK_AND_ENDLESS = """
settings = { time_limit = 600, threads = 1 }
instances = [{ family = "noise", shape = [20, 20], k = 4 }]
[configurations]
quick = { method = "greedy", pricing_stages = ["alternation"], pricing_solver = "highs" }
endless = { method = "milp" }
"""


@pytest.fixture
def start(tmp_path):
    """Start Python programs in ``tmp_path``, beside a study. Their standard error goes to the file log."""
    (tmp_path / "s.toml").write_text(QUICK_AND_ENDLESS)
    with contextlib.ExitStack() as stack:
        log = stack.enter_context((tmp_path / "log").open("a"))

        def launch(code, *arguments):
            command = [sys.executable, "-c", LOOPBACK_ONLY + COMPILED + code, *arguments]
            process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=log, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        yield launch
    assert "not loopback" not in (tmp_path / "log").read_text()


def eventually(condition):
    give_up = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < give_up
        time.sleep(0.1)
    return value


def saved(tmp_path):
    paths = (tmp_path / "results" / "s" / "runs").glob("[!.]*.json")
    return {record["configuration"]: record for record in (json.loads(path.read_text()) for path in paths)}


def solving(process):
    """The run's process and its solver's process, once the solver is up, which its threads show."""
    with contextlib.suppress(psutil.NoSuchProcess):
        family = psutil.Process(process.pid).children(recursive=True)
        if len(family) >= 2 and family[1].num_threads() > 1:
            return family
    return []


def have_ended(processes):
    try:
        return all(not each.is_running() or each.status() == psutil.STATUS_ZOMBIE for each in processes)
    except psutil.NoSuchProcess:
        return False


def test_a_study_goes_on_after_failures_and_resumes(tmp_path, capsys):
    (tmp_path / "s.toml").write_text("""
    settings = { time_limit = 30, pricing_solver = "highs", pricing_stages = ["alternation"] }
    instances = [{ shape = [400, 200], k = 4 }]
    [configurations]
    typo = { baseline = "cp-sat", options = { speed = 1 } }
    milp = { method = "milp" }
    greedy = { method = "greedy" }
    """)
    command = ["bench", str(tmp_path / "s.toml"), "-o", str(tmp_path), "--jobs", "2"]
    assert main(command) == 0
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert runs.status.tolist() == ["failed", "refused", "feasible"]
    assert runs.recovery[2] > 0.9
    assert runs.peak_memory_mb[2] > 20 and runs.wall_seconds[2] > runs.seconds[2]
    assert Result.load(tmp_path / "runs" / runs.file[2]).objective == pytest.approx(runs.objective[2])
    assert "[3/3]" in capsys.readouterr().err
    for options, count in (([], 0), (["--redo", "failed"], 2)):
        assert main(command + options) == 0
        assert f"{count} of 3 runs to do" in capsys.readouterr().err
    record = json.loads((path := tmp_path / "runs" / runs.file[1]).read_text())
    path.write_text(json.dumps({name: value for name, value in record.items() if name != "release"}))
    assert main(command) == 0
    assert re.match(r"keeping 1 run of mwsdsp 0\.1\.0.*\n0 of 3", capsys.readouterr().err)
    assert main([*command, "--redo", "outdated"]) == 0
    assert capsys.readouterr().err.startswith("1 of 3 runs to do")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
def test_a_run_in_which_a_solver_crashes_counts_as_failed(tmp_path, monkeypatch, need):
    need("cbc")
    program = tmp_path / "cbc"
    program.write_text(
        f'#!/bin/sh\ncase "$*" in *.lp*) kill -SEGV $$;; esac\nexec {shutil.which("cbc")} "$@"\n'
    )
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "s.toml").write_text("""
    settings = { time_limit = 300, pricing_solver = "highs", pricing_stages = ["alternation"] }
    instances = [{ family = "noise", shape = [12, 8], k = 3 }]
    [configurations]
    milp = { method = "milp", mip_solver = "cbc" }
    cg = { method = "cg", pricing_solver = "cbc", pricing_stages = ["whole", "alternation"], iterations = 2 }
    healthy = { method = "greedy" }
    """)
    assert main(["bench", str(tmp_path / "s.toml"), "-o", str(tmp_path)]) == 0
    assert pd.read_csv(tmp_path / "summary.csv").failed.tolist() == [1, 1, 0]
    crashed = pd.read_csv(tmp_path / "runs.csv")[:2]
    assert crashed.message.str.contains("cbc").all() and (crashed.objective > 0).all()


def test_a_run_over_the_memory_limit_is_killed(tmp_path):
    (tmp_path / "s.toml").write_text("memory_limit = 0.01\n" + QUICK_AND_ENDLESS)
    record = run_isolated(load_study(tmp_path / "s.toml")[1], lambda: False)
    assert record["status"] == "failed" and "over 0.01 GB" in record["message"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_killing_the_bench_or_a_run_loses_no_finished_run_and_leaves_no_process(tmp_path, start):
    for number, status in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGTERM, 130)):
        bench = start(BENCH, "bench", "s.toml")
        eventually(lambda: "quick" in saved(tmp_path))
        family = eventually(lambda bench=bench: solving(bench))
        bench.send_signal(number)
        assert bench.wait() == status
        eventually(lambda family=family: have_ended(family))
        assert list(saved(tmp_path)) == ["quick"]
    bench = start(BENCH, "bench", "s.toml")
    eventually(lambda: solving(bench))[0].kill()
    assert bench.wait() == 0
    assert "crashed" in saved(tmp_path)["endless"]["message"]
    assert (tmp_path / "log").read_text().count("1 of 2 runs to do") == 2


def test_a_run_that_overstays_is_killed(tmp_path):
    (tmp_path / "s.toml").write_text(QUICK_AND_ENDLESS)
    trial = load_study(tmp_path / "s.toml")[1]
    # To the watcher, a run that is at work when its overtime ends looks the same as one that hangs.
    record = run_isolated(replace(trial, limits=Limits(overtime=-600)), lambda: False)
    assert record["status"] == "failed" and "it hung" in record["message"]


def test_dask_outlives_workers_that_die_and_stops_abandoned_runs(tmp_path, start):
    pytest.importorskip("distributed")
    scheduler = start(NODE)
    address = scheduler.stdout.readline().strip()
    workers = [start(NODE, address) for _ in range(3)]
    assert all(worker.stdout.readline().startswith("tcp://127.0.0.1:") for worker in workers)
    command = (BENCH, "bench", "s.toml", "--scheduler", address, "--redo", "failed")

    bench = start(*command)
    eventually(lambda: "quick" in saved(tmp_path))
    for _ in range(2):  # The scheduler allows a run one dead worker.
        worker, family = eventually(lambda: [(each, busy) for each in workers if (busy := solving(each))])[0]
        worker.kill()
        workers.remove(worker)
        eventually(lambda family=family: have_ended(family))
    assert bench.wait() == 0
    quick = load_study(tmp_path / "s.toml")[0]
    expected = solve(quick.case.source.load().instance, quick.case.k, config=quick.config).to_dict()
    assert saved(tmp_path)["quick"]["submatrices"] == expected["submatrices"]
    assert saved(tmp_path)["endless"]["message"] == "every Dask worker that took the run died"

    bench = start(*command)
    family = eventually(lambda: solving(workers[0]))
    bench.kill()
    eventually(lambda: have_ended(family))

    bench = start(*command)
    eventually(lambda: solving(workers[0]))
    scheduler.terminate()
    assert bench.wait() == 2
    log = (tmp_path / "log").read_text()
    assert f"lost the Dask scheduler at {address}" in log and "_reconnect" not in log


def test_a_bad_scheduler_address_gets_one_message(tmp_path, start, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "0.2s")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for port in ("port", deaf.getsockname()[1]):
            assert start(BENCH, "bench", "s.toml", "--scheduler", f"tcp://127.0.0.1:{port}").wait() == 2
    lines = (tmp_path / "log").read_text().splitlines()
    assert ["cannot reach a Dask scheduler" in line for line in lines] == [False, True] * 2
