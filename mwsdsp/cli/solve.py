"""``mwsdsp solve``."""

import argparse

from mwsdsp.cli.inputs import add_preparation_arguments, add_reading_arguments, preparation_from, reading_from
from mwsdsp.cli.settings import add_config_arguments, config_from
from mwsdsp.cli.terminal import live_status, summary
from mwsdsp.driver import solve


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the matrix; - is standard input")
    parser.add_argument("-k", type=int, required=True, metavar="K", help="the most submatrices to find")
    parser.add_argument("--start", metavar="RESULT.json", help="continue from an earlier result")
    add = parser.add_argument_group("output").add_argument
    add("--output", "-o", metavar="FILE.json", help="the result, kept current during the run")
    add("--certificate", metavar="FILE", help="the multipliers of the low-rank bound, for `mwsdsp verify`")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors")
    add_config_arguments(parser)
    add_reading_arguments(parser)
    add_preparation_arguments(parser)


def run(args: argparse.Namespace) -> int:
    with live_status(args.quiet) as progress:
        result = solve(
            args.file,
            args.k,
            config=config_from(args),
            reading=reading_from(args),
            preparation=preparation_from(args),
            start=args.start,
            output=args.output,
            certificate=args.certificate,
            progress=progress,
            started=args.started,
        )
    if not args.quiet:
        print(summary(result))
    return 0
