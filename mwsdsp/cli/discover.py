"""``mwsdsp discover``."""

import argparse

from mwsdsp.cli.inputs import add_reading_arguments, reading_from
from mwsdsp.cli.terminal import live_status
from mwsdsp.discovery.choices import MODELS
from mwsdsp.discovery.pipeline import RECIPE_KEYS, discover
from mwsdsp.rules import EXCLUSIVE_CHOICES, NO_RULES
from mwsdsp.weighing.recipe import CHOICES

SETTINGS = (
    *RECIPE_KEYS,
    *vars(NO_RULES),
    "model",
    "alpha",
    "resamples",
    "time_limit",
    "seed",
    "threads",
    "iterations",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the table, and a flag for each choice that the data would otherwise make."""
    add = parser.add_argument
    add("file", metavar="FILE", help="counts, intensities or logarithms; - is standard input")
    add("-k", type=int, metavar="K", help="the most modules; default: the data choose")
    add("--output", "-o", metavar="FILE.json", help="the result")
    add = parser.add_argument_group("choices", "The data decide what is not given.").add_argument
    add("--genes", choices=CHOICES["genes"], help="the side that holds the genes")
    add("--values", choices=CHOICES["values"], help="what the values are")
    add("--top-rows", type=int, metavar="N", help="search the N genes of largest variance; default: 2500")
    add("--model", choices=MODELS, help="groups that do not overlap, or strong markers of any groups")
    add("--centre-samples", action=argparse.BooleanOptionalAction, help="remove each sample's offset")
    add("--centre", choices=CHOICES["centre"], help="each gene's usual level")
    add("--scale", choices=CHOICES["scale"], help="one standard deviation for all genes, or each one's own")
    add("--shift", type=float, metavar="S", help="by how many standard deviations a module shifts a gene")
    add("--directions", choices=CHOICES["directions"], help="which way genes may go")
    for line in ("row", "column"):
        add(f"--min-{line}s", type=int, metavar="N", help=f"the fewest {line}s of a module")
        add(f"--max-{line}s", type=int, metavar="N", help=f"the most {line}s of a module")
        add(f"--{line}-cost", type=float, metavar="C", help=f"what a module pays for each {line}")
    add("--exclusive", choices=(*EXCLUSIVE_CHOICES, "none"), help="put no such line in two modules")
    add = parser.add_argument_group("testing and solving").add_argument
    add("--alpha", type=float, metavar="P", help="the largest corrected p-value of a module; default: 0.05")
    add("--resamples", type=int, metavar="N", help="the searches behind each stability; default: 10")
    add("--config", metavar="FILE.toml", help="the settings of the last solve")
    add("--time-limit", type=float, metavar="S", help="seconds for everything; the proof gets what is spare")
    add("--iterations", type=int, metavar="N", help="end the last solve after N rounds, reproducibly")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--threads", type=int, metavar="N", help="default: all cores")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> int:
    """Discover, write the files and print the summary."""
    settings = {name: value for name in SETTINGS if (value := getattr(args, name)) is not None}
    with live_status(quiet=False) as progress:
        shared = {name: getattr(args, name) for name in ("config", "output", "started")}
        result = discover(
            args.file, args.k, reading=reading_from(args), progress=progress, **shared, **settings
        )
    assert result.discovery
    print(*result.discovery["choices"], sep="\n")
    for each, figures in zip(result.submatrices, result.discovery["modules"], strict=True):
        print(len(each.rows), len(each.columns), figures["log10_p"], figures["stability"])
    return 0
