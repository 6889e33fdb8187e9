"""``mwsdsp solvers``."""

import argparse
import logging
import time
import warnings

from tabulate import tabulate

from mwsdsp.backends import highs, pyomo_solvers, wasm
from mwsdsp.backends.catalogue import SOLVERS, Solver
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.cli.terminal import live_status
from mwsdsp.kernels import loading
from mwsdsp.result import TracePoint


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the action; with none, the solvers are listed."""
    parser.add_argument(
        "action",
        nargs="?",
        choices=["install", "compile"],
        help="install: fetch the WebAssembly MiniZinc into your cache; "
        "compile: build the search kernels now, rather than during the first runs",
    )


def _version(solver: Solver) -> str | None:
    if solver.route == "highspy":
        return str(highs.configured({}).version())
    if solver.route == "pyomo":
        with warnings.catch_warnings(action="ignore"):  # Free editions remark on their licence.
            return pyomo_solvers.installed_version(solver.name)
    return found.version if (found := installations().get(solver.name)) else None


def _table() -> list[tuple[str, str, str]]:
    logging.getLogger("pyomo").setLevel(logging.CRITICAL)
    known = [
        (name, ", ".join(solver.roles), _version(solver) or f"not installed; to get it: {solver.how_to_get}")
        for name, solver in SOLVERS.items()
    ]
    others = installations().items()
    return known + [
        (name, "pricing", each.version) for name, each in others if name not in SOLVERS and "." not in name
    ]


def run(args: argparse.Namespace) -> int:
    """Compile the kernels, or list the solvers, after installing MiniZinc if that is asked for."""
    if args.action == "compile":
        began = time.monotonic()
        with live_status(quiet=False) as show:
            loading.fill_cache(lambda: show and show(TracePoint(time.monotonic() - began, 0, 0, "compiling")))
        print("The search kernels are compiled.")
        return 0
    if args.action == "install":
        print(f"MiniZinc (WebAssembly) is installed as {wasm.install()}\n")
    print(tabulate(_table(), ("solver", "roles", "version"), "plain", disable_numparse=True))
    print("\nAny other solver that Pyomo or MiniZinc knows can be named too.")
    return 0
