"""The flags that say how a matrix is read and prepared, shared by the commands."""

import argparse
from dataclasses import fields

from mwsdsp.preparation import MISSING_CHOICES, STANDARDIZE_CHOICES, Preparation
from mwsdsp.reading import ReadOptions


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add one flag per field of `ReadOptions`."""
    add = parser.add_argument_group("reading", "The content decides what is not given.").add_argument
    add("--sheet", metavar="NAME", help="sheet of a workbook, array of an npz file or layer of an h5ad file")
    add("--header-rows", type=int, metavar="N", help="number of rows that hold column labels")
    add("--label-columns", type=int, metavar="N", help="number of leading columns that hold row labels")
    for name, text in (
        ("--drop-columns", "columns to leave out, by name or by number from 1"),
        ("--drop-rows", "rows to leave out, by label or by number from 1"),
        ("--na-values", "further texts or numbers that mean a missing cell, as in --na-values=-1,absent"),
    ):
        add(name, type=comma_separated, action="extend", default=[], metavar="A,B", help=text)
    add("--transpose", action="store_true", help="swap rows and columns after reading")
    add("--skip-rows", type=int, metavar="N", help="number of lines to ignore at the top")
    add("--encoding", metavar="NAME", help="character encoding, such as cp1252 or gbk")
    add("--separator", metavar="MARK", help="tab, comma, semicolon, space or one character")
    add("--decimal", metavar="MARK", help="decimal mark, . or , (the other one may group thousands)")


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
        default=Preparation.missing,
        help="a missing cell weighs 0 (default), may not be chosen, or is an error",
    )


def reading_from(args: argparse.Namespace) -> ReadOptions:
    """The options that the flags of `add_reading_arguments` ask for."""
    return ReadOptions(**{field.name: getattr(args, field.name) for field in fields(ReadOptions)})


def preparation_from(args: argparse.Namespace) -> Preparation:
    """The steps that the flags of `add_preparation_arguments` ask for."""
    return Preparation(**{field.name: getattr(args, field.name) for field in fields(Preparation)})


def comma_separated(text: str) -> list[str]:
    """The items of a flag's value ``A,B``, without the spaces around them."""
    return [item.strip() for item in text.split(",")]
