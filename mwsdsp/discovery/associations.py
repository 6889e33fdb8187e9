"""Testing each module, and each factor as a whole, against each trait of the samples."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Indices, Mask
from mwsdsp.reports.members import genes_side
from mwsdsp.result import Result

#: If a cell of a table expects fewer samples than the first, its p comes from so many random tables.
LEAST_EXPECTED, RANDOM_TABLES = 5, 4999


def with_associations(result: Result, annotations: Mapping[str, Any]) -> Result:
    """Add the traits and each module's tests. ``q`` is Benjamini and Hochberg's, over all the tests."""
    assert result.discovery
    genes_are_rows, tests = genes_side(result) == "rows", []
    for each in result.submatrices:
        inside = np.zeros(result.shape[1 if genes_are_rows else 0], bool)
        inside[list(each.columns if genes_are_rows else each.rows)] = True
        tests.append([test for trait in annotations["traits"] for test in _tests(trait, inside)])
    _add_q(flat := [test for own in tests for test in own])
    modules = [
        {**module, "associations": sorted(own, key=lambda test: test["p"])}
        for module, own in zip(result.discovery["modules"], tests, strict=True)
    ]
    factors = _with_whole_tests(result.discovery["factors"], annotations["traits"])
    found = {"modules": modules, "factors": factors, "annotations": {**annotations, "tests": len(flat)}}
    return replace(result, discovery={**result.discovery, **found})


def _add_q(tests: Sequence[dict[str, Any]]) -> None:
    from scipy.stats import false_discovery_control

    for test, q in zip(tests, false_discovery_control([test["p"] for test in tests]), strict=True):
        test["q"] = float(q)


def _with_whole_tests(
    factors: Sequence[Mapping[str, Any]], traits: Sequence[Mapping[str, Any]]
) -> list[dict[str, Any]]:
    """A group of two or three samples passes no test alone, though all groups together may."""
    tests = [
        [test for trait in traits if (test := _whole_test(trait, np.array(factor["groups"])))]
        for factor in factors
    ]
    _add_q([test for own in tests for test in own])
    return [
        {**factor, "associations": sorted(own, key=lambda test: test["p"])}
        for factor, own in zip(factors, tests, strict=True)
    ]


def _whole_test(trait: Mapping[str, Any], groups: Indices) -> dict[str, Any] | None:
    """Pearson's test for a category, and that of Kruskal and Wallis for a number."""
    from scipy import stats

    values = np.array(trait["values"], float)
    present = ~np.isnan(values) & (groups >= 0)
    values, groups = values[present], groups[present]
    if min(len(set(values)), len(set(groups))) < 2:
        return None
    if trait["levels"] is None:
        p = stats.kruskal(*(values[groups == each] for each in set(groups))).pvalue
        return {"trait": trait["name"], "matches": False, "p": float(p)}
    table = stats.contingency.crosstab(groups, values).count
    statistic, p, _, expected = stats.chi2_contingency(table, correction=False)
    if expected.min() < LEAST_EXPECTED:
        drawn = stats.random_table(table.sum(axis=1), table.sum(axis=0), seed=0).rvs(RANDOM_TABLES)
        as_large = (np.square(drawn - expected) / expected).sum(axis=(1, 2)) >= statistic * (1 - 1e-9)
        p = (as_large.sum() + 1) / (RANDOM_TABLES + 1)
    matches = bool(np.count_nonzero(table) == table.shape[0] == table.shape[1])
    return {"trait": trait["name"], "matches": matches, "p": float(p)}


def _tests(trait: Mapping[str, Any], members: Mask) -> Iterator[dict[str, Any]]:
    """Compare the samples in a module with the others, leaving out those whose trait is missing."""
    from scipy.stats import hypergeom, mannwhitneyu

    values = np.array(trait["values"], float)
    inside, outside = (values[side & ~np.isnan(values)] for side in (members, ~members))
    if not (len(inside) and len(outside)):
        return
    sizes = {"trait": trait["name"], "samples_inside": len(inside), "samples_outside": len(outside)}
    if trait["levels"] is None:
        statistic, p = mannwhitneyu(inside, outside)
        medians = {"inside": float(np.median(inside)), "outside": float(np.median(outside))}
        is_higher = bool(2 * statistic > len(inside) * len(outside))
        yield {**sizes, "level": None, **medians, "higher": is_higher, "p": float(np.nan_to_num(p, nan=1))}
        return
    for code, level in enumerate(trait["levels"]):
        hits, others = int((inside == code).sum()), int((outside == code).sum())
        # The upper tail of the hypergeometric distribution is Fisher's one-sided exact test.
        p = hypergeom.sf(hits - 1, len(inside) + len(outside), hits + others, len(inside))
        is_higher = hits * len(outside) > others * len(inside)
        counts = {"inside": hits, "outside": others}
        yield {**sizes, "level": level, **counts, "higher": is_higher, "p": min(float(p), 1.0)}
