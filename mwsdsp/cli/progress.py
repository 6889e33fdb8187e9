"""The warnings and the progress that a command shows on standard error while it runs."""

import logging
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from mwsdsp.result import TracePoint
from mwsdsp.support.gaps import relative_gap

#: The control characters that return to the start of a terminal's line and clear it.
ERASE_LINE = "\r\x1b[K"

#: In a log, the wait before the first progress line. The wait then grows with the run, up to the maximum.
FIRST_WAIT_SECONDS = 10.0
MAX_WAIT_SECONDS = 60.0

#: The steps of a run that have no weight and no bound to show.
STEP_DESCRIPTIONS = {
    "reading": "reading your models",
    "scoring": "scoring the genes",
    "grouping": "grouping the samples",
    "marking": "looking for markers",
    "testing": "testing the genes",
    "resampling": "searching parts of the table, for the stability",
}


@contextmanager
def live_status(quiet: bool) -> Iterator[Callable[[TracePoint], None] | None]:
    """Show warnings on standard error, and yield a function that shows the progress there.

    On a terminal the progress is one line that is redrawn. In a log it is a new line from time to time.
    If ``quiet`` is set, None is yielded and only the warnings are shown.
    """
    erase = ""
    show_progress: Callable[[TracePoint], None] | None
    if quiet:
        show_progress = None
    elif sys.stderr.isatty():
        erase = ERASE_LINE
        show_progress = _redraw_progress_line
    else:
        show_progress = _ProgressLog().write_if_due

    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter(f"{erase}mwsdsp: %(message)s"))
    logger = logging.getLogger("mwsdsp")
    logger.addHandler(handler)
    try:
        yield show_progress
    finally:
        logger.removeHandler(handler)
        _write_to_stderr(erase)


class _ProgressLog:
    """A writer of progress lines at growing intervals, for a standard error that is no terminal."""

    def __init__(self) -> None:
        # The time of a trace point starts anew with each K of a sweep, so the log has its own clock.
        self._started = time.monotonic()
        self._next_line_due = FIRST_WAIT_SECONDS

    def write_if_due(self, point: TracePoint) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed >= self._next_line_due:
            self._next_line_due = elapsed + min(elapsed, MAX_WAIT_SECONDS)
            _write_to_stderr(f"mwsdsp: {_format_progress(point)}\n")


def _redraw_progress_line(point: TracePoint) -> None:
    # A line that wraps could not be erased.
    max_length = shutil.get_terminal_size().columns - 1
    _write_to_stderr(ERASE_LINE + _format_progress(point)[:max_length])


def _format_progress(point: TracePoint) -> str:
    elapsed = f"time {point.time:.1f} s"
    if point.source in STEP_DESCRIPTIONS:
        return f"{STEP_DESCRIPTIONS[point.source]}  {elapsed}"

    gap = relative_gap(point.objective, point.upper_bound)
    figures = f"best {point.objective:.7g}  bound {point.upper_bound:.7g}  gap {gap:.2%}"
    if point.source != "compiling":
        return f"{figures}  {elapsed}"

    from mwsdsp.kernels import kernel_loader

    compiling = f"compiling, once: {kernel_loader.compiled_fraction():.0%}"
    if point.upper_bound:
        return f"{compiling}  {figures}  {elapsed}"
    return f"{compiling}  {elapsed}"


def _write_to_stderr(text: str) -> None:
    with suppress(OSError):  # A log on a full disk must not cost the answer.
        print(text, end="", file=sys.stderr, flush=True)
