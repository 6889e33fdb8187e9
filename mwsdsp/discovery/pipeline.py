"""`discover`: choose the preparation, the weights, the rules and K from the data, solve, and test."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Block
from mwsdsp.config import SETTINGS, Config
from mwsdsp.discovery.choices import MODELS, Model, kind_of_values
from mwsdsp.discovery.exploring import Explorer, Trial, bare_instance
from mwsdsp.discovery.findings import choices_in_words, result_for_table
from mwsdsp.discovery.stability import stabilities
from mwsdsp.driver import solve
from mwsdsp.engine.arguments import split_settings
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.kernels import loading
from mwsdsp.reading import ReadOptions
from mwsdsp.result import Result, Submatrix, TracePoint
from mwsdsp.rules import NO_RULES, Rules
from mwsdsp.support.checking import blocks_of
from mwsdsp.support.checks import check_choice, flag, positive_number, whole_number
from mwsdsp.support.deadline import Deadline
from mwsdsp.support.files import Delivery, PathLike, check_writable
from mwsdsp.support.signals import signal_scope
from mwsdsp.weighing.recipe import CHOICES, Recipe

#: The most modules that are sought if K is not given.
MOST_MODULES = 12

#: With no limit, the last solve gets this many seconds, and so many more for each cell.
SOLVE_SECONDS, SOLVE_SECONDS_PER_CELL = 2.5, 4e-7

#: The rules that are about the rows, and their names for the columns.
SWAPPED = {"min_rows": "min_columns", "max_rows": "max_columns", "row_cost": "column_cost"}
SWAPPED |= {column: row for row, column in SWAPPED.items()}

RECIPE_KEYS = tuple(each.name for each in fields(Recipe))


def discover(
    matrix: Any,
    k: int | None = None,
    *,
    model: str | None = None,
    alpha: float = 0.05,
    resamples: int = 10,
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
        A module is kept if its corrected p-value is at most this.
    resamples
        How often a part of the table is searched anew, for the stability of the modules.
    config, reading, output, progress, started
        As for `solve`.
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
    if positive_number("alpha", alpha) > 1:
        raise InputError(f"alpha must be at most 1, not {alpha!r}")
    resamples = whole_number("resamples", resamples, 0)
    steps, rules, config, reading = _sorted_settings(settings, config, reading)
    if output is not None:
        check_writable(output)
    table = matrix if isinstance(matrix, Instance) else Instance.as_read(matrix, reading)
    for message in table.warnings:
        logging.getLogger("mwsdsp").warning(message)
    deadline = Deadline(started + (config.time_limit or math.inf))

    with signal_scope(hand_on=True), loading.in_use():
        loading.load(Deadline())
        explorer = Explorer(table.matrix.values, config, deadline, math.log10(alpha))
        models = _models(table, model, steps, rules)
        trial = explorer.choose(models, k or MOST_MODULES, lambda step: step not in steps)
        solved, blocks = _solve(trial, k or len(trial.blocks) or 1, config, deadline.share(0.5), progress)
        trial = explorer.significant(trial, blocks)
        stable, done = stabilities(explorer, trial, solved.k, resamples, deadline.share(0.8))
    choices = choices_in_words(trial, solved.k, k is not None)
    summary = {"model": trial.model.name, "choices": choices, "alpha": alpha, "resamples": done}
    result = result_for_table(table, trial, solved, stable, summary)
    result = replace(result, seconds=round(time.monotonic() - started, 4))
    delivery = Delivery()
    delivery.attempt(output, result.save)
    delivery.finish(result)
    return result


def _sorted_settings(
    settings: dict[str, Any], config: Config | PathLike | None, reading: ReadOptions | None
) -> tuple[dict[str, Any], dict[str, Any], Config, ReadOptions]:
    """The steps of a recipe and the rules that the user gave, and all the other settings."""
    known = (*RECIPE_KEYS, *SETTINGS, *(each.name for each in fields(ReadOptions)))
    given = {key: value for key, value in settings.items() if value is not None}
    for key in given.keys() - {"lp", "mip", "pricing"}:
        check_choice("setting", key, known)
    steps = {key: given.pop(key) for key in RECIPE_KEYS if key in given}
    rules = {key: given.pop(key) for key in vars(NO_RULES) if key in given}
    Recipe(**steps)
    config, reading, _ = split_settings(given, config, reading, None)
    if config.user_models:
        raise InputError(f"discover takes no {flag(next(iter(config.user_models)))}; solve does")
    stored = {key: value for key, value in vars(config.rules).items() if value != getattr(NO_RULES, key)}
    rules = stored | rules | ({"exclusive": None} if rules.get("exclusive") == "none" else {})
    Rules(**rules)
    return steps, rules, config, reading


def _models(
    table: Instance, name: str | None, steps: Mapping[str, Any], rules: Mapping[str, Any]
) -> list[Model]:
    """The models to compare, with genes as rows."""
    values = table.matrix.values
    Rules(**rules).check_possible(np.where(np.isnan(values), 0, values) if rules else values)
    steps = {"genes": table.matrix.genes or CHOICES["genes"][0], "values": kind_of_values(values), **steps}
    if steps["genes"] == "columns":
        sides = vars(Rules(**rules).transposed())
        rules = {key: sides[key] for key in (SWAPPED.get(key, key) for key in rules)}
    if name is not None:
        check_choice("model", name, MODELS)
    elif steps.get("directions") == "both":
        name = "subtypes"
    samples = values.shape[steps["genes"] == "rows"]
    return [model.adapted(samples, steps, rules) for key, model in MODELS.items() if name in (None, key)]


def _solve(
    trial: Trial, k: int, config: Config, deadline: Deadline, progress: Callable[[TracePoint], None] | None
) -> tuple[Result, list[Block]]:
    """Solve the chosen problem from the trial's modules. Return the result, and its lines and samples."""
    weighed = trial.weighed
    weights = np.ascontiguousarray(weighed.oriented(weighed.searched()))
    rules = weighed.oriented(trial.model.rules)
    if not weights.size:
        raise InputError("no gene varies between the samples, so there can be no module")
    limit = (
        max(deadline.remaining(), 0.1)
        if config.time_limit
        else SOLVE_SECONDS + SOLVE_SECONDS_PER_CELL * weights.size
    )
    config = replace(
        config, time_limit=None if config.iterations and not config.time_limit else limit, **asdict(rules)
    )
    instance = bare_instance(weights)
    # A solve of one round makes a result that can carry the start.
    blank = solve(instance, k, pricing_solver="highs", parts=["starts"], iterations=1, **asdict(rules))
    if not trial.blocks:
        return blank, list(map(weighed.oriented, blocks_of(blank.submatrices)))
    own = map(weighed.oriented, trial.blocks)
    start = [Submatrix(tuple(each.rows.tolist()), tuple(each.columns.tolist()), (), (), 0.0) for each in own]
    solved = solve(
        instance, k, config=config, start=replace(blank, submatrices=tuple(start)), progress=progress
    )
    return solved, list(map(weighed.oriented, blocks_of(solved.submatrices)))
