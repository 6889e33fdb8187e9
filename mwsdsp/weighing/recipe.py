"""The choices that turn an expression table into weights."""

from dataclasses import dataclass

from mwsdsp.support.validation import check_choice, check_switch, finite_number, line_count, positive_number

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
    """The steps from values to weights. The same table always gets the same weights.

    Attributes
    ----------
    genes
        The side of the matrix that holds the genes. The other holds the samples.
    values
        ``counts`` are divided by their library size, and they and ``intensities`` replaced by logarithms.
    top_rows
        Search this many genes, those of largest variance; in counts, half by their variance above the trend.
    centre_samples
        Remove each sample's mean deviation, such as a brighter array has.
    centre, scale
        A score is a value less its gene's ``mean`` or ``median``, over the gene's own standard deviation
        (``each``) or the median of those (``pooled``).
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
        The least mean count of an expressed gene. None is 5, or 5 per million in smaller libraries.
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
        object.__setattr__(self, "top_rows", line_count("--top-rows", self.top_rows, 1))
        if self.shift is not None:
            object.__setattr__(self, "shift", positive_number("--shift", self.shift))
        if self.min_count is not None:
            object.__setattr__(self, "min_count", finite_number("--min-count", self.min_count))
