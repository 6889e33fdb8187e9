"""The command ``mwsdsp export``, which writes a model as a file for another tool."""

import argparse

from mwsdsp.cli import EXIT_SUCCESS
from mwsdsp.cli.input_flags import (
    add_preparation_arguments,
    add_reading_arguments,
    build_preparation,
    build_read_options,
)
from mwsdsp.cli.progress import live_status
from mwsdsp.cli.settings import add_config_arguments, build_config
from mwsdsp.errors import InputError
from mwsdsp.exporting import MODELS, export


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the model to write, beside the flags for reading and solving."""
    parser.add_argument("file", metavar="FILE", help="the matrix; - is standard input")
    parser.add_argument("-k", type=int, required=True, metavar="K", help="the most submatrices to find")
    parser.add_argument(
        "--output", "-o", required=True, metavar="FILE", help="ends in .lp, .mps or, for pricing, .mzn"
    )
    parser.add_argument("--model", choices=MODELS, help="default: milp, in the given --formulation")
    parser.add_argument(
        "--iteration", type=int, metavar="N", help="the iteration of column generation; default: 1"
    )
    parser.add_argument(
        "--certificate", metavar="FILE", help="write the pricing problem behind its Lagrangian bound"
    )
    add_config_arguments(parser)
    add_reading_arguments(parser)
    add_preparation_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Write the model, and print its notes and the names of the files."""
    if args.iterations is not None:
        raise InputError("export writes one iteration; name it with --iteration, not --iterations")
    with live_status(quiet=True):
        exported = export(
            args.file,
            args.k,
            args.output,
            model=_choose_model(args),
            certificate=args.certificate,
            iteration=args.iteration,
            config=build_config(args),
            reading=build_read_options(args),
            preparation=build_preparation(args),
        )
    for note in exported.notes:
        print(note)
    file_names = " and ".join(str(path) for path in exported.files)
    print(f"Wrote {file_names}.")
    return EXIT_SUCCESS


def _choose_model(args: argparse.Namespace) -> str:
    if args.model:
        return str(args.model)
    if args.certificate:
        return "pricing"
    return "milp"
