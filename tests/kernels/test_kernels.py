"""Each kernel against a plain reference."""

import itertools
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import stats

from mwsdsp.kernels import intrinsics as instructions
from mwsdsp.kernels import random_numbers
from mwsdsp.kernels.best_response import find_best_response
from mwsdsp.kernels.compiler import compile_kernel
from mwsdsp.kernels.intrinsics import LANES, MAX_OVERLAPPING_BLOCKS
from mwsdsp.kernels.local_search_state import ResponseWorkspace, Side
from mwsdsp.kernels.sparse_annealing import SparseBlock
from mwsdsp.rules import NO_RULES, Rules
from mwsdsp.search.local_search import LocalSearch, prepare_search_matrix

SEEDS = pytest.mark.parametrize("seed", range(5))


def test_the_kernels_are_declared_without_numba():
    code = "import sys, mwsdsp.kernels.kernel_loader;"
    code += "sys.exit('numba' in sys.modules or 'llvmlite' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_draws_are_those_of_knuths_generator():
    state, expected, numbers = np.array([7]), 7, []
    for _ in range(2000):
        expected = (expected * 6364136223846793005 + 1442695040888963407) % 2**64
        numbers.append(compile_kernel(random_numbers.draw_uniform)(state))
        assert numbers[-1] == (expected >> 24) / 2**40
    assert stats.kstest(numbers, "uniform").pvalue > 0.01


@numba.njit
def lowest_bit(bits):
    return instructions.lowest_bit(bits)


@numba.njit
def branch_on_column(sums, column, floors, child):
    return instructions.branch_on_column(sums, column, floors, child)


@numba.njit
def branch_and_evaluate(sums, column, floors, child):
    return instructions.branch_and_evaluate(sums, column, floors, child)


@numba.njit
def assign_column(sums, column, child, following, values, mask):
    instructions.assign_column(sums, column, child, following, values, mask)


@pytest.mark.parametrize("function", [lowest_bit, instructions.lowest_bit])
def test_the_lowest_bit_is_found_in_every_place(function):
    assert [function(-5 << place) for place in range(61)] == list(range(61))


@SEEDS
@pytest.mark.parametrize("function", [branch_on_column, branch_and_evaluate], ids=lambda each: each.__name__)
def test_a_fork_adds_in_16_bits_and_saturates(seed, function):
    shorts = np.random.default_rng(seed).integers(-32768, 32768, (3, 5 * LANES)).astype(np.int16)
    child, expected = np.zeros((2, 5 * LANES), np.int16)
    assert function(*shorts, child) == function.py_func(*shorts, expected)
    assert (child == expected).all() and child.min() == -32768


@pytest.mark.parametrize("k", range(2, MAX_OVERLAPPING_BLOCKS + 1))
def test_growing_gives_each_row_its_best_set_of_overlapping_submatrices(k):
    rng, rows, mask = np.random.default_rng(k), 3 * LANES, 2**k - 2
    sums = rng.integers(-32768, 9000, (2**k - 1) * rows, np.int16)
    column, following = rng.integers(-9000, 9000, (2, rows), np.int16)
    children, values = np.zeros((2, len(sums)), np.int16), np.zeros((2, 2**k), np.int64)
    assign_column(sums, column, children[0], following, values[0], mask)
    instructions.assign_column(sums, column, children[1], following, values[1], mask)
    assert (children[0] == children[1]).all() and (values[0] == values[1]).all() and values[0, 1:].all()


def side(scores, masks, rules):
    lines = np.zeros((len(masks), 1), np.float32)
    return Side.create(lines, masks.copy(), len(scores), rules)._replace(masks=masks, scores=scores)


def responded(matrix, sets, rules):
    """The rows that the best response gives each of the column ``sets``, and the weight that it reports."""
    k, wanted = len(sets), np.zeros(len(matrix), np.int32)
    rows = side(np.ascontiguousarray((matrix @ sets.T).T, np.float32), wanted.copy(), rules.rows)
    columns = side(
        np.zeros((k, sets.shape[1]), np.float32), (2 ** np.arange(k) @ sets).astype(np.int32), rules.columns
    )
    value = compile_kernel(find_best_response)(rows, columns, ResponseWorkspace.empty(k, len(matrix)), wanted)
    return wanted >> np.arange(k)[:, None] & 1, value


@SEEDS
@pytest.mark.parametrize("exclusive", [None, "rows"])
def test_each_row_responds_with_its_heaviest_sets_that_share_no_column(seed, exclusive):
    rng = np.random.default_rng(seed)
    matrix, sets = rng.integers(-5, 7, (30, 12)), (rng.random((6, 12)) < 0.25).astype(int)
    choices = np.array(list(itertools.product([0, 1], repeat=6)))
    allowed = choices[((choices @ sets).max(axis=1) <= 1) & (choices.sum(axis=1) <= (1 if exclusive else 6))]
    taken, value = responded(matrix, sets, Rules(exclusive=exclusive))
    assert value == (matrix * (taken.T @ sets)).sum() == (matrix @ (allowed @ sets).T).max(axis=1).sum()
    assert (taken.T @ sets).max() <= 1


@SEEDS
@pytest.mark.parametrize("limits", [{"max_rows": 3}, {"min_rows": 24}])
def test_a_submatrix_with_a_size_limit_takes_its_best_rows(seed, limits):
    matrix = np.random.default_rng(seed).integers(-5, 9, (30, 2))
    taken, value = responded(matrix, np.ones((1, 2), int), Rules(**limits))
    ordered = np.sort(matrix.sum(axis=1))[::-1]
    count = np.clip((ordered > 0).sum(), limits.get("min_rows", 0), limits.get("max_rows", 30))
    assert (taken.sum(), value) == (count, ordered[:count].sum())


@SEEDS
def test_the_local_search_ends_where_no_line_gains_by_a_change(kernels, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-5, 6, (25, 9))
    blocks = LocalSearch(kernels, prepare_search_matrix(matrix.astype(float)), 3, [], rng).advance(40)
    weight = sum(block.weight(matrix) for block in blocks)
    for table, lines in (
        (matrix, [each.columns for each in blocks]),
        (matrix.T, [each.rows for each in blocks]),
    ):
        sets = np.array([np.isin(range(table.shape[1]), each) for each in lines], int)
        assert len(blocks) == 3 and responded(table, sets, NO_RULES)[1] == weight


@SEEDS
def test_cold_sparse_annealing_keeps_its_sums_and_ends_in_a_local_optimum(kernels, seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-4, 5, (40, 15)) * (rng.random((40, 15)) < 0.2).astype(float)
    block = SparseBlock.from_dense(matrix, np.zeros(15, bool), 0.0, 0.5)
    kernels.anneal_sparse(block, np.array([seed]), 20, 1e-9, 1e-9)

    def value(chosen):
        return np.maximum(matrix @ chosen, 0).sum() - 0.5 * chosen.sum()

    assert (block.sums == matrix @ block.taken).all() and block.best.any()
    assert all(value(block.best ^ (np.arange(15) == column)) <= value(block.best) for column in range(15))
