"""The flags that say how a matrix is read and prepared, shared by the commands."""

import argparse
from dataclasses import fields, replace
from typing import Any

from mwsdsp.config import Config
from mwsdsp.preparation import MISSING_CHOICES, STANDARDIZE_CHOICES, Preparation
from mwsdsp.reading import ReadOptions
from mwsdsp.reading.options import ABSENT_CHOICES, NAME_CHOICES, REPEAT_CHOICES


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag per field of `ReadOptions`."""
    add = parser.add_argument_group("reading", "The content decides what is not given.").add_argument
    add(
        "--sheet", metavar="NAME", help="the sheet, array, layer or archive member to read; raw in an AnnData"
    )
    add(
        "--features",
        metavar="TYPE",
        help="the type of features to keep, or all; in 10x, Gene Expression by default",
    )
    add("--gene-names", choices=NAME_CHOICES, help="what labels the features; in 10x, symbols by default")
    add("--long", metavar="ROW,COLUMN[,VALUE]", help="each line is a cell; these columns, by name or number")
    add("--item-lists", action="store_true", help="each line lists the items of one row")
    add("--absent", choices=ABSENT_CHOICES, help="what a pair with no line is; default: zero")
    add(
        "--repeats", choices=REPEAT_CHOICES, help="what repeated pairs give; default: sum, or 1 with no value"
    )
    add("--header-rows", type=int, metavar="N", help="number of rows that hold column labels")
    add("--label-columns", type=int, metavar="N", help="number of leading columns that hold row labels")
    for name, text in (
        (
            "--keep-columns",
            "the columns of the matrix: names, numbers from 1, ranges (3-8), patterns ('LFQ*')",
        ),
        ("--drop-columns", "columns to leave out, given in the same ways"),
        ("--drop-rows", "rows to leave out, given in the same ways"),
        ("--na-values", "further texts or numbers that mean a missing cell, as in --na-values=-1,absent"),
    ):
        add(name, type=comma_separated, action="extend", default=[], metavar="A,B", help=text)
    add("--keep-all", action="store_true", help="keep totals, summary rows and numeric metadata as data")
    add("--transpose", action="store_true", help="swap rows and columns after reading")
    add("--skip-rows", type=int, metavar="N", help="number of lines to ignore at the top")
    add("--encoding", metavar="NAME", help="character encoding, such as cp1252 or gbk")
    add("--separator", metavar="MARK", help="tab, comma, semicolon, space or one character")
    add("--decimal", metavar="MARK", help="decimal mark, . or , (the other one may group thousands)")
    add("--reader-version", type=int, metavar="N", help="read as an earlier version of the reader did")


def add_preparation_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag per field of `Preparation`."""
    add = parser.add_argument_group("preparing", "The steps are applied in this order.").add_argument
    add("--log2", action="store_true", help="replace x by log2(1 + x)")
    add("--top-rows", type=int, metavar="N", help="use only the N rows of largest variance")
    add("--standardize", choices=STANDARDIZE_CHOICES, help="scale each to mean 0 and standard deviation 1")
    add("--negate", action="store_true", help="change the sign, to look for low values")
    add("--threshold", type=float, metavar="VALUE", help="subtract VALUE from every cell")
    add("--quantile", type=float, metavar="Q", help="subtract the Q quantile: 0.9 leaves a tenth positive")
    add(
        "--missing",
        choices=MISSING_CHOICES,
        help="a missing cell weighs 0 (default), may not be chosen, or is an error",
    )


def stored_settings(args: argparse.Namespace) -> tuple[Config, ReadOptions, Preparation]:
    """What the ``--config`` file says. It is read once, since it may be a pipe."""
    if not hasattr(args, "stored"):
        if not (path := getattr(args, "config", None)):
            return Config(), ReadOptions(), Preparation()
        from mwsdsp.engine.arguments import load_settings  # `inspect` should not wait for the engine.

        args.stored = load_settings(path)
    return args.stored  # type: ignore[no-any-return]


def _given(args: argparse.Namespace, kind: type) -> dict[str, Any]:
    flags = {field.name: getattr(args, field.name) for field in fields(kind)}
    return {
        name: value for name, value in flags.items() if not (value is None or value is False or value == [])
    }


def reading_from(args: argparse.Namespace) -> ReadOptions:
    """The options that the flags of `add_reading_arguments` ask for, on top of ``--config``."""
    return replace(stored_settings(args)[1], **_given(args, ReadOptions))


def preparation_from(args: argparse.Namespace) -> Preparation:
    """The steps that the flags of `add_preparation_arguments` ask for, on top of ``--config``."""
    return replace(stored_settings(args)[2], **_given(args, Preparation))


def comma_separated(text: str) -> list[str]:
    """The items of a flag's value ``A,B``, without the spaces around them."""
    return [item.strip() for item in text.split(",")]
