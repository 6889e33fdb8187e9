"""The flags that fill in a `Config`, shared by the commands that solve."""

import argparse
import tomllib
from typing import Any

from mwsdsp.cli.input_flags import read_config_file, split_at_commas
from mwsdsp.config import DEFAULT_PARTS, SETTINGS, Config
from mwsdsp.rules import EXCLUSIVE_CHOICES
from mwsdsp.support.registry import METHODS, STAGES

#: What the solver in each role solves, for the help.
ROLE_DESCRIPTIONS = {"lp": "the LP master", "mip": "the integer master and the MILP", "pricing": "pricing"}


def add_config_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--config``, and one flag per setting. A flag that is not given leaves its setting alone."""
    _add_solving_arguments(parser)
    _add_solver_arguments(parser)
    _add_rule_arguments(parser)
    _add_model_arguments(parser)


def _add_solving_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solving", "Flags override the --config file.")
    group.add_argument("--config", metavar="FILE.toml", help="read the settings from this file")
    group.add_argument("--method", choices=METHODS, help="default: auto")
    group.add_argument(
        "--time-limit", type=float, metavar="S", help="seconds for everything; default: no limit"
    )
    group.add_argument("--iterations", type=int, metavar="N", help="stop after N iterations, reproducibly")
    group.add_argument(
        "--gap", type=float, help="the proven relative gap that counts as optimal; default: 1e-4"
    )
    group.add_argument("--seed", type=int, metavar="N", help="default: 0")
    group.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    group.add_argument("--log", metavar="FILE.csv", help="write a line for each round of column generation")
    group.add_argument(
        "--verbose", "-v", action="count", help="print each round; -vv also the solvers' own output"
    )
    group.add_argument(
        "--presolve",
        action=argparse.BooleanOptionalAction,
        help="drop and merge lines first; default: with auto and bnp",
    )
    group.add_argument(
        "--root-enumeration",
        action=argparse.BooleanOptionalAction,
        help="try to close the gap without branching; default: yes",
    )
    group.add_argument(
        "--stabilise",
        action=argparse.BooleanOptionalAction,
        help="steady the duals of cg; --no-stabilise is the paper's loop",
    )
    group.add_argument(
        "--parts",
        type=split_at_commas,
        metavar="A,B",
        help=f"what auto uses; default: {','.join(DEFAULT_PARTS)}",
    )


def _add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solvers", "`mwsdsp solvers` lists them.")
    for role, description in ROLE_DESCRIPTIONS.items():
        group.add_argument(f"--{role}-solver", metavar="NAME", help=f"the solver for {description}")
        group.add_argument(
            f"--{role}-option",
            type=_parse_native_option,
            action="append",
            metavar="NAME=VALUE",
            help="a native option",
        )
    group.add_argument(
        "--pricing-stages", type=split_at_commas, metavar="A,B", help=f"any of {','.join(STAGES)}, in order"
    )
    group.add_argument(
        "--pricing-core-size", type=int, metavar="N", help="the free columns of the core stage"
    )


def _add_rule_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("rules", "They hold for each submatrix.")
    for axis in ("row", "column"):
        group.add_argument(f"--min-{axis}s", type=int, metavar="N", help=f"the fewest {axis}s; default: 1")
        group.add_argument(f"--max-{axis}s", type=int, metavar="N", help=f"the most {axis}s")
        group.add_argument(
            f"--{axis}-cost", type=float, metavar="C", help=f"what it pays for each {axis}; default: 0"
        )
    group.add_argument(
        "--overlap",
        action=argparse.BooleanOptionalAction,
        help="let submatrices share cells, and count each covered cell once",
    )
    group.add_argument("--exclusive", choices=EXCLUSIVE_CHOICES, help="put no such line in two submatrices")


def _add_model_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("models", "Ours by name, or your own by file.")
    group.add_argument(
        "--pricing-model",
        metavar="MODEL",
        help="natural, dolls, FILE.mzn or FILE.py:function",
    )
    group.add_argument("--data", metavar="FILE", help="data for your model: a table, .json, .toml or .dzn")
    group.add_argument("--master", metavar="FILE.py:function", help="the master with constraints of your own")
    group.add_argument(
        "--formulation",
        metavar="MODEL",
        help="for --method milp: big-m (default), tight, coverage or FILE.py:function",
    )


def _parse_native_option(text: str) -> tuple[str, Any]:
    """Split ``NAME=VALUE``. The value is read as TOML if it can be, and otherwise stays text."""
    name, equals_sign, value = text.partition("=")
    if not name or not equals_sign:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, not {text!r}")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return name, value


def build_config(args: argparse.Namespace) -> Config:
    """Return the ``--config`` file with the flags on top. Native options are merged one by one."""
    config = read_config_file(args).config
    settings = {name: getattr(args, name, None) for name in SETTINGS}
    for role in ROLE_DESCRIPTIONS:
        flag_options = getattr(args, f"{role}_option")
        if flag_options:
            file_options = getattr(config, role).options
            settings[f"{role}_options"] = {**file_options, **dict(flag_options)}
    return config.updated(settings)
