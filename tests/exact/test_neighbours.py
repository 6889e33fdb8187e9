"""Many submatrices and many forbidden cells, against brute force."""

import numpy as np
import pytest
from brute import check_ruled, ruled_optimum

from mwsdsp import PricingProblem, Rules, solve
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.tuning.proofs import GAP_CLOSING, PRICING
from mwsdsp.tuning.schedules import SLICE_WORK

pytestmark = pytest.mark.usefixtures("kernels")


def with_forbidden(rng, shape, share, is_binary):
    cells = np.ones(shape) if is_binary else rng.normal(1, 1, shape)
    return np.where(rng.random(shape) < share, -np.inf, cells)


@pytest.mark.parametrize("seed", range(60))
def test_dropping_dead_rows_finds_the_best_set(seed, tune):
    rng = np.random.default_rng(seed)
    profits = with_forbidden(
        rng, (rng.choice([4, 9, 70]), rng.integers(4, 11)), rng.uniform(0.2, 0.6), seed % 2
    )
    profits[0, :2], least = [-np.inf, 1], rng.integers(1, 3, size=2).tolist()
    # The search over sets of rows cannot prune by a limit on the columns, which takes minutes on 70 rows.
    limits_columns = seed % 5 == 0 and len(profits) < 70
    sizes = Rules(least[0], [None, 3][seed % 3 == 0], least[1], 3 if limits_columns else None)
    prices = {"row_prices": rng.choice([0, 0.3]), "column_prices": rng.choice([0, 0.5])}
    problem = PricingProblem(profits, sizes=sizes, **prices)
    tune(PRICING, max_listed_cells=0, min_forbidden_fraction=0, max_columns_for_bounds=0)
    tune(SLICE_WORK, forbidden_cell_search=30.0 if len(profits) < 70 else 3e4)
    enumeration, count = Enumeration(problem), profits.shape[1]
    list(enumeration.slices())
    best = problem.values((np.arange(2**count)[:, None] >> np.arange(count) & 1) > 0).max(initial=0)
    assert enumeration.complete and enumeration.bound == pytest.approx(best, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("exclusive", ["rows", "both"])
def test_a_small_master_proves_the_optimum(seed, exclusive, tune):
    tune(GAP_CLOSING, small_master_head_start=0, max_enumeration_k=2)
    matrix, rules = np.random.default_rng(seed).normal(size=(5, 4)), {"exclusive": exclusive}
    result = solve(matrix, 3, method="bnp", parts=["exact"], root_enumeration=False, gap=0, **rules)
    check_ruled(matrix, 3, rules, result, ruled_optimum(matrix, 3, rules))
