"""When a run ends and what it says about its time, on a clock that the tests move."""

import itertools
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from mwsdsp import Block, Instance, driver, solve
from mwsdsp.cli.progress import live_status
from mwsdsp.cli.terminal import summarise_result
from mwsdsp.engine.scheduler import Part, run_in_threads
from mwsdsp.engine.time_policy import TIMING, Aim
from mwsdsp.result import TracePoint
from mwsdsp.support.deadline import Deadline

MATRIX = np.random.default_rng(0).normal(size=(12, 8))


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def tighten(run, clock, factor, closes_at=np.inf):
    """Run one part that multiplies the gap by ``factor`` in each half second."""

    def slices():
        run.offer([Block.where(MATRIX[:, 0] > 0, np.arange(8) == 0)], "lines")
        while clock[0] < 100:
            clock[0] += 0.5
            run.prove(
                run.objective + (run.upper_bound - run.objective) * factor * (clock[0] < closes_at), "test"
            )
            yield

    return run_in_threads(run, [Part("exact", lambda _: slices(), Aim.BOUND, 1.0)], 1)


def test_a_bound_that_keeps_improving_does_not_keep_the_run_going(make_run, clock):
    run = make_run(MATRIX, 2)
    assert tighten(run, clock, 0.9) == "stalled"
    assert TIMING.proof_seconds < clock[0] < TIMING.proof_seconds + 3
    result = replace(solve([[1]], 1), stop_reason="stalled", statistics=run.statistics)
    assert "a time limit (--time-limit) would tighten it" in summarise_result(result)


def test_parts_share_the_time_by_weight_and_a_fresh_search_gets_more(make_run, clock):
    def slices(run, improves, _):
        for step in itertools.count(1):
            clock[0] += 1
            run.objective += improves * step * 1e-4
            yield

    shares = []
    for improves in (False, True):
        run, clock[0] = make_run(MATRIX, 2, time_limit=400), 0.0
        run.deadline = Deadline(400)
        parts = [
            Part("search", partial(slices, run, improves), Aim.SOLUTION, 1),
            Part("exact", partial(slices, run, False), Aim.BOUND, 3),
        ]
        run_in_threads(run, parts, 1)
        shares.append(run.statistics["parts"]["search"]["calls"] / 400)
    assert shares == pytest.approx([1 / 4, TIMING.boost_factor / (TIMING.boost_factor + 3)], abs=0.02)


def test_a_bound_that_stands_still_promises_nothing(make_run, clock):
    run = make_run(MATRIX, 2)
    assert tighten(run, clock, 1) == "stalled"
    result = replace(solve([[1]], 1), stop_reason="stalled", statistics=run.statistics)
    assert "time limit" not in summarise_result(result)


@pytest.mark.parametrize(("limit", "closes_at"), [(None, 5), (60, 30)])
def test_a_proof_is_awaited_for_seconds_or_up_to_the_limit(make_run, clock, limit, closes_at):
    run = make_run(MATRIX, 2, time_limit=limit)
    tighten(run, clock, 0.9, closes_at)
    assert run.is_optimal


@pytest.mark.parametrize(("quiet", "seconds"), [(False, [10, 20, 40, 80, 140]), (True, [])])
def test_a_log_gets_an_occasional_line(clock, capsys, quiet, seconds):
    with live_status(quiet) as progress:
        for clock[0] in range(150 if progress else 0):
            progress(TracePoint(clock[0], 4, 5, "running"))
    lines = [f"mwsdsp: best 4  bound 5  gap 25.00%  time {each}.0 s\n" for each in seconds]
    assert capsys.readouterr() == ("", "".join(lines))


@pytest.mark.parametrize(
    ("owner", "step", "blamed"),
    [(driver, "Solvers", "checking the solvers"), (Instance, "of", "reading and preparing the matrix")],
)
def test_the_step_that_took_the_time_is_blamed(monkeypatch, clock, owner, step, blamed):
    original = getattr(owner, step)

    def slow(*arguments):
        done = original(*arguments)
        clock[0] += 100
        return done

    monkeypatch.setattr(owner, step, slow)
    (warning,) = solve(MATRIX, 2, time_limit=50).warnings
    assert warning == f"the time limit ran out before the search began; {blamed} counts too"
