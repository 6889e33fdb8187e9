"""The proofs for submatrices that may overlap. Each runs alone, so that no other can answer for it."""

import itertools

import numpy as np
import pytest
from brute import overlap_optimum

from mwsdsp import solve
from mwsdsp.exact.cover_search import CoverProof
from mwsdsp.exact.maximal_submatrices import maximal_slices
from mwsdsp.tuning.proofs import GAP_CLOSING

pytestmark = pytest.mark.usefixtures("kernels", "no_exhaustive_search")


def by_column_sets(matrix, k):
    """Each row takes its best union of the K column sets."""
    sums = (np.arange(2 ** matrix.shape[1])[:, None] >> np.arange(matrix.shape[1]) & 1) @ matrix.T
    unions = np.zeros((1, 1), int)
    for sets in np.array(list(itertools.combinations_with_replacement(range(len(sums)), k))).T:
        unions = np.broadcast_to(unions, (len(unions), len(sets)))
        unions = np.vstack([unions, unions | sets])
    return sums[unions].max(axis=0).sum(axis=1).max()


def proven(run, source):
    return run.problem.in_user_units(run.bounds[source])


def check_closed(run, source, best):
    """Assert that the run has found the optimum, and that this source proves it."""
    assert run.problem.in_user_units(run.objective) == pytest.approx(best)
    assert best * (1 - 1e-14) <= proven(run, source) <= best * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_russian_doll_search_finds_and_proves_the_optimum(seed, make_run, tune):
    tune(GAP_CLOSING, initial_group_nodes=1)
    k, width = [(2, 8), (3, 6), (4, 4)][seed % 3]
    matrix = np.random.default_rng(seed).normal(0, 2, (20, width))
    matrix = [matrix, matrix.round(), matrix, (1e5 * matrix).round()][seed % 4]
    best = by_column_sets(matrix, k)
    if seed % 4 == 2:
        matrix = matrix.T
    run = make_run(matrix, k, overlap=True, gap=0)
    list(CoverProof(run).slices())
    check_closed(run, "russian-doll-search", best)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_is_a_bound_under_the_rules_that_it_leaves_out(seed, make_run):
    """It has no solution to start from here, so the bound is its own optimum in rounded weights."""
    matrix = np.random.default_rng(seed).normal(0, 2, (20, 6))
    run = make_run(matrix, 2, overlap=True, max_rows=19, gap=0)
    list(CoverProof(run).slices())
    best = by_column_sets(matrix, 2)
    assert best <= proven(run, "russian-doll-search") <= best * 1.001


@pytest.mark.parametrize("seed", range(4))
def test_the_optima_of_column_groups_add_up_to_a_bound(seed, make_run, tune):
    """Two submatrices cover just the positive cells, so the bound has no slack that could hide a fault."""
    tune(GAP_CLOSING, initial_group_nodes=1)
    rng = np.random.default_rng(seed)
    is_planted = (rng.random((20, 2)) < 0.6) @ (rng.random((2, 12)) < 0.6)
    matrix = np.where(is_planted, 1, -1) * rng.uniform(1, 2, is_planted.shape)
    run = make_run(matrix, 2, overlap=True, gap=0)
    list(CoverProof(run).slices())
    best = matrix[is_planted].sum()
    assert best <= proven(run, "column-groups") <= best * 1.001


def test_the_default_method_closes_the_gap_by_the_russian_doll_search():
    matrix = np.random.default_rng(0).normal(0, 2, (20, 8))
    result = solve(matrix, 2, overlap=True, parts=["exact"], iterations=900, gap=0)
    assert (result.status, result.bound_source) == ("optimal", "russian-doll-search")
    assert result.objective == pytest.approx(by_column_sets(matrix, 2))


def with_forbidden_diagonal(seed):
    """No cell loses, and it takes four submatrices to cover all that gain."""
    rng = np.random.default_rng(seed)
    matrix = [rng.uniform(0.5, 2, (4, 4)), np.ones((4, 4))][seed % 2]
    np.fill_diagonal(matrix, -np.inf)
    return matrix


@pytest.mark.parametrize("rules", [{}, {"min_rows": 2}], ids=str)
@pytest.mark.parametrize("k", [2, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_maximal_submatrices_find_and_prove_the_optimum(seed, k, rules, make_run):
    matrix = with_forbidden_diagonal(seed)
    run = make_run(matrix, k, overlap=True, gap=0, **rules)
    list(maximal_slices(run))
    check_closed(run, "maximal-submatrices", overlap_optimum(matrix, k, rules))


def test_the_default_method_closes_the_gap_by_the_maximal_submatrices():
    """K is above 4, where the Russian doll search does not apply."""
    matrix = np.where(np.eye(7, dtype=bool), np.arange(1.0, 8), -np.inf)
    result = solve(matrix, 5, overlap=True, parts=["exact"], iterations=4)
    assert (result.status, result.bound_source) == ("optimal", "maximal-submatrices")
    assert result.objective == 3 + 4 + 5 + 6 + 7


def test_many_planted_roles_are_covered_exactly():
    rng = np.random.default_rng(0)
    table = (rng.random((120, 30)) < 0.06) @ (rng.random((30, 90)) < 0.08)
    result = solve(np.where(table, 1, -np.inf), 30, overlap=True, gap=0, parts=["exact"], iterations=6)
    assert (result.status, result.objective) == ("optimal", table.sum())
    finder = next(point.source for point in result.trace if point.objective == table.sum())
    assert finder == "maximal-submatrices"
