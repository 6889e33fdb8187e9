"""What a person at a terminal sees: warnings, a live line and a summary."""

import logging
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from mwsdsp.result import Result, TracePoint, relative_gap

ERASE_LINE = "\r\x1b[K"
LABELS_SHOWN = 8

STOP_REASONS = {
    "gap_closed": "the gap is closed",
    "time_limit": "the time ran out",
    "iteration_limit": "the iterations ran out",
    "stalled": "progress stalled",
    "converged": "no candidate improves the LP master",
    "finished": "the method came to its end",
    "interrupted": "interrupted",
    "solver_failed": "a solver failed",
}


@contextmanager
def live_status(quiet: bool) -> Iterator[Callable[[TracePoint], None] | None]:
    """Show warnings on standard error, and yield a function that redraws the line if that is a terminal."""
    live = sys.stderr.isatty() and not quiet
    erase = ERASE_LINE if live else ""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{erase}mwsdsp: %(message)s"))
    logger = logging.getLogger("mwsdsp")
    logger.addHandler(handler)

    def draw(now: TracePoint) -> None:
        gap = relative_gap(now.objective, now.upper_bound)
        line = f"best {now.objective:.7g}  bound {now.upper_bound:.7g}  gap {gap:.2%}  time {now.time:.1f} s"
        print(erase + line[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)

    try:
        yield draw if live else None
    finally:
        logger.removeHandler(handler)
        print(erase, end="", file=sys.stderr, flush=True)


def _printable(text: str) -> str:
    """A label must not move the cursor or break the line."""
    return text if text.isprintable() else repr(text)


def _some(labels: Sequence[str]) -> str:
    more = f", and {len(labels) - LABELS_SHOWN} more" if len(labels) > LABELS_SHOWN else ""
    return ", ".join(map(_printable, labels[:LABELS_SHOWN])) + more


def summary(result: Result) -> str:
    rows, columns = result.shape
    lines = [
        f"matrix       {rows} x {columns}, K = {result.k}",
        *(f"             {_printable(note)}" for note in result.input["notes"]),
        f"status       {result.status} ({STOP_REASONS[result.stop_reason]})",
        f"objective    {result.objective:.10g}",
        f"upper bound  {result.upper_bound:.10g} ({result.bound_source})",
        f"gap          {result.gap:.4%}",
        f"method       {result.config['method']}, {result.seconds:.1f} s",
    ]
    solver = result.config["pricing"]["solver"]
    stages = [
        f"{name}{f' ({solver})' if name in ('core', 'whole') else ''} {figures['calls']}"
        for name, figures in result.statistics.get("pricing", {}).items()
        if figures["calls"]
    ]
    if stages:
        lines.append(f"pricing      calls to {', '.join(stages)}")
    for number, each in enumerate(result.submatrices, 1):
        lines += [
            f"\nsubmatrix {number}: {len(each.rows)} x {len(each.columns)}, weight {each.weight:.8g}",
            f"  rows     {_some(each.row_labels)}",
            f"  columns  {_some(each.column_labels)}",
        ]
    return "\n".join(lines)
