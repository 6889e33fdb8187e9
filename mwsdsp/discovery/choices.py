"""The choices that `discover` makes before any search: what a table's values are, and what a 0 means."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats
from mwsdsp.discovery.presets import MODELS
from mwsdsp.discovery.request import Request
from mwsdsp.discovery.scoring.recipe import Recipe
from mwsdsp.errors import InputError
from mwsdsp.matrix import LabelledMatrix
from mwsdsp.support.sparse_storage import stored_entries, to_dense

#: The kind of the values is told from about this many of them.
SAMPLE_CELLS = 2_000_000

#: No logarithm of a measurement exceeds this.
MAX_LOG = 100.0

#: Values that exceed this and have a long upper tail are not logarithms either.
MAX_USUAL_LOG = 25.0

#: Values have a long upper tail if their skewness exceeds this.
LONG_TAIL_SKEWNESS = 2.0

#: Integers that all reach this have a floor, as intensities do and counts do not.
MIN_INTENSITY_FLOOR = 10

#: Estimated counts, as of Salmon or RSEM, reach 0 and are integers in this fraction of their positive values.
MIN_INTEGER_FRACTION = 0.3

#: Subtracting a background leaves some intensities below 0, but more than this fraction above it.
MIN_POSITIVE_FRACTION = 0.6

#: Zeros stand for missing values if the others start this many of their standard deviations above 0.
GAP_ABOVE_ZERO = 3.0

#: The other values are taken to start at this quantile, so that a few outliers do not close the gap.
START_QUANTILE = 0.001

#: If a typical sample has its smallest positive value more often than this, the values are scaled counts.
MAX_TIES_AT_MINIMUM = 2


def choose_recipe(matrix: LabelledMatrix, request: Request) -> Recipe:
    """Return the model's recipe, changed by what the table shows, with the user's settings over both."""
    settings = {"genes": matrix.genes or "rows", **request.recipe_settings}
    may_have_missing_zeros = "zeros" not in settings and settings.get("values") != "counts"
    if may_have_missing_zeros and zeros_are_missing(matrix.stored, settings["genes"]):
        settings["zeros"] = "missing"
    if "values" not in settings:
        settings["values"] = detect_value_kind(matrix.stored, settings.get("zeros", "values"))
    if "min_count" in settings and settings["values"] != "counts":
        raise InputError(f"--min-count is for counts, but the values are {settings['values']}; see --values")
    return replace(MODELS[request.model].recipe, **settings)


def zeros_are_missing(table: Any, gene_side: str) -> bool:
    """Return whether the other values of a table stay far above its zeros, as intensities do.

    Counts that were scaled can do so too, but then a sample's smallest value occurs again and again.
    """
    cells = _select_some_samples(table, gene_side)
    values = cells[np.isfinite(cells)]
    if values.min(initial=1) != 0:
        return False
    positive = values[values > 0]
    gene_count = len(cells)
    if len(positive) < gene_count:
        return False

    sample_minima = cells.min(axis=0, where=cells > 0, initial=np.inf)
    ties_at_minimum = (cells == sample_minima).sum(axis=0)
    if np.median(ties_at_minimum) > MAX_TIES_AT_MINIMUM:
        return False

    logs = positive
    if positive.max() > MAX_LOG:
        logs = np.log2(1 + positive)
    return bool(np.quantile(logs, START_QUANTILE) > GAP_ABOVE_ZERO * logs.std())


def _select_some_samples(table: Any, gene_side: str) -> Floats:
    """Return evenly spaced samples with about `SAMPLE_CELLS` cells, as an array with genes as rows."""
    step = max(1, math.prod(table.shape) // SAMPLE_CELLS)
    if gene_side == "rows":
        return to_dense(table[:, ::step])
    return to_dense(table[::step]).T


def detect_value_kind(table: Any, zeros: str = "values") -> str:
    """Return whether the values are ``counts``, raw ``intensities``, or ``logs`` that need no change."""
    values = stored_entries(table)
    highest = values.max(where=np.isfinite(values), initial=0)
    if zeros == "missing":
        return "intensities" if highest > MAX_LOG else "logs"

    sample = values[:: values.size // SAMPLE_CELLS + 1]
    sample = sample[np.isfinite(sample)]
    if not sample.size or highest <= 1:
        return "logs"

    lowest = values.min(where=np.isfinite(values), initial=highest)
    has_unstored_zeros = values.size < math.prod(table.shape)
    if has_unstored_zeros:
        lowest = min(lowest, 0)
    if _are_counts(sample, lowest, highest):
        return "counts"
    if _are_intensities(sample, lowest, highest):
        return "intensities"
    return "logs"


def _are_counts(sample: Floats, lowest: float, highest: float) -> bool:
    """Return whether a ``sample`` of values with this range looks like exact or estimated counts."""
    if 0 <= lowest < MIN_INTENSITY_FLOOR and np.array_equal(sample, np.rint(sample)):
        return True
    if lowest == 0 and highest > MAX_LOG:
        positive = sample[sample > 0]
        integer_count = np.count_nonzero(positive == np.rint(positive))
        return bool(integer_count > MIN_INTEGER_FRACTION * len(positive))
    return False


def _are_intensities(sample: Floats, lowest: float, highest: float) -> bool:
    """Return whether a ``sample`` of values with this range looks like intensities before any logarithm."""
    centred = (sample - sample.mean()) / highest
    has_long_tail = (centred**3).mean() > LONG_TAIL_SKEWNESS * centred.std() ** 3
    if lowest >= 0:
        return bool(highest > MAX_LOG or (highest > MAX_USUAL_LOG and has_long_tail))
    return bool(highest > MAX_LOG and has_long_tail and (sample > 0).mean() > MIN_POSITIVE_FRACTION)
