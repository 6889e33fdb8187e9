"""The command ``mwsdsp bench``, which runs a study and summarises it."""

import argparse
import sys
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from mwsdsp.bench.local import run_locally
from mwsdsp.bench.store import ANSWERED, UNANSWERED, Store, find_other_release
from mwsdsp.bench.study import check_configurations, load_study
from mwsdsp.bench.trials import Record, Trial
from mwsdsp.cli import EXIT_CHECK_FAILED, EXIT_SUCCESS
from mwsdsp.support.phrases import format_count
from mwsdsp.support.validation import validate_integer

#: For each value of ``--redo``, the statuses of the earlier runs that are kept.
KEPT_STATUSES = {
    None: (*ANSWERED, *UNANSWERED),
    "failed": ANSWERED,
    "outdated": (*ANSWERED, *UNANSWERED),
    "all": (),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the study file, and where and how its runs are done."""
    parser.add_argument("study", metavar="STUDY.toml", help="the instances, configurations and seeds")
    parser.add_argument(
        "--output", "-o", metavar="FOLDER", help="for runs, tables and plot; default: results/STUDY"
    )
    parser.add_argument("--time-limit", type=float, metavar="S", help="replace every time limit of the study")
    parser.add_argument(
        "--redo",
        choices=("failed", "outdated", "all"),
        help="repeat the failed and refused runs, those of another version, or all",
    )
    exclusive_group = parser.add_mutually_exclusive_group()
    exclusive_group.add_argument(
        "--jobs", "-j", type=int, default=1, metavar="N", help="local runs at a time; default: 1"
    )
    exclusive_group.add_argument(
        "--scheduler", metavar="ADDRESS", help="send the runs to this Dask scheduler"
    )


def run(args: argparse.Namespace) -> int:
    """Do the runs that are not stored yet, write the summaries, and return the exit status."""
    validate_integer("--jobs", args.jobs, 1)
    trials = load_study(args.study, args.time_limit)
    folder = Path(args.output or Path("results", Path(args.study).stem))
    store = Store(folder)
    records = _load_kept_records(store, trials, args.redo)

    pending = [trial for trial in trials if trial.file_name not in records]
    check_configurations(pending, is_local=args.scheduler is None)
    _announce_plan(pending, len(trials))
    with closing(_launch(pending, args)) as finished:
        for trial, record in finished:
            store.save(trial, record)
            records[trial.file_name] = record
            print(f"[{len(records)}/{len(trials)}] {trial}: {_describe_outcome(record)}", file=sys.stderr)

    runs = [(trial, records[trial.file_name]) for trial in trials]
    return _summarise(runs, folder)


def _load_kept_records(store: Store, trials: list[Trial], redo: str | None) -> dict[str, Record]:
    """Return the stored records that ``--redo`` leaves in place, by their file names."""
    records = {}
    other_releases = {}
    for trial in trials:
        record = store.load(trial)
        if not record or record["status"] not in KEPT_STATUSES[redo]:
            continue
        release = find_other_release(record)
        if release:
            if redo == "outdated":
                continue
            other_releases[trial.file_name] = release
        records[trial.file_name] = record

    if other_releases:
        versions = " and ".join(sorted(set(other_releases.values())))
        kept = f"{format_count(len(other_releases), 'run')} of mwsdsp {versions}"
        print(f"keeping {kept}; --redo outdated repeats them with this version", file=sys.stderr)
    return records


def _announce_plan(pending: list[Trial], n_trials: int) -> None:
    minutes = sum(trial.config.time_limit or 0 for trial in pending) / 60
    plan = f"{len(pending)} of {n_trials} runs to do, with time limits of {minutes:.1f} minutes in all"
    print(plan, file=sys.stderr)


def _launch(trials: list[Trial], args: argparse.Namespace) -> Generator[tuple[Trial, Record]]:
    if args.scheduler is None or not trials:
        return run_locally(trials, args.jobs)
    from mwsdsp.bench.cluster import run_on_cluster

    return run_on_cluster(trials, args.scheduler)


def _describe_outcome(record: Record) -> str:
    if record["status"] in UNANSWERED:
        return f"{record['status']}: {record['message']}"
    outcome = f"{record['status']}, {record['objective']:.8g} in {record['seconds']:.1f} s"
    if record.get("message"):
        outcome += f" ({record['message']})"
    return outcome


def _summarise(runs: list[tuple[Trial, Record]], folder: Path) -> int:
    """Write the tables and the plot, print the overview, and return the exit status."""
    # pandas and Matplotlib are slow to import, and a faulty study should be reported at once.
    from mwsdsp.bench.summaries import write_summaries

    overview, beaten_bounds = write_summaries(runs, folder)
    print(overview, end="")
    print(f"the runs, tables and plot are in {folder}", file=sys.stderr)
    for message in beaten_bounds:
        print(f"mwsdsp: beaten bound: {message}", file=sys.stderr)
    if beaten_bounds:
        return EXIT_CHECK_FAILED
    return EXIT_SUCCESS
