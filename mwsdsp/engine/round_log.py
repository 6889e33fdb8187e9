"""The record of each round of column generation: on the terminal, in a CSV file and in the result."""

import csv
import io
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import astuple, fields

from mwsdsp.result import RoundRecord
from mwsdsp.support.files import PathLike, write_text

#: A result keeps at most this many rounds, evenly spaced. The log has all.
MAX_ROUNDS_IN_RESULT = 1000

LINE = "{:>6} {:>8} {:>14} {:>14} {:>14} {:>6}  {:<12} {:>6}"
HEADER = LINE.format("round", "time", "LP value", "upper bound", "objective", "added", "stage", "node")


def _format_value(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:.8g}"


def show_round(number: int, record: RoundRecord) -> None:
    """Print one line on standard error, after a header if it is the first."""
    text = LINE.format(
        number,
        f"{record.time:.2f}",
        _format_value(record.lp_value),
        _format_value(record.upper_bound),
        _format_value(record.objective),
        record.candidates,
        record.stage,
        record.node,
    )
    if number == 1:
        text = f"{HEADER}\n{text}"
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def write_log(records: Sequence[RoundRecord], path: PathLike) -> None:
    """Write a CSV file with a header and a line for each round."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["round", *(field.name for field in fields(RoundRecord))])
    for number, record in enumerate(records, 1):
        writer.writerow([number, *astuple(record)])
    write_text(path, text.getvalue())


def sample_rounds(records: Sequence[RoundRecord]) -> tuple[RoundRecord, ...]:
    """Return the rounds that a result keeps. They are evenly spaced, and the last is among them."""
    stride = len(records) // MAX_ROUNDS_IN_RESULT + 1
    from_last = records[::-stride]
    return tuple(reversed(from_last))
