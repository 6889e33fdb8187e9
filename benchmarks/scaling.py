"""Time and memory of the default method as the matrix grows: python benchmarks/scaling.py."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mwsdsp
from mwsdsp.bench.recovery import measure_recovery
from mwsdsp.blocks import Block
from mwsdsp.generating import generate
from mwsdsp.kernels import kernel_loader
from mwsdsp.search.local_search import LocalSearch, prepare_search_matrix
from mwsdsp.support.feasibility import blocks_of

N_COLUMNS = 500
K = 10

#: The time limit in seconds for each number of rows.
TIME_LIMITS = {2_000: 6, 5_000: 15, 10_000: 30, 20_000: 60}

#: The table gives the time at which a run reached this fraction of its final objective.
TARGET_FRACTION = 0.999

#: The time of a step of the local search is the mean over this many.
N_TIMED_STEPS = 500


def time_search_step(matrix: np.ndarray, blocks: list[Block]) -> float:
    """Return the seconds that one step of the local search takes, starting from ``blocks``."""
    search = LocalSearch(
        kernel_loader.load_all(), prepare_search_matrix(matrix), K, blocks, np.random.default_rng(0)
    )
    started = time.perf_counter()
    search.advance(N_TIMED_STEPS)
    return (time.perf_counter() - started) / N_TIMED_STEPS


def measure(n_rows: int, time_limit: float) -> str:
    """Solve a matrix with this many rows, and return its row of the table."""
    matrix, truth = generate(n_rows, N_COLUMNS, K, family="planted", scale=0.5, seed=0)
    result = mwsdsp.solve(matrix, K, time_limit=time_limit)
    peak_megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    blocks = blocks_of(result.submatrices)
    jaccard = measure_recovery(blocks, truth, matrix.shape)["cell_recovery"]
    target = TARGET_FRACTION * result.objective
    seconds_to_target = next(point.time for point in result.trace if point.objective >= target)
    step_milliseconds = 1000 * time_search_step(matrix, blocks)
    return (
        f"| {n_rows:,} | {time_limit} s | {jaccard:.4f} | {seconds_to_target:.1f} s | {result.gap:.2%} "
        f"| {step_milliseconds:.2f} ms | {peak_megabytes:.0f} MB |"
    )


def main() -> None:
    print("| rows | limit | cell Jaccard | 99.9% reached | gap | search step | peak memory |")
    print("|---|---|---|---|---|---|---|")
    for n_rows, time_limit in TIME_LIMITS.items():
        # Each size gets a fresh process, so that the peak memory is its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(measure, n_rows, time_limit).result(), flush=True)


if __name__ == "__main__":
    main()
