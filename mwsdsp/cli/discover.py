"""``mwsdsp discover``."""

import argparse
from functools import partial

from mwsdsp.cli.input_flags import add_reading_arguments
from mwsdsp.cli.module_summary import module_summary
from mwsdsp.cli.outputs import check_outputs, with_time_to_draw, write_outputs
from mwsdsp.cli.terminal import live_status, show
from mwsdsp.config import SETTINGS
from mwsdsp.discovery.choices import MODELS
from mwsdsp.discovery.pipeline import discover
from mwsdsp.discovery.request import DEFAULTS, READING_KEYS, RECIPE_KEYS, Request
from mwsdsp.discovery.writing_back import check_h5ad, write_h5ad
from mwsdsp.instance import Instance
from mwsdsp.reports.tables import write_scores
from mwsdsp.result import TracePoint
from mwsdsp.rules import EXCLUSIVE_CHOICES
from mwsdsp.support.files import Delivery
from mwsdsp.weighing.recipe import CHOICES


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the table, and a flag for each choice that the data would otherwise make."""
    add = parser.add_argument
    add("file", metavar="FILE", help="counts, intensities or logarithms; - is standard input")
    add("-k", type=int, metavar="K", help="the most modules; default: the data choose")
    add("--annotations", metavar="FILE", help="the samples' traits; CSV, TSV or xlsx; default: obs of h5ad")
    add("--no-annotations", dest="annotations", action="store_const", const=False, help="ignore obs of h5ad")
    add(
        "--adjust",
        metavar="TRAIT,...",
        help="take the effects of these traits out first, such as batch,donor",
    )
    add(
        "--gene-sets", metavar="FILE.gmt", help="test each module for these sets of genes: GMT, GMX, or pairs"
    )
    add = parser.add_argument_group("output").add_argument
    add("--output", "-o", metavar="FILE.json", help="the result")
    add("--report", metavar="FILE.html", help="a self-contained page with the modules, heatmap and choices")
    add("--plot", metavar="FILE", help="the heatmap, with the samples' traits; .png, .svg or .pdf")
    add("--table", metavar="FILE", help="each module's genes and samples, with their scores; .csv or .tsv")
    add(
        "--gene-table",
        metavar="FILE",
        help="every expressed gene's fold change and q in each module; .csv or .tsv",
    )
    add("--gmt", metavar="FILE.gmt", help="each module's genes up and down, as gene sets")
    add("--scores", metavar="FILE", help="the scores behind the heatmap, genes as rows; .csv or .tsv")
    add("--h5ad", metavar="FILE.h5ad", help="a copy of an h5ad input, with the modules in obs, var and uns")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors")
    add = parser.add_argument_group("choices", "The data decide what is not given.").add_argument
    add("--genes", choices=CHOICES["genes"], help="the side that holds the genes")
    add("--values", choices=CHOICES["values"], help="what the values are")
    add("--zeros", choices=CHOICES["zeros"], help="whether a 0 is a value or stands for a missing one")
    add("--min-count", type=float, metavar="C", help="the least mean count of an expressed gene")
    add("--top-rows", type=int, metavar="N", help="search the N genes of largest variance; default: 2500")
    add(
        "--model",
        choices=MODELS,
        help="groups that many genes set apart, those with a few markers, or both (default)",
    )
    add("--centre-samples", action=argparse.BooleanOptionalAction, help="remove each sample's offset")
    add("--centre", choices=CHOICES["centre"], help="each gene's usual level")
    add("--scale", choices=CHOICES["scale"], help="one standard deviation for all genes, or each one's own")
    add(
        "--shift",
        type=float,
        metavar="S",
        help="one shift for all genes, in standard deviations; default: each its own",
    )
    add("--directions", choices=CHOICES["directions"], help="which way genes may go")
    for line in ("row", "column"):
        add(f"--min-{line}s", type=int, metavar="N", help=f"the fewest {line}s of a module")
        add(f"--max-{line}s", type=int, metavar="N", help=f"the most {line}s of a module")
        add(f"--{line}-cost", type=float, metavar="C", help=f"what a module pays for each {line}")
    add("--exclusive", choices=(*EXCLUSIVE_CHOICES, "none"), help="put no such line in two modules")
    add = parser.add_argument_group("testing and solving").add_argument
    add("--alpha", type=float, metavar="P", help="the largest corrected p-value, and q; default: 0.05")
    add("--resamples", type=int, metavar="N", help="the searches behind each stability; default: 10")
    add("--config", metavar="FILE.toml", help="read the settings from this file; flags override it")
    add("--time-limit", type=float, metavar="S", help="seconds for everything")
    add("--iterations", type=int, metavar="N", help="the rounds of a search for markers; default: 4")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--threads", type=int, metavar="N", help="default: all cores")
    add("--log", metavar="FILE.csv", help="write a line for each round of the search for markers")
    add("--verbose", "-v", action="count", help="print each round of the search for markers")
    add_reading_arguments(parser)
    parser.set_defaults(transpose=None, item_lists=None, keep_all=None)


def run(args: argparse.Namespace) -> int:
    """Discover, write the files and print the summary. Failed writes are raised last."""
    keys = (*DEFAULTS, *RECIPE_KEYS, *SETTINGS, *READING_KEYS)
    settings = {key: value for key in keys if (value := getattr(args, key, None)) not in (None, [])}
    request = Request.of(settings, args.config)
    args.annotations, args.gene_sets, args.gene_table = (
        request.annotations,
        request.gene_sets,
        request.gene_table,
    )
    check_outputs(args, request.config, ())
    # Standard input can be read only once, and a large file should be.
    table = Instance.as_read(args.file, request.reading)
    if args.h5ad:
        check_h5ad(args.file)
    config = with_time_to_draw(request.config, args, table) if args.report or args.plot else request.config
    # The --config file is not passed on, since a pipe can be read only once.
    settings = request.settings() | {"config": config, "output": args.output, "started": args.started}
    delivery = Delivery()
    with live_status(args.quiet) as draw:

        def progress(now: TracePoint) -> None:
            # The weight and the gap of a search for markers would tell a user nothing.
            if draw and not now.upper_bound:
                draw(now)

        result = delivery.answer_of(lambda: discover(table, args.k, progress=progress, **settings))
    # The files come first, since a pipe can block; the answer is shown even if they are interrupted.
    try:
        with live_status(quiet=True):
            write_outputs(args, result, table, delivery)
            delivery.attempt(args.scores, partial(write_scores, result, matrix=table))
            delivery.attempt(args.h5ad, partial(write_h5ad, result, args.file))
    finally:
        if not args.quiet:
            show(module_summary(result), delivery)
    delivery.finish(result)
    return 0
