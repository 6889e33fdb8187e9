"""A K far above the number of submatrices that the matrix can hold."""

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import ruled_optimum

from mwsdsp import InputError, solve
from mwsdsp.models.master import master_model
from mwsdsp.models.mssp import mssp_model
from mwsdsp.search.warm_start import warm_start
from mwsdsp.user_models.search.fix_and_optimise import FixAndOptimise

MATRIX = np.array([[9, 3, -9, -2], [-7, 3, -5, 7], [-6, -2, 8, -4], [-9, 9, -7, 2.0]])


def two_at_most(data, relaxed):
    m = master_model(data, relaxed)
    m.own = pyo.Constraint(expr=m.n_selected <= 2)
    return m


@pytest.mark.parametrize(
    ("k", "settings"),
    [
        (10**30, {"master": two_at_most}),
        (10**30, {"master": two_at_most, "overlap": True}),
        (10**30, {"pricing_model": mssp_model}),
        (10**400, {}),
    ],
    ids=["master", "overlap", "pricing", "no model"],
)
def test_a_k_too_large_to_compute_with_is_refused(k, settings):
    with pytest.raises(InputError, match="K must be at most"):
        solve(MATRIX, k, **settings)


def test_the_repair_keeps_no_more_slots_than_the_matrix_has_cells(kernels, monkeypatch):
    padded, slots = FixAndOptimise._list_column_sets, set()

    def counting(repairer, blocks):
        sets = padded(repairer, blocks)
        slots.add(len(sets))
        return sets

    monkeypatch.setattr(FixAndOptimise, "_list_column_sets", counting)
    result = solve(MATRIX, 10**9, master=two_at_most, iterations=3, threads=1)
    assert slots == {MATRIX.size}
    assert result.objective <= 33 <= result.upper_bound


def test_the_warm_start_takes_a_k_beyond_any_index(kernels, make_run):
    run = make_run(MATRIX, 10**30, min_rows=2, min_columns=2, iterations=1)
    warm_start(run, run.deadline)
    assert run.objective * run.problem.scale == ruled_optimum(MATRIX, 4, {"min_rows": 2, "min_columns": 2})
