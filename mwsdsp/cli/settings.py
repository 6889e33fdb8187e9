"""The flags that fill in a `Config`, shared by the commands that solve."""

import argparse
import tomllib
from typing import Any

from mwsdsp.cli.input_flags import comma_separated, stored_settings
from mwsdsp.config import DEFAULT_PARTS, SETTINGS, Config
from mwsdsp.rules import EXCLUSIVE_CHOICES
from mwsdsp.support.registry import METHODS, STAGES

ROLES = {"lp": "the LP master", "mip": "the integer master and the MILP", "pricing": "pricing"}


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--config``, and one flag per setting. A flag that is not given leaves its setting alone."""
    add = parser.add_argument_group("solving", "Flags override the --config file.").add_argument
    add("--config", metavar="FILE.toml", help="read the settings from this file")
    add("--method", choices=METHODS, help="default: auto")
    add("--time-limit", type=float, metavar="S", help="seconds for everything; default: no limit")
    add("--iterations", type=int, metavar="N", help="stop after N iterations, reproducibly")
    add("--gap", type=float, help="the proven relative gap that counts as optimal; default: 1e-4")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--threads", type=int, metavar="N", help="default: all cores")
    add("--log", metavar="FILE.csv", help="write a line for each round of column generation")
    add("--verbose", "-v", action="count", help="print each round; -vv also the solvers' own output")
    switch = argparse.BooleanOptionalAction
    add("--presolve", action=switch, help="drop and merge lines first; default: with auto and bnp")
    add("--root-enumeration", action=switch, help="try to close the gap without branching; default: yes")
    add("--stabilise", action=switch, help="steady the duals of cg; --no-stabilise is the paper's loop")
    add(
        "--parts",
        type=comma_separated,
        metavar="A,B",
        help=f"what auto uses; default: {','.join(DEFAULT_PARTS)}",
    )
    add = parser.add_argument_group("solvers", "`mwsdsp solvers` lists them.").add_argument
    for role, job in ROLES.items():
        add(f"--{role}-solver", metavar="NAME", help=f"the solver for {job}")
        add(f"--{role}-option", type=_option, action="append", metavar="NAME=VALUE", help="a native option")
    add("--pricing-stages", type=comma_separated, metavar="A,B", help=f"any of {','.join(STAGES)}, in order")
    add("--pricing-core-size", type=int, metavar="N", help="the free columns of the core stage")
    add = parser.add_argument_group("rules", "They hold for each submatrix.").add_argument
    for line in ("row", "column"):
        add(f"--min-{line}s", type=int, metavar="N", help=f"the fewest {line}s; default: 1")
        add(f"--max-{line}s", type=int, metavar="N", help=f"the most {line}s")
        add(f"--{line}-cost", type=float, metavar="C", help=f"what it pays for each {line}; default: 0")
    add("--overlap", action=switch, help="let submatrices share cells, and count each covered cell once")
    add("--exclusive", choices=EXCLUSIVE_CHOICES, help="put no such line in two submatrices")
    add = parser.add_argument_group("models", "Ours by name, or your own by file.").add_argument
    add(
        "--pricing-model",
        metavar="MODEL",
        help="natural, dolls, FILE.mzn or FILE.py:function",
    )
    add("--data", metavar="FILE", help="data for your model: a table, .json, .toml or .dzn")
    add("--master", metavar="FILE.py:function", help="the master with constraints of your own")
    add(
        "--formulation",
        metavar="MODEL",
        help="for --method milp: big-m (default), tight, coverage or FILE.py:function",
    )


def config_from(args: argparse.Namespace) -> Config:
    """The ``--config`` file with the flags on top. Native options are merged one by one."""
    config = stored_settings(args)[0]
    settings = {name: getattr(args, name, None) for name in SETTINGS}
    for role in ROLES:
        if given := getattr(args, f"{role}_option"):
            settings[f"{role}_options"] = {**getattr(config, role).options, **dict(given)}
    return config.updated(settings)
