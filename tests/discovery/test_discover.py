"""What `discover` chooses and finds, and that `verify` can replay it."""

import numpy as np
import pytest
from scipy import sparse

from mwsdsp import InputError, Result, discover, verify
from mwsdsp.discovery.choices import detect_value_kind

pytestmark = pytest.mark.usefixtures("kernels")

QUICK = {"iterations": 2, "resamples": 0}


def noise(genes=200, samples=40, seed=0):
    return np.random.default_rng(seed).normal(size=(genes, samples))


def modules(result):
    return {(each.rows, each.columns) for each in result.submatrices}


def span(first, last):
    return tuple(range(first, last))


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda z: z, "logs"),
        (lambda z: 8 + 2 * z, "logs"),
        (lambda z: 500 * z, "logs"),
        (lambda z: np.log1p(np.rint(np.exp(2 * z - 3))), "logs"),
        (lambda z: (z > 0).astype(float), "logs"),
        (lambda z: np.rint(np.exp(2 * z)), "counts"),
        (lambda z: np.rint(np.exp(2 * z)) * np.resize([1, 1.013], 40), "counts"),
        (lambda z: np.round(np.exp(2 * z), 1), "intensities"),
        (lambda z: np.exp(5 + z), "intensities"),
        (lambda z: np.rint(np.maximum(np.exp(4 + z), 20)), "intensities"),
        (lambda z: np.rint(np.exp(5 + z) - 50), "intensities"),
    ],
)
def test_the_kind_of_the_values_is_told(make, kind):
    assert detect_value_kind(make(noise())) == kind


def test_overlapping_groups_from_a_few_samples_to_half_with_rising_and_falling_genes():
    table = noise(samples=60)
    table[:12, :30] += 6
    table[12:24, 26:32] += 6
    table[24:30, 26:32] -= 6
    result = discover(table, iterations=2, resamples=3)
    first = [number for number, each in enumerate(result.discovery["modules"]) if not each["mirror_of"]]
    found = {result.submatrices[number].columns: number for number in first}
    assert set(found) == {span(0, 30), span(26, 32)}
    assert set(result.submatrices[found[span(26, 32)]].rows) >= set(range(12, 30))
    assert set(result.input["down"][found[span(26, 32)]]) >= set(range(24, 30))
    assert all(each["log10_p"] < -10 and each["stability"] > 0.9 for each in result.discovery["modules"])
    assert verify(table, result).faults == ()


def subtypes():
    table = noise(400, 45)
    for group in range(3):
        table[100 * group : 100 * group + 100, 15 * group : 15 * group + 15] += np.resize(
            [1.6, -1.6], (100, 1)
        )
    return table


def test_subtypes_have_genes_that_go_both_ways_and_k_is_found(tmp_path):
    result = discover(subtypes(), output=tmp_path / "r.json", **QUICK)
    assert {each.columns for each in result.submatrices} == {span(0, 15), span(15, 30), span(30, 45)}
    assert (result.discovery["model"], result.k) == ("both", 3)
    for each, down in zip(result.submatrices, result.input["down"], strict=True):
        own = [gene for gene in each.rows if gene // 100 == each.columns[0] // 15]
        assert len(own) > 20 and all((gene in down) == gene % 2 for gene in own)
    stored = Result.load(tmp_path / "r.json")
    assert stored == result and verify(subtypes(), stored)
    content = stored.to_dict()
    content["input"]["down"][0] = []
    assert "is said to weigh" in verify(subtypes(), Result.from_dict(content)).faults[0]


def test_genes_may_be_the_columns():
    upright, turned = discover(subtypes(), **QUICK), discover(subtypes().T, genes="columns", **QUICK)
    assert {(columns, rows) for rows, columns in modules(turned)} == modules(upright)
    assert verify(subtypes().T, turned)
    limited = discover(subtypes().T, 3, genes="columns", max_rows=10, **QUICK)
    assert [len(each.rows) for each in limited.submatrices] == [10, 10, 10]


def test_library_sizes_make_no_module():
    rng = np.random.default_rng(0)
    rates = rng.lognormal(3, 1, (300, 1)) * np.ones(20)
    sizes = np.resize([1, 6], 20)
    assert not discover(rng.poisson(rates * sizes), **QUICK).submatrices
    rates[:30, :6] *= 8
    result = discover(rng.poisson(rates * sizes), **QUICK)
    assert result.submatrices[0].columns == span(0, 6) and result.input["recipe"]["values"] == "counts"


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
def test_one_gene_that_takes_half_of_some_libraries_makes_no_module_of_the_others(store):
    rng = np.random.default_rng(0)
    rates = rng.lognormal(5, 1, (400, 1)) * np.ones(20)
    rates[7, :8] = rates[:, 0].sum()
    assert not discover(store(rng.poisson(rates)), **QUICK).submatrices


@pytest.mark.parametrize("seed", range(3))
def test_a_group_that_only_falling_genes_set_apart_has_those_genes(seed):
    table = noise(300, 30, seed)
    table[:30, :10] -= 3
    result = discover(table, **QUICK)
    (number,) = (at for at, each in enumerate(result.submatrices) if each.columns == span(0, 10))
    assert len(set(result.input["down"][number]) & set(range(30))) >= 25


def test_a_module_among_quiet_genes_is_found():
    table = noise() * np.repeat([0.1, 3], 100)[:, None]
    table[:40, :8] += 0.5
    result = discover(table, **QUICK)
    assert (result.submatrices[0].columns, result.input["recipe"]["scale"]) == (span(0, 8), "each")


def test_six_samples_are_enough():
    table = np.rint(10 + 600 * np.kron(np.eye(2), np.ones((3, 3))) + 3 * noise(6, 6))
    assert modules(discover(table, **QUICK)) == {(span(0, 6), span(0, 3)), (span(0, 6), span(3, 6))}


@pytest.mark.parametrize("k", [None, 3])
@pytest.mark.parametrize("table", [noise(), np.exp(2 * noise()), noise(5, 2), noise(1, 9)], ids=np.shape)
def test_noise_has_no_module(table, k):
    result = discover(table, k, **QUICK)
    assert (result.submatrices, result.objective) == ((), 0) and verify(table, result)


def test_missing_and_forbidden_cells():
    table = subtypes()
    table[::7, ::5], table[0, 1] = np.nan, -np.inf
    result = discover(table, **QUICK)
    assert len(result.submatrices) == 3 and verify(table, result) and "missing cells" in result.warnings[0]


def test_a_sample_with_no_counts_is_named():
    counts = np.random.default_rng(0).poisson(5, (30, 8)) * (np.arange(8) != 6)
    assert discover(counts, **QUICK).warnings == ("1 empty sample given weight 0: '6'",)


@pytest.mark.parametrize(
    ("rules", "most"), [({}, 600), ({"max_columns": 500}, 500), ({"model": "markers", "row_cost": 50}, 600)]
)
def test_with_no_time_a_module_still_has_the_samples_that_the_search_did_not_see(rules, most):
    table = noise(40, 4000)
    table[:10, :600] += 6
    result = discover(table, 1, time_limit=0.001, threads=1, **rules)
    (samples,) = (each.columns for each in result.submatrices)
    assert len(samples) == most and max(samples) < 600 and verify(table, result)
    assert [warning[:37] for warning in result.warnings] == ["the time limit cut the searches short"]


def test_each_choice_can_be_overridden():
    steps = {"values": "logs", "top_rows": 150, "centre": "median", "scale": "each", "shift": 1.1}
    steps |= {"directions": "up", "centre_samples": False, "genes": "rows", "zeros": "missing"}
    result = discover(subtypes(), 2, model="subtypes", row_cost=3, exclusive="none", **steps, **QUICK)
    assert steps.items() <= result.input["recipe"].items() and len(result.submatrices) == 2
    assert (result.rules.row_cost, result.rules.exclusive) == (3, None) and verify(subtypes(), result)


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (noise(), {"values": "counts"}, "counts cannot be negative"),
        (noise(), {"min_count": 3}, "--min-count is for counts"),
        (noise(), {"adjust": "batch"}, "needs --annotations"),
        (noise(), {"adjust": [1]}, "adjust must name traits"),
        (noise(), {"gene_sets": {"a": ["TP53"]}}, "no gene of the gene sets is in the table: it has '0'"),
        (noise(), {"gene_sets": {"a": "TP53"}}, "a mapping from names to lists"),
        (noise(), {"gene_table": "genes.png"}, "gene table file must end in"),
        (noise(), {"model": "best"}, "the choices are both, subtypes, markers"),
        (noise(), {"alpha": 2}, "alpha must be at most 1"),
        (noise(), {"min_columns": 99}, "no submatrix can meet"),
        (np.vstack([noise(5), np.ones((9, 40))]), {"min_rows": 9}, "--min-rows 9: the table has 5 genes"),
        (noise(), {"log2": True}, "unknown setting 'log2'"),
        (noise(), {"pricing_model": "own.mzn"}, "discover takes no --pricing-model"),
        (np.ones((4, 6)), {}, "no gene varies"),
    ],
)
def test_bad_input_to_discover(table, settings, message):
    with pytest.raises(InputError, match=message):
        discover(table, **settings)
