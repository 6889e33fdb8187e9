"""Numbers, labels and the proven gap as a reader sees them."""

from mwsdsp.config import IN_MEMORY
from mwsdsp.reports.views import Answer
from mwsdsp.support.gaps import GAP_FLOOR, is_closed
from mwsdsp.support.phrases import counted


def number(value: float) -> str:
    """Six significant digits, with thousands marked and no exponent at everyday sizes."""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:,.6g}"


def percent(share: float) -> str:
    """A share that is not 0 never reads as 0."""
    if share < -GAP_FLOOR:  # A user's master can demand a submatrix that loses.
        return f"-{percent(-share)}"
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


def has_costs(result: Answer) -> bool:
    """Whether submatrices pay for their lines, so that the objective is less than their weight."""
    return bool(result.rules.row_cost or result.rules.column_cost)


def measure(result: Answer) -> str:
    """What the objective is called."""
    return "net weight" if has_costs(result) or result.bonus is not None else "weight"


def conditions(result: Answer) -> str:
    """The rules and the user's models that the answer keeps, as a sentence; empty if there are none."""
    named = [f"the rules {result.rules}"] if result.rules else []
    named += [
        printable(name if name.startswith(IN_MEMORY) else f"the model {name}") for name in result.user_models
    ]
    return f"Solved under {' and '.join(named)}." if named else ""


def costs(result: Answer) -> str:
    """How the net weight comes about, as a sentence; empty if nothing is paid."""
    paid = sum(map(result.rules.cost, result.submatrices))
    gross = result.objective + paid - (result.bonus or 0)
    changes = [f"less {number(paid)} in row and column costs"] if paid else []
    if bonus := result.bonus:
        changes.append(f"{'plus' if bonus > 0 else 'less'} {number(abs(bonus))} from the model's objective")
    once = ["A cell that several submatrices cover counts once in the total."] if result.rules.overlap else []
    return " ".join(
        [*once, f"The net weight is the cells' {number(gross)} {' and '.join(changes)}."] if changes else once
    )


def found_nothing(result: Answer) -> bool:
    """Whether the answer is empty with no proof that it should be. Earlier releases called that feasible."""
    return not result.submatrices and result.status != "optimal"


def why_empty(result: Answer) -> list[str]:
    """What an empty answer means and what to try, in sentences; none if there is a submatrix."""
    if result.submatrices:
        return []
    if not found_nothing(result):
        allowed = "allowed " if conditions(result) else ""
        return [f"It is proven that no {allowed}submatrix pays, so the best answer is to choose nothing."]
    if result.stop_reason == "solver_failed":
        advice = "See the warnings, or try another solver."
    elif result.stop_reason == "iteration_limit":
        advice = "Try more --iterations."
    elif result.stop_reason in ("time_limit", "interrupted", "running", "unconfirmed"):
        advice = "Give it more time, or a solution to --start from."
    else:
        advice = "Try another --method or --seed, or a solution to --start from."
    if conditions(result):
        advice += f" Check too that the {'models' if result.user_models else 'rules'} can be met."
    return ["The run stopped before it found a submatrix. That does not prove that there is none.", advice]


def headline(result: Answer) -> str:
    """What was found, in a few words."""
    if found_nothing(result):
        return "No solution found"
    if not result.submatrices:
        return f"No {'allowed ' if conditions(result) else ''}submatrix of positive {measure(result)}"
    return f"{submatrices(len(result.submatrices))} of total {measure(result)} {number(result.objective)}"


def size(rows: int, columns: int) -> str:
    """A shape in words, joined by a multiplication sign."""
    return f"{counted(rows, 'row')} \N{MULTIPLICATION SIGN} {counted(columns, 'column')}"


def verdict(result: Answer) -> str:
    """What the bound proves, for a reader who knows no optimisation."""
    allowed, net = "allowed " if conditions(result) else "", " net of costs" if has_costs(result) else ""
    choice = f"{allowed}choice of up to {submatrices(result.k)}"
    # The bound is on the objective, which a model may have changed.
    counts, better = ("is worth", "better") if result.user_models else ("weighs", "heavier")
    ceiling = f"No {choice} {counts} more than {number(result.upper_bound)}{net}"
    if not result.submatrices:
        return " ".join([*why_empty(result), f"{ceiling}."])
    if (
        result.user_models
        and result.status != "optimal"
        and is_closed(result.objective, result.upper_bound, result.config.get("gap", 0))
    ):
        return f"{ceiling}. This answer was not confirmed in the model, so it may not be allowed."
    if result.gap <= GAP_FLOOR:
        return f"This answer is proven to be the best possible. {ceiling}."
    margin = (
        f"{ceiling}, so the best possible answer is at most {percent(result.gap)} {better} than this one."
    )
    if result.status == "optimal":
        return f"{margin} That is within the tolerance at which an answer counts as optimal."
    return f"{margin} This one may already be the best, but that is not proven."
