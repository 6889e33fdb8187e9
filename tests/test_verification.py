"""`verify` confirms only what it has proven, and a damaged file gives a message."""

import copy
import json
import random
import zipfile
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brute import optimum

import mwsdsp
from mwsdsp import Certificate, InputError, Result, Sweep, solve, verify
from mwsdsp.bounds.lagrangian_verifier import verify_lagrangian_bound
from mwsdsp.bounds.price_certificate import PriceCertificate
from mwsdsp.cli import main
from mwsdsp.cli.terminal import summarise_result
from mwsdsp.cli.verify import _list_assumptions
from mwsdsp.instance import Instance
from mwsdsp.models.master import master_model
from mwsdsp.result import NO_SOLUTION
from mwsdsp.rules import NO_RULES
from mwsdsp.support.deadline import Deadline
from mwsdsp.user_models import stored_results
from mwsdsp.user_models.last_check.confirmation import Confirmation

pytestmark = pytest.mark.usefixtures("kernels")

MATRIX = np.array([[4, 5, -8, -1], [6, 2, -3, -7], [-5, -6, 7, 3], [-2, -9, 1, 6.0]])
LINES = np.arange(4)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def whole(kernels):
    """It takes all positive cells, so that their sum proves it optimal."""
    return solve(MATRIX, 2)


def strictly(matrix, result, capsys, *flags):
    np.savetxt("m.tsv", matrix, delimiter="\t")
    result.save("r.json")
    return main(["verify", "m.tsv", "r.json", "--strict", *flags]), "".join(capsys.readouterr())


def under(result, **settings):
    return replace(result, config={**result.config, **settings})


def rewarding(data, relaxed):
    model = master_model(data, relaxed)
    model.total_weight.expr += 50 * model.row_use[0] - 50
    return model


def test_a_bound_on_the_weight_proves_nothing_under_a_master_that_adds(whole):
    assert verify(MATRIX, whole).optimality_confirmed
    verdict = verify(MATRIX, whole, master=rewarding)
    assert verdict and verdict.verified_bound == 34
    assert not (verdict.is_weight or verdict.bound_confirmed or verdict.optimality_confirmed)


@pytest.mark.parametrize("bonus", [None, 0.0])
@pytest.mark.parametrize(
    "named", [{"master": "a.py:f"}, {"formulation": "a.py:f"}, {"pricing": {"model": "a.mzn"}}], ids=str
)
def test_nor_under_a_model_that_is_only_named(whole, capsys, named, bonus):
    status, said = strictly(MATRIX, replace(under(whole, **named), bonus=bonus), capsys)
    assert status == 1 and "not verified: that they are optimal" in said
    assert "that is no bound on the objective" in said and "no solution weighs more" not in said


@pytest.mark.parametrize(
    ("named", "is_confirmed"),
    [
        ({"master": "elsewhere/own.py:rewarding"}, True),
        ({}, True),
        ({"master": "own.py:other"}, False),
        ({"formulation": "own.py:rewarding"}, False),
        ({"master": "own.py:rewarding", "pricing": {"model": "a.mzn"}}, False),
        ({"master": "own.py:rewarding", "data": "prices.csv"}, False),
    ],
    ids=str,
)
def test_each_named_model_must_be_given_and_leave_the_weight(whole, monkeypatch, named, is_confirmed):
    monkeypatch.setattr(stored_results, "confirm", lambda *_: Confirmation(is_weight=True))
    verdict = verify(MATRIX, under(whole, **named), master=rewarding)
    assert verdict and verdict.optimality_confirmed == verdict.bound_confirmed == is_confirmed


def test_a_bonus_needs_a_model_and_may_make_the_figures_negative(whole):
    figures = {"objective": -6.0, "upper_bound": -6.0, "bounds": {whole.bound_source: -6.0}, "bonus": -40.0}
    losing = replace(whole, **figures, trace=[replace(whole.trace[-1], objective=-6.0, upper_bound=-6.0)])
    assert "no model that could give one" in verify(MATRIX, losing).faults[0]
    losing = under(losing, pricing={"model": "a.mzn"})
    assert verify(MATRIX, losing).faults == ()
    mwsdsp.write_report(losing, "r.html", MATRIX)
    assert "is worth more than -6" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize("gap", [0, 1e-4])
@pytest.mark.parametrize("missed", [90, 9, 0.5])
def test_a_bound_that_is_false_by_little_is_not_confirmed(capsys, gap, missed):
    matrix = np.array([[1e8, missed]])
    result = solve(matrix, 1, gap=gap)
    short = replace(result.submatrices[0], columns=(0,), column_labels=("0",), weight=1e8)
    bounds = {"enumeration": 1e8, "positive-sum": 1e8 + missed}
    figures = {"objective": 1e8, "upper_bound": 1e8, "bounds": bounds, "bound_source": "enumeration"}
    status, said = strictly(matrix, replace(result, submatrices=[short], **figures), capsys)
    assert status == 1 and "not verified: the enumeration bound" in said
    assert (f"verified: they are optimal to within {missed / 1e6:.4g}%" in said) == bool(gap)
    assert strictly(matrix, result, capsys)[0] == 0


def test_costs_hide_no_error_in_the_objective(whole):
    assert "the objective is said to be" in verify(MATRIX, under(whole, row_cost=1e308)).faults[0]


def test_the_checker_loses_less_than_rounding_on_a_tall_matrix():
    weights = np.random.default_rng(0).normal(size=(30_000, 5))
    sums = weights @ (np.arange(32) >> np.arange(5)[:, None] & 1)
    best = np.maximum(sums, 0).sum(axis=0).max()
    *_, (bound, holds) = verify_lagrangian_bound(
        weights, 1, NO_RULES, prices(weights, profit=best), Deadline(), id
    )
    assert holds and bound == pytest.approx(best, rel=1e-10)


def prices(weights, **changes):
    rows, columns = weights.shape
    lines = np.arange(rows), np.arange(columns)
    free = np.zeros(weights.shape), np.zeros(rows), np.zeros(columns)
    hints = np.array([1]), np.zeros((1, rows)), np.zeros((1, 2))
    return replace(PriceCertificate(False, *lines, *free, 0.0, 0.0, *hints), **changes)


def extreme(rng, shape=()):
    """Positive numbers near one end of the range of some type of float, or in its middle."""
    info = np.finfo(rng.choice([np.float16, np.float32, np.float64, np.longdouble]) if shape else float)
    size = [info.smallest_subnormal * 8, info.tiny**0.97, np.sqrt(info.tiny), 1, info.max / 8][
        rng.integers(5)
    ]
    return (rng.uniform(0.5, 2, shape) * size).astype(info.dtype)


@pytest.mark.parametrize("unit", [5e-324, 1e-300, 1e-17, 1, 1e300])
def test_no_certificate_takes_a_bound_below_the_optimum(unit):
    rng, weights, best = np.random.default_rng(0), MATRIX * unit, optimum(MATRIX, 1) * unit * (1 - 1e-15)
    for _ in range(300):
        n = extreme(rng, (4, 4)) * int(rng.integers(-1, 2))
        proof = Certificate(LINES, LINES, n, extreme(rng, 4), extreme(rng, 4), float(extreme(rng)))
        assert proof.bound(weights, 1) >= best
    checked = 0
    for _ in range(60):
        changes = {
            "cell_prices": extreme(rng, (4, 4)) * int(rng.integers(2)),
            "profit": float(extreme(rng)) * int(rng.integers(-1, 2)),
            "limit_price": float(extreme(rng)) * int(rng.integers(-1, 2)),
            "shifts": extreme(rng, (1, 4)) * int(rng.integers(-1, 2)),
            "dolls": -extreme(rng, (1, 2)),
        }
        given = prices(weights, **changes)
        if np.isfinite([given.total, given.shifts.max(), given.shifts.min(), given.dolls.min()]).all():
            cells, rules = given.cut_from(weights, NO_RULES)
            assert (
                min(bound for bound, _ in verify_lagrangian_bound(cells, 1, rules, given, Deadline(), id))
                >= best
            )
            checked += 1
    assert checked > 20


def test_lines_cannot_repeat_by_wrapping_round():
    rows = np.array([0, 100, -100, 0], np.int8)
    with pytest.raises(InputError, match="not rows of this matrix"):
        Certificate(rows, LINES, np.zeros((4, 4)), np.ones(4), np.ones(4), 1.0).bound(np.ones((120, 4)), 1)


def test_a_damaged_certificate_gives_a_message_or_a_true_bound(whole):
    ones = np.ones(4)
    Certificate(LINES, LINES, MATRIX, ones, ones, 1.0, prices(MATRIX, profit=17.0), 2, 34.0).save("c.npz")
    result = replace(whole, bounds={**whole.bounds, "low-rank": 1e6})
    assert verify(MATRIX, result, "c.npz")
    arrays, refused = dict(np.load("c.npz")), 0
    assert len(arrays) == len(fields(Certificate)) + len(fields(PriceCertificate))
    for name in arrays:
        for wrong in (None, b"no array", "text", np.inf, np.nan, -1, 1j, [[]], [2**62], np.ones((2, 2, 2))):
            is_array = wrong is not None and not isinstance(wrong, bytes)
            np.savez("d.npz", **{k: v for k, v in (arrays | {name: wrong}).items() if k != name or is_array})
            if isinstance(wrong, bytes):
                with zipfile.ZipFile("d.npz", "a") as archive:
                    archive.writestr(f"{name}.npy", wrong)
            try:
                verdict = verify(MATRIX, result, "d.npz")
            except InputError:
                refused += 1
            else:
                assert verdict.verified_bound >= 34, (name, wrong)
                refused += not verdict
    assert refused > 0.8 * 10 * len(arrays)


REMOVED = object()
WRONG = (
    REMOVED,
    None,
    True,
    -1,
    0,
    3,
    10**400,
    0.5,
    1e308,
    float("nan"),
    "x",
    [],
    [None],
    [[1]],
    {},
    {"x": 1},
)


def places(content, path=()):
    """The path of every field at every depth. Of a list, only the first item."""
    keys = content if isinstance(content, dict) else range(len(content[:1])) if type(content) is list else ()
    for key in keys:
        yield (*path, key)
        yield from places(content[key], (*path, key))


def damaged(content, path, wrong):
    """A copy, which shares all that lies off the path."""
    content, (key, *rest) = copy.copy(content), path
    if rest:
        content[key] = damaged(content[key], rest, wrong)
    elif wrong is REMOVED:
        del content[key]
    else:
        content[key] = wrong
    return content


def real_result(kind):
    if kind != "discover":
        np.savetxt("m.tsv", MATRIX if kind == "solve" else MATRIX > 0, delimiter="\t")
        own = {"method": "bnp"} if kind == "solve" else {"overlap": True}
        return solve("m.tsv", 1, threshold=0.5, iterations=3, **own)
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(60, 16))).rename(index="g{}".format, columns="s{}".format)
    table.iloc[:20, :8] += 4
    table.to_csv("m.tsv", sep="\t")
    traits = {"kind": np.repeat(["a", "b"], 8), "age": rng.random(16), "batch": ["x", "y"] * 8}
    sheet, sets = pd.DataFrame(traits, table.columns), {"first": list(table.index[:20])}
    own = {"model": "subtypes", "resamples": 0, "iterations": 1, "adjust": "batch"}
    result = mwsdsp.discover("m.tsv", annotations=sheet, gene_sets=sets, **own)
    assert result.discovery["modules"][0]["enriched"] and result.discovery["modules"][0]["associations"]
    return result


def start_from(result):
    solve("m.tsv", 1, start=result, method="greedy", pricing_stages=["alternation"], iterations=1)


def verify_aloud(result):
    return verify("m.tsv", result) and list(_list_assumptions(result))


def report(result):
    mwsdsp.write_report(result, "r.html")


#: Each use of a loaded result, and how many of the damaged ones that still load it gets.
USES = {Result._repr_html_: 400, Result.to_frame: 60, verify_aloud: 100, start_from: 10, report: 1}


@pytest.mark.parametrize("kind", ["solve", "overlap", "discover"])
def test_damage_to_any_field_gives_a_message_or_does_no_harm(kind):
    content, loaded = json.loads(json.dumps(real_result(kind).to_dict())), []
    for path in places(content):
        for wrong in WRONG:
            try:
                loaded.append((path, wrong, Result.from_dict(damaged(content, path, wrong), "r.json")))
            except InputError as error:
                assert str(error).startswith("r.json ") and "\n" not in str(error)
    assert ("input", "notes") not in [path for path, wrong, _ in loaded if wrong != []]
    crashes = []
    for use, count in USES.items():
        for path, wrong, result in random.Random(0).sample(loaded, min(count, len(loaded))):
            try:
                use(result)
            except InputError:
                pass
            except Exception as error:
                crashes.append((use.__name__, path, wrong, error))
    assert crashes == []


def test_damage_to_any_setting_is_named():
    content = json.loads(json.dumps(real_result("solve").to_dict()))
    for path in places(content["config"]):
        with pytest.raises(InputError, match=f"r.json is damaged: .*{path[0].partition('_')[0]}"):
            Result.from_dict(damaged(content, ("config", *path), [[1]]), "r.json")


def test_the_message_names_the_field(whole, capsys):
    status, said = strictly(MATRIX, replace(whole, input={**whole.input, "notes": 3}), capsys)
    assert (status, said) == (2, "mwsdsp: error: r.json is damaged: input.notes is 3, not a list\n")
    Path("r.json").write_text("[" * 100_000)
    with pytest.raises(InputError, match="not a JSON result"):
        Result.load("r.json")


@pytest.fixture
def nothing(whole):
    figures = {"submatrices": (), "objective": 0.0, "gap": 1.0}
    return replace(whole, **figures, status=NO_SOLUTION, stop_reason="time_limit")


def test_no_solution_is_the_status_of_an_empty_answer_with_an_open_gap(whole, nothing, capsys):
    status, said = strictly(MATRIX, nothing, capsys)
    assert status == 0 and "holds no solution" in said and "they are optimal" not in said
    assert verify(MATRIX, replace(nothing, status="feasible"))
    assert verify(MATRIX, nothing, master=rewarding).models == ()
    for result in (replace(nothing, status="optimal"), replace(whole, status=NO_SOLUTION)):
        assert "does not follow" in verify(MATRIX, result).faults[0]


def test_finding_nothing_reads_differently_from_a_proof_that_nothing_pays(nothing):
    proven = solve(-np.abs(MATRIX), 2)
    for show in (summarise_result, Result._repr_html_):
        assert "does not prove that there is none" in show(nothing) and "more time" in show(nothing)
        assert "proven that no submatrix pays" in show(proven) and "does not prove" not in show(proven)
    assert nothing.plot(MATRIX).get_suptitle() == "No solution found"


def test_the_command_and_the_estimator_say_that_nothing_was_found(nothing, monkeypatch):
    from sklearn.exceptions import ConvergenceWarning

    np.savetxt("m.tsv", -np.abs(MATRIX))
    assert main(["solve", "m.tsv", "-k", "2"]) == 0
    monkeypatch.setattr("mwsdsp.cli.solve.solve", lambda *_, **__: nothing)
    assert main(["solve", "m.tsv", "-k", "2"]) == 3
    monkeypatch.setattr("mwsdsp.estimator.solve", lambda *_, **__: nothing)
    with pytest.warns(ConvergenceWarning, match="before it found a submatrix"):
        mwsdsp.DisjointSubmatrices(2).fit(MATRIX)


def test_a_sweep_has_no_gain_over_a_k_with_no_solution(whole, nothing):
    steps = Sweep([replace(nothing, k=1), whole, replace(whole, k=3)]).steps()
    assert [step.gain for step in steps] == [None, None, 0]


@pytest.mark.parametrize("matrix", [[[-1, np.nan]], [[2, np.nan]], [[0, 1, np.nan]]], ids=str)
def test_under_a_model_there_is_no_advice_on_the_signs(matrix):
    instance = Instance.of(np.array(matrix))
    missing, advice = instance.warnings_for(has_models=False)
    assert "--threshold" in advice and instance.warnings_for(has_models=True) == (missing,)
