"""Numbers, labels and the proven gap as a reader sees them."""

from mwsdsp.config import IN_MEMORY
from mwsdsp.reports.views import Answer
from mwsdsp.support.gaps import GAP_FLOOR, is_closed
from mwsdsp.support.phrases import format_count

#: Numbers whose magnitude is in this range are written in full, with no decimals and no exponent.
MIN_FULL_NUMBER = 1e5
MAX_FULL_NUMBER = 1e12

#: Fractions in this range are written as a percentage with one decimal, and others with two digits.
MIN_FIXED_FRACTION = 0.01
MAX_FIXED_FRACTION = 1e4

#: A label is cut to this many characters, unless its place has another limit.
DEFAULT_LABEL_LENGTH = 30


def format_number(value: float) -> str:
    """Return six significant digits, with thousands marked and no exponent at everyday sizes."""
    if MIN_FULL_NUMBER <= abs(value) < MAX_FULL_NUMBER:
        return f"{value:,.0f}"
    return f"{value:,.6g}"


def format_percent(fraction: float) -> str:
    """Return a fraction as a percentage. It reads as 0% only if it is 0 up to rounding error."""
    if fraction < -GAP_FLOOR:  # A user's master can demand a submatrix that loses.
        return f"-{format_percent(-fraction)}"
    if fraction <= GAP_FLOOR:
        return "0%"
    if MIN_FIXED_FRACTION <= fraction < MAX_FIXED_FRACTION:
        return f"{fraction:,.1%}"
    return f"{100 * fraction:.2g}%"


def format_shape(n_rows: int, n_columns: int) -> str:
    """Return a shape in words, joined by a multiplication sign."""
    return f"{format_count(n_rows, 'row')} \N{MULTIPLICATION SIGN} {format_count(n_columns, 'column')}"


def printable(text: str) -> str:
    """Return the text on one line, with tabs, line ends and other invisible characters spelt as in Python."""
    if text.isprintable():
        return text
    return "".join(_escape_character(character) for character in text)


def _escape_character(character: str) -> str:
    if character.isprintable():
        return character
    return repr(character).strip("'")


def shorten_label(label: str, max_length: int = DEFAULT_LABEL_LENGTH) -> str:
    """Return a printable label that is cut in the middle, because labels often differ only at one end."""
    label = printable(label)
    if len(label) <= max_length:
        return label
    head_length = max_length // 2
    tail_length = max_length - head_length - 1
    return f"{label[:head_length]}…{label[-tail_length:]}"


def _count_submatrices(count: int) -> str:
    if count == 1:
        return "1 submatrix"
    return f"{count:,} submatrices"


def has_costs(result: Answer) -> bool:
    """Return whether submatrices pay for their lines, so that the objective is less than their weight."""
    return bool(result.rules.row_cost or result.rules.column_cost)


def found_nothing(result: Answer) -> bool:
    """Return whether the answer is empty with no proof that it should be.

    The status alone does not tell, because earlier releases stored such an answer as feasible.
    """
    return not result.submatrices and result.status != "optimal"


def name_objective(result: Answer) -> str:
    """Return what the objective is called."""
    if has_costs(result) or result.bonus is not None:
        return "net weight"
    return "weight"


def _has_conditions(result: Answer) -> bool:
    return bool(result.rules or result.user_models)


def _qualify(noun: str, result: Answer) -> str:
    """Return the noun, with "allowed" in front if rules or models restrict the solutions."""
    if _has_conditions(result):
        return f"allowed {noun}"
    return noun


def describe_conditions(result: Answer) -> str:
    """Return a sentence on the rules and the user's models that the answer keeps, if there are any."""
    conditions = []
    if result.rules:
        conditions.append(f"the rules {result.rules}")
    for name in result.user_models:
        if name.startswith(IN_MEMORY):
            conditions.append(printable(name))
        else:
            conditions.append(printable(f"the model {name}"))
    if not conditions:
        return ""
    return f"Solved under {' and '.join(conditions)}."


def explain_objective(result: Answer) -> str:
    """Say how the objective differs from the total weight of the submatrices, if it does."""
    costs = sum(result.rules.cost(submatrix) for submatrix in result.submatrices)
    bonus = result.bonus or 0
    adjustments = []
    if costs:
        adjustments.append(f"less {format_number(costs)} in row and column costs")
    if bonus > 0:
        adjustments.append(f"plus {format_number(bonus)} from the model's objective")
    elif bonus < 0:
        adjustments.append(f"less {format_number(-bonus)} from the model's objective")

    sentences = []
    if result.rules.overlap:
        sentences.append("A cell that several submatrices cover counts once in the total.")
    if adjustments:
        gross_weight = format_number(result.objective + costs - bonus)
        sentences.append(f"The net weight is the cells' {gross_weight} {' and '.join(adjustments)}.")
    return " ".join(sentences)


def explain_empty_answer(result: Answer) -> list[str]:
    """Return sentences on what an empty answer means and what to try, or none if there is a submatrix."""
    if result.submatrices:
        return []
    if not found_nothing(result):
        submatrix = _qualify("submatrix", result)
        return [f"It is proven that no {submatrix} pays, so the best answer is to choose nothing."]

    if result.stop_reason == "solver_failed":
        advice = "See the warnings, or try another solver."
    elif result.stop_reason == "iteration_limit":
        advice = "Try more --iterations."
    elif result.stop_reason in ("time_limit", "interrupted", "running", "unconfirmed"):
        advice = "Give it more time, or a solution to --start from."
    else:
        advice = "Try another --method or --seed, or a solution to --start from."
    if result.user_models:
        advice += " Check too that the models can be met."
    elif result.rules:
        advice += " Check too that the rules can be met."
    return ["The run stopped before it found a submatrix. That does not prove that there is none.", advice]


def format_headline(result: Answer) -> str:
    """Say in a few words what was found."""
    if found_nothing(result):
        return "No solution found"
    if not result.submatrices:
        return f"No {_qualify('submatrix', result)} of positive {name_objective(result)}"
    submatrices = _count_submatrices(len(result.submatrices))
    return f"{submatrices} of total {name_objective(result)} {format_number(result.objective)}"


def explain_bound(result: Answer) -> str:
    """Say what the bound proves, for a reader who knows no optimisation."""
    # The bound is on the objective, which a model may have changed.
    if result.user_models:
        verb = "is worth"
        comparative = "better"
    else:
        verb = "weighs"
        comparative = "heavier"
    choice = f"{_qualify('choice', result)} of up to {_count_submatrices(result.k)}"
    bound = f"No {choice} {verb} more than {format_number(result.upper_bound)}"
    if has_costs(result):
        bound += " net of costs"

    if not result.submatrices:
        return " ".join([*explain_empty_answer(result), f"{bound}."])
    if _is_unconfirmed(result):
        return f"{bound}. This answer was not confirmed in the model, so it may not be allowed."
    if result.gap <= GAP_FLOOR:
        return f"This answer is proven to be the best possible. {bound}."
    gap = format_percent(result.gap)
    margin = f"{bound}, so the best possible answer is at most {gap} {comparative} than this one."
    if result.status == "optimal":
        return f"{margin} That is within the tolerance at which an answer counts as optimal."
    return f"{margin} This one may already be the best, but that is not proven."


def _is_unconfirmed(result: Answer) -> bool:
    """Return whether the gap is closed, but the answer could not be checked in the user's models."""
    if not result.user_models or result.status == "optimal":
        return False
    return is_closed(result.objective, result.upper_bound, result.config.get("gap", 0))
