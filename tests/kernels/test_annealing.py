"""Annealing against plain references."""

import itertools

import numpy as np
import pytest
from brute import optimum, ruled_optimum

from mwsdsp.kernels.column_annealing import CHUNK_SIZE, EvaluationPlan
from mwsdsp.kernels.local_search_state import ResponseWorkspace
from mwsdsp.search.column_annealing import ColumnAnnealer
from mwsdsp.search.iterated_local_search import SharedSearchState
from mwsdsp.search.sparse_annealing import anneal_sparse_matrix, suits_sparse_annealing

pytestmark = pytest.mark.usefixtures("kernels")


def weight(matrix, masks, k, row_cost=0, column_cost=0, exclusive=None):
    """Each row takes its best subset of the column sets."""
    sets = [np.flatnonzero(masks >> slot & 1) for slot in range(k) if (masks >> slot & 1).any()]
    best = np.zeros(len(matrix))
    for size in range(1, 2 if exclusive else len(sets) + 1):
        for subset in itertools.combinations(sets, size):
            if len(set(union := np.concatenate(subset))) == len(union):
                best = np.maximum(best, matrix[:, union].sum(axis=1) - size * row_cost)
    return best.sum() - column_cost * sum(map(len, sets))


@pytest.mark.parametrize("rules", [{}, {"row_cost": 1, "column_cost": 9}, {"exclusive": "rows"}], ids=str)
@pytest.mark.parametrize("moves", [0, 30, 3000])
def test_the_weight_that_annealing_reports_is_that_of_its_masks(make_run, kernels, rules, moves):
    rng = np.random.default_rng(moves)
    matrix = rng.integers(-4, 5, (3 * CHUNK_SIZE, 14)).astype(float)
    start = (rng.integers(64, size=14) & rng.integers(64, size=14)).astype(np.int32)
    columns = np.ascontiguousarray(matrix.T, np.float32).reshape(14, 3, CHUNK_SIZE)
    state = ColumnAnnealer(make_run(matrix, 6, **rules), SharedSearchState(), 0)._create_state(columns, start)
    value = kernels.anneal_columns(
        state, ResponseWorkspace.empty(6, 0), EvaluationPlan.empty(400), np.array([1]), moves, 30.0, 1.0
    )
    assert value == weight(matrix, state.best_masks, 6, **rules)
    assert (value > weight(matrix, start, 6, **rules)) == (moves > 0)


@pytest.mark.parametrize(
    "rules", [{}, {"exclusive": "columns"}, {"min_columns": 2, "max_columns": 2}], ids=str
)
def test_annealing_alone_finds_the_optimum(make_run, rules):
    matrix = np.random.default_rng(0).normal(0.2, 1, (7, 4))
    run = make_run(matrix, 2, **rules)
    list(itertools.islice(ColumnAnnealer(run, SharedSearchState(), 0).slices(), 20))
    assert run.objective == pytest.approx(ruled_optimum(matrix, 2, rules))


@pytest.mark.parametrize("k", [1, 2])
def test_sparse_annealing_alone_finds_the_optimum(make_run, k):
    core = np.random.default_rng(k).choice([-1.0, 0, 1], (30, 7))
    run = make_run(np.pad(core, ((0, 30), (0, 40))), k)
    assert suits_sparse_annealing(run)
    list(itertools.islice(anneal_sparse_matrix(run), 8))
    assert (
        run.objective == optimum(core, 1) if k == 1 else optimum(core, 1) < run.objective <= optimum(core, 2)
    )
