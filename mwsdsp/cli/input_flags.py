"""The flags that say how a matrix is read and prepared, shared by the commands."""

import argparse
from dataclasses import fields, replace
from typing import Any, NamedTuple

from mwsdsp.config import Config
from mwsdsp.preparation import MISSING_CHOICES, STANDARDIZE_CHOICES, Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.reading.options import ABSENT_CHOICES, NAME_CHOICES, REPEAT_CHOICES

#: The reading flags that take a list and may be repeated, each with its help.
LIST_FLAGS = {
    "--keep-columns": "the columns of the matrix: names, numbers from 1, ranges (3-8), patterns ('LFQ*')",
    "--drop-columns": "columns to leave out, given in the same ways",
    "--drop-rows": "rows to leave out, given in the same ways",
    "--na-values": "further texts or numbers that mean a missing cell, as in --na-values=-1,absent",
}


class ConfigFile(NamedTuple):
    """The settings in a ``--config`` file."""

    config: Config
    reading: ReadOptions
    preparation: Preparation


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag per field of `ReadOptions`."""
    group = parser.add_argument_group("reading", "The content decides what is not given.")
    group.add_argument(
        "--sheet", metavar="NAME", help="the sheet, array, layer or archive member to read; raw in an AnnData"
    )
    group.add_argument(
        "--features",
        metavar="TYPE",
        help="the type of features to keep, or all; in 10x, Gene Expression by default",
    )
    group.add_argument(
        "--gene-names", choices=NAME_CHOICES, help="what labels the features; in 10x, symbols by default"
    )
    group.add_argument(
        "--long", metavar="ROW,COLUMN[,VALUE]", help="each line is a cell; these columns, by name or number"
    )
    group.add_argument("--item-lists", action="store_true", help="each line lists the items of one row")
    group.add_argument("--absent", choices=ABSENT_CHOICES, help="what a pair with no line is; default: zero")
    group.add_argument(
        "--repeats", choices=REPEAT_CHOICES, help="what repeated pairs give; default: sum, or 1 with no value"
    )
    group.add_argument("--header-rows", type=int, metavar="N", help="number of rows that hold column labels")
    group.add_argument(
        "--label-columns", type=int, metavar="N", help="number of leading columns that hold row labels"
    )
    for name, description in LIST_FLAGS.items():
        group.add_argument(
            name, type=split_at_commas, action="extend", default=[], metavar="A,B", help=description
        )
    group.add_argument(
        "--keep-all", action="store_true", help="keep totals, summary rows and numeric metadata as data"
    )
    group.add_argument("--transpose", action="store_true", help="swap rows and columns after reading")
    group.add_argument("--skip-rows", type=int, metavar="N", help="number of lines to ignore at the top")
    group.add_argument("--encoding", metavar="NAME", help="character encoding, such as cp1252 or gbk")
    group.add_argument("--separator", metavar="MARK", help="tab, comma, semicolon, space or one character")
    group.add_argument(
        "--decimal", metavar="MARK", help="decimal mark, . or , (the other one may group thousands)"
    )
    group.add_argument(
        "--reader-version", type=int, metavar="N", help="read as an earlier version of the reader did"
    )


def add_preparation_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag per field of `Preparation`."""
    group = parser.add_argument_group("preparing", "The steps are applied in this order.")
    group.add_argument("--log2", action="store_true", help="replace x by log2(1 + x)")
    group.add_argument("--top-rows", type=int, metavar="N", help="use only the N rows of largest variance")
    group.add_argument(
        "--standardize", choices=STANDARDIZE_CHOICES, help="scale each to mean 0 and standard deviation 1"
    )
    group.add_argument("--negate", action="store_true", help="change the sign, to look for low values")
    group.add_argument("--threshold", type=float, metavar="VALUE", help="subtract VALUE from every cell")
    group.add_argument(
        "--quantile", type=float, metavar="Q", help="subtract the Q quantile: 0.9 leaves a tenth positive"
    )
    group.add_argument(
        "--missing",
        choices=MISSING_CHOICES,
        help="a missing cell weighs 0 (default), may not be chosen, or is an error",
    )


def read_config_file(args: argparse.Namespace) -> ConfigFile:
    """Return the settings of the ``--config`` file, or the defaults if there is none.

    The file may be a pipe, so it is read once and then kept in ``args``.
    """
    path = getattr(args, "config", None)
    if not path:
        return ConfigFile(Config(), ReadOptions(), Preparation())
    if not hasattr(args, "config_file"):
        from mwsdsp.engine.arguments import load_settings  # `inspect` should not wait for the engine.

        config, reading, preparation = load_settings(path)
        args.config_file = ConfigFile(config, reading, preparation)
    config_file: ConfigFile = args.config_file
    return config_file


def build_read_options(args: argparse.Namespace) -> ReadOptions:
    """Return the options that the flags of `add_reading_arguments` ask for, on top of ``--config``."""
    return replace(read_config_file(args).reading, **_collect_given_flags(args, ReadOptions))


def build_preparation(args: argparse.Namespace) -> Preparation:
    """Return the steps that the flags of `add_preparation_arguments` ask for, on top of ``--config``."""
    return replace(read_config_file(args).preparation, **_collect_given_flags(args, Preparation))


def _collect_given_flags(args: argparse.Namespace, options_class: type) -> dict[str, Any]:
    """Return the value of each field of the dataclass whose flag was given."""
    given = {}
    for field in fields(options_class):
        value = getattr(args, field.name)
        is_absent = value is None or value is False or value == []
        if not is_absent:
            given[field.name] = value
    return given


def split_at_commas(text: str) -> list[str]:
    """Return the items of a flag's value ``A,B``, without the spaces around them."""
    return [item.strip() for item in text.split(",")]
