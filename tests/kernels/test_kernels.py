"""Each kernel against a plain reference."""

import itertools

import numba
import numpy as np
import pytest
from scipy import stats

from mwsdsp.kernels import draws, vectors
from mwsdsp.kernels.response import respond
from mwsdsp.kernels.states import LANES, Choosing, Side, SparseBlock
from mwsdsp.rules import NO_RULES, Rules
from mwsdsp.search.walk import Walk, search_lines

SEEDS = pytest.mark.parametrize("seed", range(5))


def test_draws_are_those_of_knuths_generator():
    state, expected, numbers = np.array([7]), 7, []
    for _ in range(2000):
        expected = (expected * 6364136223846793005 + 1442695040888963407) % 2**64
        numbers.append(draws.uniform.prepare()(state))
        assert numbers[-1] == (expected >> 24) / 2**40
    assert stats.kstest(numbers, "uniform").pvalue > 0.01


@numba.njit
def forked(sums, column, floors, child):
    return vectors.fork_with_value(sums, column, floors, child)


@numba.njit
def grown(sums, column, child, following, values, mask):
    vectors.grow(sums, column, child, following, values, mask)


@SEEDS
def test_a_fork_adds_in_16_bits_and_saturates_downwards(seed):
    sums, column, floors = (
        np.random.default_rng(seed).integers(-32768, 16000, (3, 5 * LANES)).astype(np.int16)
    )
    child, expected = np.zeros_like(sums), np.maximum(sums.astype(int) + column, -32768)
    totals = [
        np.maximum(*pair).astype(int).sum() for pair in ((sums, floors), (expected, floors), (expected, 0))
    ]
    assert list(forked(sums, column, floors, child)) == totals and (child == expected).all()


@pytest.mark.parametrize("k", [2, 3, 4])
def test_growing_gives_each_row_its_best_set_of_overlapping_submatrices(k):
    rng, masks, mask = np.random.default_rng(k), np.arange(2**k), 2**k - 2
    sums, (column, following) = rng.integers(-99, 99, (2**k, LANES)), rng.integers(-99, 99, (2, LANES))
    sums[0] = 0
    child, values = np.zeros((2**k - 1) * LANES, np.int16), np.zeros(2**k, np.int64)
    shorts = [each.astype(np.int16).ravel() for each in (sums[1:], column, following)]
    grown(*shorts[:2], child, shorts[2], values, mask)
    expected = sums + np.outer(masks & mask > 0, column)
    assert (child == expected[1:].ravel()).all()
    assert values[1:].tolist() == [
        (expected + np.outer(masks & own > 0, following)).max(axis=0).sum() for own in masks[1:]
    ]


def side(scores, masks, rules):
    count, empty = len(masks), np.zeros_like(scores)
    limits = rules.least, rules.most or count, rules.cost, rules.exclusive
    return Side(np.zeros((count, 1), np.float32), masks, scores, masks.copy(), empty, masks.copy(), *limits)


def responded(matrix, sets, rules):
    """The rows that `respond` gives each of the column ``sets``, and the weight that it reports."""
    k, wanted = len(sets), np.zeros(len(matrix), np.int32)
    rows = side(np.ascontiguousarray((matrix @ sets.T).T, np.float32), wanted.copy(), rules.rows)
    columns = side(
        np.zeros((k, sets.shape[1]), np.float32), (2 ** np.arange(k) @ sets).astype(np.int32), rules.columns
    )
    value = respond.prepare()(rows, columns, Choosing.empty(k, len(matrix)), wanted)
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
    blocks = Walk(kernels, search_lines(matrix.astype(float)), 3, [], rng).advance(40)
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
    columns, rows = map(np.ascontiguousarray, np.nonzero(matrix.T))
    starts, taken = np.searchsorted(columns, np.arange(16)), np.zeros(15, bool)
    block = SparseBlock(starts, rows, matrix[rows, columns], 0.5, np.zeros(40), taken, taken.copy())
    kernels.anneal_sparse(block, np.array([seed]), 20, 1e-9, 1e-9)

    def value(chosen):
        return np.maximum(matrix @ chosen, 0).sum() - 0.5 * chosen.sum()

    assert (block.sums == matrix @ block.taken).all() and block.best.any()
    assert all(value(block.best ^ (np.arange(15) == column)) <= value(block.best) for column in range(15))
