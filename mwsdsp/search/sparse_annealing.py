"""The annealing of one block at a time, for matrices that are mostly 0."""

from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Block, Mask, with_finite_weights
from mwsdsp.engine.run import Run
from mwsdsp.kernels import kernel_loader
from mwsdsp.kernels.random_numbers import create_random_state
from mwsdsp.kernels.sparse_annealing import SparseBlock
from mwsdsp.search.cooling_schedule import draw_log_uniform, interpolate_linearly, plan_cooling
from mwsdsp.tuning.schedules import SLICE_WORK
from mwsdsp.tuning.searches import SPARSE_ANNEALING

#: The number of this search's stream of random numbers.
RANDOM_STREAM = 10


def suits_sparse_annealing(run: Run) -> bool:
    """Return whether the matrix is mostly 0, and no limits bind the size of a block."""
    problem = run.problem
    if problem.rules.rows.is_limited or problem.rules.columns.is_limited:
        return False
    nonzero_count = int(np.count_nonzero(problem.weights))
    return nonzero_count <= SPARSE_ANNEALING.max_density * problem.weights.size


def anneal_sparse_matrix(run: Run) -> Iterator[None]:
    """For ever, anneal one block of the best solution, or a new one, with the others fixed."""
    problem = run.problem
    rules = problem.rules
    rng = run.rng(RANDOM_STREAM)
    kernels = kernel_loader.load(run.deadline, "anneal_sparse")
    assert kernels
    cell_size = _compute_median_cell_size(problem.weights)
    last_temperature = cell_size * SPARSE_ANNEALING.last_temperature
    sweeps = float(SPARSE_ANNEALING.initial_sweeps)
    while True:
        fixed, start_columns = _choose_start(run, rng)
        weights = with_finite_weights(rules.without(problem.weights, fixed))
        block = SparseBlock.from_dense(weights, start_columns, rules.row_cost, rules.column_cost)
        first_temperature = cell_size * draw_log_uniform(rng, SPARSE_ANNEALING.temperature_range)
        random_state = create_random_state(rng)
        sweep_work = len(block.cells) + SLICE_WORK.sparse_column_overhead * len(start_columns)
        sweeps_per_slice = int(SLICE_WORK.sparse_annealing / sweep_work) + 1
        for stage in plan_cooling(
            interpolate_linearly, first_temperature, last_temperature, int(sweeps), sweeps_per_slice
        ):
            kernels.anneal_sparse(
                block, random_state, stage.steps, stage.first_temperature, stage.last_temperature
            )
            best_rows = weights @ block.best > rules.row_cost
            run.offer([*fixed, Block.where(best_rows, block.best)], "annealing")
            yield
        sweeps = min(sweeps * SPARSE_ANNEALING.sweeps_growth, SPARSE_ANNEALING.max_sweeps)


def _compute_median_cell_size(weights: np.ndarray) -> float:
    """Return the median absolute weight of the cells that are neither 0 nor forbidden."""
    is_ordinary = np.isfinite(weights) & (weights != 0)
    return float(np.median(np.abs(weights[is_ordinary])))


def _choose_start(run: Run, rng: np.random.Generator) -> tuple[list[Block], Mask]:
    """Return the blocks of the best solution that stay fixed, and the columns of the block to anneal."""
    fixed = list(run.solution)
    _, column_count = run.problem.shape
    columns = np.zeros(column_count, bool)
    is_full = len(fixed) == run.problem.k
    if is_full or (fixed and rng.random() < SPARSE_ANNEALING.existing_block_probability):
        released = fixed.pop(rng.integers(len(fixed)))
        columns[released.columns] = True
    return fixed, columns
