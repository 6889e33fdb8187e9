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
MOST_IN_RESULT = 1000

LINE = "{:>6} {:>8} {:>14} {:>14} {:>14} {:>6}  {:<12} {:>6}"
HEADER = LINE.format("round", "time", "LP value", "upper bound", "objective", "added", "stage", "node")


def show_round(number: int, record: RoundRecord) -> None:
    """Print one line on standard error, after a header if it is the first."""
    values = (record.lp_value, record.upper_bound, record.objective)
    figures = ("" if value is None else f"{value:.8g}" for value in values)
    line = LINE.format(number, f"{record.time:.2f}", *figures, record.candidates, record.stage, record.node)
    with suppress(OSError):
        print(f"{HEADER}\n{line}" if number == 1 else line, file=sys.stderr, flush=True)


def write_log(records: Sequence[RoundRecord], path: PathLike) -> None:
    """Write a header and a line for each round."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["round", *(each.name for each in fields(RoundRecord))])
    writer.writerows((number, *astuple(record)) for number, record in enumerate(records, 1))
    write_text(path, text.getvalue())


def thinned(records: Sequence[RoundRecord]) -> tuple[RoundRecord, ...]:
    """The rounds for a result, the last among them."""
    return tuple(records[:: -(len(records) // MOST_IN_RESULT + 1)][::-1])
