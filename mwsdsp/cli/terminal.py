"""The summary that a command prints on standard output when it has solved."""

from collections.abc import Sequence

from mwsdsp.reports.wording import explain_empty_answer, printable
from mwsdsp.result import Result
from mwsdsp.support.files import OutputFiles
from mwsdsp.support.registry import STAGES

#: The summary lists at most this many rows, and this many columns, of a submatrix.
MAX_LABELS = 8

#: The width of the margin that holds the titles, in characters.
TITLE_WIDTH = 13

STOP_REASONS = {
    "gap_closed": "the gap is closed",
    "unconfirmed": "the gap is closed, but the answer could not be checked in your model",
    "time_limit": "the time ran out",
    "iteration_limit": "the iterations ran out",
    "stopping_rule": "your stopping rule ended it",
    "stalled": "progress stalled",
    "converged": "no candidate improves the LP master",
    "finished": "the method came to its end",
    "interrupted": "interrupted",
    "solver_failed": "a solver failed",
}

#: A title for the margin, which may be empty, and the text beside it.
TitledLine = tuple[str, str]


def print_summary(text: str, delivery: OutputFiles) -> None:
    """Print a summary. If that fails, it counts as a file that was not written."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        pass  # The reader has seen enough, which must not hide a file that failed.
    except OSError as error:
        delivery.failures["standard output"] = f"cannot write the summary: {error.strerror or error}"


def format_first_labels(labels: Sequence[str]) -> str:
    """Return the first labels, and say how many more there are."""
    text = ", ".join(printable(label) for label in labels[:MAX_LABELS])
    if len(labels) > MAX_LABELS:
        text += f", and {len(labels) - MAX_LABELS} more"
    return text


def summarise_result(result: Result) -> str:
    """Return the text printed after a solve: its figures, and the first labels of each submatrix."""
    titled_lines = _describe_problem(result) + _describe_outcome(result) + _describe_method(result)
    lines = [title.ljust(TITLE_WIDTH) + text for title, text in titled_lines]
    for number, submatrix in enumerate(result.submatrices, 1):
        shape = f"{len(submatrix.rows)} x {len(submatrix.columns)}"
        lines += [
            "",
            f"submatrix {number}: {shape}, weight {submatrix.weight:.8g}",
            f"  rows     {format_first_labels(submatrix.row_labels)}",
            f"  columns  {format_first_labels(submatrix.column_labels)}",
        ]
    return "\n".join(lines)


def _describe_problem(result: Result) -> list[TitledLine]:
    n_rows, n_columns = result.shape
    lines = [("matrix", f"{n_rows} x {n_columns}, K = {result.k}")]
    lines += [("", printable(note)) for note in result.input["notes"]]
    if result.rules:
        lines.append(("rules", str(result.rules)))
    lines += [("model", printable(name)) for name in result.user_models]
    return lines


def _describe_outcome(result: Result) -> list[TitledLine]:
    lines = [("status", f"{result.status} ({STOP_REASONS[result.stop_reason]})")]
    lines += [("", sentence) for sentence in explain_empty_answer(result)]
    lines.append(("objective", _describe_objective(result)))
    lines.append(("upper bound", f"{result.upper_bound:.10g} ({result.bound_source})"))
    lines.append(("gap", f"{result.gap:.4%}"))
    if result.wrong_cells is not None:
        lines.append(("wrong cells", f"{result.wrong_cells} (ones that are not covered, and zeros that are)"))
    if result.stop_reason == "stalled" and _was_bound_improving(result):
        lines.append(("", "The bound was still improving; a time limit (--time-limit) would tighten it."))
    return lines


def _describe_objective(result: Result) -> str:
    """Return the objective, and how it differs from the weight of the cells."""
    adjustments = []
    costs = sum(result.rules.cost(submatrix) for submatrix in result.submatrices)
    if costs:
        adjustments.append(f"less costs of {costs:.10g}")
    if result.bonus:
        adjustments.append(f"with {result.bonus:+.10g} from your model")

    objective = f"{result.objective:.10g}"
    if not adjustments:
        return objective
    basis = "covered cells" if result.rules.overlap else "weights"
    return f"{objective} (the {basis} {' and '.join(adjustments)})"


def _was_bound_improving(result: Result) -> bool:
    """Return whether any part of the default method was still tightening the bound at the end."""
    part_statistics = result.statistics.get("parts", {})
    return any("tightening" in counters for counters in part_statistics.values())


def _describe_method(result: Result) -> list[TitledLine]:
    lines = [("method", f"{result.config['method']}, {result.seconds:.1f} s")]
    solver = result.config["pricing"]["solver"]
    stage_calls = []
    for stage, counters in result.statistics.get("pricing", {}).items():
        calls = counters["calls"]
        if not calls:
            continue
        if stage in STAGES and STAGES[stage].uses_solver:
            stage_calls.append(f"{stage} ({solver}) {calls}")
        else:
            stage_calls.append(f"{stage} {calls}")
    if stage_calls:
        lines.append(("pricing", f"calls to {', '.join(stage_calls)}"))
    return lines
