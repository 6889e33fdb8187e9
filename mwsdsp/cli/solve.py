"""``mwsdsp solve``."""

import argparse
from typing import Any

from mwsdsp.cli import NOTHING_FOUND
from mwsdsp.cli.input_flags import (
    add_preparation_arguments,
    add_reading_arguments,
    preparation_from,
    reading_from,
)
from mwsdsp.cli.outputs import add_output_arguments, check_outputs, with_time_to_draw, write_outputs
from mwsdsp.cli.settings import add_config_arguments, config_from
from mwsdsp.cli.terminal import live_status, show, summary
from mwsdsp.driver import solve
from mwsdsp.instance import Instance
from mwsdsp.reports.wording import found_nothing
from mwsdsp.result import Result
from mwsdsp.support.files import Delivery
from mwsdsp.support.validation import whole_number
from mwsdsp.sweeping import Sweep, checked_ks, sweep


def _k(text: str) -> int | range:
    first, dots, last = text.partition("..")
    try:
        k = range(int(first), int(last) + 1) if dots else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a whole number or a range like 1..10, not {text!r}"
        ) from None
    if dots and not k:
        raise argparse.ArgumentTypeError(f"the range {text} is empty; put the smaller K first")
    return k


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the matrix, K and the start, and add the shared groups of flags."""
    add = parser.add_argument
    add("file", metavar="FILE", help="the matrix; - is standard input")
    add("-k", type=_k, required=True, metavar="K", help="the most submatrices to find; 1..10 sweeps a range")
    add("--start", metavar="RESULT.json", help="continue from an earlier result")
    add_output_arguments(parser)
    add_config_arguments(parser)
    add_reading_arguments(parser)
    add_preparation_arguments(parser)


def _sweep_summary(results: Sweep) -> str:
    from tabulate import tabulate  # A single solve should not wait for it.

    header = ("K", "objective", "gain", "upper bound", "gap", "status")
    table = tabulate(
        results.steps(), header, "plain", floatfmt=("", ".8g", ".8g", ".8g", ".4%"), numalign="right"
    )
    return f"{table}\n\n{summary(results[-1])}"


def run(args: argparse.Namespace) -> int:
    """Solve or sweep, write the files and print the summary. Failed writes are raised last."""
    sweeps = isinstance(args.k, range)
    k: Any = checked_ks(args.k) if sweeps else whole_number("K", args.k, 1)
    config, matrix = config_from(args), args.file
    check_outputs(args, config, k if sweeps else ())
    options: dict[str, Any] = {"reading": reading_from(args), "preparation": preparation_from(args)}
    start = Result.load(args.start) if args.start else None
    if args.report or args.plot:
        # Standard input can be read only once, and a large file should be.
        matrix, options = Instance.of(matrix, **options, start=start), {}
        config = with_time_to_draw(config, args, matrix)
    options |= {"start": start} | {name: getattr(args, name) for name in ("output", "certificate", "started")}
    delivery = Delivery()
    with live_status(args.quiet or config.verbose > 0) as progress:
        answer: Result | Sweep = delivery.answer_of(
            lambda: (sweep if sweeps else solve)(matrix, k, config=config, progress=progress, **options)
        )
    # The files come first, since a pipe can block; the answer is shown even if they are interrupted.
    try:
        with live_status(quiet=True):
            write_outputs(args, answer, matrix, delivery)
    finally:
        if not args.quiet:
            show(_sweep_summary(answer) if isinstance(answer, Sweep) else summary(answer), delivery)
    delivery.finish(answer)
    last = answer[-1] if isinstance(answer, Sweep) else answer
    return NOTHING_FOUND if found_nothing(last) else 0
