"""``mwsdsp solvers``."""

import argparse
import logging

from mwsdsp import compiled
from mwsdsp.backends import highs, pyomo_solvers, wasm
from mwsdsp.backends.minizinc_solvers import installations
from mwsdsp.backends.solvers import CONSTRAINT_SOLVERS, HOW_TO_GET

LINEAR_ROLES = {
    "cbc": "lp, mip, pricing",
    "glpk": "lp, mip, pricing",
    "scip": "mip, pricing",
    "gurobi": "lp, mip, pricing",
    "cplex": "lp, mip, pricing",
    "xpress": "lp, mip, pricing",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        nargs="?",
        choices=["install", "compile"],
        help="install: fetch the WebAssembly MiniZinc into your cache; "
        "compile: build the search kernels now, rather than during the first runs",
    )


def _table() -> list[tuple[str, str, str]]:
    logging.getLogger("pyomo").setLevel(logging.CRITICAL)
    versions: dict[str, str | None] = {"highs": highs.configured({}).version()}
    versions |= {name: pyomo_solvers.installed_version(name) for name in LINEAR_ROLES}
    versions |= dict.fromkeys(CONSTRAINT_SOLVERS)
    for name, installation in installations().items():
        if "." not in name and name not in ("highs", *LINEAR_ROLES):
            versions[name] = installation.version
    roles = {"highs": "lp, mip, pricing", **LINEAR_ROLES}
    return [
        (name, roles.get(name, "pricing"), version or f"not installed; to get it: {HOW_TO_GET[name]}")
        for name, version in versions.items()
        if version or name in HOW_TO_GET
    ]


def run(args: argparse.Namespace) -> int:
    if args.action == "compile":
        compiled.build()
        print("The search kernels are compiled.")
        return 0
    if args.action == "install":
        print(f"MiniZinc (WebAssembly) is installed as {wasm.install()}\n")
    for name, roles, state in [("solver", "roles", "version"), *_table()]:
        print(f"{name:10} {roles:18} {state}")
    print("\nAny other solver that Pyomo or MiniZinc knows can be named too.")
    return 0
