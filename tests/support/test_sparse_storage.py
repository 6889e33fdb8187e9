"""Sparse input gives what dense input gives, and is never made dense as a whole."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

import mwsdsp
from mwsdsp import Instance, Preparation, ReadOptions, blocks
from mwsdsp.discovery import choices
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.support import limits, sparse_storage


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.booleans(), st.booleans(), st.sampled_from([None, "rows", "columns"]))
def test_sparse_and_dense_values_get_the_same_weights(seed, log2, transpose, standardize):
    rng = np.random.default_rng(seed)
    values = rng.choice([0, 1, 2, -3.5, np.nan, -np.inf], (12, 7), p=[0.6, 0.2, 0.1, 0.04, 0.04, 0.02])
    reading = ReadOptions(drop_rows=[2], drop_columns=["2-3"], na_values=[-3.5] * log2, transpose=transpose)
    steps = Preparation(log2, int(rng.integers(1, 12)), standardize, quantile=0.7)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sparse_storage, "SLAB_ENTRIES", 5)
        held, whole = (Instance.of(source, reading, steps) for source in (sparse.csc_array(values), values))
    assert sparse_storage.is_sparse(held.matrix.stored) and held.warnings == whole.warnings
    np.testing.assert_allclose(pickle.loads(pickle.dumps(held)).weights, whole.weights, atol=1e-12)
    assert_array_equal(held.matrix.values, whole.matrix.values)


def test_a_matrix_too_large_to_be_dense_is_solved_verified_and_drawn_in_its_own_indices(tmp_path, kernels):
    cells = sparse.coo_array(
        ([5, 6, 7, 8, 1], ([9, 9, 70_000, 70_000, 3], [4, 8000, 4, 8000, 5])), (10**5, 10**4)
    )
    with pytest.raises(mwsdsp.InputError, match="--top-rows"):
        mwsdsp.solve(cells, 1)
    steps = {"top_rows": 2, "threshold": 1, "iterations": 3}
    result = mwsdsp.solve(cells, 1, certificate=tmp_path / "c", **steps)
    assert (result.submatrices[0].rows, result.submatrices[0].columns) == ((9, 70_000), (4, 8000))
    assert result.objective == 22 and mwsdsp.verify(cells, result, tmp_path / "c")
    assert mwsdsp.solve(cells, 2, start=result, min_rows=2, **steps).objective == 22
    with pytest.raises(mwsdsp.InputError, match="--min-rows 3 and --top-rows 2"):
        mwsdsp.solve(cells, 1, min_rows=3, **steps)
    result.plot(cells, tmp_path / "p.png")


@pytest.mark.parametrize("genes", ["rows", "columns"])
def test_discover_takes_a_part_of_a_large_sparse_table_and_answers_for_all(
    genes, monkeypatch, tune, kernels, tmp_path
):
    rng = np.random.default_rng(0)
    rates = np.full((600, 400), 0.2)
    rates[500:530, 100:160] = rates[40:70, 300:340] = 6
    table = sparse.csr_array(rng.poisson(rates))
    table = table if genes == "rows" else table.T
    monkeypatch.setattr(limits, "MAX_CELLS", 100_000)
    monkeypatch.setattr(choices, "SAMPLE_CELLS", 50_000)
    monkeypatch.setattr(blocks, "SLAB_CELLS", 5000)
    tune(CRITERIA, max_searched_samples=150)
    result = mwsdsp.discover(table, genes=genes, top_rows=150, iterations=2, resamples=1)
    found = {each.columns: each.rows for each in result.submatrices}
    found = found if genes == "rows" else {rows: columns for columns, rows in found.items()}
    assert set(found[tuple(range(100, 160))]) >= set(range(500, 530)) and tuple(range(300, 340)) in found
    assert sum(map(len, found)) == 400
    verdict = mwsdsp.verify(table, result)
    assert verdict and verdict.bound_confirmed
    mwsdsp.write_report(result, tmp_path / "r.html", table)
    assert "1 factor found" in (tmp_path / "r.html").read_text("utf-8")
