"""The comparison of a study's runs: the tidy table, the any-time profile and the summary."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mwsdsp.bench.store import SOLVED, UNANSWERED
from mwsdsp.bench.trials import Record, Trial
from mwsdsp.support.gaps import GAP_FLOOR, relative_gap

Runs = Sequence[tuple[Trial, Record]]

#: The numbers that the table copies from a run's record.
NUMERIC_FIELDS = (
    "objective",
    "upper_bound",
    "truth_weight",
    "recovery",
    "cell_recovery",
    "seconds",
    "wall_seconds",
    "peak_memory_mb",
)

#: The group of every instance, which is added when a study has several.
ALL_INSTANCES = "all instances"


def identify_problems(runs: Runs) -> pd.Series:
    """Return a key for the problem of each run. Runs under different rules or models are not compared."""
    return pd.Series(
        repr((trial.case.name, trial.config.rules, trial.config.user_models, trial.config.data))
        for trial, _ in runs
    )


def build_run_table(runs: Runs) -> pd.DataFrame:
    """Return a table with one row for each run, in the order of ``runs``."""
    table = pd.DataFrame(_tabulate_run(trial, record) for trial, record in runs)
    table = table.astype(dict.fromkeys(NUMERIC_FIELDS, float))
    is_solved = table.status.isin(SOLVED)

    # A run with no solution has recovered nothing of a ground truth that other runs were compared with.
    has_truth = table.truth_weight.notna().groupby(table.instance).transform("any")
    table.loc[has_truth & ~is_solved, ["recovery", "cell_recovery"]] = 0.0

    best = table.objective.where(is_solved).groupby(identify_problems(runs)).transform("max")
    gaps = pd.Series(map(relative_gap, table.objective, table.upper_bound))
    comparisons = {
        "gap": gaps.where(table.upper_bound.notna()),
        "best": best.fillna(0),
        "quality": _compute_quality(table.objective, best).where(is_solved, 0.0),
        "bound_beaten": table.upper_bound < best - GAP_FLOOR * best.abs(),
    }
    position = list(table.columns).index("upper_bound")
    for name, column in comparisons.items():
        position += 1
        table.insert(position, name, column)
    return table


def _tabulate_run(trial: Trial, record: Record) -> dict[str, Any]:
    n_rows, n_columns = trial.case.shape
    row: dict[str, Any] = {
        "group": trial.case.group,
        "instance": trial.case.name,
        "rows": n_rows,
        "columns": n_columns,
        "k": trial.case.k,
        "configuration": trial.configuration,
        "seed": trial.config.seed,
        "time_limit": trial.config.time_limit,
    }
    for key in ("status", "stop_reason", *NUMERIC_FIELDS, "message"):
        row[key] = record.get(key)
    row["file"] = trial.file_name
    return row


def _compute_quality(objective: pd.Series, best: pd.Series) -> pd.Series:
    """Return each objective as a fraction of the best one for its problem."""
    # Under a model the best objective may be negative. Twice the loss is then half the quality.
    quality = (objective / best).where(best > 0, best / objective)
    return quality.mask(objective == best, 1.0)


def _add_overall_group(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with every run repeated in the group `ALL_INSTANCES`, if it has several groups."""
    if table.group.nunique() > 1:
        return pd.concat([table, table.assign(group=ALL_INSTANCES)])
    return table


def compute_profile(runs: Runs, table: pd.DataFrame) -> pd.DataFrame:
    """Return equation (10) for each group and configuration, at 0 and at every time at which it rises."""
    curves = []
    groups = _add_overall_group(table).groupby(["group", "configuration"], sort=False)
    for (group, configuration), group_table in groups:
        curve = _compute_mean_quality_over_time(runs, group_table).reset_index()
        curves.append(curve.assign(group=group, configuration=configuration))
    return pd.concat(curves)[["group", "configuration", "time", "quality"]]


def _compute_mean_quality_over_time(runs: Runs, table: pd.DataFrame) -> pd.Series:
    """Return the mean quality of the runs in ``table``, whose index refers to ``runs``, by time."""
    increments = [(0.0, 0.0)]  # Each is a time, and the rise in one run's quality at that time.
    for index, best in table.best[table.status.isin(SOLVED)].items():
        if best > 0:
            _, record = runs[index]
            times = [point["time"] for point in record["trace"]]
            qualities = [max(point["objective"], 0) / best for point in record["trace"]]
            increments += zip(times, np.diff([0, *qualities]), strict=True)
        else:
            increments.append((0.0, table.quality[index]))
    rises = pd.DataFrame(increments, columns=["time", "quality"]).groupby("time").quality.sum()
    is_kept = (rises > 0) | (rises.index == 0)
    return rises[is_kept].cumsum() / len(table)


def summarise_runs(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with one row for each group and configuration."""
    counted_statuses = ("optimal", *UNANSWERED)
    indicators = {status: table.status == status for status in counted_statuses}
    groups = _add_overall_group(table.assign(**indicators)).groupby(["group", "configuration"], sort=False)
    status_counts = {status: (status, "sum") for status in counted_statuses}
    return groups.agg(
        runs=("status", "size"),
        **status_counts,
        mean_quality=("quality", "mean"),
        worst_quality=("quality", "min"),
        median_gap=("gap", "median"),
        mean_recovery=("recovery", "mean"),
        mean_cell_recovery=("cell_recovery", "mean"),
        mean_seconds=("seconds", "mean"),
        peak_memory_mb=("peak_memory_mb", "max"),
    ).reset_index()
