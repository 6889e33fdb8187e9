"""``mwsdsp bench``."""

import argparse
import sys
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from mwsdsp.bench.local import run_locally
from mwsdsp.bench.store import ANSWERED, UNANSWERED, Store, other_release
from mwsdsp.bench.study import check_configurations, load_study
from mwsdsp.bench.trials import Record, Trial
from mwsdsp.support.phrases import counted
from mwsdsp.support.validation import whole_number

#: For each value of ``--redo``, the statuses of the earlier runs that are kept.
KEPT = {None: (*ANSWERED, *UNANSWERED), "failed": ANSWERED, "outdated": (*ANSWERED, *UNANSWERED), "all": ()}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the study file, and where and how its runs are done."""
    add = parser.add_argument
    add("study", metavar="STUDY.toml", help="the instances, configurations and seeds")
    add("--output", "-o", metavar="FOLDER", help="for runs, tables and plot; default: results/STUDY")
    add("--time-limit", type=float, metavar="S", help="replace every time limit of the study")
    add(
        "--redo",
        choices=("failed", "outdated", "all"),
        help="repeat the failed and refused runs, those of another version, or all",
    )
    add = parser.add_mutually_exclusive_group().add_argument
    add("--jobs", "-j", type=int, default=1, metavar="N", help="local runs at a time; default: 1")
    add("--scheduler", metavar="ADDRESS", help="send the runs to this Dask scheduler")


def _outcome(record: Record) -> str:
    if record["status"] in UNANSWERED:
        return f"{record['status']}: {record['message']}"
    remark = f" ({record['message']})" if record.get("message") else ""
    return f"{record['status']}, {record['objective']:.8g} in {record['seconds']:.1f} s{remark}"


def _launch(trials: list[Trial], args: argparse.Namespace) -> Generator[tuple[Trial, Record]]:
    if args.scheduler is None or not trials:
        return run_locally(trials, args.jobs)
    from mwsdsp.bench.cluster import run_on_cluster

    return run_on_cluster(trials, args.scheduler)


def run(args: argparse.Namespace) -> int:
    """Do the runs that are not stored yet, write the summaries, and return the exit status."""
    whole_number("--jobs", args.jobs, 1)
    trials = load_study(args.study, args.time_limit)
    folder = Path(args.output or Path("results", Path(args.study).stem))
    store = Store(folder)
    records = {
        trial.file_name: record
        for trial in trials
        if (record := store.load(trial)) and record["status"] in KEPT[args.redo]
    }
    outdated = {name: release for name, record in records.items() if (release := other_release(record))}
    if args.redo == "outdated":
        records = {name: record for name, record in records.items() if name not in outdated}
    elif outdated:
        kept = f"{counted(len(outdated), 'run')} of mwsdsp {' and '.join(sorted(set(outdated.values())))}"
        print(f"keeping {kept}; --redo outdated repeats them with this version", file=sys.stderr)
    waiting = [trial for trial in trials if trial.file_name not in records]
    check_configurations(waiting, is_local=args.scheduler is None)
    minutes = sum(trial.config.time_limit or 0 for trial in waiting) / 60
    plan = f"{len(waiting)} of {len(trials)} runs to do, with time limits of {minutes:.1f} minutes in all"
    print(plan, file=sys.stderr)
    with closing(_launch(waiting, args)) as finished:
        for trial, record in finished:
            store.save(trial, record)
            records[trial.file_name] = record
            print(f"[{len(records)}/{len(trials)}] {trial}: {_outcome(record)}", file=sys.stderr)
    # pandas and Matplotlib are slow to import, and a faulty study should be reported at once.
    from mwsdsp.bench.summaries import write_outputs

    overview, beaten = write_outputs([(trial, records[trial.file_name]) for trial in trials], folder)
    print(overview, end="")
    print(f"the runs, tables and plot are in {folder}", file=sys.stderr)
    for line in beaten:
        print(f"mwsdsp: beaten bound: {line}", file=sys.stderr)
    return 1 if beaten else 0
