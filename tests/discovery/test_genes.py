"""The tests of genes and of gene sets, and which genes take part."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import mwsdsp
from mwsdsp import InputError, Recipe, discover
from mwsdsp.cli import main
from mwsdsp.discovery import gene_tests
from mwsdsp.discovery.choices import zeros_are_missing
from mwsdsp.discovery.scoring.weights import WeightedTable

QUICK = {"model": "subtypes", "resamples": 0}
GENES = [f"G{i}" for i in range(600)]


def counts():
    """Genes 0 to 29 rise fourfold in 6 of 16 samples, 30 to 49 fall as much, and the last 100 are faint."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(8, 0.5, (600, 1)) * np.ones(16)
    rates[500:] = 2
    rates[:30, :6] *= 4
    rates[30:50, :6] /= 4
    rates[590:, :6] *= 3
    return pd.DataFrame(rng.poisson(rates * rng.lognormal(0, 0.1, rates.shape)), GENES).add_prefix("s")


def test_the_gene_table_has_every_expressed_gene_in_both_directions(tmp_path):
    result = discover(counts(), top_rows=20, gene_table=tmp_path / "g.csv", **QUICK)
    written = pd.read_csv(tmp_path / "g.csv")
    pd.testing.assert_frame_equal(written, mwsdsp.gene_table(result, counts()), rtol=1e-4, atol=1e-300)
    first = written[written["module"] == 1].set_index("gene").loc[GENES[:500]]
    assert len(written) == 2 * 500 and result.submatrices[0].columns == tuple(range(6))
    assert first["log2_fold_change"].to_numpy() == pytest.approx(
        np.repeat([2, -2, 0], [30, 20, 450]), abs=0.45
    )
    assert first["member"][:50].all() and first["member"][50:].sum() <= 6
    assert first["mean"][50:].to_numpy() == pytest.approx(counts()[50:500].mean(axis=1), rel=0.1)
    assert len(mwsdsp.gene_table(discover(counts(), min_count=0, **QUICK), counts())) == 2 * 600


def test_a_sparse_table_gives_the_same_tests():
    dense, packed = counts().to_numpy(), sparse.csr_array(counts().to_numpy())
    tables = [mwsdsp.gene_table(discover(each, **QUICK), each) for each in (dense, packed)]
    pd.testing.assert_frame_equal(*tables)


def test_without_moderation_the_test_is_least_squares_on_the_values_that_are_there(monkeypatch):
    monkeypatch.setattr(
        gene_tests, "_moderate_variances", lambda variances, freedoms, _: (variances, freedoms)
    )
    rng = np.random.default_rng(0)
    values, first, second = rng.normal(size=(30, 18)), np.arange(18) // 9, rng.permutation(18) % 3
    values[1:][rng.random((29, 18)) < 0.1], values[0, 1:9] = np.nan, np.nan
    tests = gene_tests.run_gene_tests(WeightedTable(values, Recipe()), [first, second], [(0, 0)])
    assert np.isnan(tests.q[0, 0])
    for gene in range(1, 30):
        there = ~np.isnan(values[gene])
        design = np.column_stack([first == 0, np.eye(3)[second]])[there]
        effects, (errors,), *_ = np.linalg.lstsq(design, values[gene, there])
        t = effects[0] / np.sqrt(errors / (there.sum() - 4) * np.linalg.inv(design.T @ design)[0, 0])
        assert tests.changes[0, gene] == pytest.approx(effects[0])
        assert tests.p[0, gene] == pytest.approx(2 * stats.t.sf(abs(t), there.sum() - 4))


def test_moderated_p_values_are_uniform_and_the_prior_is_found():
    rng = np.random.default_rng(0)
    variances = 8 / rng.chisquare(8, 5000)
    values = rng.normal(size=(5000, 6)) * np.sqrt(variances)[:, None] + rng.normal(0, 9, (5000, 1))
    tests = gene_tests.run_gene_tests(
        WeightedTable(values, Recipe(scored="expressed")), [np.arange(6) // 3], [(0, 0)]
    )
    assert stats.kstest(tests.p[0], "uniform").pvalue > 0.01
    seen = variances * rng.chisquare(4, 5000) / 4
    assert gene_tests._moderate_variances(seen, np.full(5000, 4.0), values[:, 0])[1] == pytest.approx(
        8 + 4, abs=1.5
    )


def intensities():
    rng = np.random.default_rng(0)
    logs = rng.normal(25, 2, (400, 1)) + rng.normal(0, 0.3, (400, 12))
    logs[:60, :4] += 3
    return np.where(rng.random(logs.shape) < 0.1, 0, np.rint(2**logs))


def test_zeros_among_intensities_are_missing_and_make_no_member():
    result = discover(intensities(), **QUICK)
    assert (result.input["recipe"]["zeros"], result.input["recipe"]["values"]) == ("missing", "intensities")
    members = set(result.submatrices[0].rows)
    assert len(members & set(range(60))) >= 57 and len(members) < 66 and mwsdsp.verify(intensities(), result)
    assert discover(intensities(), zeros="values", **QUICK).input["recipe"]["values"] == "counts"


def test_zeros_of_counts_are_values_however_they_are_scaled():
    small = np.random.default_rng(0).poisson(0.3, (500, 30))
    assert zeros_are_missing(np.log2(1 + intensities()).T, "columns")
    for table in (
        counts().to_numpy(),
        small,
        np.log2(1 + 1e6 * small / small.sum(axis=0)),
        500.0 * (small > 0),
    ):
        assert not zeros_are_missing(table.astype(float), "rows")


def test_gene_sets_are_tested_against_the_tested_genes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    counts().to_csv("x.csv")
    sets = {
        "<b>rise": [*GENES[:10], *GENES[100:110], *GENES[500:], "none"],
        "fall": map(str.lower, GENES[30:40]),
    }
    sets |= {"flat": GENES[200:260], "faint": GENES[590:]}
    (tmp_path / "s.gmt").write_text(
        "".join("\t".join([name, "", *genes]) + "\n" for name, genes in sets.items())
    )
    flags = "--model subtypes --resamples 0 --gene-sets s.gmt -o r.json --report r.html"
    assert main(["discover", "x.csv", *flags.split()]) == 0
    result = mwsdsp.Result.load("r.json")
    assert result.discovery["gene_sets"] == {"sets": 4, "tested_sets": 3, "genes": 500}
    found = {each["set"]: each for each in result.discovery["modules"][0]["enriched"]}
    assert {name: each["direction"] for name, each in found.items()} == {"<b>rise": "up", "fall": "down"}
    up = len(result.submatrices[0].rows) - len(result.input["down"][0])
    hits = len(found["<b>rise"]["genes"])
    table = [[hits, 20 - hits], [up - hits, 480 - up + hits]]
    assert found["<b>rise"]["p"] == pytest.approx(stats.fisher_exact(table, alternative="greater").pvalue)
    assert "fall (10 of its 10 genes go down" in capsys.readouterr().out
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Rich in &lt;b&gt;rise" in page and "↓G" in page and "optimistic" in page


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b G1\n", "no tab or comma separates its cells"),
        ("\n", "it is empty"),
        (None, "No such file"),
    ],
)
def test_a_bad_file_of_gene_sets_is_refused(content, message, tmp_path):
    if content:
        (tmp_path / "s.gmt").write_text(content)
    with pytest.raises(InputError, match=f"s.gmt: {message}"):
        discover(counts(), gene_sets=tmp_path / "s.gmt")


def test_the_table_is_weighed_once_for_all_outputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    counts().to_csv("x.csv")
    made = []
    monkeypatch.setattr(
        "mwsdsp.instance.WeightedTable", lambda *given: made.append(given) or WeightedTable(*given)
    )
    flags = "--model subtypes --resamples 0 -q --report r.html --plot p.svg --scores s.csv --gene-table g.csv"
    assert main(["discover", "x.csv", *flags.split()]) == 0
    assert len(made) == 1 and ">G0<" in (tmp_path / "p.svg").read_text()
