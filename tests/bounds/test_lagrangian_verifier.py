"""The certificate's prices, and the checker that proves their bound anew."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest
from brute import ruled_case, ruled_optimum

from mwsdsp import Certificate, Config, InputError, Result, solve, verify
from mwsdsp.bounds.lagrangian_verifier import verify_lagrangian_bound
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.cli import main
from mwsdsp.exporting import export
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline

pytestmark = pytest.mark.usefixtures("kernels")


@pytest.mark.parametrize("seed", range(40))
def test_any_prices_and_hints_give_the_exact_lagrangian_bound(seed):
    (matrix, k, rules), rng = ruled_case(seed), np.random.default_rng(seed)
    (rows, columns), ruled = matrix.shape, Rules(**rules)
    cells, depths = rng.random(matrix.shape) * (rng.random(matrix.shape) < 0.5), np.arange(1, columns)
    by_row, by_column = rng.random(rows) * ruled.rows.exclusive, rng.random(columns) * ruled.columns.exclusive
    hints = rng.normal(), depths, rng.normal(size=(columns - 1, rows)), rng.normal(size=(columns - 1, 2))
    given = PriceCertificate(
        False, np.arange(rows), np.arange(columns), cells, by_row, by_column, 0.0, *hints
    )
    *_, (bound, is_as_claimed) = verify_lagrangian_bound(matrix, k, ruled, given, Deadline(), id)
    sides = [[np.flatnonzero(code >> np.arange(n) & 1) for code in range(1, 2**n)] for n in matrix.shape]
    profits = [
        (matrix - cells)[np.ix_(i, j)].sum()
        - (by_row[i] + ruled.row_cost).sum()
        - (by_column[j] + ruled.column_cost).sum()
        for i in sides[0]
        for j in sides[1]
        if ruled.rows.admits(len(i)) and ruled.columns.admits(len(j))
    ]
    best = max([0, *profits])
    assert bound == pytest.approx(given.total + k * best, abs=1e-9) and is_as_claimed == (best == 0)
    assert bound >= ruled_optimum(matrix, k, rules)


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_of_a_run_under_rules_is_proven_anew(seed, tmp_path):
    matrix, k, rules = ruled_case(seed + 100)
    method = {"method": "cg", "pricing_stages": ["enumeration"]} if seed % 3 == 0 else {"method": "bnp"}
    result = solve(matrix, k, certificate=tmp_path / "c", **rules, **method)
    verdict = verify(matrix, result, tmp_path / "c")
    assert verdict and ruled_optimum(matrix, k, rules) - 1e-12 <= verdict.verified_bound
    assert verdict.verified_bound <= result.bounds.get("lagrangian", np.inf) + 1e-9


@pytest.fixture(scope="module")
def solved(tmp_path_factory, kernels):
    """A wide matrix that needs the dolls, with twin lines and a dead one, under a cost."""
    folder = tmp_path_factory.mktemp("solved")
    matrix = np.random.default_rng(3).normal(size=(26, 90))
    matrix[1], matrix[:, 5], matrix[7] = matrix[0], matrix[:, 4], -3
    paths = folder / "matrix.tsv", folder / "result.json", folder / "certificate"
    np.savetxt(paths[0], matrix, delimiter="\t")
    options = {"parts": ["starts", "exact"], "iterations": 60, "threshold": 0.2, "root_enumeration": False}
    assert solve(paths[0], 3, output=paths[1], certificate=paths[2], **options).bound_source == "lagrangian"
    return paths


def test_verify_says_what_it_assumed_and_proved(solved, capsys):
    assert len(Certificate.load(solved[2]).prices.depths) > 5
    assert main(["verify", *map(str, solved[:2]), "--certificate", str(solved[2]), "--strict"]) == 0
    said = capsys.readouterr().out
    assert "assumed: the weights are its cells after --threshold 0.2" in said and "not verified" not in said
    assert f"no solution weighs more than {Result.load(solved[1]).upper_bound:.5f}"[:-1] in said
    assert main(["verify", *map(str, solved[:2]), "--strict"]) == 1
    assert "not verified: the lagrangian bound" in capsys.readouterr().out


def test_verify_says_that_a_run_had_only_some_rows(tmp_path, capsys):
    np.savetxt(tmp_path / "m.tsv", np.random.default_rng(0).normal(size=(9, 4)))
    solve(tmp_path / "m.tsv", 2, top_rows=2, drop_columns=["1"], output=tmp_path / "r.json")
    assert main(["verify", str(tmp_path / "m.tsv"), str(tmp_path / "r.json")]) == 0
    said = capsys.readouterr().out
    assert (
        "only the 2 rows of largest variance may be used" in said and "as read with --drop-columns 1" in said
    )


def test_a_check_that_is_cut_short_proves_nothing_and_says_so(solved):
    prices, steps = Certificate.load(solved[2]).prices, []
    bare = replace(prices, depths=prices.depths[:0], shifts=prices.shifts[:0], dolls=prices.dolls[:0])
    certificate = replace(Certificate.load(solved[2]), prices=bare)
    verdict = verify(*solved[:2], certificate, time_limit=1e-3, progress=steps.append)
    assert (
        verdict
        and verdict.ran_out_of_time
        and verdict.verified_by != "lagrangian"
        and steps == ["a first bound"]
    )


@pytest.mark.parametrize("source", ["lagrangian", "enumeration"])
def test_a_forged_optimum_is_rejected(solved, source):
    content = json.loads(solved[1].read_text())
    content["upper_bound"] = content["bounds"][source] = content["objective"]
    forged = Result.from_dict(content | {"gap": 0.0, "status": "optimal", "bound_source": source})
    assert "the run that wrote the certificate reached only" in verify(solved[0], forged, solved[2]).faults[0]
    silent = verify(solved[0], forged, replace(Certificate.load(solved[2]), k=0))
    assert bool(silent) == (source == "enumeration") and not (
        silent.bound_confirmed or silent.optimality_confirmed
    )


TAMPERING = {
    "is_turned": [(lambda was: not was, "not rows of this matrix")],
    "rows": [
        (lambda was: was * 0, "not rows of this"),
        (lambda was: was[::-1], "beats the certificate's profit"),
    ],
    "columns": [
        (lambda was: np.where(was == 3, 7, was), "leaves out columns"),
        (lambda was: was[1:], "do not match"),
    ],
    "cell_prices": [
        (lambda was: was * 0.9, "beats the certificate's profit"),
        (lambda was: was * 1.1, "lagrangian bound is said to be"),
        (lambda was: was - 1, "negative"),
        (lambda was: was * np.nan, "finite"),
    ],
    "row_prices": [(lambda was: was + 1e-3, "not exclusive")],
    "column_prices": [(lambda was: was + 1e-3, "not exclusive")],
    "profit": [
        (lambda was: was * 0.9, "beats the certificate's profit"),
        (lambda was: was * 1.1, "is said to be"),
    ],
    "limit_price": [(lambda was: 0.01, None), (lambda was: np.inf, "finite")],
    "depths": [
        (lambda was: was[[1, 0, *range(2, len(was))]], None),
        (lambda was: was * 0, "do not lie within"),
    ],
    "shifts": [(lambda was: was * 0.8, None)],
    "dolls": [(lambda was: was * 0, None), (lambda was: was * 1.2, None)],
}


@pytest.mark.parametrize("name", [each.name for each in fields(PriceCertificate)])
def test_tampering_is_rejected_or_changes_no_bound(solved, name):
    certificate, stated = Certificate.load(solved[2]), Result.load(solved[1]).upper_bound
    for change, message in TAMPERING[name]:
        prices = replace(certificate.prices, **{name: change(getattr(certificate.prices, name))})
        verdict = verify(*solved[:2], replace(certificate, prices=prices))
        if message:
            assert message in " ".join(verdict.faults)
        else:
            assert verdict and verdict.verified_bound == pytest.approx(stated, rel=1e-7)


@pytest.mark.parametrize("rules", [{}, {"exclusive": "columns", "row_cost": 0.2, "min_rows": 2}], ids=str)
def test_any_solver_can_confirm_the_exported_pricing_problem(tmp_path, rules):
    import highspy

    matrix, path = np.random.default_rng(1).normal(size=(5, 9)), tmp_path / "c"
    result = solve(matrix, 2, certificate=path, method="bnp", **rules)
    export(matrix, 2, tmp_path / "p.lp", model="pricing", certificate=path, config=Config(**rules))
    highs, prices = highspy.Highs(), Certificate.load(path).prices
    highs.readModel(str(tmp_path / "p.lp"))
    highs.run()
    assert prices.total + 2 * max(highs.getObjectiveValue(), 0) == pytest.approx(
        result.bounds["lagrangian"], rel=1e-3
    )
    with pytest.raises(InputError, match="has no prices"):
        export(
            matrix,
            2,
            tmp_path / "p.lp",
            model="pricing",
            certificate=replace(Certificate.load(path), prices=None),
        )
