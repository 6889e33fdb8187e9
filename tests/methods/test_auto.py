"""The default method: its search, its parts, and continuing a result."""

import itertools
import time

import numpy as np
import pytest
from brute import check, optimum

from mwsdsp import Block, InputError, solve
from mwsdsp.engine.time_policy import Timing
from mwsdsp.problems.kinds import create_problem
from mwsdsp.search.iterated_local_search import IteratedLocalSearch, SharedSearchState
from mwsdsp.search.local_search import LocalSearch, prepare_search_matrix

pytestmark = pytest.mark.usefixtures("kernels", "no_exhaustive_search")


def noise(rows, columns, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, columns))


@pytest.mark.parametrize("seed", range(20))
def test_a_descent_ends_with_exact_responses(kernels, seed):
    """No row and no column can do better by any other choice of submatrices."""
    rng, matrix = np.random.default_rng(seed), noise(14, 11, seed).round(1) * 10
    start = [Block.where(rng.random(14) < 0.3, rng.random(11) < 0.3) for _ in range(6)]
    blocks = LocalSearch(kernels, prepare_search_matrix(matrix), 6, start, rng).advance(0)
    value = sum(block.weight(matrix) for block in blocks)
    for weights, sets in ((matrix, [b.columns for b in blocks]), (matrix.T, [b.rows for b in blocks])):
        subsets = itertools.chain(*(itertools.combinations(sets, size) for size in range(1, len(sets) + 1)))
        unions = [union for union in map(np.concatenate, subsets) if len(set(union)) == len(union)]
        best = np.max([weights[:, union].sum(axis=1) for union in unions], axis=0)
        assert value == pytest.approx(np.maximum(best, 0).sum())


@pytest.mark.parametrize("seed", range(5))
def test_the_search_alone_finds_the_optimum(seed):
    matrix = noise(12, 6, seed)
    result = solve(matrix, 3, parts=["search"], iterations=3)
    assert result.objective == pytest.approx(optimum(matrix, 3))


@pytest.mark.parametrize(("shape", "size"), [((600, 500), (16, 16)), ((3000, 1000), (150, 50))])
def test_starts_find_small_and_large_blocks_in_a_large_matrix(shape, size):
    rng = np.random.default_rng(1)
    matrix = rng.normal(-1, 1, shape)
    blocks = [Block(*(np.arange(count) + count * at for count in size)) for at in range(8)]
    for block in blocks:
        matrix[block.cells] = rng.normal(1, 0.5, size)
    result = solve(matrix, 8, parts=["starts"], iterations=4)
    assert {Block(each.rows, each.columns).key for each in result.submatrices} == {b.key for b in blocks}


def test_k_100():
    matrix = noise(130, 110)
    result = solve(matrix, 100, parts=["search"], iterations=25)
    check(matrix, 100, result, best=0)
    assert 90 <= len(result.submatrices) <= 100
    assert any(point.source == "search" for point in result.trace)


@pytest.mark.parametrize("k", [8, 20])
def test_windows_alone_fill_and_improve_a_solution(make_run, k):
    run = make_run(noise(60, 40), k)
    windows = IteratedLocalSearch(run, SharedSearchState(), 0).window_slices()
    while len(run.solution) < k:
        next(windows)
    filled = run.objective
    list(itertools.islice(windows, 30))
    assert run.objective > filled


def test_the_name_of_the_part_master_is_still_accepted():
    result = solve(np.diag([18.0, 16, 14, 12, 10]) - 9, 2, parts=["master", "exact"])
    assert (result.status, result.objective) == ("optimal", 16) and "master" not in result.statistics["parts"]


def test_a_seed_and_iterations_fix_the_result():
    matrix = noise(60, 25)
    first, second, other = (
        solve(matrix, 6, iterations=5, seed=seed, threads=threads)
        for seed, threads in ((1, 1), (1, 2), (2, 2))
    )
    assert (first.submatrices, first.bounds) == (second.submatrices, second.bounds)
    assert [p.objective for p in first.trace] == [p.objective for p in second.trace]
    assert [p.objective for p in first.trace] != [p.objective for p in other.trace]
    assert first.stop_reason == "iteration_limit"
    assert set(first.statistics["parts"]) >= {"construction", "local-search", "low-rank", "branch-and-price"}


def test_with_no_limit_it_stops_when_the_gap_closes_or_progress_stalls():
    assert solve(noise(12, 8), 3).stop_reason == "gap_closed"
    stalled = solve(noise(50, 40), 3)
    assert stalled.stop_reason == "stalled" and "low-rank" in stalled.bounds
    assert solve(noise(50, 40), 3, gap=0.5).status == "optimal"


@pytest.mark.parametrize("k", [2, 4, 6])
def test_a_start_is_kept_for_any_k(tmp_path, k):
    matrix = noise(30, 40)
    earlier = solve(matrix, 4, parts=["search"], iterations=2, output=tmp_path / "r.json")
    result = solve(matrix, k, start=tmp_path / "r.json", parts=["low-rank"], iterations=1)
    assert result.objective >= sum(each.weight for each in earlier.submatrices[:k]) * (1 - 1e-12)
    with pytest.raises(InputError, match="is for a 30 x 40 matrix"):
        solve(matrix.T, k, start=earlier)


def test_a_start_survives_presolve():
    """The start treats twin rows differently, which the merged matrix cannot."""
    matrix = np.array([[3, 1, -1], [3, 1, -1], [-1, -1, -1], [1, -2, 2.0]])
    problem = create_problem(matrix, 2, presolve=True)
    blocks = problem.project(matrix, [Block([0, 2], [0]), Block([1], [0, 1])])
    assert [problem.lift(block).key for block in blocks] == [Block([0, 1], [0, 1]).key]


def test_a_run_with_no_limit_does_not_wait_for_a_bound_that_never_comes(monkeypatch):
    ended = []

    def fruitless(run):
        while run.elapsed() < 60:
            time.sleep(0.01)
            yield
        ended.append(True)

    monkeypatch.setattr("mwsdsp.methods.parts.improve_low_rank_bound", fruitless)
    monkeypatch.setattr("mwsdsp.engine.time_policy.TIMING", Timing(proof_seconds=0.1))
    assert solve(noise(30, 20), 3, parts=["starts", "low-rank"]).stop_reason == "stalled" and not ended
