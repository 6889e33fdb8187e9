"""The reductions, and the rounding of bounds."""

import numpy as np
import pytest
from brute import optimum
from hypothesis import given
from strategies import ks, matrices

from mwsdsp import Block
from mwsdsp.blocks import positive_sums
from mwsdsp.problems.kinds import create_problem


@given(matrices(), ks)
def test_presolve_keeps_the_optimum(matrix, k):
    problem = create_problem(matrix, k, presolve=True)
    assert optimum(problem.weights, k) * problem.scale == pytest.approx(optimum(matrix, k), rel=1e-12, abs=0)


def test_presolve_drops_and_merges():
    matrix = np.array([[1, 1, -1, -2], [1, 1, -1, -2], [-1, -1, -1, 0], [-3, -3, 2, -1.0]])
    problem = create_problem(matrix, 2, presolve=True)
    assert problem.weights.tolist() == [[4, -2], [-6, 2]]
    assert problem.lift(Block([0], [0])).key == Block([0, 1], [0, 1]).key


def test_presolve_tells_apart_lines_with_equal_sums():
    matrix = np.array([[1, 2, -1], [2, 1, -1], [1, 2, -1], [1, 2, -5.0]])
    assert create_problem(matrix, 2, presolve=True).row_of.tolist() == [0, 1, 0, 2]


@pytest.mark.parametrize(("last", "step"), [(12, 6), (4, 2), (0.5, 0.5), (np.pi, 0)])
def test_the_step_of_the_weights_heeds_the_last_cell_of_a_large_matrix(last, step):
    matrix = np.full((500, 400), 6.0)
    matrix[-1, -1] = last
    assert create_problem(matrix, 1, presolve=False).step == step


@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray])
def test_positive_sums_of_a_large_matrix(layout):
    matrix = layout(np.random.default_rng(0).integers(-5, 5, (700, 300)).astype(float))
    by_row, by_column = positive_sums(matrix)
    assert by_row.tolist() == matrix.clip(0).sum(axis=1).tolist()
    assert by_column.tolist() == matrix.clip(0).sum(axis=0).tolist()


@pytest.mark.parametrize(
    ("cells", "bound", "rounded"),
    [([4, -2, 6], 9.9, 8), ([0.25, -0.5], 0.7, 0.5), ([0.1, -0.3], 0.29, 0.2), ([np.pi, -1], 3.9, 3.9)],
)
def test_bounds_round_down_to_the_step_of_the_weights(cells, bound, rounded):
    safe = create_problem(np.array([cells], float), 1, presolve=False).safe_bound(bound)
    assert rounded <= safe <= rounded + 1e-11
