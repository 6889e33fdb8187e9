"""Testing each module against each trait of the samples."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Mask
from mwsdsp.reports.members import genes_side
from mwsdsp.result import Result


def with_associations(result: Result, annotations: Mapping[str, Any]) -> Result:
    """Add the traits and each module's tests. ``q`` is Benjamini and Hochberg's, over all the tests."""
    from scipy.stats import false_discovery_control

    assert result.discovery
    genes_are_rows, tests = genes_side(result) == "rows", []
    for each in result.submatrices:
        inside = np.zeros(result.shape[1 if genes_are_rows else 0], bool)
        inside[list(each.columns if genes_are_rows else each.rows)] = True
        tests.append([test for trait in annotations["traits"] for test in _tests(trait, inside)])
    if flat := [test for own in tests for test in own]:
        for test, q in zip(flat, false_discovery_control([test["p"] for test in flat]), strict=True):
            test["q"] = float(q)
    modules = [
        {**module, "associations": sorted(own, key=lambda test: test["p"])}
        for module, own in zip(result.discovery["modules"], tests, strict=True)
    ]
    found = {"modules": modules, "annotations": {**annotations, "tests": len(flat)}}
    return replace(result, discovery={**result.discovery, **found})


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
