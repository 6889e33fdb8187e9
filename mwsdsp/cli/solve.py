"""The command ``mwsdsp solve``, which solves a matrix for one K or for a range of them."""

import argparse
from collections.abc import Sequence
from typing import Any

from mwsdsp.cli import EXIT_NOTHING_FOUND, EXIT_SUCCESS
from mwsdsp.cli.input_flags import (
    add_preparation_arguments,
    add_reading_arguments,
    build_preparation,
    build_read_options,
)
from mwsdsp.cli.outputs import (
    add_output_arguments,
    check_outputs,
    get_last_result,
    reserve_time_to_draw,
    write_outputs,
)
from mwsdsp.cli.progress import live_status
from mwsdsp.cli.settings import add_config_arguments, build_config
from mwsdsp.cli.terminal import print_summary, summarise_result
from mwsdsp.driver import solve
from mwsdsp.instance import Instance
from mwsdsp.reports.wording import found_nothing
from mwsdsp.result import Result
from mwsdsp.support.files import OutputFiles
from mwsdsp.support.validation import validate_integer
from mwsdsp.sweeping import Sweep, sweep, validate_ks


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the matrix, K and the start, and add the shared groups of flags."""
    parser.add_argument("file", metavar="FILE", help="the matrix; - is standard input")
    parser.add_argument(
        "-k",
        type=_parse_k,
        required=True,
        metavar="K",
        help="the most submatrices to find; 1..10 sweeps a range",
    )
    parser.add_argument("--start", metavar="RESULT.json", help="continue from an earlier result")
    add_output_arguments(parser)
    add_config_arguments(parser)
    add_reading_arguments(parser)
    add_preparation_arguments(parser)


def _parse_k(text: str) -> int | range:
    """Read a single K, such as ``3``, or an inclusive range, such as ``1..10``."""
    first, dots, last = text.partition("..")
    try:
        if not dots:
            return int(text)
        ks = range(int(first), int(last) + 1)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected a whole number or a range like 1..10, not {text!r}"
        ) from None
    if not ks:
        raise argparse.ArgumentTypeError(f"the range {text} is empty; put the smaller K first")
    return ks


def run(args: argparse.Namespace) -> int:
    """Solve or sweep, write the files and print the summary. Failed writes are raised last."""
    swept_ks: Sequence[int] = ()
    if isinstance(args.k, range):
        swept_ks = validate_ks(args.k)
    else:
        validate_integer("K", args.k, 1)
    config = build_config(args)
    check_outputs(args, config, swept_ks)

    matrix, options = _load_inputs(args)
    if isinstance(matrix, Instance):
        config = reserve_time_to_draw(config, args, matrix)

    delivery = OutputFiles()
    with live_status(args.quiet or config.verbose > 0) as progress:

        def solve_or_sweep() -> Result | Sweep:
            if swept_ks:
                return sweep(matrix, swept_ks, config=config, progress=progress, **options)
            return solve(matrix, args.k, config=config, progress=progress, **options)

        answer = delivery.collect_answer(solve_or_sweep)

    # The files come first, since a pipe can block; the answer is shown even if they are interrupted.
    try:
        with live_status(quiet=True):
            write_outputs(args, answer, matrix, delivery)
    finally:
        if not args.quiet:
            print_summary(_summarise_answer(answer), delivery)
    delivery.finish(answer)

    if found_nothing(get_last_result(answer)):
        return EXIT_NOTHING_FOUND
    return EXIT_SUCCESS


def _load_inputs(args: argparse.Namespace) -> tuple[Instance | str, dict[str, Any]]:
    """Return the matrix, and the keywords that `solve` and `sweep` take with it.

    If the matrix will be drawn, it is read here, because standard input can be read only once and a large
    file should be. Otherwise it is returned as the name of its file.
    """
    reading = build_read_options(args)
    preparation = build_preparation(args)
    start = None
    if args.start:
        start = Result.load(args.start)

    options = {
        "start": start,
        "output": args.output,
        "certificate": args.certificate,
        "started": args.started,
    }
    if args.report or args.plot:
        return Instance.of(args.file, reading=reading, preparation=preparation, start=start), options
    return args.file, options | {"reading": reading, "preparation": preparation}


def _summarise_answer(answer: Result | Sweep) -> str:
    """Return the summary of a result. For a sweep, a table of all K precedes that of the largest."""
    if not isinstance(answer, Sweep):
        return summarise_result(answer)
    from tabulate import tabulate  # A single solve should not wait for it.

    table = tabulate(
        answer.steps(),
        headers=("K", "objective", "gain", "upper bound", "gap", "status"),
        tablefmt="plain",
        floatfmt=("", ".8g", ".8g", ".8g", ".4%"),
        numalign="right",
    )
    return f"{table}\n\n{summarise_result(answer[-1])}"
