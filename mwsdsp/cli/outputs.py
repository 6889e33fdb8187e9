"""The files that ``solve`` and ``discover`` write: their flags, the checks before, and the writing."""

import argparse
import os
from collections.abc import Hashable, Sequence
from functools import partial
from pathlib import Path

from mwsdsp.config import Config
from mwsdsp.errors import InputError
from mwsdsp.instance import Instance
from mwsdsp.reports.suffixes import SUFFIXES, check_output_format
from mwsdsp.reports.tables import write_gmt, write_table
from mwsdsp.result import Result
from mwsdsp.support.files import OutputFiles, PathLike, check_writable, is_stream
from mwsdsp.support.sparse_storage import is_sparse, kept_cells
from mwsdsp.support.validation import flag
from mwsdsp.sweeping import Sweep, step_paths

#: The files of a 10x folder.
FOLDER_FILE_PATTERNS = ("*.mtx*", "*barcodes.tsv*", "*features.tsv*", "*genes.tsv*")

#: Rough costs of drawing: importing Matplotlib, one plot, one report, and passing over one cell.
IMPORT_SECONDS = 1.3
PLOT_SECONDS = 1.3
REPORT_SECONDS = 1.3
SECONDS_PER_CELL = 1e-8

#: A command may end later than its time limit by this fraction of the limit plus these seconds.
OVERRUN_FRACTION = 0.1
OVERRUN_SECONDS = 1


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each file that a solve can write, and ``--quiet``."""
    group = parser.add_argument_group("output", "After a sweep these describe the largest K.")
    group.add_argument("--output", "-o", metavar="FILE.json", help="the result, kept current during the run")
    group.add_argument(
        "--report", metavar="FILE.html", help="a self-contained page with heatmaps, members and settings"
    )
    group.add_argument(
        "--plot", metavar="FILE", help="the heatmap, or weight against K for a sweep; .png, .svg or .pdf"
    )
    group.add_argument("--table", metavar="FILE", help="the rows and columns of each submatrix; .csv or .tsv")
    group.add_argument(
        "--gmt", metavar="FILE.gmt", help="the genes of each submatrix: its rows, or var in h5ad"
    )
    group.add_argument(
        "--certificate", metavar="FILE", help="the multipliers of the low-rank bound, for `mwsdsp verify`"
    )
    group.add_argument("--quiet", "-q", action="store_true", help="print only warnings and errors")


def check_outputs(args: argparse.Namespace, config: Config, ks: Sequence[int]) -> None:
    """Refuse a path that cannot be written, has the wrong suffix, or names an input or another output.

    ``ks`` are the values of K in a sweep, each of which has files of its own.
    """
    files_in_use = _describe_input_files(args, config)
    for option, path in _list_output_files(args, config, ks):
        if path is None:
            continue
        file_id = _identify_file(path)
        other_use = files_in_use.get(file_id)
        is_resuming = option == "output" and other_use == "the --start file"
        if other_use and not is_resuming and not is_stream(path):
            raise InputError(
                f"{flag(option)} would overwrite {path}, which is {other_use}; choose another name"
            )
        files_in_use[file_id] = f"the {flag(option)} file"
        if option in SUFFIXES:
            check_output_format(option, path)
        else:
            check_writable(path)


def _identify_file(path: PathLike) -> Hashable:
    """Return a key that is equal for two names of one file, whether or not the file exists."""
    try:
        status = os.stat(path)
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _describe_input_files(args: argparse.Namespace, config: Config) -> dict[Hashable, str]:
    """Return what each file that the command reads is, under the key from `_identify_file`."""
    source = Path(os.path.expanduser(args.file))
    if args.file == "-":
        source = Path("/dev/stdin")
    matrix_files = [source]
    if os.path.isdir(source):
        for pattern in FOLDER_FILE_PATTERNS:
            matrix_files += source.glob(pattern)

    descriptions = {_identify_file(path): "the input file" for path in matrix_files}
    for option in ("config", "start", "annotations", "gene_sets"):
        path = getattr(args, option, None)
        if isinstance(path, str):
            descriptions.setdefault(_identify_file(os.path.expanduser(path)), f"the {flag(option)} file")
    for model_file in config.model_files:
        descriptions[_identify_file(model_file)] = "a model of yours or its data"
    return descriptions


def _list_output_files(
    args: argparse.Namespace, config: Config, ks: Sequence[int]
) -> list[tuple[str, PathLike | None]]:
    """Return each option that names an output with its path, which is None if the option is not given."""
    outputs: list[tuple[str, PathLike | None]] = []
    if ks:
        outputs += [("output", path) for path in step_paths(args.output, ks).values()]
        outputs += [("log", path) for path in step_paths(config.log, ks[:-1]).values()]
    for option in ("output", "certificate", *SUFFIXES):
        outputs.append((option, getattr(args, option, None)))
    outputs.append(("log", config.log))
    return outputs


def reserve_time_to_draw(config: Config, args: argparse.Namespace, instance: Instance) -> Config:
    """Shorten the time limit, by half at most, if drawing would end later than the allowed overrun."""
    time_limit = config.time_limit
    if time_limit is None:
        return config
    allowed_overrun = OVERRUN_FRACTION * time_limit + OVERRUN_SECONDS
    excess = round(_estimate_drawing_seconds(args, instance) - allowed_overrun, 1)
    reserved = min(max(excess, 0), time_limit / 2)
    return config.updated({"time_limit": time_limit - reserved})


def _estimate_drawing_seconds(args: argparse.Namespace, instance: Instance) -> float:
    cells = instance.stored
    if not is_sparse(cells):
        cells = kept_cells(cells)
    pass_seconds = SECONDS_PER_CELL * cells.size

    drawing_seconds = 0.0
    if args.plot:
        drawing_seconds += PLOT_SECONDS + pass_seconds
    if args.report:
        drawing_seconds += REPORT_SECONDS + pass_seconds
    return IMPORT_SECONDS + drawing_seconds


def get_last_result(answer: Result | Sweep) -> Result:
    """Return the result itself, or that of the largest K in a sweep."""
    if isinstance(answer, Sweep):
        return answer[-1]
    return answer


def write_outputs(
    args: argparse.Namespace, answer: Result | Sweep, matrix: Instance | str, delivery: OutputFiles
) -> None:
    """Write the files that `solve` does not write itself, the quickest first."""
    result = get_last_result(answer)
    delivery.attempt(args.table, partial(write_table, result))
    delivery.attempt(args.gmt, partial(write_gmt, result))
    if isinstance(answer, Sweep):
        delivery.attempt(args.plot, answer.plot)
    else:
        delivery.attempt(args.plot, partial(result.plot, matrix))
    if args.report:
        from mwsdsp.reports.page import write_report

        delivery.attempt(args.report, partial(write_report, answer, matrix=matrix))
