"""The compiled searches against listing every set of columns."""

import math
from dataclasses import replace
from itertools import chain

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mwsdsp import PricingProblem, Rules, solve
from mwsdsp.engine.time_policy import PricingBudget
from mwsdsp.engine.worker_pool import WorkerPool
from mwsdsp.kernels import kernel_loader
from mwsdsp.pricing import dolls
from mwsdsp.pricing.enumeration import Enumeration
from mwsdsp.pricing.relaxation import RelaxedPricing
from mwsdsp.problems.subproblem import RowPairDecision
from mwsdsp.tuning.proofs import PRICING, SHIFT_FITTING
from mwsdsp.tuning.schedules import SLICE_WORK

pytestmark = pytest.mark.usefixtures("kernels")

ROUTES = {
    "listing": {"max_listed_cells": 2**30, "chunk_cells": 500},
    "chords": {"max_listed_cells": 0, "min_columns_for_dolls": 99},
    "dolls": {"max_listed_cells": 0, "min_columns_for_dolls": 0, "chord_head_start": 0, "max_chord_turns": 0},
}
ROUTES["fitted dolls"] = ROUTES["dolls"]


def force(patch, route):
    """Take one route, in slices so short that every search is paused and split."""
    changes = [
        (PRICING, ROUTES[route] | {"nodes_per_prefix": 50}),
        (SLICE_WORK, {"chord_search": 500.0, "doll_search": 2000}),
    ]
    if route == "fitted dolls":
        changes.append((SHIFT_FITTING, {"doll_cost_ratio": -1}))
    for parameters, fields in changes:
        for name, value in fields.items():
            patch.setitem(vars(parameters), name, value)


def all_values(problem):
    """The best profit of each set of columns, by its bit mask; -inf where it makes no block."""
    count, sizes, values = problem.profits.shape[1], problem.sizes, {}
    for code in range(1, 2**count):
        chosen = [j for j in range(count) if code >> j & 1]
        sums = problem.profits[:, chosen].sum(axis=1) - problem.row_prices
        for row, first, second, together in problem.rules:
            if (first in chosen) + (second in chosen) == (1 if together else 2):
                sums[row] = -np.inf
        sums = np.sort(sums)[::-1][: sizes.max_rows]
        forced = sizes.min_rows if sizes.min_rows > 1 else 0
        value = math.fsum([*sums[:forced], *np.maximum(sums[forced:], 0), *-problem.column_prices[chosen]])
        values[code] = value if sizes.min_columns <= len(chosen) <= (sizes.max_columns or count) else -np.inf
    return values


@st.composite
def problems(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    shape = draw(st.sampled_from([3, 15, 16, 17, 40])), draw(st.integers(3, 8))
    profits = {
        "noise": rng.normal(0, 1, shape),
        "near ties": rng.integers(-1, 2, shape) + rng.normal(0, 1e-9, shape),
        "ties": rng.integers(-2, 3, shape).astype(float),
        "rows of any size": rng.normal(0, 1, shape) * 10.0 ** rng.integers(-6, 7, (shape[0], 1)),
        "deep holes": np.where(rng.random(shape) < 0.2, -1e15, rng.random(shape)),
        "forbidden": np.where(rng.random(shape) < 0.15, -np.inf, rng.normal(0.3, 1, shape)),
    }[draw(st.sampled_from(["noise", "near ties", "ties", "rows of any size", "deep holes", "forbidden"]))]
    scale = draw(st.sampled_from([1.0, 1.0, 1e-150, 1e150]))
    extras = {
        "row_prices": rng.random(shape[0]) * scale,
        "column_prices": rng.uniform(-1, 2, shape[1]) * scale,
        "rules": [
            RowPairDecision(row, *rng.choice(shape[1], 2, replace=False).tolist(), row == 1)
            for row in range(3)
        ],
    }
    limits = {"min_rows": 2, "max_rows": 3, "min_columns": 2, "max_columns": 3}
    sizes = Rules(**{name: value for name, value in limits.items() if rng.random() < 0.2})
    chosen = {name: value for name, value in extras.items() if rng.random() < 0.3}
    return PricingProblem(profits * scale, sizes=sizes, **chosen)


def finished(search):
    for _ in search.slices():
        pass
    return search


@pytest.mark.parametrize("route", ROUTES)
@settings(max_examples=120)
@given(problem=problems(), share=st.sampled_from([0.999999, 0.6, 0.01]))
def test_the_best_set_is_proven_and_all_above_a_floor_are_listed(route, problem, share):
    values = all_values(problem)
    best = max(0, *values.values())
    with pytest.MonkeyPatch.context() as patch:
        force(patch, route)
        search = finished(Enumeration(problem))
        listing = finished(Enumeration(replace(problem, threshold=share * best, limit=600), best_only=False))
    assert search.complete and best <= search.bound <= best + 4 * problem.margin
    listed = set((listing.best_sets()[0] @ (1 << np.arange(problem.profits.shape[1]))).tolist())
    assert listing.complete
    assert {code for code, value in values.items() if value > share * best + problem.margin} <= listed
    assert all(values[code] > share * best - problem.margin for code in listed)


WIDE = PricingProblem(np.random.default_rng(1).normal(-0.05, 1, (70, 22)))


def test_threads_share_a_search_and_lose_no_set(monkeypatch, tune):
    force(monkeypatch, "chords")
    tune(SLICE_WORK, chord_search=1e8)
    best = finished(Enumeration(WIDE)).bound
    asked = replace(WIDE, threshold=0.9 * best, limit=10**5)
    expected = finished(Enumeration(asked, best_only=False)).best_sets()
    force(monkeypatch, "dolls")
    tune(SLICE_WORK, doll_search=1e5)
    worker_pool = WorkerPool()
    with worker_pool.running_workers(4, lambda: False):
        assert finished(Enumeration(WIDE, worker_pool=worker_pool)).bound == pytest.approx(best, rel=1e-12)
        sets, _ = finished(Enumeration(asked, False, worker_pool)).best_sets()
    assert len(sets) > 20 and np.array_equal(sets, expected[0])


def test_with_too_little_time_a_weaker_bound_is_proven(monkeypatch, tune):
    best = finished(Enumeration(WIDE)).bound
    force(monkeypatch, "dolls")
    tune(SLICE_WORK, doll_search=1e5)
    monkeypatch.setattr(dolls.DollSearch, "projected_work", lambda self: 0)
    search = finished(
        Enumeration(replace(WIDE, threshold=0.99 * best), budget=(budget := PricingBudget(slices=9)))
    )
    assert (
        not search.complete
        and best < search.bound < 2 * best
        and budget.seconds_needed > 9 * search.dolls.slice_seconds
    )


def test_fitted_shifts_make_a_smaller_tree():
    problem = PricingProblem(np.random.default_rng(0).normal(size=(40, 40)))
    relaxed, best = (
        RelaxedPricing.from_problem(problem, np.zeros((0, 40), bool), True),
        finished(Enumeration(problem)).bound,
    )
    guessed, fitted = (
        dolls.DollSearch(kernel_loader.load_all(), relaxed, best, WorkerPool()) for _ in range(2)
    )
    for _ in chain(guessed.build(), fitted.fit(best), fitted.build()):
        pass
    assert fitted.search_work(best) < guessed.search_work(best) / 2


def planted(rows, columns):
    rng = np.random.default_rng(0)
    matrix = rng.normal(-0.5, 1, (rows, columns))
    for group in np.array_split(np.arange(columns), 3):
        matrix[np.ix_(rng.random(rows) < 0.25, group)] += 1
    return matrix


def test_a_matrix_of_more_than_32_columns_is_proven():
    result = solve(planted(150, 40), 3, iterations=300, gap=0.01)
    assert result.status == "optimal" and result.bound_source in ("lagrangian", "root-enumeration")


def test_a_run_that_lacked_the_time_says_how_much_would_do(monkeypatch, tune):
    force(monkeypatch, "dolls")
    tune(SHIFT_FITTING, doll_cost_ratio=-1)
    monkeypatch.setattr(dolls.DollSearch, "projected_work", lambda self: 2e4)
    result = solve(planted(150, 40), 3, iterations=40, parts=["search", "exact"])
    assert "lagrangian" not in result.bounds
    assert "should bring the proven gap down to about" in result.warnings[0]
