"""Time and memory of the default method as the matrix grows: python benchmarks/scaling.py."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mwsdsp
from mwsdsp.bench.recovery import recovery
from mwsdsp.generating import generate
from mwsdsp.kernels import loading
from mwsdsp.search.walk import Walk, search_lines
from mwsdsp.support.feasibility import blocks_of

COLUMNS, K, STEPS = 500, 10, 500

#: The rows, and the time limit in seconds.
SIZES = [(2_000, 6), (5_000, 15), (10_000, 30), (20_000, 60)]


def measure(rows: int, seconds: float) -> str:
    matrix, truth = generate(rows, COLUMNS, K, family="planted", scale=0.5, seed=0)
    result = mwsdsp.solve(matrix, K, time_limit=seconds)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    found = blocks_of(result.submatrices)
    jaccard = recovery(found, truth, matrix.shape)["cell_recovery"]
    reached = next(point.time for point in result.trace if point.objective >= 0.999 * result.objective)

    walk = Walk(loading.load_all(), search_lines(matrix), K, found, np.random.default_rng(0))
    start = time.perf_counter()
    walk.advance(STEPS)
    step = (time.perf_counter() - start) / STEPS
    return (
        f"| {rows:,} | {seconds} s | {jaccard:.4f} | {reached:.1f} s | {result.gap:.2%} "
        f"| {1000 * step:.2f} ms | {megabytes:.0f} MB |"
    )


if __name__ == "__main__":
    print("| rows | limit | cell Jaccard | 99.9% reached | gap | search step | peak memory |")
    print("|---|---|---|---|---|---|---|")
    for size in SIZES:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(measure, *size).result(), flush=True)
