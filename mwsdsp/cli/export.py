"""``mwsdsp export``."""

import argparse

from mwsdsp.cli.input_flags import (
    add_preparation_arguments,
    add_reading_arguments,
    preparation_from,
    reading_from,
)
from mwsdsp.cli.settings import add_config_arguments, config_from
from mwsdsp.cli.terminal import live_status
from mwsdsp.errors import InputError
from mwsdsp.exporting import MODELS, export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the model to write, beside the flags for reading and solving."""
    add = parser.add_argument
    add("file", metavar="FILE", help="the matrix; - is standard input")
    add("-k", type=int, required=True, metavar="K", help="the most submatrices to find")
    add("--output", "-o", required=True, metavar="FILE", help="ends in .lp, .mps or, for pricing, .mzn")
    add("--model", choices=MODELS, help="default: milp, in the given --formulation")
    add("--iteration", type=int, metavar="N", help="the iteration of column generation; default: 1")
    add("--certificate", metavar="FILE", help="write the pricing problem behind its Lagrangian bound")
    add_config_arguments(parser)
    add_reading_arguments(parser)
    add_preparation_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Write the model, and print its notes and the names of the files."""
    if args.iterations is not None:
        raise InputError("export writes one iteration; name it with --iteration, not --iterations")
    with live_status(quiet=True):
        written = export(
            args.file,
            args.k,
            args.output,
            model=args.model or ("pricing" if args.certificate else "milp"),
            certificate=args.certificate,
            iteration=args.iteration,
            config=config_from(args),
            reading=reading_from(args),
            preparation=preparation_from(args),
        )
    print(*written.notes, f"Wrote {' and '.join(map(str, written.files))}.", sep="\n")
    return 0
