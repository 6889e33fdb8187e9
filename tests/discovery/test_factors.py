"""Which groups and factors are found, and what is said about them."""

import numpy as np
import pandas as pd
import pytest

from mwsdsp import InputError, Result, discover, verify
from mwsdsp.cli.module_summary import summarise_discovery
from mwsdsp.discovery.criteria import CRITERIA
from mwsdsp.discovery.factors import compute_ashman_d, compute_separations
from mwsdsp.discovery.subtypes import Partitions

pytestmark = pytest.mark.usefixtures("kernels")

QUICK = {"iterations": 2, "resamples": 0}
SAMPLES = np.arange(36)


def shifted(*effects, genes=400, seed=0):
    """Noise in which, for each effect, some genes have their own level in each group."""
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(genes, len(effects[0][1])))
    for rows, labels, size in effects:
        table[rows] += size * rng.normal(size=(len(table[rows]), labels.max() + 1))[:, labels]
    return table


def groups(labels):
    return {tuple(np.flatnonzero(labels == each).tolist()) for each in set(labels)}


def factors(result):
    return [
        {result.submatrices[number - 1].columns for number in factor["modules"]}
        for factor in result.discovery["factors"]
    ]


def with_sexes():
    table = shifted((slice(0, 200), SAMPLES // 12, 1.2))
    table[390:396] += 7 * np.outer([1, 1, 1, 1, -1, -1], SAMPLES % 2)
    return table


def test_a_large_class_at_the_mean_is_a_group_too():
    labels = np.repeat([0, 1, 2], [44, 8, 8])
    table = np.random.default_rng(0).normal(size=(400, 60))
    table[:60, labels == 1] += 2
    table[60:120, labels == 2] += 2
    assert factors(discover(table, **QUICK)) == [groups(labels)]


@pytest.mark.parametrize(("k", "seed"), [(None, 0), (None, 1), (5, 2), (9, 3)])
def test_a_few_genes_give_a_second_factor_whatever_the_seed_and_k(k, seed):
    result = discover(with_sexes(), k, seed=seed, **QUICK)
    assert sorted(factors(result), key=len) == [groups(SAMPLES % 2), groups(SAMPLES // 12)]
    (first,) = (each["mirror_of"] for each in result.discovery["modules"] if each["mirror_of"])
    for each in result.submatrices:
        assert len(set(each.rows) & set(range(390, 396))) == (6 if len(each.columns) == 18 else 0)
    assert f"the mirror image of module {first}" in summarise_discovery(result) and verify(
        with_sexes(), result
    )


def test_a_k_that_has_room_for_one_factor_says_so():
    result = discover(with_sexes(), 3, **QUICK)
    assert factors(result) == [groups(SAMPLES // 12)] and "2 more modules" in result.discovery["choices"][-1]


@pytest.mark.parametrize("seed", range(3))
def test_a_first_factor_with_k_groups_is_the_answer_in_a_paired_study(seed):
    cell_line = np.repeat(np.arange(4), 2)
    treated = np.tile([0, 1], 4)
    # Together the four cell lines explain more than the treatment does.
    table = shifted((slice(0, 500), treated, 5), (slice(500, 1500), cell_line, 4), genes=2000, seed=seed)
    assert factors(discover(table, **QUICK)) == [groups(treated), groups(cell_line)]

    result = discover(table, 2, **QUICK)
    assert factors(result) == [groups(treated)]
    assert "4 more modules" in result.discovery["choices"][-1]
    assert factors(discover(table, 4, **QUICK)) == [groups(cell_line)]


def test_a_first_factor_that_only_cuts_a_gradient_gives_way_to_a_sharp_one():
    rng = np.random.default_rng(0)
    sex = np.arange(60) % 2
    table = rng.normal(size=(400, 60))
    table[:300] += np.outer(rng.normal(size=300), rng.normal(size=60))
    table[390:396] += 7 * np.outer([1, 1, 1, 1, -1, -1], sex)
    first, second = factors(discover(table, **QUICK))
    assert len(first) == 2 and second == groups(sex)
    assert factors(discover(table, 2, **QUICK)) == [groups(sex)]


def test_two_strong_factors_that_cross_are_not_listed_as_their_combinations():
    table = shifted((slice(0, 100), SAMPLES // 18, 3), (slice(100, 200), SAMPLES % 2, 2.5))
    for k in (None, 4):
        found = factors(discover(table, k, **QUICK))
        assert len(found) == 2 and groups(SAMPLES // 18) in found and groups(SAMPLES % 2) in found


@pytest.mark.parametrize("places", [np.linspace(-1, 1, 60), np.random.default_rng(1).normal(size=60) / 2])
def test_a_straight_line_is_called_a_gradient(places):
    rng = np.random.default_rng(0)
    result = discover(3 * np.outer(rng.normal(size=300), places) + rng.normal(size=(300, 60)), **QUICK)
    assert result.submatrices and not any(each["distinct"] for each in result.discovery["modules"])
    assert (
        "parts of a gradient" in summarise_discovery(result) and "parts of a gradient" in result._repr_html_()
    )


def test_the_threshold_of_a_gradient_is_rarely_passed_by_uniform_numbers():
    rng = np.random.default_rng(0)
    for count in (6, 12, 40, 200):
        passed = 0
        for values in np.sort(rng.random((400, count))):
            sizes = np.arange(2, count - 1)
            size = sizes[
                (np.cumsum(values - values.mean())[sizes - 1] ** 2 / (sizes * (count - sizes))).argmax()
            ]
            passed += compute_ashman_d(values[size:], values[:size]) > CRITERIA.compute_gradient_threshold(
                count
            )
        assert 10 < passed < 50


def test_separations_equal_leaving_each_sample_out():
    labels = np.repeat([0, 1], [5, 7])
    scores = shifted((slice(0, 9), labels, 1), genes=20)
    places = []
    for sample in range(12):
        first, second = (
            scores[:, (labels == each) & (np.arange(12) != sample)].mean(axis=1) for each in (0, 1)
        )
        places.append(
            (scores[:, sample] - (first + second) / 2) @ (first - second) / np.linalg.norm(first - second)
        )
    assert compute_separations(scores, labels)[0, 1] == pytest.approx(
        compute_ashman_d(np.array(places[:5]), np.array(places[5:]))
    )


def test_a_close_choice_is_said():
    scores = shifted((slice(0, 200), SAMPLES // 12, 1.2))
    partitions = Partitions(scores - scores.mean(axis=1, keepdims=True), 2, 4)
    assert partitions.choose_count([2, 3]) == (3, ())
    partitions.separations[4] = np.full((4, 4), 0.99 * CRITERIA.clear_separation)
    assert partitions.choose_count([2, 3]) == (3, (4,))
    content = discover(scores, model="subtypes", **QUICK).to_dict()
    content["discovery"]["factors"][0]["rivals"] = [4]
    assert "The choice was close: 4 groups" in summarise_discovery(Result.from_dict(content))


@pytest.mark.parametrize("batches", [["a", "b", "c"], [1, 2, 7]])
def test_adjusting_uncovers_what_a_batch_hides(batches, tmp_path):
    table = shifted((slice(None), SAMPLES // 12, 4), (slice(0, 120), SAMPLES % 2, 1))
    sheet = pd.DataFrame(
        {"batch": np.repeat(batches, 12), "age": SAMPLES * 7 % 36 + 0.5}, SAMPLES.astype(str)
    )
    assert factors(discover(table, 3, **QUICK)) == [groups(SAMPLES // 12)]
    result = discover(table, annotations=sheet, adjust="batch,age", output=tmp_path / "r.json", **QUICK)
    assert factors(result) == [groups(SAMPLES % 2)] and verify(table, tmp_path / "r.json")
    assert "'batch' (3 levels) and 'age' (a number)" in " ".join(result.discovery["choices"])
    assert np.mean(np.array(result.submatrices[0].rows) < 120) > 0.9


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["a"] * 36, "it is the same in all samples"),
        ([None, *"ab" * 17, "a"], "it is missing for '0'"),
        ([f"t{j}" for j in SAMPLES], "no two samples share a level"),
    ],
)
def test_a_trait_that_cannot_be_taken_out_is_refused(cells, message):
    sheet = pd.DataFrame({"batch": cells}, SAMPLES.astype(str))
    with pytest.raises(InputError, match=f"cannot adjust for 'batch': {message}"):
        discover(with_sexes(), annotations=sheet, adjust=["batch"])
    with pytest.raises(InputError, match="names 'donor', but the traits of the annotations are 'batch'"):
        discover(with_sexes(), annotations=sheet, adjust=["donor"])


@pytest.mark.parametrize(
    "rules",
    [
        {"exclusive": "rows"},
        {"exclusive": "columns"},
        {"min_columns": 15},
        {"max_rows": 3, "max_columns": 5},
        {"min_rows": 30, "row_cost": 4, "column_cost": 10},
        {"shift": 1.5, "directions": "up"},
        {"model": "markers"},
    ],
    ids=str,
)
def test_rules_and_shifts_are_kept(rules):
    result = discover(with_sexes(), **rules, **QUICK)
    assert result.submatrices and verify(with_sexes(), result).faults == ()
    assert rules.items() <= {**result.config, **result.input["recipe"], **result.discovery}.items()
