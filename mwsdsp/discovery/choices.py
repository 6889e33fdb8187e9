"""What can be told from a table before any search, and the models that may be asked for."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mwsdsp.support.sparse_storage import dense, entries
from mwsdsp.weighing.recipe import Recipe

#: The kind of the values is told from about this many of them.
SAMPLE_CELLS = 2_000_000

#: No logarithm of a measurement gets above the first. Above the second, a long upper tail means raw values.
LARGEST_LOG, LARGEST_USUAL_LOG, SKEWED = 100.0, 25.0, 2.0

#: Whole numbers that all reach this have a floor, as intensities do and counts do not.
LEAST_FLOOR = 10

#: Estimated counts, as of Salmon or RSEM, reach 0 and are whole in this share of their positive values.
WHOLE_SHARE = 0.3

#: Zeros stand for missing values if the others start this many of their standard deviations above 0.
GAP_ABOVE_ZERO = 3.0


def zeros_are_missing(table: Any, genes: str) -> bool:
    """Whether the values of a table stay far above its zeros, as intensities do.

    Counts that were scaled can do so too, but then a sample's smallest value occurs again and again.
    """
    step = max(1, math.prod(table.shape) // SAMPLE_CELLS)
    part = dense(table[:, ::step]) if genes == "rows" else dense(table[::step]).T
    values = part[np.isfinite(part)]
    if values.min(initial=1) != 0 or len(positive := values[values > 0]) < len(part):
        return False
    logs = np.log2(1 + positive) if positive.max() > LARGEST_LOG else positive
    lowest = part.min(axis=0, where=part > 0, initial=np.inf)
    return bool(
        np.median((part == lowest).sum(axis=0)) <= 2
        and np.quantile(logs, 0.001) > GAP_ABOVE_ZERO * logs.std()
    )


def kind_of_values(table: Any, zeros: str = "values") -> str:
    """Whether the values are counts, raw intensities, or fit to be used as they are, like logarithms."""
    values = entries(table)
    if zeros == "missing":
        return "intensities" if values.max(where=np.isfinite(values), initial=0) > LARGEST_LOG else "logs"
    zero = 0 if values.size < math.prod(table.shape) else np.inf
    sample = values[:: values.size // SAMPLE_CELLS + 1]
    sample = sample[np.isfinite(sample)]
    if not sample.size or (highest := values.max(where=np.isfinite(values), initial=0)) <= 1:
        return "logs"
    lowest, centred = (
        values.min(where=np.isfinite(values), initial=min(highest, zero)),
        (sample - sample.mean()) / highest,
    )
    if 0 <= lowest < LEAST_FLOOR and np.array_equal(sample, np.rint(sample)):
        return "counts"
    if lowest == 0 and highest > LARGEST_LOG:
        positive = sample[sample > 0]
        if np.count_nonzero(positive == np.rint(positive)) > WHOLE_SHARE * len(positive):
            return "counts"
    is_skewed = (centred**3).mean() > SKEWED * centred.std() ** 3
    if lowest >= 0:
        return (
            "intensities" if highest > LARGEST_LOG or (highest > LARGEST_USUAL_LOG and is_skewed) else "logs"
        )
    # Subtracting a background leaves some raw values below 0, but the bulk and the long tail above it.
    return "intensities" if highest > LARGEST_LOG and is_skewed and (sample > 0).mean() > 0.6 else "logs"


@dataclass(frozen=True)
class Model:
    """One way of saying what a module is, and the recipe that it has unless the user changes a step."""

    summary: str
    recipe: Recipe


_FREE = Recipe(shift=None, directions="both", scored="expressed")

MODELS = {
    "both": Model("groups that many genes set apart, and groups that a few genes mark sharply", _FREE),
    "subtypes": Model("groups that many genes set apart, with each sample in one", _FREE),
    "markers": Model(
        "groups that may overlap, each with genes that shift strongly",
        Recipe(centre="median", shift=2.0, directions="skew", centre_samples=False, scored="expressed"),
    ),
}
