"""What a person at a terminal sees: warnings, a live line and a summary."""

import logging
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from mwsdsp.reports.wording import printable, why_empty
from mwsdsp.result import Result, TracePoint
from mwsdsp.support.files import Delivery
from mwsdsp.support.gaps import relative_gap
from mwsdsp.support.registry import STAGES

ERASE_LINE = "\r\x1b[K"
LABELS_SHOWN = 8

#: In a log, the seconds before the first progress line. The wait then grows with the run, up to the second.
FIRST_LINE_SECONDS, MOST_LINE_SECONDS = 10.0, 60.0

#: The steps of a run that have no weight and no bound to show.
STEPS = {
    "reading": "reading your models",
    "scoring": "scoring the genes",
    "grouping": "grouping the samples",
    "marking": "looking for markers",
    "testing": "testing the genes",
    "resampling": "searching parts of the table, for the stability",
}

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


def _tell(text: str) -> None:
    with suppress(OSError):  # A log on a full disk must not cost the answer.
        print(text, end="", file=sys.stderr, flush=True)


def _progress(now: TracePoint) -> str:
    if now.source in STEPS:
        return f"{STEPS[now.source]}  time {now.time:.1f} s"
    gap = relative_gap(now.objective, now.upper_bound)
    parts = [
        f"best {now.objective:.7g}  bound {now.upper_bound:.7g}  gap {gap:.2%}",
        f"time {now.time:.1f} s",
    ]
    if now.source == "compiling":
        from mwsdsp.kernels import loading

        parts = [f"compiling, once: {loading.share_done():.0%}", *parts[not now.upper_bound :]]
    return "  ".join(parts)


@contextmanager
def live_status(quiet: bool) -> Iterator[Callable[[TracePoint], None] | None]:
    """Show warnings on standard error, and yield a function that shows the progress there."""
    live = sys.stderr.isatty() and not quiet
    erase = ERASE_LINE if live else ""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{erase}mwsdsp: %(message)s"))
    logger = logging.getLogger("mwsdsp")
    logger.addHandler(handler)
    began, due = time.monotonic(), FIRST_LINE_SECONDS

    def draw(now: TracePoint) -> None:
        _tell(erase + _progress(now)[: shutil.get_terminal_size().columns - 1])

    def log(now: TracePoint) -> None:
        nonlocal due
        # The time of ``now`` starts anew with each K of a sweep.
        if (elapsed := time.monotonic() - began) >= due:
            due = elapsed + min(elapsed, MOST_LINE_SECONDS)
            _tell(f"mwsdsp: {_progress(now)}\n")

    try:
        yield None if quiet else draw if live else log
    finally:
        logger.removeHandler(handler)
        _tell(erase)


def some_labels(labels: Sequence[str]) -> str:
    """The first labels, and how many more there are."""
    more = f", and {len(labels) - LABELS_SHOWN} more" if len(labels) > LABELS_SHOWN else ""
    return ", ".join(map(printable, labels[:LABELS_SHOWN])) + more


def show(text: str, delivery: Delivery) -> None:
    """Print a summary. If that fails, it counts as a file that was not written."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        pass  # The reader has seen enough, which must not hide a file that failed.
    except OSError as error:
        delivery.failures["standard output"] = f"cannot write the summary: {error.strerror or error}"


def summary(result: Result) -> str:
    """The text printed after a solve: its figures, and the first labels of each submatrix."""
    rows, columns = result.shape
    costs = sum(map(result.rules.cost, result.submatrices))
    changes = [f"less costs of {costs:.10g}"] if costs else []
    changes += [f"with {result.bonus:+.10g} from your model"] if result.bonus else []
    lines = [
        f"matrix       {rows} x {columns}, K = {result.k}",
        *(f"             {printable(note)}" for note in result.input["notes"]),
        *([f"rules        {result.rules}"] if result.rules else []),
        *(f"model        {printable(name)}" for name in result.user_models),
        f"status       {result.status} ({STOP_REASONS[result.stop_reason]})",
        *(f"             {sentence}" for sentence in why_empty(result)),
        f"objective    {result.objective:.10g}"
        + (
            f" (the {'covered cells' if result.rules.overlap else 'weights'} {' and '.join(changes)})"
            if changes
            else ""
        ),
        f"upper bound  {result.upper_bound:.10g} ({result.bound_source})",
        f"gap          {result.gap:.4%}",
    ]
    if result.wrong_cells is not None:
        lines.append(f"wrong cells  {result.wrong_cells} (ones that are not covered, and zeros that are)")
    if result.stop_reason == "stalled" and any(
        "tightening" in figures for figures in result.statistics.get("parts", {}).values()
    ):
        lines.append(
            "             The bound was still improving; a time limit (--time-limit) would tighten it."
        )
    lines.append(f"method       {result.config['method']}, {result.seconds:.1f} s")
    solver = result.config["pricing"]["solver"]
    stages = [
        f"{name}{f' ({solver})' if name in STAGES and STAGES[name].uses_solver else ''} {figures['calls']}"
        for name, figures in result.statistics.get("pricing", {}).items()
        if figures["calls"]
    ]
    if stages:
        lines.append(f"pricing      calls to {', '.join(stages)}")
    for number, each in enumerate(result.submatrices, 1):
        lines += [
            f"\nsubmatrix {number}: {len(each.rows)} x {len(each.columns)}, weight {each.weight:.8g}",
            f"  rows     {some_labels(each.row_labels)}",
            f"  columns  {some_labels(each.column_labels)}",
        ]
    return "\n".join(lines)
