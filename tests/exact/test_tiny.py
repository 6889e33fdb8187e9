"""The exhaustive search of tiny problems.

`brute.optimum` tries tuples of column sets as this search does, so it is no reference here. The references
below choose among whole submatrices, and no row of theirs responds to a set of columns.
"""

import numpy as np
import pytest
from brute import check_ruled, overlap_optimum, ruled_case, ruled_optimum, small_case

from mwsdsp import solve

ALONE = {"parts": ["exact"], "iterations": 1, "presolve": False, "gap": 0}


def case_without_row_limits(seed):
    """A tall matrix, K, and rules that leave each row to choose alone."""
    matrix, k, rules = ruled_case(seed, (4, 4))
    if matrix.shape[0] < matrix.shape[1]:
        matrix = matrix.T
    return matrix, k, {name: value for name, value in rules.items() if not name.endswith("_rows")}


def check_proven(matrix, result, best):
    """Assert that the exhaustive search proved the optimum, unless that is 0 or all positive cells."""
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    if 0 < best < np.maximum(matrix, 0).sum() - 1e-9:
        assert result.bound_source == "exhaustive-search"
        assert best - 1e-12 <= result.bounds["exhaustive-search"] <= best + 1e-9


@pytest.mark.parametrize("seed", range(12))
def test_disjoint_submatrices(seed):
    matrix, k = small_case(seed, (5, 6), (4, 5))
    check_proven(matrix, solve(matrix, k, **ALONE), ruled_optimum(matrix, k, {}))


@pytest.mark.parametrize("seed", range(30))
def test_disjoint_submatrices_under_rules(seed):
    matrix, k, rules = case_without_row_limits(seed)
    best = ruled_optimum(matrix, k, rules)
    result = solve(matrix, k, **ALONE, **rules)
    check_ruled(matrix, k, rules, result, best)
    check_proven(matrix, result, best)


@pytest.mark.parametrize("seed", range(15))
def test_overlapping_submatrices_under_rules(seed):
    matrix, k, rules = case_without_row_limits(seed)
    rules.pop("exclusive", None)
    result = solve(matrix, k, overlap=True, **ALONE, **rules)
    check_proven(matrix, result, overlap_optimum(matrix, k, rules))
