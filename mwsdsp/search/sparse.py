"""Annealing one submatrix at a time, for matrices that are mostly 0."""

from collections.abc import Iterator

import numpy as np

from mwsdsp.blocks import Block, with_finite_weights
from mwsdsp.engine.run import Run
from mwsdsp.kernels import loading
from mwsdsp.kernels.sparse_annealing import SparseBlock
from mwsdsp.search.cooling import cooling, linear, log_uniform
from mwsdsp.tuning.schedules import SLICE
from mwsdsp.tuning.searches import ANNEALING


def is_sparse(run: Run) -> bool:
    """Whether the matrix is sparse, and lines may come and go freely."""
    problem, rules = run.problem, run.problem.rules
    is_free = not (rules.rows.is_limited or rules.columns.is_limited)
    return is_free and int(np.count_nonzero(problem.weights)) <= ANNEALING.most_filled * problem.weights.size


def sparse_search(run: Run) -> Iterator[None]:
    """For ever, anneal one submatrix of the best solution, or a new one, with the others fixed."""
    problem, rules, rng = run.problem, run.problem.rules, run.rng(10)
    kernels = loading.load(run.deadline, "anneal_sparse")
    assert kernels
    size = float(np.median(np.abs(problem.weights[np.isfinite(problem.weights) & (problem.weights != 0)])))
    length = float(ANNEALING.first_sweeps)
    while True:
        others, chosen = list(run.solution), np.zeros(problem.shape[1], bool)
        if len(others) == problem.k or (others and rng.random() < 0.3):
            chosen[others.pop(rng.integers(len(others))).columns] = True
        rest = with_finite_weights(rules.without(problem.weights, others))
        block = SparseBlock.of(rest, chosen, rules.row_cost, rules.column_cost)
        heat, seed = log_uniform(rng, ANNEALING.sparse_heat), rng.integers(2**63, size=1)
        most = int(SLICE.sparse_annealing / (len(block.cells) + 4 * len(chosen))) + 1
        for stage in cooling(linear, size * heat, size * ANNEALING.last_sparse_heat, int(length), most):
            kernels.anneal_sparse(block, seed, *stage)
            run.offer([*others, Block.where(rest @ block.best > rules.row_cost, block.best)], "annealing")
            yield
        length = min(length * ANNEALING.sweep_growth, ANNEALING.most_sweeps)
