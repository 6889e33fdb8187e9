"""Numbers, labels and the proven gap as a reader sees them."""

from mwsdsp.reports.views import Answer
from mwsdsp.support.gaps import GAP_FLOOR
from mwsdsp.support.phrases import counted


def number(value: float) -> str:
    """Six significant digits, with thousands marked and no exponent at everyday sizes."""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:,.6g}"


def percent(share: float) -> str:
    """A share that is not 0 never reads as 0."""
    if share <= GAP_FLOOR:
        return "0%"
    return f"{share:,.1%}" if 0.01 <= share < 1e4 else f"{100 * share:.2g}%"


def printable(text: str) -> str:
    """The text on one line, with tabs, line ends and other invisible characters spelt as in Python."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def shortened(label: str, length: int = 30) -> str:
    """A printable label cut in the middle, because labels often differ only at one end."""
    label, half = printable(label), length // 2
    return label if len(label) <= length else f"{label[:half]}…{label[half + 1 - length :]}"


def submatrices(count: int) -> str:
    """A count with the noun in its right number: ``1 submatrix``, ``2 submatrices``."""
    return "1 submatrix" if count == 1 else f"{count:,} submatrices"


def headline(result: Answer) -> str:
    """What was found, in a few words."""
    if not result.submatrices:
        return "No submatrix of positive weight"
    return f"{submatrices(len(result.submatrices))} of total weight {number(result.objective)}"


def size(rows: int, columns: int) -> str:
    """A shape in words, joined by a multiplication sign."""
    return f"{counted(rows, 'row')} \N{MULTIPLICATION SIGN} {counted(columns, 'column')}"


def verdict(result: Answer) -> str:
    """What the bound proves, for a reader who knows no optimisation."""
    ceiling = f"No choice of up to {submatrices(result.k)} weighs more than {number(result.upper_bound)}"
    if not result.submatrices:
        if result.status == "optimal":
            return "No cell has a positive weight, so the best answer is to choose nothing."
        return f"The run stopped before it found a submatrix. {ceiling}."
    if result.gap <= GAP_FLOOR:
        return f"This answer is proven to be the best possible. {ceiling}."
    margin = f"{ceiling}, so the best possible answer is at most {percent(result.gap)} heavier than this one."
    if result.status == "optimal":
        return f"{margin} That is within the tolerance at which an answer counts as optimal."
    return f"{margin} This one may already be the best, but that is not proven."
