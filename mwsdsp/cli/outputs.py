"""The files that ``solve`` and ``discover`` write: their flags, the checks before, and the writing."""

import argparse
import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from mwsdsp.config import Config
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.reports.suffixes import SUFFIXES, checked_format
from mwsdsp.reports.tables import write_gmt, write_table
from mwsdsp.result import Result
from mwsdsp.support.files import Delivery, PathLike, check_writable, is_stream
from mwsdsp.support.sparse_storage import in_play, is_sparse
from mwsdsp.support.validation import flag as spelt
from mwsdsp.sweeping import Sweep, step_paths

#: The files of a 10x folder.
FOLDER_PARTS = ("*.mtx*", "*barcodes.tsv*", "*features.tsv*", "*genes.tsv*")

#: Rough costs of drawing: loading Matplotlib, one plot, one report, and passing over one cell.
LOADING_SECONDS, PLOT_SECONDS, REPORT_SECONDS, CELL_SECONDS = 1.3, 1.3, 1.3, 1e-8


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each file that a solve can write, and ``--quiet``."""
    add = parser.add_argument_group("output", "After a sweep these describe the largest K.").add_argument
    add("--output", "-o", metavar="FILE.json", help="the result, kept current during the run")
    add("--report", metavar="FILE.html", help="a self-contained page with heatmaps, members and settings")
    add("--plot", metavar="FILE", help="the heatmap, or weight against K for a sweep; .png, .svg or .pdf")
    add("--table", metavar="FILE", help="the rows and columns of each submatrix; .csv or .tsv")
    add("--gmt", metavar="FILE.gmt", help="the genes of each submatrix: its rows, or var in h5ad")
    add("--certificate", metavar="FILE", help="the multipliers of the low-rank bound, for `mwsdsp verify`")
    add("--quiet", "-q", action="store_true", help="print only warnings and errors")


def _identity(path: PathLike) -> object:
    """Equal for two names of one file, whether or not it exists."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _inputs(args: argparse.Namespace, config: Config) -> dict[object, str]:
    source = Path("/dev/stdin" if args.file == "-" else os.path.expanduser(args.file))
    parts = (
        [path for pattern in FOLDER_PARTS for path in source.glob(pattern)] if os.path.isdir(source) else []
    )
    taken = {_identity(path): "the input file" for path in (source, *parts)}
    for flag in ("config", "start", "annotations", "gene_sets"):
        if isinstance(path := getattr(args, flag, None), str):
            taken.setdefault(_identity(os.path.expanduser(path)), f"the {spelt(flag)} file")
    return taken | {_identity(path): "a model of yours or its data" for path in config.model_files}


def check_outputs(args: argparse.Namespace, config: Config, ks: Sequence[int]) -> None:
    """Refuse a path that cannot be written, has the wrong suffix, or names an input or another output.

    ``ks`` are the values of K in a sweep, each of which has files of its own.
    """
    wanted: list[tuple[str, PathLike | None]] = []
    if ks:
        wanted += [("output", path) for path in step_paths(args.output, ks).values()]
        wanted += [("log", path) for path in step_paths(config.log, ks[:-1]).values()]
    wanted += [(flag, getattr(args, flag, None)) for flag in ("output", "certificate", *SUFFIXES)]
    wanted.append(("log", config.log))
    taken = _inputs(args, config)
    for flag, path in wanted:
        if path is None:
            continue
        owner = taken.get(_identity(path))
        resumes = (flag, owner) == ("output", "the --start file")
        if owner and not resumes and not is_stream(path):
            raise InputError(f"{spelt(flag)} would overwrite {path}, which is {owner}; choose another name")
        taken[_identity(path)] = f"the {spelt(flag)} file"
        if flag in SUFFIXES:
            checked_format(flag, path)
        else:
            check_writable(path)


def with_time_to_draw(config: Config, args: argparse.Namespace, instance: Instance) -> Config:
    """Shorten the time limit, by half at most, if drawing would end more than 10% plus 1 s after it."""
    if (limit := config.time_limit) is None:
        return config
    passing = CELL_SECONDS * (
        instance.stored.size if is_sparse(instance.stored) else in_play(instance.stored).size
    )
    costs = [
        cost + passing for path, cost in ((args.plot, PLOT_SECONDS), (args.report, REPORT_SECONDS)) if path
    ]
    excess = round(LOADING_SECONDS + sum(costs) - (0.1 * limit + 1), 1)
    return config.updated({"time_limit": limit - min(max(excess, 0), limit / 2)})


def write_outputs(
    args: argparse.Namespace, answer: Result | Sweep, matrix: Instance | str, delivery: Delivery
) -> None:
    """Write what `solve` has not, the quickest first."""
    result = answer[-1] if isinstance(answer, Sweep) else answer
    delivery.attempt(args.table, partial(write_table, result))
    delivery.attempt(args.gmt, partial(write_gmt, result))
    delivery.attempt(args.plot, answer.plot if isinstance(answer, Sweep) else partial(result.plot, matrix))
    if args.report:
        from mwsdsp.reports.page import write_report

        delivery.attempt(args.report, lambda path: write_report(answer, path, matrix))
