"""What can be told from a table before any search, and the models that are then compared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mwsdsp.errors import InputError
from mwsdsp.rules import Rules
from mwsdsp.support.storage import entries
from mwsdsp.weighing.recipe import Recipe

#: The kind of the values is told from about this many of them.
SAMPLE_CELLS = 2_000_000

#: No logarithm of a measurement gets above the first. Above the second, a long upper tail means raw values.
LARGEST_LOG, LARGEST_USUAL_LOG, SKEWED = 100.0, 25.0, 2.0

#: Whole numbers that all reach this have a floor, as intensities do and counts do not.
LEAST_FLOOR = 10

#: Estimated counts, as of Salmon or RSEM, reach 0 and are whole in this share of their positive values.
WHOLE_SHARE = 0.3

#: A module has at least this many samples, or half of them.
FEWEST_SAMPLES = 3

#: With fewer samples than this, a gene cannot earn its full cost, so the cost falls in proportion.
FULL_COST_SAMPLES = 40


def kind_of_values(table: Any) -> str:
    """Whether the values are counts, raw intensities, or fit to be used as they are, like logarithms."""
    values = entries(table)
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
    """One way of saying what a module is. Its ``rules`` have genes as rows, and its costs are log odds.

    The data choose between the shift of its ``recipe`` and the ``other_shifts``.
    """

    name: str
    summary: str
    recipe: Recipe
    rules: Rules
    other_shifts: tuple[float, ...] = ()

    def adapted(self, samples: int, recipe: Mapping[str, Any], rules: Mapping[str, Any]) -> "Model":
        """The model for a table with so many samples, and with the user's choices in place of its own."""
        least = max(1, min(FEWEST_SAMPLES, samples // 2, rules.get("max_columns", samples)))
        cost = round(self.rules.row_cost * min(1, samples / FULL_COST_SAMPLES), 2)
        ours = replace(self.rules, **{"min_columns": least, "row_cost": cost, **rules})
        steps = replace(self.recipe, **recipe)
        # Otherwise the two lines of a gene could meet in one cell, or count as two genes.
        if steps.directions == "both" and (ours.exclusive != "columns" or ours.min_rows > 1):
            if "directions" in recipe:
                raise InputError(
                    "--directions both needs exclusive samples, shared genes and no least number of genes"
                )
            steps = replace(steps, directions="skew")
        return replace(self, recipe=steps, rules=ours)


MODELS = {
    model.name: model
    for model in (
        Model(
            "subtypes",
            "groups of samples that do not overlap, each set apart by many genes",
            Recipe(centre="mean", shift=0.9, directions="both"),
            Rules(exclusive="columns", row_cost=5),
            other_shifts=(0.6,),
        ),
        Model(
            "markers",
            "groups of samples that may overlap, each with genes that shift strongly",
            Recipe(centre="median", shift=2.0, directions="skew", centre_samples=False),
            Rules(row_cost=8, column_cost=2),
        ),
    )
}
