"""The command ``mwsdsp discover``, which finds the modules of an expression table."""

import argparse
from functools import partial

from mwsdsp.cli import EXIT_SUCCESS
from mwsdsp.cli.input_flags import add_reading_arguments
from mwsdsp.cli.module_summary import summarise_discovery
from mwsdsp.cli.outputs import check_outputs, reserve_time_to_draw, write_outputs
from mwsdsp.cli.progress import live_status
from mwsdsp.cli.terminal import print_summary
from mwsdsp.config import SETTINGS
from mwsdsp.discovery.anndata_output import check_h5ad, write_h5ad
from mwsdsp.discovery.pipeline import discover
from mwsdsp.discovery.presets import MODELS
from mwsdsp.discovery.request import DEFAULTS, READING_KEYS, RECIPE_KEYS, Request
from mwsdsp.discovery.scoring.recipe import CHOICES
from mwsdsp.instance import Instance
from mwsdsp.reports.tables import write_scores
from mwsdsp.result import Result, TracePoint
from mwsdsp.rules import EXCLUSIVE_CHOICES
from mwsdsp.support.files import OutputFiles


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the table, and a flag for each choice that the data would otherwise make."""
    parser.add_argument("file", metavar="FILE", help="counts, intensities or logarithms; - is standard input")
    parser.add_argument("-k", type=int, metavar="K", help="the most modules; default: the data choose")
    parser.add_argument(
        "--annotations", metavar="FILE", help="the samples' traits; CSV, TSV or xlsx; default: obs of h5ad"
    )
    parser.add_argument(
        "--no-annotations", dest="annotations", action="store_const", const=False, help="ignore obs of h5ad"
    )
    parser.add_argument(
        "--adjust",
        metavar="TRAIT,...",
        help="take the effects of these traits out first, such as batch,donor",
    )
    parser.add_argument(
        "--gene-sets", metavar="FILE.gmt", help="test each module for these sets of genes: GMT, GMX, or pairs"
    )
    _add_output_arguments(parser)
    _add_choice_arguments(parser)
    _add_testing_arguments(parser)
    add_reading_arguments(parser)
    # A switch that is not given must not override the --config file.
    parser.set_defaults(transpose=None, item_lists=None, keep_all=None)


def _add_output_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--output", "-o", metavar="FILE.json", help="the result")
    group.add_argument(
        "--report", metavar="FILE.html", help="a self-contained page with the modules, heatmap and choices"
    )
    group.add_argument(
        "--plot", metavar="FILE", help="the heatmap, with the samples' traits; .png, .svg or .pdf"
    )
    group.add_argument(
        "--table", metavar="FILE", help="each module's genes and samples, with their scores; .csv or .tsv"
    )
    group.add_argument(
        "--gene-table",
        metavar="FILE",
        help="every expressed gene's fold change and q in each module; .csv or .tsv",
    )
    group.add_argument("--gmt", metavar="FILE.gmt", help="each module's genes up and down, as gene sets")
    group.add_argument(
        "--scores", metavar="FILE", help="the scores behind the heatmap, genes as rows; .csv or .tsv"
    )
    group.add_argument(
        "--h5ad", metavar="FILE.h5ad", help="a copy of an h5ad input, with the modules in obs, var and uns"
    )
    group.add_argument("--quiet", "-q", action="store_true", help="print only warnings and errors")


def _add_choice_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("choices", "The data decide what is not given.")
    group.add_argument("--genes", choices=CHOICES["genes"], help="the side that holds the genes")
    group.add_argument("--values", choices=CHOICES["values"], help="what the values are")
    group.add_argument(
        "--zeros", choices=CHOICES["zeros"], help="whether a 0 is a value or stands for a missing one"
    )
    group.add_argument(
        "--min-count", type=float, metavar="C", help="the least mean count of an expressed gene"
    )
    group.add_argument(
        "--top-rows", type=int, metavar="N", help="search the N genes of largest variance; default: 2500"
    )
    group.add_argument(
        "--model",
        choices=MODELS,
        help="groups that many genes set apart, those with a few markers, or both (default)",
    )
    group.add_argument(
        "--centre-samples", action=argparse.BooleanOptionalAction, help="remove each sample's offset"
    )
    group.add_argument("--centre", choices=CHOICES["centre"], help="each gene's usual level")
    group.add_argument(
        "--scale", choices=CHOICES["scale"], help="one standard deviation for all genes, or each one's own"
    )
    group.add_argument(
        "--shift",
        type=float,
        metavar="S",
        help="one shift for all genes, in standard deviations; default: each its own",
    )
    group.add_argument("--directions", choices=CHOICES["directions"], help="which way genes may go")
    for axis in ("row", "column"):
        group.add_argument(f"--min-{axis}s", type=int, metavar="N", help=f"the fewest {axis}s of a module")
        group.add_argument(f"--max-{axis}s", type=int, metavar="N", help=f"the most {axis}s of a module")
        group.add_argument(
            f"--{axis}-cost", type=float, metavar="C", help=f"what a module pays for each {axis}"
        )
    group.add_argument(
        "--exclusive", choices=(*EXCLUSIVE_CHOICES, "none"), help="put no such line in two modules"
    )


def _add_testing_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("testing and solving")
    group.add_argument(
        "--alpha", type=float, metavar="P", help="the largest corrected p-value, and q; default: 0.05"
    )
    group.add_argument(
        "--resamples", type=int, metavar="N", help="the searches behind each stability; default: 10"
    )
    group.add_argument(
        "--config", metavar="FILE.toml", help="read the settings from this file; flags override it"
    )
    group.add_argument("--time-limit", type=float, metavar="S", help="seconds for everything")
    group.add_argument(
        "--iterations", type=int, metavar="N", help="the rounds of a search for markers; default: 4"
    )
    group.add_argument("--seed", type=int, metavar="N", help="default: 0")
    group.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    group.add_argument(
        "--log", metavar="FILE.csv", help="write a line for each round of the search for markers"
    )
    group.add_argument("--verbose", "-v", action="count", help="print each round of the search for markers")


def run(args: argparse.Namespace) -> int:
    """Discover, write the files and print the summary. Failed writes are raised last."""
    request = _read_request(args)
    # The --config file may name these files too, and they are checked like those of the flags.
    args.annotations = request.annotations
    args.gene_sets = request.gene_sets
    args.gene_table = request.gene_table
    check_outputs(args, request.config, ())

    # Standard input can be read only once, and a large file should be.
    table = Instance.as_read(args.file, request.reading)
    if args.h5ad:
        check_h5ad(args.file)

    delivery = OutputFiles()
    result = _discover_with_progress(args, request, table, delivery)

    # The files come first, since a pipe can block; the answer is shown even if they are interrupted.
    try:
        with live_status(quiet=True):
            write_outputs(args, result, table, delivery)
            delivery.attempt(args.scores, partial(write_scores, result, matrix=table))
            delivery.attempt(args.h5ad, partial(write_h5ad, result, args.file))
    finally:
        if not args.quiet:
            print_summary(summarise_discovery(result), delivery)
    delivery.finish(result)
    return EXIT_SUCCESS


def _read_request(args: argparse.Namespace) -> Request:
    """Return the settings of the ``--config`` file, with the flags that were given on top."""
    given = {}
    for key in (*DEFAULTS, *RECIPE_KEYS, *SETTINGS, *READING_KEYS):
        value = getattr(args, key, None)
        if value not in (None, []):
            given[key] = value
    return Request.of(given, args.config)


def _discover_with_progress(
    args: argparse.Namespace, request: Request, table: Instance, delivery: OutputFiles
) -> Result:
    config = request.config
    if args.report or args.plot:
        config = reserve_time_to_draw(config, args, table)
    # The --config file is not passed on, since a pipe can be read only once.
    settings = request.settings()
    settings.update(config=config, output=args.output, started=args.started)

    with live_status(args.quiet) as show_progress:

        def show_step(point: TracePoint) -> None:
            # The weight and the gap of a search for markers would tell a user nothing.
            if show_progress and not point.upper_bound:
                show_progress(point)

        return delivery.collect_answer(lambda: discover(table, args.k, progress=show_step, **settings))
