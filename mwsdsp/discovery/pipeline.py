"""`discover` chooses the weights, the rules and K from the data, searches for modules, and tests them."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mwsdsp.config import Config
from mwsdsp.discovery.annotation_source import load_annotations
from mwsdsp.discovery.associations import add_associations
from mwsdsp.discovery.choices import choose_recipe
from mwsdsp.discovery.enrichment import add_enrichment
from mwsdsp.discovery.explanation import explain_choices
from mwsdsp.discovery.factor_selection import select_factors
from mwsdsp.discovery.factors import Factor, count_modules
from mwsdsp.discovery.finder import FactorFinder
from mwsdsp.discovery.findings import build_checked_result, describe_factors, describe_modules, find_modules
from mwsdsp.discovery.gene_sets import GeneSets, read_gene_sets
from mwsdsp.discovery.gene_table import write_gene_table
from mwsdsp.discovery.gene_tests import GeneTests
from mwsdsp.discovery.progress import ProgressReporter
from mwsdsp.discovery.request import Request
from mwsdsp.discovery.scoring.recipe import Recipe
from mwsdsp.discovery.scoring.weights import WeightedTable
from mwsdsp.discovery.stability import measure_stabilities
from mwsdsp.engine.round_log import write_log
from mwsdsp.engine.supervisor import TICK_SECONDS
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.kernels import kernel_loader
from mwsdsp.reading import ReadOptions
from mwsdsp.reports.suffixes import check_output_format
from mwsdsp.result import Result, TracePoint
from mwsdsp.rules import Rules
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import OutputFiles, PathLike, check_writable
from mwsdsp.support.phrases import format_count, format_list
from mwsdsp.support.signals import signal_scope
from mwsdsp.support.validation import validate_integer

#: Testing the genes and computing their weights takes this long for each cell. No deadline can shorten it.
FINISHING_SECONDS_PER_CELL = 1e-7

#: The resamples may take this fraction of the time that the searches leave.
RESAMPLING_TIME_FRACTION = 0.8

CUT_SHORT_WARNING = (
    "the time limit cut the searches short, so modules may be missing; give a longer one, or none"
)


@dataclass(frozen=True, eq=False)
class _Inputs:
    """The inputs are all that is read before the search: the table, its traits and the gene sets."""

    instance: Instance
    recipe: Recipe
    gene_labels: tuple[str, ...]
    sample_labels: tuple[str, ...]
    annotations: dict[str, Any] | None
    gene_sets: GeneSets | None
    warnings: list[str]


class _Search(NamedTuple):
    """A finished search has its ``finder``, its ``factors``, and the number of modules that K omitted."""

    finder: FactorFinder
    factors: list[Factor]
    omitted_count: int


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
        The maximum number of modules. By default the data choose.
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
        These are as for `solve`. A TOML file may hold the parameters from ``model`` to ``gene_table``, and
        any ``settings``.
    **settings
        Fields of `Recipe`, which replace what would be chosen, and those of `Config` and `ReadOptions`.
        Rules refer to the rows and columns of ``matrix``, and ``exclusive`` may be ``"none"``.

    Returns
    -------
    Result
        Its submatrices are the modules, maybe none, and ``discovery`` holds the choices, the factors and
        each module's figures. Ctrl-C and SIGTERM go on to the program.

    Raises
    ------
    InputError
        If the table, the annotations, the gene sets or a setting cannot be used.
    OutputError
        If a file cannot be written.

    Examples
    --------
    In this table of logarithms, 60 of 200 genes are raised in the first 4 of 12 samples. The second module
    is the mirror image of the first.

    >>> import numpy as np
    >>> import mwsdsp
    >>> logs = np.random.default_rng(0).normal(size=(200, 12))
    >>> logs[:60, :4] += 4
    >>> result = mwsdsp.discover(logs, model="subtypes", resamples=0)
    >>> [module.columns for module in result.submatrices]
    [(0, 1, 2, 3), (4, 5, 6, 7, 8, 9, 10, 11)]
    """
    if started is None:
        started = time.monotonic()
    if k is not None:
        k = validate_integer("K", k, 1)
    settings.update(
        model=model,
        alpha=alpha,
        resamples=resamples,
        annotations=annotations,
        adjust=adjust,
        gene_sets=gene_sets,
        gene_table=gene_table,
    )
    request = Request.of(settings, config, reading)
    _check_output_paths(request, output)
    inputs = _read_inputs(matrix, request)
    deadline = _compute_search_deadline(request.config, inputs, started)

    with signal_scope(reraise=True), kernel_loader.in_use():
        search = _search_factors(inputs, request, k, deadline, ProgressReporter(progress, started))
        result, tests = _build_result(inputs.instance, search, request, k, deadline)

    result = _test_traits_and_gene_sets(result, inputs, search.finder.table, tests)
    result = _add_warnings_and_time(result, inputs, search.finder, started)
    _write_files(result, inputs, search.finder, tests, request, output)
    return result


def _check_output_paths(request: Request, output: PathLike | None) -> None:
    for path in (output, request.config.log):
        if path is not None:
            check_writable(path)
    if request.gene_table is not None:
        check_output_format("gene_table", request.gene_table)


def _read_inputs(source: Any, request: Request) -> _Inputs:
    """Read the table, choose its recipe, and match the annotations and the gene sets to it."""
    instance = source
    if not isinstance(source, Instance):
        instance = Instance.as_read(source, request.reading)
    Rules(**request.rule_settings).check_sizes(instance.matrix.shape)
    recipe = choose_recipe(instance.matrix, request)
    gene_labels, sample_labels = instance.genes_and_samples(recipe.genes)

    annotations, trait_warnings = load_annotations(
        request, source, instance.matrix, sample_labels, recipe.genes
    )
    warnings = [*instance.warnings, *trait_warnings]
    gene_sets = None
    if request.gene_sets is not None:
        gene_sets, notes = read_gene_sets(request.gene_sets, gene_labels, request.reading.encoding)
        warnings += notes
    _log_warnings(warnings)
    return _Inputs(instance, recipe, gene_labels, sample_labels, annotations, gene_sets, warnings)


def _log_warnings(warnings: Sequence[str]) -> None:
    for message in warnings:
        logging.getLogger("mwsdsp").warning(message)


def _compute_search_deadline(config: Config, inputs: _Inputs, started: float) -> Deadline:
    """Return the deadline of the searches, which reserves up to half of the time limit for finishing."""
    time_limit = config.time_limit or math.inf
    finishing_seconds = FINISHING_SECONDS_PER_CELL * len(inputs.gene_labels) * len(inputs.sample_labels)
    return Deadline(started + time_limit - min(finishing_seconds, time_limit / 2))


def _search_factors(
    inputs: _Inputs, request: Request, k: int | None, deadline: Deadline, progress: ProgressReporter
) -> _Search:
    """Search the table for factors. If there are none, try again with each gene on its own scale."""
    if request.model != "subtypes":
        _wait_for_kernels(progress)
    adjusted = []
    if inputs.annotations:
        adjusted = [trait for trait in inputs.annotations["traits"] if trait["name"] in request.adjust]

    def search_under(recipe: Recipe) -> _Search:
        progress.report("scoring")
        finder = _create_finder(inputs.instance.weighing(recipe, adjusted), request, deadline, progress)
        factors, omitted_count = select_factors(finder, request.model, k)
        return _Search(finder, factors, omitted_count)

    search = search_under(inputs.recipe)
    if search.factors:
        return search
    if "scale" not in request.recipe_settings:
        # Genes of large variance may have drowned the others.
        own_scales = {"scale": "each", "centre_samples": False, **request.recipe_settings}
        second_search = search_under(replace(inputs.recipe, **own_scales))
        if second_search.factors:
            return second_search
    return _Search(search.finder, factors=[], omitted_count=0)


def _wait_for_kernels(progress: ProgressReporter) -> None:
    """Wait for the two kernels of the search, since the findings must not depend on what is compiled."""
    while not kernel_loader.load(Deadline().within(TICK_SECONDS), "run_local_search", "anneal_columns"):
        progress.report("compiling")


def _create_finder(
    table: WeightedTable, request: Request, deadline: Deadline, progress: ProgressReporter
) -> FactorFinder:
    """Return a finder for the table, with the user's rules turned so that genes are rows."""
    gene_side = table.recipe.genes
    gene_count = len(table.scorer.genes)
    rules = table.oriented(request.build_rules(gene_side))
    if not gene_count:
        raise InputError("no gene varies between the samples, so there can be no module")
    if rules.min_rows > gene_count:
        expressed = f"{format_count(gene_count, 'gene')} that are expressed and vary"
        raise InputError(f"no module can meet --min-{gene_side} {rules.min_rows}: the table has {expressed}")

    gene_cost_key = "row_cost"
    sample_cost_key = "column_cost"
    if gene_side == "columns":
        gene_cost_key, sample_cost_key = sample_cost_key, gene_cost_key
    costs = {}
    if gene_cost_key in request.rule_settings:
        costs["row_cost"] = rules.row_cost
    if sample_cost_key in request.rule_settings:
        costs["column_cost"] = rules.column_cost
    config = replace(request.config, **vars(rules))
    return FactorFinder(table, config, deadline, request.alpha, costs, progress)


def _build_result(
    instance: Instance, search: _Search, request: Request, k: int | None, deadline: Deadline
) -> tuple[Result, GeneTests]:
    """Choose the genes and measure the stabilities. Return the result, and the tests of its modules."""
    finder = search.finder
    table = finder.table
    choices = explain_choices(finder, request.model, k, search.omitted_count)
    findings = find_modules(finder, search.factors, request.alpha)
    stabilities, finished_resamples = measure_stabilities(
        finder, findings.factors, request.resamples, deadline.share(RESAMPLING_TIME_FRACTION)
    )
    discovery = {
        "model": request.model,
        "choices": choices,
        "alpha": request.alpha,
        "resamples": finished_resamples,
        "not_significant": count_modules(search.factors) - len(findings.modules),
        "factors": describe_factors(findings),
        "modules": describe_modules(table, findings, stabilities),
    }
    if k is None:
        k = max(len(findings.modules), 1)
    config = replace(request.config, **vars(request.build_rules(table.recipe.genes)))
    marker_search = finder.proposer.first_result
    result = build_checked_result(instance, table, findings.modules, k, config, discovery, marker_search)
    return result, findings.tests


def _test_traits_and_gene_sets(
    result: Result, inputs: _Inputs, table: WeightedTable, tests: GeneTests
) -> Result:
    """Return the result with its tests against the traits and the gene sets, as far as there are any."""
    if inputs.annotations:
        result = add_associations(result, inputs.annotations)
    if inputs.gene_sets:
        scored_labels = [inputs.gene_labels[gene] for gene in table.scorer.genes]
        result = add_enrichment(result, inputs.gene_sets, scored_labels, tests)
    return result


def _add_warnings_and_time(result: Result, inputs: _Inputs, finder: FactorFinder, started: float) -> Result:
    """Log the warnings of the search, and return the result with all warnings and the elapsed time."""
    search_warnings = []
    empty_samples = [inputs.sample_labels[sample] for sample in np.flatnonzero(finder.is_empty)]
    if empty_samples:
        how_many = format_count(len(empty_samples), "empty sample")
        search_warnings.append(f"{how_many} given weight 0: {format_list(empty_samples)}")
    if finder.is_cut_short:
        search_warnings.append(CUT_SHORT_WARNING)
    _log_warnings(search_warnings)

    warnings = inputs.warnings + search_warnings
    marker_search = finder.proposer.first_result
    if marker_search is not None:
        warnings.extend(marker_search.warnings)
    seconds = round(time.monotonic() - started, 4)
    end_point = replace(result.trace[0], time=seconds)
    return replace(result, warnings=tuple(warnings), seconds=seconds, trace=(end_point,))


def _write_files(
    result: Result,
    inputs: _Inputs,
    finder: FactorFinder,
    tests: GeneTests,
    request: Request,
    output: PathLike | None,
) -> None:
    """Write each file that was asked for. A failure is raised only after the others have been tried."""
    rounds = []
    if finder.proposer.first_result is not None:
        rounds = list(finder.proposer.first_result.rounds)
    write_genes = partial(write_gene_table, result, finder.table, inputs.gene_labels, tests)
    delivery = OutputFiles()
    delivery.attempt(output, result.save)
    delivery.attempt(request.config.log, partial(write_log, rounds))
    delivery.attempt(request.gene_table, write_genes)
    delivery.finish(result)
