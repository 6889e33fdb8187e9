"""The tests of each module, and of each factor as a whole, against each trait of the samples."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.reports.members import get_gene_axis
from mwsdsp.result import Result, Submatrix

#: Pearson's statistic follows the chi-squared distribution if each cell of a table expects so many samples.
MIN_EXPECTED_COUNT = 5

#: Otherwise its p-value comes from this many random tables.
RANDOM_TABLES = 4999

#: A random table's statistic ties with the observed one if it comes within this fraction of it.
TIE_TOLERANCE = 1e-9

Trait = Mapping[str, Any]

#: A test is the record that a result keeps of one comparison.
Test = dict[str, Any]


def add_associations(result: Result, annotations: Mapping[str, Any]) -> Result:
    """Return the result with the traits, and with the tests of each module and factor against them."""
    assert result.discovery
    traits = annotations["traits"]
    module_tests = []
    for submatrix in result.submatrices:
        members = _mark_samples(result, submatrix)
        module_tests.append([test for trait in traits for test in _test_module(trait, members)])

    # A group of two or three samples passes no test alone, though all groups together may.
    factor_tests = []
    for factor in result.discovery["factors"]:
        tests = [_test_factor(trait, np.array(factor["groups"])) for trait in traits]
        factor_tests.append([test for test in tests if test is not None])

    discovery = {
        **result.discovery,
        "modules": _attach_tests(result.discovery["modules"], module_tests),
        "factors": _attach_tests(result.discovery["factors"], factor_tests),
        "annotations": {**annotations, "tests": sum(len(tests) for tests in module_tests)},
    }
    return replace(result, discovery=discovery)


def _mark_samples(result: Result, submatrix: Submatrix) -> Mask:
    """Return for each sample of the table whether it is in this module."""
    row_count, column_count = result.shape
    if get_gene_axis(result) == "rows":
        return np.isin(np.arange(column_count), submatrix.columns)
    return np.isin(np.arange(row_count), submatrix.rows)


def _attach_tests(
    records: Sequence[Mapping[str, Any]], tests_by_record: Sequence[Sequence[Test]]
) -> list[dict[str, Any]]:
    """Return each record with its tests by rising p. Each test gets Benjamini and Hochberg's q over all."""
    all_tests = [test for tests in tests_by_record for test in tests]
    q_values = stats.false_discovery_control([test["p"] for test in all_tests])
    for test, q_value in zip(all_tests, q_values, strict=True):
        test["q"] = float(q_value)
    return [
        {**record, "associations": sorted(tests, key=lambda test: test["p"])}
        for record, tests in zip(records, tests_by_record, strict=True)
    ]


def _test_factor(trait: Trait, labels: Indices) -> Test | None:
    """Test all groups at once: by Pearson's test for a category, and by Kruskal and Wallis's for a number.

    Return None if the trait or the group is the same in all samples that have both.
    """
    values = np.array(trait["values"], float)
    present = ~np.isnan(values) & (labels >= 0)
    values = values[present]
    labels = labels[present]
    if len(set(values)) < 2 or len(set(labels)) < 2:
        return None

    if trait["levels"] is None:
        values_by_group = [values[labels == label] for label in set(labels)]
        p_value = stats.kruskal(*values_by_group).pvalue
        return {"trait": trait["name"], "matches": False, "p": float(p_value)}
    table = stats.contingency.crosstab(labels, values).count
    group_count, level_count = table.shape
    is_one_to_one = bool(np.count_nonzero(table) == group_count == level_count)
    return {"trait": trait["name"], "matches": is_one_to_one, "p": _compute_pearson_p(table)}


def _compute_pearson_p(table: Indices) -> float:
    """Return the p-value of a contingency table, from random tables with its margins if counts are small."""
    statistic, p_value, _, expected = stats.chi2_contingency(table, correction=False)
    if expected.min() >= MIN_EXPECTED_COUNT:
        return float(p_value)
    random_tables = stats.random_table(table.sum(axis=1), table.sum(axis=0), seed=0).rvs(RANDOM_TABLES)
    random_statistics = (np.square(random_tables - expected) / expected).sum(axis=(1, 2))
    as_large = random_statistics >= statistic * (1 - TIE_TOLERANCE)
    return float((as_large.sum() + 1) / (RANDOM_TABLES + 1))


def _test_module(trait: Trait, members: Mask) -> list[Test]:
    """Compare the samples in a module with the others, leaving out those whose trait is missing."""
    values = np.array(trait["values"], float)
    present = ~np.isnan(values)
    inside = values[members & present]
    outside = values[~members & present]
    if not len(inside) or not len(outside):
        return []
    header = {"trait": trait["name"], "samples_inside": len(inside), "samples_outside": len(outside)}
    if trait["levels"] is None:
        return [{**header, "level": None, **_compare_numbers(inside, outside)}]
    return [
        {**header, "level": level, **_compare_frequencies(inside == code, outside == code)}
        for code, level in enumerate(trait["levels"])
    ]


def _compare_numbers(inside: Floats, outside: Floats) -> Test:
    """Return the medians inside and outside a module, and the two-sided test of Mann and Whitney."""
    statistic, p_value = stats.mannwhitneyu(inside, outside)
    return {
        "inside": float(np.median(inside)),
        "outside": float(np.median(outside)),
        "higher": bool(2 * statistic > len(inside) * len(outside)),
        "p": float(np.nan_to_num(p_value, nan=1)),
    }


def _compare_frequencies(inside: Mask, outside: Mask) -> Test:
    """Return how many samples have a level inside and outside a module, and Fisher's one-sided exact test."""
    hits_inside = int(inside.sum())
    hits_outside = int(outside.sum())
    sample_count = len(inside) + len(outside)
    # Fisher's test is the upper tail of the hypergeometric distribution.
    p_value = stats.hypergeom.sf(hits_inside - 1, sample_count, hits_inside + hits_outside, len(inside))
    return {
        "inside": hits_inside,
        "outside": hits_outside,
        "higher": hits_inside * len(outside) > hits_outside * len(inside),
        "p": min(float(p_value), 1.0),
    }
