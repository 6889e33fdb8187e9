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

#: The exit status if nothing was found, and it is not proven that nothing pays.
NOTHING_FOUND = 3


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"mwsdsp: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status: 2 for bad input or usage, 3 if no solution was found."""
    started = time.monotonic()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = _Parser(prog="mwsdsp", description=DESCRIPTION)
    version = importlib.import_module("importlib.metadata").version("mwsdsp") if "--version" in words else ""
    parser.add_argument("--version", action="version", version=f"mwsdsp {version}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    try:
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
            if words[:1] == [name]:
                module = importlib.import_module(f"{__name__}.{name}")
                module.add_arguments(command)
        args = parser.parse_args(words, argparse.Namespace(started=started))
        return int(module.run(args))
    except SystemExit as request:
        return int(request.code or 0)
    except (MwsdspError, MemoryError) as error:
        with contextlib.suppress(OSError):  # Standard error may be on the disk that is full.
            print(f"mwsdsp: error: {str(error) or 'the memory ran out'}", file=sys.stderr)
        return NOTHING_FOUND if isinstance(error, NoSolutionError) else 2
    except KeyboardInterrupt:
        print("mwsdsp: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 0


def console() -> NoReturn:
    """The ``mwsdsp`` program."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    solves = sys.argv[1:2] in (["solve"], ["discover"])
    if solves:  # A script's background jobs start with SIGINT ignored, yet `kill -INT` asks for the answer.
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
        sys.stdout = MainThreadOutput(sys.stdout)
    status = main()
    if not solves:
        sys.exit(status)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    # All is written and every child is gone. An orderly exit would wait for a solver that is past its time.
    os._exit(status)
