"""A discovery in a biologist's words, for the terminal, the report and the notebook."""

import math
from collections.abc import Mapping
from typing import Any

from mwsdsp.reports.members import Module, genes_side
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import shortened
from mwsdsp.support.phrases import counted, listed


def found(result: Answer) -> str:
    """How many factors, or modules if the result has none, in a table of what size."""
    assert result.discovery
    genes, samples = result.shape[:: 1 if genes_side(result) == "rows" else -1]
    table = f"{counted(genes, 'gene')} and {counted(samples, 'sample')}"
    if not result.submatrices:
        return f"no module found in {table}"
    factors = {module.get("factor") for module in result.discovery["modules"]}
    what = counted(len(result.submatrices), "module") if None in factors else counted(len(factors), "factor")
    return f"{what} found in {table}"


def _home(result: Answer, number: int) -> int | None:
    """A module of an earlier factor that holds all samples of this factor's first group."""
    assert result.discovery
    factors = result.discovery["factors"]
    inside = [sample for sample, label in enumerate(factors[number - 1]["groups"]) if label == 0]
    for place, module in enumerate(result.discovery["modules"][: factors[number - 1]["modules"][0] - 1], 1):
        if all(factors[module["factor"] - 1]["groups"][sample] == module["group"] for sample in inside):
            return place
    return None


def factor(result: Answer, number: int) -> list[str]:
    """What the factor with this number from 1 is, and then what a reader should know of it."""
    assert result.discovery
    record = result.discovery["factors"][number - 1]
    own = [result.discovery["modules"][each - 1] for each in record["modules"]]
    count, unclear = max(record["groups"]) + 1, [each for each in own if not each["distinct"]]
    least = min(each["separation"] for each in own)
    nearest = (
        f"{least:.1f} standard deviations apart" if least < 100 else "over 100 standard deviations apart"
    )
    if not unclear:
        lines = [f"{count} distinct groups, {'at least ' if count > 2 and least < 100 else ''}{nearest}"]
    elif len(unclear) == len(own):
        lines = [f"{count} groups with no clear gap between them, {nearest}"]
        lines.append("They may be the ends or parts of a gradient, and then their borders are arbitrary.")
    else:
        lines = [f"{count} groups, {len(own) - len(unclear)} of them distinct"]
        lines.append(
            "Those with no clear gap may be parts of a gradient, and then their borders are arbitrary."
        )
    if count == 2 and (home := _home(result, number)):
        lines.append(f"Its first group lies within module {home}.")
    if record["rivals"]:
        lines.append(
            f"The choice was close: {' or '.join(map(str, record['rivals']))} groups fit nearly as well."
        )
    for test in record.get("associations", ()):
        is_significant = test["q"] <= result.discovery["alpha"]
        if test["matches"] or is_significant:
            verb = "match {} exactly" if test["matches"] else "go with {}"
            doubt = "" if is_significant else "; so few samples may do so by chance"
            lines.append(
                f"Its groups {verb.format(shortened(test['trait']))} (q {q_value(test['q'])}{doubt})."
            )
    side = "columns" if genes_side(result) == "rows" else "rows"
    held = sum(len(getattr(result.submatrices[each - 1], side)) for each in record["modules"])
    if rest := sum(label >= 0 for label in record["groups"]) - held:
        lines.append(f"No module lists its other {counted(rest, 'sample')}.")
    return lines


def gap(module: Module) -> str:
    """Whether a module's samples lie apart from the other groups; empty if that was not measured."""
    return "" if module.distinct is None else "distinct" if module.distinct else "no clear gap"


def chance(module: Module, title: str = "") -> str:
    """A module's p-value. Any cut of a gradient has a tiny one, so with no clear gap it is not quoted."""
    return "not noise" if module.is_finding and module.distinct is False else title + p_value(module.log10_p)


def no_finding(module: Module) -> str:
    """Why a module's genes are not shown."""
    if module.mirror_of:
        return f"the mirror image of module {module.mirror_of}"
    return f"no finding, since noise may give such a group (p-value {p_value(module.log10_p)})"


def figures(module: Module) -> str:
    """How far a module can be trusted."""
    measured = [chance(module, "p-value "), f"stability {stability(module.stability)}", gap(module)]
    return ", ".join(filter(None, measured))


def extent(module: Module) -> str:
    """The size of a module."""
    if not module.is_finding:
        samples = counted(len(module.samples), "sample")
        return f"{'the other ' if module.mirror_of else ''}{samples}, {no_finding(module)}"
    ways = [
        f"{counted(len(genes), 'gene')} {way}"
        for way, genes in (("up", module.up), ("down", module.down))
        if genes
    ]
    return f"{' and '.join(ways)} in {counted(len(module.samples), 'sample')}"


def p_value(log10_p: float) -> str:
    """A p-value from its logarithm, which may lie far beyond what a float holds."""
    return "< 1e-300" if log10_p < -300 else f"{10**log10_p:.{2 if log10_p > -4 else 1}g}"


def stability(value: float | None) -> str:
    """A stability, if there was time to measure it."""
    return "not measured" if value is None else f"{value:.2f}"


def level(result: Answer) -> str:
    """What the findings have passed."""
    assert result.discovery
    alpha = result.discovery["alpha"]
    if not result.submatrices:
        if result.discovery["not_significant"] and "factors" in result.discovery:
            return (
                f"Some samples stand out, but too few genes have a q of at most {alpha:g} and keep the rules."
            )
        return f"No group of samples stands out from chance, with a corrected p-value of at most {alpha:g}."
    if "factors" not in result.discovery:
        return f"Each has a corrected p-value of at most {alpha:g}."
    return f"Each factor has a group with p at most {alpha:g}. Each listed gene has q at most {alpha:g}."


CAUTIONS = (
    "A p-value says that a group is not noise. A batch effect is not noise either.",
    "The q of a gene is optimistic, since the groups were found in the same data.",
)


def gene_sets(result: Answer) -> str:
    """What became of the gene sets; empty if there were none."""
    if not (counts := (result.discovery or {}).get("gene_sets")):
        return ""
    return "{tested_sets:,} of {sets:,} sets were tested, among {genes:,} tested genes.".format_map(counts)


def enrichments(result: Answer, number: int) -> list[str]:
    """Each gene set that a module is rich in, and the evidence."""
    assert result.discovery
    return [
        f"{shortened(each['set'], 60)} ({len(each['genes']):,} of its {each['size']:,} genes go "
        f"{each['direction']}, {each['expected']:,.1f} expected, q {q_value(each['q'])})"
        for each in result.discovery["modules"][number].get("enriched", ())
    ]


def q_value(q: float) -> str:
    """A false discovery rate, which may have come out as 0."""
    return p_value(math.log10(q) if q else -math.inf)


def significant_tests(result: Answer, number: int) -> list[Mapping[str, Any]]:
    """The tests of traits that a module passes, strongest first."""
    assert result.discovery
    tests = result.discovery["modules"][number].get("associations", ())
    return [test for test in tests if test["q"] <= result.discovery["alpha"]]


def trait_name(test: Mapping[str, Any]) -> str:
    """What a module is associated with."""
    if test["level"] is None:
        return f"{'high' if test['higher'] else 'low'} {shortened(test['trait'])}"
    return f"{shortened(test['trait'])} = {shortened(test['level'], 40)}"


def associations(result: Answer, number: int) -> list[str]:
    """Each trait that a module is associated with, and the evidence."""
    lines = []
    for test in significant_tests(result, number):
        if test["level"] is None:
            evidence = f"median {test['inside']:.4g} against {test['outside']:.4g} elsewhere"
        else:
            evidence = "{inside:,} of {samples_inside:,} against {outside:,} of {samples_outside:,} elsewhere"
            evidence = evidence.format_map(test)
        lines.append(f"{trait_name(test)} ({evidence}, q {q_value(test['q'])})")
    return lines


def annotated(result: Answer) -> str:
    """What became of the annotations; empty if there were none."""
    if not (sheet := (result.discovery or {}).get("annotations")):
        return ""
    text = f"{counted(len(sheet['traits']), 'trait')} of {counted(sheet['matched'], 'sample')}"
    text += (
        f"; q is the false discovery rate over {counted(sheet['tests'], 'test')}." if sheet["tests"] else "."
    )
    if sheet["skipped"]:
        text += f" Skipped as constant or like an identifier: {listed(sheet['skipped'])}."
    return text
