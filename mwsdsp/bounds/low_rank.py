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
from mwsdsp.tuning.schedules import SLICE_WORK

SOURCE = "low-rank"

#: The memory for the descent's four arrays and two certificates, in single precision.
BYTES_PER_CELL = 24
BYTES_PER_GB = 1e9

#: Beside its matrix products, a proof takes as long as this many operations for each cell.
OPERATIONS_PER_CELL = 300

#: The machine's speed is measured by so many products of square matrices of this size, in so many trials.
SAMPLE_PRODUCTS = 10
SAMPLE_SIZE = 400
SAMPLE_TRIALS = 2

#: If a proof takes no more seconds than this, the size of the matrix is not to blame for a lack of time.
SHORT_PROOF_SECONDS = 1

#: A proof costs as much as this many steps, and one more for every so many lines of the short side.
PROOF_BASE_STEPS = 4
LINES_PER_PROOF_STEP = 25

#: The descent ends while there is still time for this many slices, beside the last proof.
RESERVED_SLICES = 3

#: Convergence is tested each time that the number of steps has grown by this factor.
TEST_INTERVAL_GROWTH = 1.5

#: For that test, the gap counts as at least this fraction of the one that was asked for.
MIN_GAP_FRACTION = 0.1

#: The number of the run's stream of random numbers that the descent uses.
RANDOM_STREAM = 1


def improve_low_rank_bound(run: Run) -> Iterator[None]:
    """Improve the bound, yielding between slices, until it has converged or the time is nearly up."""
    problem = run.problem
    if not problem.has_rank_bound:
        return
    short_side, long_side = sorted(problem.shape)
    proof_seconds = _estimate_proof_seconds(short_side, long_side)
    if not _is_affordable(run, LOW_RANK.proof_time_factor * proof_seconds):
        return
    descent = LowRankDescent(problem.weights, problem.rank, run.rng(RANDOM_STREAM))
    convergence_test = _ConvergenceTest(run, descent)
    steps_per_slice = max(
        1, int(SLICE_WORK.low_rank / (short_side * long_side + SLICE_WORK.low_rank_step_overhead))
    )
    proof_cost_in_steps = PROOF_BASE_STEPS + short_side // LINES_PER_PROOF_STEP
    steps_at_last_proof = 0
    while True:
        started = time.monotonic()
        for _ in range(steps_per_slice):
            descent.step()
        slice_seconds = time.monotonic() - started
        has_converged = convergence_test.has_converged()
        is_due = _is_proof_due(run, descent, descent.steps - steps_at_last_proof, proof_cost_in_steps)
        if is_due or has_converged or _is_time_nearly_up(run, proof_seconds, slice_seconds):
            steps_at_last_proof = descent.steps
            started = time.monotonic()
            _prove(run, descent)
            proof_seconds = time.monotonic() - started
            if has_converged or _is_time_nearly_up(run, proof_seconds, slice_seconds):
                return
        yield


class _ConvergenceTest:
    """A test of whether a descent still gains, which compares its estimates at ever longer intervals."""

    def __init__(self, run: Run, descent: LowRankDescent) -> None:
        self._run = run
        self._descent = descent
        self._last_steps = 0
        self._last_estimate = math.inf

    def has_converged(self) -> bool:
        """Return whether an interval has just ended with too little gain, or with too many steps."""
        run = self._run
        descent = self._descent
        if descent.steps < max(LOW_RANK.min_steps, TEST_INTERVAL_GROWTH * self._last_steps):
            return False
        gap = max(descent.estimate - run.objective, MIN_GAP_FRACTION * run.config.gap * run.objective)
        change = abs(self._last_estimate - descent.estimate)
        self._last_steps = descent.steps
        self._last_estimate = descent.estimate
        return change < LOW_RANK.min_gap_reduction * gap or descent.steps >= LOW_RANK.max_steps


def _is_proof_due(run: Run, descent: LowRankDescent, steps_since_proof: int, cost_in_steps: int) -> bool:
    """Return whether the steps have taken twice as long as a proof, or half as long if it may end the run."""
    if steps_since_proof >= 2 * cost_in_steps:
        return True
    return descent.estimate <= run.cutoff() and steps_since_proof >= cost_in_steps / 2


def _is_time_nearly_up(run: Run, proof_seconds: float, slice_seconds: float) -> bool:
    """Return whether there is no longer time for a few more slices and then a proof."""
    needed_seconds = LOW_RANK.proof_time_factor * proof_seconds + RESERVED_SLICES * slice_seconds
    return run.deadline.remaining() < needed_seconds


def _estimate_proof_seconds(short_side: int, long_side: int) -> float:
    """Return about how long one proof takes, for use until one has been timed."""
    operations = short_side * short_side * (long_side + 2 * short_side)
    operations += OPERATIONS_PER_CELL * short_side * long_side
    if operations < LOW_RANK.flops:
        return operations / LOW_RANK.flops
    sample = np.ones((SAMPLE_SIZE, SAMPLE_SIZE))
    # This thread's own clock leaves out the waits for Python's lock.
    trials = timeit.repeat(
        lambda: sample @ sample, timer=time.thread_time, number=SAMPLE_PRODUCTS, repeat=SAMPLE_TRIALS
    )
    product_seconds = min(trials) / SAMPLE_PRODUCTS
    product_operations = 2 * SAMPLE_SIZE**3
    return product_seconds * operations / (LOW_RANK.proof_efficiency * product_operations)


def _is_affordable(run: Run, seconds: float) -> bool:
    """Return whether there is time and memory for one bound. Warn if the matrix's size is the obstacle."""
    needed_bytes = BYTES_PER_CELL * run.problem.weights.size
    free_bytes = psutil.virtual_memory().available
    if needed_bytes > free_bytes:
        need = f"{needed_bytes / BYTES_PER_GB:.1f} GB, and {free_bytes / BYTES_PER_GB:.1f} GB are free"
    elif seconds > max(run.deadline.remaining(), SHORT_PROOF_SECONDS) and run.owns_time_limit:
        need = f"a time limit above {run.elapsed() + seconds:.0f} s"
    else:
        return seconds <= run.deadline.remaining()
    run.warn(f"the low-rank bound was left out: at this size it needs {need}")
    return False


def _prove(run: Run, descent: LowRankDescent) -> None:
    """Compute the exact bound of the present multipliers, and give it to the run if it is the best yet."""
    problem = run.problem
    certificate = descent.certificate()
    bound = certificate.bound(problem.weights, problem.rank) + problem.max_bonus
    with run.lock:
        if bound < run.bounds.get(SOURCE, problem.positive_sum + problem.max_bonus):
            run.evidence[SOURCE] = certificate
            run.prove(bound, SOURCE)
