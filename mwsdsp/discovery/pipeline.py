"""`discover`: choose the preparation, the weights, the rules and K from the data, solve, and test."""

import logging
import math
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.config import Config
from mwsdsp.discovery.associations import with_associations
from mwsdsp.discovery.choices import MODELS, Model, kind_of_values
from mwsdsp.discovery.exploring import Explorer, Trial
from mwsdsp.discovery.findings import choices_in_words, result_for_table
from mwsdsp.discovery.last_solve import last_solve
from mwsdsp.discovery.request import Request
from mwsdsp.discovery.stability import stabilities
from mwsdsp.discovery.traits import matched_traits, mismatches
from mwsdsp.discovery.writing_back import is_written
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.kernels import loading
from mwsdsp.reading import ReadOptions
from mwsdsp.reading.sample_sheet import read_sample_sheet
from mwsdsp.result import Result, TracePoint
from mwsdsp.rules import Rules
from mwsdsp.support.checks import whole_number
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import Delivery, PathLike, check_writable
from mwsdsp.support.phrases import counted, listed
from mwsdsp.support.signals import signal_scope
from mwsdsp.weighing.recipe import CHOICES
from mwsdsp.weighing.weights import genes_as_rows

#: The most modules that are sought if K is not given.
MOST_MODULES = 12

#: What no deadline can shorten after the searches, for each cell of the kept genes: weighing and testing.
FINISHING_SECONDS_PER_CELL = 4e-7

CUT_SHORT = "the time limit cut the searches short, so modules may be missing; give a longer one, or none"

#: The rules that are about the rows, and their names for the columns.
SWAPPED = {"min_rows": "min_columns", "max_rows": "max_columns", "row_cost": "column_cost"}
SWAPPED |= {column: row for row, column in SWAPPED.items()}


def discover(
    matrix: Any,
    k: int | None = None,
    *,
    model: str | None = None,
    alpha: float | None = None,
    resamples: int | None = None,
    annotations: Any = None,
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
        The most modules. By default the data choose, up to 12.
    model
        ``subtypes`` or ``markers``. By default the data choose.
    alpha
        A module is kept if its corrected p-value is at most this; 0.05 by default.
    resamples
        How often a part of the table is searched anew, for the stability of the modules; 10 by default.
    annotations
        The samples' traits, to test each module against: a DataFrame, or a CSV, TSV or xlsx file, with the
        samples' names in its index or any column. By default an AnnData's ``obs``; False for none.
    config, reading, output, progress, started
        As for `solve`. A TOML file may hold the four arguments above, and any of ``settings``.
    **settings
        Fields of `Recipe`, which replace what would be chosen, and those of `Config` and `ReadOptions`.
        Rules refer to the rows and columns of ``matrix``, and ``exclusive`` may be ``"none"``.

    Returns
    -------
    Result
        Its submatrices are the significant modules, maybe none, and ``discovery`` holds the choices and
        each module's figures. Ctrl-C and SIGTERM go on to the program.
    """
    started = time.monotonic() if started is None else started
    k = None if k is None else whole_number("K", k, 1)
    own = {"model": model, "alpha": alpha, "resamples": resamples, "annotations": annotations}
    request = Request.of(settings | own, config, reading)
    steps, rules, config = request.steps, request.rules, request.config
    model, alpha, resamples = request.model, request.alpha, request.resamples
    for path in (output, config.log):
        if path is not None:
            check_writable(path)
    table = matrix if isinstance(matrix, Instance) else Instance.as_read(matrix, request.reading)
    traits = _traits(request, matrix, table)
    warnings = [*table.warnings, *(mismatches(traits) if traits else ())]
    for message in warnings:
        logging.getLogger("mwsdsp").warning(message)
    delivery = Delivery()

    with signal_scope(hand_on=True), loading.in_use():
        loading.load(Deadline())
        models = _models(table, model, steps, rules)
        values = genes_as_rows(table.matrix.stored, models[0].recipe.genes)
        cells = min(values.shape[0], models[0].recipe.top_rows) * values.shape[1]
        limit = config.time_limit or math.inf
        deadline = Deadline(started + limit - min(FINISHING_SECONDS_PER_CELL * cells, limit / 2))
        explorer = Explorer(values, config, deadline, math.log10(alpha))
        trial = explorer.choose(models, k or MOST_MODULES, lambda step: step not in steps)
        solved, blocks = last_solve(
            trial, k or len(trial.blocks) or 1, config, deadline.share(0.5), progress, delivery
        )
        trial = explorer.significant(trial, blocks)
        stable, done = stabilities(explorer, trial, solved.k, resamples, deadline.share(0.8))
    doubts = _empty_samples(table, trial) + [CUT_SHORT] * explorer.is_cut_short
    for message in doubts:
        logging.getLogger("mwsdsp").warning(message)
    choices = choices_in_words(trial, solved.k, k is not None)
    summary = {"model": trial.model.name, "choices": choices, "alpha": alpha, "resamples": done}
    result = result_for_table(table, trial, solved, stable, summary)
    result = with_associations(result, traits) if traits else result
    warnings += [*doubts, *solved.warnings]
    result = replace(result, warnings=tuple(warnings), seconds=round(time.monotonic() - started, 4))
    delivery.attempt(output, result.save)
    delivery.finish(result)
    return result


def _empty_samples(table: Instance, trial: Trial) -> list[str]:
    """A warning if some samples have no value to score, as those with no counts."""
    empty = np.flatnonzero(np.isnan(np.fmax.reduce(trial.weighed.scores))).tolist()
    names = table.labels([], empty)[1] if trial.model.recipe.genes == "rows" else table.labels(empty, [])[0]
    return [f"{counted(len(names), 'empty sample')} given weight 0: {listed(names)}"] if names else []


def _traits(request: Request, matrix: Any, table: Instance) -> dict[str, Any] | None:
    """The annotations that were given, or else an AnnData's own, matched to the samples."""
    read, source = table.matrix, request.annotations
    genes = request.steps.get("genes", read.genes or "rows")
    is_own = source is None or source is True
    if is_own and genes == read.genes:
        is_file = read.source is not None and os.path.isfile(os.path.expanduser(read.source))
        source = read.source if is_file else getattr(matrix, "obs", None)
    if source is None or isinstance(source, bool):
        return None
    rows, columns = read.shape
    samples = table.labels(range(rows), range(columns))[genes == "rows"]
    try:
        # The modules of an earlier run would only confirm themselves.
        sheet = [each for each in read_sample_sheet(source) if not (is_own and is_written(each.name))]
        traits = matched_traits(sheet, samples)
    except InputError as error:
        if not is_own:
            raise
        logging.getLogger("mwsdsp").warning(f"obs is not used: {error}")
        return None
    # Samples that the user left out of their own AnnData are no surprise.
    return (traits | {"only_in_annotations": []} if traits["traits"] else None) if is_own else traits


def _models(
    table: Instance, name: str | None, steps: Mapping[str, Any], rules: Mapping[str, Any]
) -> list[Model]:
    """The models to compare, with genes as rows."""
    values = table.matrix.stored
    Rules(**rules).check_sizes(values.shape)
    steps = {"genes": table.matrix.genes or CHOICES["genes"][0], "values": kind_of_values(values), **steps}
    if steps["genes"] == "columns":
        sides = vars(Rules(**rules).transposed())
        rules = {key: sides[key] for key in (SWAPPED.get(key, key) for key in rules)}
    if name is None and steps.get("directions") == "both":
        name = "subtypes"
    samples = values.shape[steps["genes"] == "rows"]
    return [model.adapted(samples, steps, rules) for key, model in MODELS.items() if name in (None, key)]
