"""A discovery in a biologist's words, for the terminal, the report and the notebook."""

import math
from collections.abc import Mapping
from typing import Any

from mwsdsp.reports.members import Module, genes_side
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import percent, shortened
from mwsdsp.support.phrases import counted, listed


def found(result: Answer) -> str:
    """How many modules, in a table of what size."""
    genes, samples = result.shape[:: 1 if genes_side(result) == "rows" else -1]
    table = f"{counted(genes, 'gene')} and {counted(samples, 'sample')}"
    modules = counted(len(result.submatrices), "module") if result.submatrices else "no module"
    return f"{modules} found in {table}"


def extent(module: Module) -> str:
    """The size of a module."""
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


def dropped(result: Answer) -> str:
    """The level of the test, and how many candidates failed it."""
    assert result.discovery
    count, alpha = result.discovery["not_significant"], result.discovery["alpha"]
    if not result.submatrices:
        return f"No group of samples stands out from chance, with a corrected p-value of at most {alpha:g}."
    others = f"; {counted(count, 'other candidate')} did not" * bool(count)
    return f"Each has a corrected p-value of at most {alpha:g}{others}."


def proof(result: Answer) -> str:
    """The proven gap in one sentence."""
    claim = f"no choice of up to {counted(result.k, 'module')} fits this model"
    if result.status == "optimal":
        return f"Proven optimal: {claim} better."
    advice = " A --time-limit gives the proof more time." * (result.gap > 0.05)
    return f"Proven gap {percent(result.gap)}: {claim} better by more than that.{advice}"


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
        q = p_value(math.log10(test["q"]) if test["q"] else -math.inf)
        lines.append(f"{trait_name(test)} ({evidence}, q {q})")
    return lines


def annotated(result: Answer) -> str:
    """What became of the annotations; empty if there were none."""
    if not (sheet := (result.discovery or {}).get("annotations")):
        return ""
    text = f"{counted(len(sheet['traits']), 'trait')} of {counted(sheet['matched'], 'sample')}"
    text += (
        f"; q is the false discovery rate over {counted(sheet['tests'], 'test')}." if sheet["tests"] else "."
    )
    return text + (
        f" Skipped as constant or like an identifier: {listed(sheet['skipped'])}." * bool(sheet["skipped"])
    )
