"""The low-rank bound, its certificate, and `verify`."""

import json
from dataclasses import replace

import numpy as np
import pytest
from brute import optimum
from hypothesis import given, settings
from hypothesis import strategies as st
from strategies import ks, matrices

from mwsdsp import Certificate, InputError, Result, solve, upper_bound, verify
from mwsdsp.bounds import low_rank
from mwsdsp.cli import main


@settings(max_examples=60)
@given(matrices(), ks)
def test_the_bound_holds_and_its_certificate_proves_it(matrix, k):
    bound, best = upper_bound(matrix, k, iterations=2), optimum(matrix, k)
    assert best * (1 - 1e-14) <= bound.value <= np.maximum(matrix, 0).sum() * (1 + 1e-9)
    assert best <= bound.certificate.bound(matrix, k) < np.inf


@given(matrices(), ks, st.integers(0, 1000))
def test_any_multipliers_give_a_bound(matrix, k, seed):
    rng = np.random.default_rng(seed)
    rows, columns = (np.flatnonzero(rng.random(count) < 0.9) for count in matrix.shape)
    n, a, b = (
        rng.normal(size=(len(rows), len(columns))),
        *(rng.lognormal(size=len(x)) for x in (rows, columns)),
    )
    assert Certificate(rows, columns, n, a, b, matrix.max() if matrix.max() > 0 else 1.0).bound(
        matrix, k
    ) >= optimum(matrix, k)


def test_the_bound_by_hand():
    """N = M and a = b = 1 turn this matrix into twice a 0/1 matrix of rank 2, whose bound is its 5 ones."""
    matrix = np.array([[1, 1, -1], [1, 1, -1], [-1, -1, 1.0]])
    certificate = Certificate(np.arange(3), np.arange(3), matrix, np.ones(3), np.ones(3), 1.0)
    assert [certificate.bound(matrix, k) for k in (1, 2)] == pytest.approx([4, 5])


def test_the_bound_closes_on_planted_blocks():
    rng = np.random.default_rng(0)
    matrix = rng.normal(-1, 1, (90, 120))
    matrix[:30, :40], matrix[40:70, 60:100] = rng.normal(1, 0.5, (2, 30, 40))
    planted = matrix[:30, :40].sum() + matrix[40:70, 60:100].sum()
    assert planted <= upper_bound(matrix, 2).value <= 1.002 * planted


@pytest.mark.parametrize(
    ("name", "value", "need"),
    [
        ("BYTES_PER_CELL", 1e15, "GB are free"),
        ("_estimate_proof_seconds", lambda *_: 1e6, "a time limit above"),
    ],
)
def test_a_bound_that_does_not_fit_is_left_out_with_a_warning(monkeypatch, name, value, need):
    monkeypatch.setattr(low_rank, name, value)
    matrix = np.random.default_rng(0).normal(size=(9, 6))
    result = solve(matrix, 2, parts=["low-rank"], time_limit=600, pricing_solver="highs")
    assert (result.bound_source, len(result.warnings)) == ("positive-sum", 1)
    assert need in result.warnings[0]


@pytest.fixture(scope="module")
def solved(tmp_path_factory, kernels):
    """A wide matrix with a twin row and a dead column, solved after a transformation."""
    folder = tmp_path_factory.mktemp("solved")
    matrix = np.random.default_rng(3).normal(size=(40, 45))
    matrix[1], matrix[:, 7] = matrix[0], -3
    paths = folder / "matrix.tsv", folder / "result.json", folder / "certificate"
    np.savetxt(paths[0], matrix, delimiter="\t")
    options = {"parts": ["search", "low-rank"], "iterations": 2, "quantile": 0.6}
    solve(paths[0], 3, output=paths[1], certificate=paths[2], **options)
    return paths


def test_verify_accepts_a_true_result(solved, capsys):
    matrix, result, certificate = map(str, solved)
    verdict = verify(matrix, result, certificate)
    assert verdict and verdict.bound_confirmed
    assert verdict.verified_bound == pytest.approx(Result.load(result).upper_bound, rel=1e-9)
    assert main(["verify", matrix, result]) == 0
    assert "not verified: the low-rank bound" in capsys.readouterr().out


@pytest.mark.parametrize("method", ["greedy", "bnp"])
def test_every_method_can_write_a_certificate(tmp_path, kernels, method):
    matrix = np.random.default_rng(0).normal(size=(9, 6))
    result = solve(matrix, 2, method=method, certificate=tmp_path / "c", pricing_stages=["enumeration"])
    verdict = verify(matrix, result, tmp_path / "c")
    assert verdict and verdict.verified_bound < 0.9 * np.maximum(matrix, 0).sum()


def lower_the_bound(content):
    content["upper_bound"] = content["bounds"]["low-rank"] = content["objective"]
    content.update(gap=0.0, status="optimal")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda r: r.update(objective=r["objective"] * 1.001), "the objective is said to be"),
        (lambda r: r["submatrices"][0].update(weight=1.0), "is said to weigh"),
        (lambda r: r["submatrices"][0]["rows"].pop(), "is said to weigh"),
        (lambda r: r["submatrices"][0]["rows"].append(-1), "has a row outside"),
        (lambda r: r["submatrices"][0]["rows"].append(r["submatrices"][0]["rows"][0]), "lists a row twice"),
        (lambda r: r["submatrices"][0].update(columns=[]), "has no column"),
        (lambda r: r["submatrices"][0]["row_labels"].reverse(), "labels"),
        (lambda r: r["submatrices"].append(r["submatrices"][0]), "share a cell"),
        (lambda r: r.update(k=2), "but K is 2"),
        (lambda r: r.update(k=9), "is proven"),
        (lambda r: r.update(status="optimal"), "does not follow"),
        (lambda r: r.update(gap=0.0), "the gap is said to be"),
        (lambda r: r.update(upper_bound=r["upper_bound"] * 0.99), "is not the low-rank bound"),
        (lower_the_bound, "is proven"),
    ],
)
def test_verify_rejects_a_spoiled_result(solved, tmp_path, capsys, spoil, message):
    content = json.loads(solved[1].read_text())
    spoil(content)
    (tmp_path / "bad.json").write_text(json.dumps(content))
    assert main(["verify", str(solved[0]), str(tmp_path / "bad.json"), "--certificate", str(solved[2])]) == 1
    assert message in capsys.readouterr().err


@settings(max_examples=25)
@given(field=st.sampled_from(["n", "a", "b", "scale"]), factor=st.sampled_from([0, -1, 0.5, 3, np.nan, 1e30]))
def test_verify_rejects_a_spoiled_certificate(solved, field, factor):
    certificate = Certificate.load(solved[2])
    assert not verify(*solved[:2], replace(certificate, **{field: getattr(certificate, field) * factor}))


def test_damaged_files_and_the_wrong_matrix(solved, tmp_path):
    (tmp_path / "cut").write_bytes(solved[2].read_bytes()[:500])
    with pytest.raises(InputError, match="not a whole mwsdsp certificate"):
        verify(*solved[:2], tmp_path / "cut")
    with pytest.raises(InputError, match="is for a 40 x 45 matrix"):
        verify(np.ones((2, 2)), solved[1])
    certificate = Certificate.load(solved[2])
    assert not verify(*solved[:2], replace(certificate, rows=certificate.rows * 0))
