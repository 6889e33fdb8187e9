"""A discovery in a biologist's words, for the terminal, the report and the notebook.

A factor's or a module's *number* counts from 1, as the reader sees it. A module's *index* counts from 0.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mwsdsp.reports.members import Module, get_gene_axis
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import shorten_label
from mwsdsp.support.phrases import format_count, format_list

CAUTION_ABOUT_P = "A p-value says that a group is not noise. A batch effect is not noise either."
CAUTION_ABOUT_Q = "The q of a gene is optimistic, since the groups were found in the same data."
CAUTIONS = (CAUTION_ABOUT_P, CAUTION_ABOUT_Q)

#: A separation of this many standard deviations or more is not quoted exactly.
MAX_QUOTED_SEPARATION = 100

#: A p-value whose logarithm is below this is not quoted exactly.
MIN_QUOTED_LOG10_P = -300

#: A p-value whose logarithm is above this is quoted with two digits, and any other with one.
TWO_DIGIT_LOG10_P = -4

#: The longest name of a gene set and of a trait's level, in characters.
SET_NAME_LENGTH = 60
LEVEL_NAME_LENGTH = 40

#: What `Result.discovery` holds about one factor, one module or one test.
Record = Mapping[str, Any]


def format_p_value(log10_p: float) -> str:
    """Return a p-value from its logarithm, which may lie far beyond what a float holds."""
    if log10_p < MIN_QUOTED_LOG10_P:
        return f"< 1e{MIN_QUOTED_LOG10_P}"
    if log10_p > TWO_DIGIT_LOG10_P:
        return f"{10**log10_p:.2g}"
    return f"{10**log10_p:.1g}"


def format_q_value(q: float) -> str:
    """Return a false discovery rate, which may have come out as 0."""
    if q == 0:
        return format_p_value(-math.inf)
    return format_p_value(math.log10(q))


def format_stability(stability: float | None) -> str:
    """Return a stability, or say that there was no time to measure it."""
    if stability is None:
        return "not measured"
    return f"{stability:.2f}"


def format_headline(result: Answer) -> str:
    """Say how many factors were found, or modules if the result has no factors, in a table of what size."""
    assert result.discovery
    if get_gene_axis(result) == "rows":
        n_genes, n_samples = result.shape
    else:
        n_samples, n_genes = result.shape
    table = f"{format_count(n_genes, 'gene')} and {format_count(n_samples, 'sample')}"
    if not result.submatrices:
        return f"no module found in {table}"
    factors = {module.get("factor") for module in result.discovery["modules"]}
    if None in factors:
        return f"{format_count(len(result.submatrices), 'module')} found in {table}"
    return f"{format_count(len(factors), 'factor')} found in {table}"


def describe_significance(result: Answer) -> str:
    """Say which tests the findings have passed, or why there is no finding."""
    assert result.discovery
    alpha = result.discovery["alpha"]
    has_factors = "factors" in result.discovery
    if not result.submatrices:
        if result.discovery["not_significant"] and has_factors:
            return (
                f"Some samples stand out, but too few genes have a q of at most {alpha:g} and keep the rules."
            )
        return f"No group of samples stands out from chance, with a corrected p-value of at most {alpha:g}."
    if not has_factors:
        return f"Each has a corrected p-value of at most {alpha:g}."
    return f"Each factor has a group with p at most {alpha:g}. Each listed gene has q at most {alpha:g}."


def describe_annotations(result: Answer) -> str:
    """Say what became of the annotations. The text is empty if there were none."""
    if not result.discovery or not result.discovery.get("annotations"):
        return ""
    annotations = result.discovery["annotations"]
    text = (
        f"{format_count(len(annotations['traits']), 'trait')} of "
        f"{format_count(annotations['matched'], 'sample')}"
    )
    if annotations["tests"]:
        text += f"; q is the false discovery rate over {format_count(annotations['tests'], 'test')}"
    text += "."
    if annotations["skipped"]:
        text += f" Skipped as constant or like an identifier: {format_list(annotations['skipped'])}."
    return text


def describe_gene_sets(result: Answer) -> str:
    """Say what became of the gene sets. The text is empty if there were none."""
    if not result.discovery or not result.discovery.get("gene_sets"):
        return ""
    counts = result.discovery["gene_sets"]
    return (
        f"{counts['tested_sets']:,} of {counts['sets']:,} sets were tested, "
        f"among {counts['genes']:,} tested genes."
    )


def describe_factor(result: Answer, number: int) -> list[str]:
    """Return a phrase on what the factor with this number is, and sentences on what to know of it."""
    assert result.discovery
    factor = result.discovery["factors"][number - 1]
    modules = [result.discovery["modules"][module_number - 1] for module_number in factor["modules"]]
    n_groups = max(factor["groups"]) + 1

    lines = _describe_groups(n_groups, modules)
    if n_groups == 2:
        enclosing_module = _find_enclosing_module(result.discovery, factor)
        if enclosing_module:
            lines.append(f"Its first group lies within module {enclosing_module}.")
    if factor["rivals"]:
        rival_counts = " or ".join(str(count) for count in factor["rivals"])
        lines.append(f"The choice was close: {rival_counts} groups fit nearly as well.")
    lines += _describe_factor_traits(factor, result.discovery["alpha"])
    n_unlisted = _count_unlisted_samples(result, factor)
    if n_unlisted:
        lines.append(f"No module lists its other {format_count(n_unlisted, 'sample')}.")
    return lines


def _describe_groups(n_groups: int, modules: Sequence[Record]) -> list[str]:
    """Say how many groups a factor has, and how clearly they are separated."""
    separation = min(module["separation"] for module in modules)
    is_quoted = separation < MAX_QUOTED_SEPARATION
    if is_quoted:
        distance = f"{separation:.1f} standard deviations apart"
    else:
        distance = f"over {MAX_QUOTED_SEPARATION} standard deviations apart"

    n_distinct = sum(1 for module in modules if module["distinct"])
    if n_distinct == len(modules):
        if n_groups > 2 and is_quoted:
            distance = f"at least {distance}"
        return [f"{n_groups} distinct groups, {distance}"]
    if n_distinct == 0:
        return [
            f"{n_groups} groups with no clear gap between them, {distance}",
            "They may be the ends or parts of a gradient, and then their borders are arbitrary.",
        ]
    return [
        f"{n_groups} groups, {n_distinct} of them distinct",
        "Those with no clear gap may be parts of a gradient, and then their borders are arbitrary.",
    ]


def _find_enclosing_module(discovery: Record, factor: Record) -> int | None:
    """Return the number of a module of an earlier factor that holds all of this factor's first group."""
    first_group = [sample for sample, group in enumerate(factor["groups"]) if group == 0]
    n_earlier_modules = factor["modules"][0] - 1
    for number, module in enumerate(discovery["modules"][:n_earlier_modules], 1):
        earlier_groups = discovery["factors"][module["factor"] - 1]["groups"]
        if all(earlier_groups[sample] == module["group"] for sample in first_group):
            return number
    return None


def _describe_factor_traits(factor: Record, alpha: float) -> list[str]:
    """Return a sentence for each trait that the factor's groups match exactly or are associated with."""
    sentences = []
    for test in factor.get("associations", ()):
        is_significant = test["q"] <= alpha
        if not test["matches"] and not is_significant:
            continue
        trait = shorten_label(test["trait"])
        evidence = f"q {format_q_value(test['q'])}"
        if not is_significant:
            evidence += "; so few samples may do so by chance"
        if test["matches"]:
            sentences.append(f"Its groups match {trait} exactly ({evidence}).")
        else:
            sentences.append(f"Its groups go with {trait} ({evidence}).")
    return sentences


def _count_unlisted_samples(result: Answer, factor: Record) -> int:
    """Return the number of samples that are in a group of the factor, but in none of its modules."""
    submatrices = [result.submatrices[number - 1] for number in factor["modules"]]
    if get_gene_axis(result) == "rows":
        n_listed = sum(len(submatrix.columns) for submatrix in submatrices)
    else:
        n_listed = sum(len(submatrix.rows) for submatrix in submatrices)
    n_grouped = sum(1 for group in factor["groups"] if group >= 0)
    return n_grouped - n_listed


def describe_size(module: Module) -> str:
    """Say how many genes and samples a module has, or why its genes are not shown."""
    samples = format_count(len(module.samples), "sample")
    if not module.is_finding:
        if module.mirror_of:
            samples = f"the other {samples}"
        return f"{samples}, {explain_no_finding(module)}"
    genes = []
    if module.up:
        genes.append(f"{format_count(len(module.up), 'gene')} up")
    if module.down:
        genes.append(f"{format_count(len(module.down), 'gene')} down")
    return f"{' and '.join(genes)} in {samples}"


def explain_no_finding(module: Module) -> str:
    """Say why a module's genes are not shown."""
    if module.mirror_of:
        return f"the mirror image of module {module.mirror_of}"
    return f"no finding, since noise may give such a group (p-value {format_p_value(module.log10_p)})"


def describe_reliability(module: Module) -> str:
    """Return a module's p-value, its stability, and whether it is distinct."""
    phrases = [describe_p_value(module, prefix="p-value "), f"stability {format_stability(module.stability)}"]
    if module.distinct is not None:
        phrases.append(describe_separation(module))
    return ", ".join(phrases)


def describe_p_value(module: Module, prefix: str = "") -> str:
    """Return a module's p-value. Any cut of a gradient has a tiny one, so with no clear gap it is omitted."""
    if module.is_finding and module.distinct is False:
        return "not noise"
    return prefix + format_p_value(module.log10_p)


def describe_separation(module: Module) -> str:
    """Say whether a module's samples lie apart from the other groups, if that was measured."""
    if module.distinct is None:
        return ""
    if module.distinct:
        return "distinct"
    return "no clear gap"


def describe_enrichments(result: Answer, index: int) -> list[str]:
    """Return each gene set that the module with this index is rich in, with the evidence."""
    assert result.discovery
    lines = []
    for test in result.discovery["modules"][index].get("enriched", ()):
        name = shorten_label(test["set"], SET_NAME_LENGTH)
        observed = f"{len(test['genes']):,} of its {test['size']:,} genes go {test['direction']}"
        lines.append(f"{name} ({observed}, {test['expected']:,.1f} expected, q {format_q_value(test['q'])})")
    return lines


def select_significant_tests(result: Answer, index: int) -> list[Record]:
    """Return the tests of traits that the module with this index passes, strongest first."""
    assert result.discovery
    tests = result.discovery["modules"][index].get("associations", ())
    return [test for test in tests if test["q"] <= result.discovery["alpha"]]


def name_tested_trait(test: Record) -> str:
    """Return what a test associates a module with, such as ``high age`` or ``tissue = liver``."""
    trait = shorten_label(test["trait"])
    if test["level"] is not None:
        return f"{trait} = {shorten_label(test['level'], LEVEL_NAME_LENGTH)}"
    if test["higher"]:
        return f"high {trait}"
    return f"low {trait}"


def describe_associations(result: Answer, index: int) -> list[str]:
    """Return each trait that the module with this index is associated with, with the evidence."""
    lines = []
    for test in select_significant_tests(result, index):
        if test["level"] is None:
            inside = f"median {test['inside']:.4g}"
            outside = f"{test['outside']:.4g}"
        else:
            inside = f"{test['inside']:,} of {test['samples_inside']:,}"
            outside = f"{test['outside']:,} of {test['samples_outside']:,}"
        q = format_q_value(test["q"])
        lines.append(f"{name_tested_trait(test)} ({inside} against {outside} elsewhere, q {q})")
    return lines
