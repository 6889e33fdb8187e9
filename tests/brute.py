"""Reference answers that share no code with the package."""

import itertools

import numpy as np


def optimum(matrix, k):
    """Try every K-tuple of column sets; each row then takes its best disjoint subset of them."""
    matrix = np.asarray(matrix, float)
    matrix = matrix.T if matrix.shape[0] < matrix.shape[1] else matrix
    count = matrix.shape[1]
    sums = np.array(
        [matrix[:, [j for j in range(count) if code >> j & 1]].sum(axis=1) for code in range(2**count)]
    )
    tuples = np.array(list(itertools.combinations_with_replacement(range(2**count), k)))
    best = np.zeros((len(tuples), len(matrix)))
    for size in range(1, k + 1):
        for subset in itertools.combinations(range(k), size):
            union = np.bitwise_or.reduce(tuples[:, subset], axis=1)
            disjoint = union == tuples[:, subset].sum(axis=1)
            np.maximum(best, sums[union * disjoint], out=best)
    return float(best.sum(axis=1).max())


def check(matrix, k, result, best=None):
    """Assert that the result is a solution of its stated weight, and that its bound holds."""
    matrix = np.asarray(matrix, float)
    best = optimum(matrix, k) if best is None else best
    cover = np.zeros(matrix.shape, int)
    for each in result.submatrices:
        assert each.rows and each.columns
        cover[np.ix_(each.rows, each.columns)] += 1
    assert len(result.submatrices) <= k
    assert cover.max() <= 1
    assert np.isclose(matrix[cover == 1].sum(), result.objective, rtol=1e-12, atol=0)
    assert result.upper_bound >= best * (1 - 1e-14)
    assert min(result.bounds.values()) >= best * (1 - 1e-14)


def small_case(seed, rows=(4, 9), columns=(4, 6)):
    """A matrix and K. The kinds take turns: real, few values with ties, binary, and with forbidden cells."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(*rows), rng.integers(*columns)
    matrix = [
        rng.normal(0.2, 1, shape),
        rng.integers(-3, 4, shape).astype(float),
        rng.choice([-1.0, 1.0], shape, p=[0.4, 0.6]),
        np.where(rng.random(shape) < 0.15, -np.inf, rng.normal(0.5, 1, shape)),
    ][seed % 4]
    return (matrix.T if seed % 3 == 0 else matrix), int(rng.integers(2, 4))
