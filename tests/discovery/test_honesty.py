"""Designs in which a discovery could mislead."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mwsdsp import Result, discover, gene_table
from mwsdsp.cli.module_summary import summarise_discovery
from mwsdsp.discovery.thinning import Thinning
from mwsdsp.reports.tables import write_gmt


def planted(groups, genes=60, shift=3.0, seed=0):
    """Noise in which each group has genes of its own."""
    table = np.random.default_rng(seed).normal(8, 1, (900, len(groups)))
    for group in range(groups.max() + 1):
        table[group * genes : (group + 1) * genes, groups == group] += shift
    return pd.DataFrame(table, columns=[f"s{each}" for each in range(len(groups))])


def sheet(table, **traits):
    named = {name: [f"l{each}" for each in values] for name, values in traits.items()}
    return pd.DataFrame(named, index=table.columns)


def parts(result):
    return {frozenset(each.columns) for each in result.submatrices}


def parts_of(groups):
    return {frozenset(np.flatnonzero(groups == each).tolist()) for each in set(groups)}


@pytest.mark.parametrize("part", [0.01, 0.3, 2, 25, 400])
def test_the_mean_level_is_the_same_at_every_depth(part):
    sizes, counts = np.array([1.0, 1, 1.4, 3, 40]), np.arange(25_000.0)[:, None]
    means = (Thinning(sizes).compute_logs(counts * np.ones(5)) * stats.poisson.pmf(counts, part * sizes)).sum(
        axis=0
    )
    assert means == pytest.approx(means[0], abs=2e-4)


@pytest.mark.parametrize(("deep", "depth"), [(150, 3), (260, 5), (40, 5)])
def test_unequal_depth_calls_few_false_genes(deep, depth):
    rng, kind = np.random.default_rng(deep), np.arange(300) < deep
    means = np.exp(rng.normal(-0.5, 1.3, (1300, 1))) * np.ones(300)
    means[:100], means[:50, kind], means[50:100, ~kind] = 1, 7, 7
    sizes = np.where(kind, depth, 1) * rng.lognormal(0, 0.2, 300)
    counts = rng.poisson(means * sizes * rng.gamma(5, 0.2, means.shape))
    called = gene_table(discover(counts, model="subtypes", resamples=0), counts).query(
        "module == 1 and q < 0.05"
    )
    false = (called.gene.astype(int) > 100).sum()
    assert false <= 0.12 * len(called) and len(called) - false >= 95


@pytest.mark.parametrize(
    ("batch", "said"),
    [
        (np.arange(18) // 9, "follows wholly from"),
        (np.arange(18) // 6, "goes with"),
        (np.arange(18) % 3, None),
    ],
)
def test_adjusting_warns_of_a_trait_that_goes_with_it(batch, said):
    table = planted(treatment := np.arange(18) // 9)
    traits = sheet(table, treatment=treatment, batch=batch)
    warnings = discover(table, annotations=traits, adjust="batch", model="subtypes", resamples=0).warnings
    assert [each.startswith(f"'treatment' {said} 'batch'") for each in warnings] == [True] * bool(said)


def test_a_small_study_keeps_its_patients_and_tests_whole_factors(tmp_path):
    table = planted(groups := np.arange(13) % 4, genes=200, shift=6)
    traits = sheet(table, patient=np.arange(13) // 2, tissue=groups, tube=[0, *range(12)])
    discover(table, annotations=traits, model="subtypes", resamples=0, output=tmp_path / "r.json")
    result = Result.load(tmp_path / "r.json")
    assert result.discovery["annotations"]["skipped"] == ("tube",)
    assert "Its groups match tissue exactly (q 0.0004)." in summarise_discovery(result)


def test_a_group_that_noise_may_give_shows_no_genes(tmp_path):
    result = discover(planted(np.arange(30) % 3), model="subtypes", resamples=0)
    found = result.to_dict()["discovery"]
    found["modules"][2]["log10_p"] = 0.0
    result = replace(result, discovery=found)
    write_gmt(result, tmp_path / "m.gmt")
    text = summarise_discovery(result)
    assert "module 3: 10 samples, no finding" in text and text.count("\n  up ") == 2
    assert text.index("FACTOR 1") < text.index("\nchosen")
    assert "module_2" in (sets := (tmp_path / "m.gmt").read_text()) and "module_3" not in sets


def test_a_cut_of_a_gradient_gets_no_p_value():
    rng = np.random.default_rng(0)
    table = rng.normal(8, 1, (600, 80)) + rng.normal(0, 1, (600, 1)) * rng.normal(0, 1, 80)
    text = summarise_discovery(discover(table, model="subtypes", resamples=0))
    unclear = [line for line in text.splitlines() if line.endswith("no clear gap")]
    assert unclear and all("not noise" in line and "p-value" not in line for line in unclear)


def test_types_that_exclude_each_other_are_one_factor():
    rng, kinds = np.random.default_rng(1), np.arange(200) % 5
    table = planted(kinds - 1, genes=4, shift=7) + rng.normal(0, 0.6, (900, 1)) * rng.normal(0, 1, 200)
    result = discover(table, resamples=2)
    own = next(each for each in result.discovery["factors"] if each["kind"] == "markers")
    assert parts_of(np.array(own["groups"])) == parts_of(kinds)
    assert all(result.discovery["modules"][each - 1]["stability"] > 0.9 for each in own["modules"])


def test_a_first_factor_of_few_genes_is_the_answer_if_it_has_k_groups():
    table = planted(np.arange(48) % 6, shift=2)
    table.iloc[-6:, :14] += 8
    assert parts(discover(table, 2, resamples=0)) == parts_of(np.arange(48) < 14)


@pytest.mark.parametrize("k", [3, 4, 5, 7])
def test_a_given_k_merges_or_refines_the_main_groups(k):
    table = planted(groups := np.arange(48) % 6, shift=2)
    table.iloc[-6:, :14] += 8
    main = {*parts_of(groups)}
    assert main <= parts(discover(table, resamples=0))
    found = parts(discover(table, k, resamples=0))
    assert len(
        [each for each in found if each == frozenset().union(*(own for own in main if own & each))]
    ) == min(k, 6)


def test_each_step_is_announced():
    points = []
    discover(planted(np.arange(30) % 3), resamples=1, progress=points.append)
    assert {"scoring", "grouping", "marking", "testing", "resampling"} <= {each.source for each in points}
