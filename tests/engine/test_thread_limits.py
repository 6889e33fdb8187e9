"""A solve gives back the settings of the process."""

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info

from mwsdsp import solve
from mwsdsp.engine import supervisor
from mwsdsp.methods.procedure import Procedure

MATRIX = np.random.default_rng(0).normal(size=(8, 6))


def settings():
    blas = {each["filepath"]: each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
    return sys.getswitchinterval(), blas


@pytest.fixture
def gates(monkeypatch):
    """For each seed, the event that its method has begun and the one that lets it end."""
    events = [(threading.Event(), threading.Event()) for _ in range(2)]

    def work(_, run):
        begun, may_end = events[run.config.seed]
        begun.set()
        may_end.wait()
        return "finished"

    solve([[1]], 1)  # This loads every library that a solve needs.
    monkeypatch.setattr(Procedure, "run_method", work)
    yield events
    for _, may_end in events:
        may_end.set()


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_overlapping_solves(gates, order):
    before, solves = settings(), []
    with ThreadPoolExecutor(2) as threads:
        for seed, (begun, _) in enumerate(gates):
            solves.append(threads.submit(solve, MATRIX, 2, seed=seed))
            assert begun.wait(120)
        seen = [settings()]
        for seed in order:
            gates[seed][1].set()
            solves[seed].result()
            seen.append(settings())
    assert seen[0] == seen[1] and seen[1][0] < before[0]
    assert seen[2] == before


def test_a_thread_that_is_left_behind(gates, monkeypatch):
    monkeypatch.setattr(supervisor, "GRACE_SECONDS", 0)
    before = settings()
    solve(MATRIX, 2, seed=0, time_limit=0.2)
    assert settings() == before
    gates[0][1].set()
    supervisor._wait_for_stragglers()
    assert settings() == before
