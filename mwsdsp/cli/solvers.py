"""The command ``mwsdsp solvers``, which lists the solvers, installs MiniZinc or compiles the kernels."""

import argparse
import importlib.metadata
import logging
import time
import warnings

from tabulate import tabulate

from mwsdsp.backends import highs, pyomo_solvers, wasm
from mwsdsp.backends.catalogue import SOLVERS, Solver
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.cli import EXIT_SUCCESS
from mwsdsp.cli.progress import live_status
from mwsdsp.kernels import kernel_loader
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


def run(args: argparse.Namespace) -> int:
    """Compile the kernels, or list the solvers, after installing MiniZinc if that is asked for."""
    if args.action == "compile":
        _compile_kernels()
        print("The search kernels are compiled.")
        return EXIT_SUCCESS
    if args.action == "install":
        print(f"MiniZinc (WebAssembly) is installed as {wasm.install()}\n")
    headers = ("solver", "roles", "version")
    print(tabulate(_list_solvers(), headers, tablefmt="plain", disable_numparse=True))
    print("\nAny other solver that Pyomo or MiniZinc knows can be named too.")
    return EXIT_SUCCESS


def _compile_kernels() -> None:
    started = time.monotonic()
    with live_status(quiet=False) as show_progress:

        def show_compiling() -> None:
            if show_progress:
                elapsed = time.monotonic() - started
                show_progress(TracePoint(time=elapsed, objective=0, upper_bound=0, source="compiling"))

        kernel_loader.fill_cache(show_compiling)


def _list_solvers() -> list[tuple[str, str, str]]:
    """Return the name, roles and version of each solver in our catalogue, and of MiniZinc's others."""
    logging.getLogger("pyomo").setLevel(logging.CRITICAL)
    table = []
    for name, solver in SOLVERS.items():
        version = _find_installed_version(solver)
        if not version:
            version = f"not installed; to get it: {solver.how_to_get}"
        table.append((name, ", ".join(solver.roles), version))
    for name, installation in installations().items():
        # MiniZinc also lists each solver under a dotted identifier, such as org.gecode.gecode.
        if name not in SOLVERS and "." not in name:
            table.append((name, "pricing", installation.version))
    return table


def _find_installed_version(solver: Solver) -> str | None:
    if solver.route == "highspy":
        return str(highs.create_highs({}).version())
    if solver.route == "ortools":
        if solver.is_absent():
            return None
        return importlib.metadata.version("ortools")
    if solver.route == "pyomo":
        with warnings.catch_warnings(action="ignore"):  # Free editions remark on their licence.
            return pyomo_solvers.installed_version(solver.name)
    installation = installations().get(solver.name)
    if installation:
        return installation.version
    return None
