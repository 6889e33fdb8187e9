"""The command line. Each command is a module with ``add_arguments(parser)`` and ``run(args)``."""

import argparse
import contextlib
import importlib
import io
import os
import signal
import sys
import time
from collections.abc import Sequence
from typing import NoReturn

from mwsdsp.cli.output_stream import MainThreadOutput
from mwsdsp.errors import MwsdspError, NoSolutionError

DESCRIPTION = "Find K cell-disjoint submatrices of maximum total weight, with a proven bound."
COMMANDS = {
    "discover": "find the modules of an expression table, with nothing to set",
    "solve": "find K disjoint submatrices and bound the optimum",
    "inspect": "show how a file is read",
    "verify": "re-check a result and its certificate",
    "solvers": "list the solvers, or install MiniZinc with Gecode and Chuffed",
    "generate": "make a matrix with implanted submatrices",
    "bench": "run a study of instances, configurations and seeds",
    "export": "write a model as an LP, MPS or MiniZinc file",
}

#: The commands that answer Ctrl-C with the best solution so far.
SOLVING_COMMANDS = ("solve", "discover")

EXIT_SUCCESS = 0
#: `verify` rejected a result, or `bench` found a solution that beats a bound.
EXIT_CHECK_FAILED = 1
EXIT_BAD_INPUT = 2
#: No solution was found, and it is not proven that the empty solution is optimal.
EXIT_NOTHING_FOUND = 3
#: Shells report 128 plus the number of the signal, which is 2 for SIGINT.
EXIT_INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    """A parser that reports a usage error in one line."""

    def error(self, message: str) -> NoReturn:
        self.exit(EXIT_BAD_INPUT, f"mwsdsp: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 2 for bad input or usage, 3 if no solution was found."""
    started = time.monotonic()
    if argv is None:
        argv = sys.argv[1:]
    words = list(argv)
    try:
        args = _build_parser(words).parse_args(words, argparse.Namespace(started=started))
        command = importlib.import_module(f"{__name__}.{args.command}")
        return int(command.run(args))
    except SystemExit as request:
        return int(request.code or EXIT_SUCCESS)
    except (MwsdspError, MemoryError) as error:
        with contextlib.suppress(OSError):  # Standard error may be on the disk that is full.
            print(f"mwsdsp: error: {str(error) or 'the memory ran out'}", file=sys.stderr)
        if isinstance(error, NoSolutionError):
            return EXIT_NOTHING_FOUND
        return EXIT_BAD_INPUT
    except KeyboardInterrupt:
        print("mwsdsp: interrupted", file=sys.stderr)
        return EXIT_INTERRUPTED
    except BrokenPipeError:
        return EXIT_SUCCESS


def _build_parser(words: list[str]) -> argparse.ArgumentParser:
    """Return a parser for this command line. To start quickly, it imports only what ``words`` ask for."""
    parser = _Parser(prog="mwsdsp", description=DESCRIPTION)
    version = ""
    if "--version" in words:
        from importlib import metadata

        version = metadata.version("mwsdsp")
    parser.add_argument("--version", action="version", version=f"mwsdsp {version}")

    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if words and words[0] == name:
            command = importlib.import_module(f"{__name__}.{name}")
            command.add_arguments(subparser)
    return parser


def console() -> NoReturn:
    """Run the ``mwsdsp`` program: set up its signals and its output, run the command, and exit."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    is_solving = len(sys.argv) > 1 and sys.argv[1] in SOLVING_COMMANDS
    if is_solving:
        # A script's background jobs start with SIGINT ignored, yet `kill -INT` asks for the answer.
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
        sys.stdout = MainThreadOutput(sys.stdout)

    status = main()

    if not is_solving:
        sys.exit(status)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    # All is written and every child is gone. An orderly exit would wait for a solver that is past its time.
    os._exit(status)
