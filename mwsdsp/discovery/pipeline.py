"""`discover`: choose the preparation, the weights, the rules and K from the data, solve, and test."""

import logging
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mwsdsp.config import Config
from mwsdsp.discovery.announcing import Announcer
from mwsdsp.discovery.associations import with_associations
from mwsdsp.discovery.choices import MODELS, kind_of_values, zeros_are_missing
from mwsdsp.discovery.enrichment import with_enrichment
from mwsdsp.discovery.explaining import choices_in_words
from mwsdsp.discovery.exploring import factors_of
from mwsdsp.discovery.factors import Factor
from mwsdsp.discovery.finder import Finder
from mwsdsp.discovery.findings import checked_result, factor_records, module_records
from mwsdsp.discovery.gene_lists import write_gene_table
from mwsdsp.discovery.gene_sets import read_gene_sets
from mwsdsp.discovery.gene_tests import GeneTests, tested_genes
from mwsdsp.discovery.membership import listed_modules
from mwsdsp.discovery.request import Request
from mwsdsp.discovery.stability import stabilities
from mwsdsp.discovery.traits import confounded, matched_traits, mismatches
from mwsdsp.discovery.writing_back import written_columns
from mwsdsp.engine.round_log import write_log
from mwsdsp.engine.supervisor import TICK_SECONDS
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.kernels import loading
from mwsdsp.reading import ReadOptions
from mwsdsp.reading.sample_sheet import read_sample_sheet
from mwsdsp.reports.suffixes import checked_format
from mwsdsp.result import Result, TracePoint
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import Delivery, PathLike, check_writable
from mwsdsp.support.phrases import counted, listed
from mwsdsp.support.signals import signal_scope
from mwsdsp.support.validation import whole_number
from mwsdsp.weighing.recipe import Recipe
from mwsdsp.weighing.weights import Weighed

#: What no deadline can shorten after the searches, for each cell: testing and weighing the genes.
FINISHING_SECONDS_PER_CELL = 1e-7

CUT_SHORT = "the time limit cut the searches short, so modules may be missing; give a longer one, or none"


def discover(
    matrix: Any,
    k: int | None = None,
    *,
    model: str | None = None,
    alpha: float | None = None,
    resamples: int | None = None,
    annotations: Any = None,
    adjust: str | Sequence[str] | None = None,
    gene_sets: PathLike | Mapping[str, Sequence[str]] | None = None,
    gene_table: PathLike | None = None,
    config: Config | PathLike | None = None,
    reading: ReadOptions | None = None,
    output: PathLike | None = None,
    progress: Callable[[TracePoint], None] | None = None,
    started: float | None = None,
    **settings: Any,
) -> Result:
    """Find the modules of an expression table: genes that shift together in a group of samples.

    Parameters
    ----------
    matrix
        Counts, intensities or logarithms, in any form that `solve` takes.
    k
        The most modules. By default the data choose.
    model
        ``subtypes``, ``markers``, or by default ``both``.
    alpha
        The largest corrected p-value of a factor, and q of a gene or a trait; 0.05 by default.
    resamples
        How often a part of the table is searched anew, for the stability of the modules; 10 by default.
    annotations
        The samples' traits, to test each module against: a DataFrame, or a CSV, TSV or xlsx file, with the
        samples' names in its index or any column. By default an AnnData's ``obs``; False for none.
    adjust
        The names of traits whose effects are taken out first, such as ``["batch", "donor"]``.
    gene_sets
        A GMT file, or a mapping from names to genes, to test each module against.
    gene_table
        A CSV or TSV file for the test of every expressed gene in every module; see `mwsdsp.gene_table`.
    config, reading, output, progress, started
        As for `solve`. A TOML file may hold those from ``model`` to ``gene_table``, and any ``settings``.
    **settings
        Fields of `Recipe`, which replace what would be chosen, and those of `Config` and `ReadOptions`.
        Rules refer to the rows and columns of ``matrix``, and ``exclusive`` may be ``"none"``.

    Returns
    -------
    Result
        Its submatrices are the modules, maybe none, and ``discovery`` holds the choices, the factors and
        each module's figures. Ctrl-C and SIGTERM go on to the program.
    """
    started = time.monotonic() if started is None else started
    k = None if k is None else whole_number("K", k, 1)
    own = {"model": model, "alpha": alpha, "resamples": resamples, "annotations": annotations}
    own |= {"adjust": adjust, "gene_sets": gene_sets, "gene_table": gene_table}
    request = Request.of(settings | own, config, reading)
    config = request.config
    for path in (output, config.log):
        if path is not None:
            check_writable(path)
    if request.gene_table is not None:
        checked_format("gene_table", request.gene_table)
    table = matrix if isinstance(matrix, Instance) else Instance.as_read(matrix, request.reading)
    recipe = _recipe(table, request)
    genes, samples = table.genes_and_samples(recipe.genes)
    traits, doubts = _traits(request, matrix, table, samples, recipe)
    sets, remarks = (
        (None, [])
        if request.gene_sets is None
        else read_gene_sets(request.gene_sets, genes, request.reading.encoding)
    )
    warnings = _logged([*table.warnings, *doubts, *remarks])

    limit = config.time_limit or math.inf
    deadline = Deadline(
        started + limit - min(FINISHING_SECONDS_PER_CELL * len(genes) * len(samples), limit / 2)
    )
    adjusted = [trait for trait in traits["traits"] if trait["name"] in request.adjust] if traits else []
    with signal_scope(hand_on=True), loading.in_use():
        steps = Announcer(progress, started)
        if request.model != "subtypes":
            _await_search(steps)
        finder, factors, left_out = _explored(table, recipe, adjusted, request, k, deadline, steps)
        choices = choices_in_words(finder, request.model, k, left_out)
        result, tests = _with_genes(table, finder, factors, k, request, deadline, choices)
    result = with_associations(result, traits) if traits else result
    result = (
        with_enrichment(result, sets, [genes[gene] for gene in finder.weighed.scorer.genes], tests)
        if sets
        else result
    )

    if empty := [samples[each] for each in np.flatnonzero(finder.is_empty)]:
        warnings += _logged([f"{counted(len(empty), 'empty sample')} given weight 0: {listed(empty)}"])
    if finder.is_cut_short:
        warnings += _logged([CUT_SHORT])
    solved, seconds = finder.proposer.solved, round(time.monotonic() - started, 4)
    warnings += solved.warnings if solved else ()
    result = replace(
        result, warnings=tuple(warnings), seconds=seconds, trace=(replace(result.trace[0], time=seconds),)
    )
    delivery = Delivery()
    delivery.attempt(output, result.save)
    delivery.attempt(config.log, partial(write_log, list(solved.rounds) if solved else []))
    delivery.attempt(request.gene_table, partial(write_gene_table, result, finder.weighed, genes, tests))
    delivery.finish(result)
    return result


def _logged(warnings: list[str]) -> list[str]:
    for message in warnings:
        logging.getLogger("mwsdsp").warning(message)
    return warnings


def _recipe(table: Instance, request: Request) -> Recipe:
    """The model's recipe, with what the table shows of itself, and the user's choices over both."""
    Rules(**request.rules).check_sizes(table.matrix.shape)
    steps = {"genes": table.matrix.genes or "rows", **request.steps}
    values = table.matrix.stored
    if "zeros" not in steps and steps.get("values") != "counts" and zeros_are_missing(values, steps["genes"]):
        steps["zeros"] = "missing"
    if "values" not in steps:
        steps["values"] = kind_of_values(values, steps.get("zeros", "values"))
    if "min_count" in steps and steps["values"] != "counts":
        raise InputError(f"--min-count is for counts, but the values are {steps['values']}; see --values")
    return replace(MODELS[request.model].recipe, **steps)


def _rules(request: Request, genes: str) -> Rules:
    """The rules for the table as it lies."""
    samples = "columns" if genes == "rows" else "rows"
    return Rules(**{"exclusive": samples if request.model == "subtypes" else None, **request.rules})


def _finder(weighed: Weighed, request: Request, deadline: Deadline, progress: Announcer) -> Finder:
    side, count = weighed.recipe.genes, len(weighed.scorer.genes)
    rules = weighed.oriented(_rules(request, side))
    if not count:
        raise InputError("no gene varies between the samples, so there can be no module")
    if rules.min_rows > count:
        expressed = f"{counted(count, 'gene')} that are expressed and vary"
        raise InputError(f"no module can meet --min-{side} {rules.min_rows}: the table has {expressed}")
    names = ("row_cost", "column_cost")
    given = zip(names, names if side == "rows" else names[::-1], strict=True)
    costs = {ours: getattr(rules, ours) for ours, theirs in given if theirs in request.rules}
    return Finder(weighed, replace(request.config, **vars(rules)), deadline, request.alpha, costs, progress)


def _await_search(progress: Announcer) -> None:
    """The findings must not depend on what is compiled, so the first run waits for its two kernels."""
    while not loading.load(Deadline().within(TICK_SECONDS), "iterate", "anneal"):
        progress.at("compiling")


def _explored(
    table: Instance,
    recipe: Recipe,
    adjusted: Sequence[Mapping[str, Any]],
    request: Request,
    k: int | None,
    deadline: Deadline,
    progress: Announcer,
) -> tuple[Finder, list[Factor], int]:
    """Search the table. If that finds nothing, loud genes may have drowned quiet ones, so scale each."""
    each_scaled = replace(recipe, **{"scale": "each", "centre_samples": False, **request.steps})
    first = None
    for own in [recipe] if "scale" in request.steps else [recipe, each_scaled]:
        progress.at("scoring")
        finder = _finder(table.weighing(own, adjusted), request, deadline, progress)
        factors, left_out = factors_of(finder, request.model, k)
        if factors:
            return finder, factors, left_out
        first = first or finder
    assert first
    return first, [], 0


def _with_genes(
    table: Instance,
    finder: Finder,
    factors: list[Factor],
    k: int | None,
    request: Request,
    deadline: Deadline,
    choices: list[str],
) -> tuple[Result, GeneTests]:
    """The result for these factors, and the tests of the genes in each of its modules."""
    weighed, found_groups = finder.weighed, sum(factor.listed for factor in factors)
    labels = finder.all_labels(factors)
    while True:
        groups = [(number, label) for number, factor in enumerate(factors) for label in range(factor.listed)]
        finder.progress.at("testing")
        tests = tested_genes(weighed, labels, groups)
        members = [(number, np.flatnonzero(labels[number] == label)) for number, label in groups]
        modules = listed_modules(weighed, members, tests, finder.config.rules, request.alpha)
        # A factor with no module is not shown, so the tests must not allow for it either.
        if len(shown := sorted({groups[each.test][0] for each in modules})) == len(factors):
            break
        factors, labels = [factors[number] for number in shown], [labels[number] for number in shown]
    stable, done = stabilities(finder, factors, request.resamples, deadline.share(0.8))
    own = [groups[each.test] for each in modules]
    found = {
        "model": request.model,
        "choices": choices,
        "alpha": request.alpha,
        "resamples": done,
        "not_significant": found_groups - len(modules),
        "factors": factor_records(factors, labels, own),
        "modules": module_records(weighed, modules, factors, own, stable),
    }
    config = replace(request.config, **vars(_rules(request, weighed.recipe.genes)))
    result = checked_result(
        table, weighed, modules, k or len(modules) or 1, config, found, finder.proposer.solved
    )
    return result, tests.of_groups([each.test for each in modules])


def _traits(
    request: Request, matrix: Any, table: Instance, samples: Sequence[str], recipe: Recipe
) -> tuple[dict[str, Any] | None, list[str]]:
    """The annotations that were given, or else an AnnData's own, matched to the samples; and warnings."""
    read, source, genes = table.matrix, request.annotations, recipe.genes
    is_own = source is None or source is True
    if is_own and genes == read.genes:
        is_file = read.source is not None and os.path.exists(os.path.expanduser(read.source))
        source = read.source if is_file else getattr(matrix, "obs", None)
    if source is None or isinstance(source, bool):
        if request.adjust:
            raise InputError("--adjust names traits, so it needs --annotations")
        return None, []
    try:
        sheet = read_sample_sheet(source, samples, request.reading.encoding)
        # The modules of an earlier run would only confirm themselves.
        ours = written_columns([each.name for each in sheet.columns]) if is_own else []
        traits = matched_traits(
            [each for each in sheet.columns if each.name not in ours], samples, request.adjust
        )
    except InputError as error:
        if request.adjust or not is_own:
            raise
        return None, [f"obs is not used: {error}"]
    if is_own:  # Samples that the user left out of their own AnnData are no surprise.
        traits["only_in_annotations"] = []
    warnings = [*sheet.warnings, *mismatches(traits), *confounded(traits["traits"], request.adjust)]
    return traits if traits["traits"] or not is_own else None, warnings
