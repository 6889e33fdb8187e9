"""The choices that turn an expression table into weights."""

from dataclasses import dataclass

from mwsdsp.support.validation import (
    check_choice,
    check_switch,
    validate_finite,
    validate_line_count,
    validate_positive,
)

#: The allowed values of each field of a recipe that is a choice.
CHOICES = {
    "genes": ("rows", "columns"),
    "values": ("counts", "intensities", "logs"),
    "zeros": ("values", "missing"),
    "scored": ("searched", "expressed"),
    "centre": ("mean", "median"),
    "scale": ("pooled", "each"),
    "directions": ("up", "skew", "both"),
}


@dataclass(frozen=True)
class Recipe:
    """A recipe holds the steps from expression values to weights. The same table always gets the same ones.

    `mwsdsp.discover` chooses a recipe from its model and the data, and records it in
    ``result.input["recipe"]``. Each field except ``scored`` is also a keyword of `mwsdsp.discover`.

    Attributes
    ----------
    genes
        The side of the matrix that holds the genes, ``rows`` or ``columns``. The other holds the samples.
    values
        The kind of the values. ``counts`` are divided by their library size, and they and ``intensities``
        are replaced by logarithms. ``logs`` are used as they are.
    top_rows
        The number of genes that are searched. They are those of largest variance; in counts, half of them
        are chosen by their variance above the trend.
    centre_samples
        Whether to remove each sample's mean deviation, such as a brighter array has.
    centre
        The level that is subtracted from a gene's values to give its scores: its ``mean`` or ``median``.
    scale
        What that difference is divided by: the gene's own standard deviation (``each``), or the median of
        those (``pooled``).
    shift
        A cell with the score z weighs ``shift * (z - shift / 2)``: the log-likelihood ratio of that shift.
        With None, each gene of a module shifts by its own mean score there.
    directions
        Genes go ``up`` in a module, or each the way that its values ``skew``, or ``both`` ways.
    zeros
        Whether a 0 is one of the ``values``, or stands for a ``missing`` one.
    scored
        The genes that get scores and may be in a module: those ``searched``, or all ``expressed``.
    min_count
        The smallest mean count of an expressed gene. None is 5, or 5 per million in smaller libraries.

    Raises
    ------
    InputError
        If a field has a value that is not allowed.

    Examples
    --------
    >>> import mwsdsp
    >>> recipe = mwsdsp.Recipe(values="counts", top_rows=500)
    >>> recipe.values, recipe.centre
    ('counts', 'mean')
    """

    genes: str = "rows"
    values: str = "logs"
    top_rows: int = 2500
    centre_samples: bool = True
    centre: str = "mean"
    scale: str = "pooled"
    shift: float | None = 1.0
    directions: str = "up"
    zeros: str = "values"
    scored: str = "searched"
    min_count: float | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            check_choice(f"--{name}", getattr(self, name), choices)
        check_switch("--centre-samples", self.centre_samples)
        # The class is frozen, so the checked numbers cannot be stored by plain assignment.
        object.__setattr__(self, "top_rows", validate_line_count("--top-rows", self.top_rows, 1))
        if self.shift is not None:
            object.__setattr__(self, "shift", validate_positive("--shift", self.shift))
        if self.min_count is not None:
            object.__setattr__(self, "min_count", validate_finite("--min-count", self.min_count))
