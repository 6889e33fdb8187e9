"""The low-rank bound within a run: descend, and prove what was reached from time to time."""

import math
import time
import timeit
from collections.abc import Iterator

import numpy as np
import psutil

from mwsdsp.bounds.low_rank_descent import LowRankDescent
from mwsdsp.engine.run import Run
from mwsdsp.tuning.proofs import LOW_RANK
from mwsdsp.tuning.schedules import SLICE

SOURCE = "low-rank"


#: The descent's four arrays and two certificates, in single precision.
BYTES_PER_CELL = 24


def _expected_seconds(short: int, long: int) -> float:
    """About how long one proof takes, until one has been timed."""
    operations = short * short * (long + 2 * short) + 300 * short * long
    if operations < LOW_RANK.flops:
        return operations / LOW_RANK.flops
    sample = np.ones((400, 400))
    # This thread's own clock leaves out the waits for Python's lock.
    seconds = min(timeit.repeat(lambda: sample @ sample, timer=time.thread_time, number=10, repeat=2)) / 10
    return seconds * operations / (LOW_RANK.efficiency * 2 * len(sample) ** 3)


def _is_affordable(run: Run, seconds: float) -> bool:
    """Whether there is time and memory for one bound. If the matrix's size is the obstacle, say so."""
    memory, free = BYTES_PER_CELL * run.problem.weights.size, psutil.virtual_memory().available
    if memory > free:
        need = f"{memory / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free"
    elif seconds > max(run.deadline.remaining(), 1) and run.has_whole_limit:
        need = f"a time limit above {run.elapsed() + seconds:.0f} s"
    else:
        return seconds <= run.deadline.remaining()
    run.warn(f"the low-rank bound was left out: at this size it needs {need}")
    return False


def low_rank_bound(run: Run) -> Iterator[None]:
    """Improve the bound, yielding between slices, until it has converged or the time is nearly up."""
    problem = run.problem
    if not problem.has_rank_bound:
        return
    short, long = sorted(problem.shape)
    proof_seconds = _expected_seconds(short, long)
    if not _is_affordable(run, LOW_RANK.proof_margin * proof_seconds):
        return
    descent = LowRankDescent(problem.weights, problem.rank, run.rng(1))
    # A proof costs about this many steps; it is made often while that is cheap, and rarely otherwise.
    spacing = 4 + short // 25
    proven_at, mark, converged = 0, (0, math.inf), False
    while True:
        start = time.monotonic()
        for _ in range(max(1, int(SLICE.low_rank / (short * long + SLICE.step_overhead)))):
            descent.step()
        reserve = 3 * (time.monotonic() - start)
        if descent.steps >= max(LOW_RANK.least_steps, 1.5 * mark[0]):
            gap = max(descent.estimate - run.objective, 0.1 * run.config.gap * run.objective)
            converged = (
                abs(mark[1] - descent.estimate) < LOW_RANK.converged * gap
                or descent.steps >= LOW_RANK.most_steps
            )
            mark = descent.steps, descent.estimate
        waited = descent.steps - proven_at
        due = waited >= 2 * spacing or (descent.estimate <= run.cutoff() and waited >= spacing / 2)
        if due or converged or run.deadline.remaining() < LOW_RANK.proof_margin * proof_seconds + reserve:
            start, proven_at = time.monotonic(), descent.steps
            _prove(run, descent)
            proof_seconds = time.monotonic() - start
            if converged or run.deadline.remaining() < LOW_RANK.proof_margin * proof_seconds + reserve:
                return
        yield


def _prove(run: Run, descent: LowRankDescent) -> None:
    certificate = descent.certificate()
    bound = certificate.bound(run.problem.weights, run.problem.rank) + run.problem.most_bonus
    with run.lock:
        if bound < run.bounds.get(SOURCE, run.problem.positive_sum + run.problem.most_bonus):
            run.evidence[SOURCE] = certificate
            run.prove(bound, SOURCE)
