"""The rank test against counting, and against tables with no structure."""

import itertools
import math

import numpy as np
import pytest

from mwsdsp import Recipe
from mwsdsp.discovery import significance
from mwsdsp.discovery.scoring.weights import WeightedTable
from mwsdsp.discovery.significance import RankTest, compute_rank_sum_log_ps


@pytest.mark.parametrize(("samples", "size"), [(6, 3), (9, 2), (12, 5)])
def test_the_tail_of_a_rank_sum_is_counted_or_bounded(monkeypatch, samples, size):
    sets = list(itertools.combinations(range(samples), size))
    ranks = np.array([[*each, *(set(range(samples)) - set(each))] for each in sets])
    distances, inside = np.abs(ranks[:, :size].mean(axis=1) - (samples - 1) / 2), np.arange(samples) < size
    exact = np.log([(distances >= each - 1e-9).mean() for each in distances])
    assert compute_rank_sum_log_ps(ranks, inside) == pytest.approx(exact)
    monkeypatch.setattr(significance, "MAX_EXACT_SAMPLES", 0)
    bound = compute_rank_sum_log_ps(ranks, inside)
    assert (bound >= exact - 1e-9).all() and bound[0] == pytest.approx(exact[0], abs=1e-6)


def test_a_binomial_tail_that_underflows_is_still_bounded_closely():
    exact = math.log(math.comb(100, 40)) - 40 * 50
    assert exact <= significance._compute_log_binomial_tail(40, 100, -50.0) + 1e-9 < exact + 0.01


def smallest_p(values, kind):
    """The least p-value of any set of samples, which is what a perfect search would report."""
    count = values.shape[1]
    test = RankTest(WeightedTable(values, Recipe(values=kind)), np.arange(count), 0)
    sets = (each for size in (2, 3, 4) for each in itertools.combinations(range(count), size))
    return 10 ** min(test.compute_log10_p(np.isin(range(count), each)) for each in sets)


@pytest.mark.parametrize("seed", range(3))
def test_no_set_of_samples_is_significant_without_structure(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.lognormal(0, 1.5, (300, 1)) * rng.lognormal(0, 0.7, 8)).astype(float)
    floored = np.maximum(rng.normal(size=(300, 8)), 0.5)
    gappy = np.where(rng.random((300, 8)) < np.linspace(0, 0.5, 8), np.nan, floored)
    assert min(smallest_p(counts, "counts"), smallest_p(floored, "logs"), smallest_p(gappy, "logs")) > 0.05


def test_the_p_value_of_two_clean_groups_is_the_hand_computed_one():
    values = np.kron(np.eye(2), np.ones((3, 3))) + np.random.default_rng(0).random((6, 6)) / 10
    # Each of 6 genes ranks a given set first or last with chance 2 / 20. Times 20 sets, 5 sizes, 2 levels.
    expected = 0.1**6 * 20 * 5 * 2
    test = RankTest(WeightedTable(values, Recipe()), np.arange(6), 0)
    assert 10 ** test.compute_log10_p(np.arange(6) < 3) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_taking_out_pairs_makes_no_set_significant(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(500, 8)) + 5 * np.repeat(rng.normal(size=(500, 4)), 2, axis=1)
    pairs = {"name": "donor", "levels": list("abcd"), "values": [0, 0, 1, 1, 2, 2, 3, 3]}
    test = RankTest(WeightedTable(values, Recipe(), [pairs]), np.arange(8), 0)
    sets = (each for size in (2, 3, 4) for each in itertools.combinations(range(8), size))
    assert 10 ** min(test.compute_log10_p(np.isin(range(8), each)) for each in sets) > 0.05
