"""The models that a user of `discover` can ask for, each with its default recipe."""

from dataclasses import dataclass

from mwsdsp.discovery.scoring.recipe import Recipe


@dataclass(frozen=True)
class Model:
    """A model says what a module is. Its ``recipe`` applies except where the user or the data change it."""

    summary: str
    recipe: Recipe


#: Each gene shifts by its own amount, up or down.
_FREE_SHIFTS = Recipe(shift=None, directions="both", scored="expressed")

MODELS = {
    "both": Model("groups that many genes set apart, and groups that a few genes mark sharply", _FREE_SHIFTS),
    "subtypes": Model("groups that many genes set apart, with each sample in one", _FREE_SHIFTS),
    "markers": Model(
        "groups that may overlap, each with genes that shift strongly",
        Recipe(centre="median", shift=2.0, directions="skew", centre_samples=False, scored="expressed"),
    ),
}
