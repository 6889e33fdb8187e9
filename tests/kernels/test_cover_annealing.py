"""The annealing of submatrices that may overlap, against a plain reference."""

import itertools

import numpy as np
import pytest

from mwsdsp.kernels.cover_sides import CoverSide
from mwsdsp.rules import Rules
from mwsdsp.search.local_search import prepare_search_matrix
from mwsdsp.search.overlap_annealing import _create_state

RULES = pytest.mark.parametrize(
    "rules", [{}, {"row_cost": 1, "column_cost": 2}, {"min_rows": 2, "max_columns": 2}], ids=str
)


def value(matrix, rows, columns, rules):
    """Each covered cell counts once, and each line of each submatrix pays its cost."""
    covered = rows.T @ columns > 0
    return matrix[covered].sum() - rules.row_cost * rows.sum() - rules.column_cost * columns.sum()


def keeps(rules, rows, columns):
    """Whether one submatrix is empty or within the size limits."""
    is_within = rules.rows.admits(rows.sum()) and rules.columns.admits(columns.sum())
    return is_within or not (rows.any() or columns.any())


def covered(kernels, matrix, k, rules, rounds, temperature):
    """The two sides after so many rounds from nothing, and the values that the kernel reports."""
    by_row, by_column = prepare_search_matrix(matrix.astype(float))
    rows = CoverSide.create(by_column, np.zeros((0, len(by_row))), k, rules.rows)
    columns = CoverSide.create(by_row, np.zeros((0, len(by_column))), k, rules.columns)
    state = _create_state(by_row, k, np.random.default_rng(0))
    kernels.anneal_covers(rows, columns, state, np.array([1]), rounds, temperature)
    return rows, columns, [state.value[0], state.best_value[0]]


@RULES
@pytest.mark.parametrize("temperature", [0.0, 30.0])
def test_the_values_and_the_counts_that_are_kept_are_those_of_the_submatrices(kernels, rules, temperature):
    matrix, rules = np.random.default_rng(0).integers(-5, 6, (30, 14)), Rules(overlap=True, **rules)
    rows, columns, values = covered(kernels, matrix, 12, rules, 200, temperature)
    now, best = value(matrix, rows.taken, columns.taken, rules), value(matrix, rows.best, columns.best, rules)
    assert values == [now, best] and (now == best or temperature > 0)
    assert (columns.cover_counts == rows.taken.T @ columns.taken).all() and (
        rows.cover_counts == columns.cover_counts.T
    ).all()
    assert all(keeps(rules, *lines) for lines in zip(rows.best, columns.best, strict=True))


@RULES
@pytest.mark.parametrize("seed", range(3))
def test_it_finds_the_best_of_all_pairs_of_submatrices(kernels, rules, seed):
    matrix, rules = np.random.default_rng(seed).integers(-5, 8, (4, 3)), Rules(overlap=True, **rules)
    sides = (np.array(list(itertools.product([0, 1], repeat=count))) for count in matrix.shape)
    blocks = [lines for lines in itertools.product(*sides) if keeps(rules, *lines)]
    pairs = itertools.combinations_with_replacement(blocks, 2)
    best = max(value(matrix, *map(np.array, zip(*pair, strict=True)), rules) for pair in pairs)
    assert covered(kernels, matrix, 2, rules, 300, 1.0)[2][1] == best
