"""Comparing the runs of a study: the tidy table, the any-time profile and the summary."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mwsdsp.bench.store import SOLVED, UNANSWERED
from mwsdsp.bench.trials import Record, Trial
from mwsdsp.support.gaps import GAP_FLOOR, relative_gap

Runs = Sequence[tuple[Trial, Record]]

FIGURES = (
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
EVERYTHING = "all instances"


def problems(runs: Runs) -> pd.Series:
    """For each run, what it solves. Runs under different rules or models say nothing about each other."""
    return pd.Series(
        repr((trial.case.name, trial.config.rules, trial.config.user_models, trial.config.data))
        for trial, _ in runs
    )


def run_table(runs: Runs) -> pd.DataFrame:
    """One line for each run, in the order of ``runs``."""
    table = pd.DataFrame(
        {
            "group": trial.case.group,
            "instance": trial.case.name,
            "rows": trial.case.shape[0],
            "columns": trial.case.shape[1],
            "k": trial.case.k,
            "configuration": trial.configuration,
            "seed": trial.config.seed,
            "time_limit": trial.config.time_limit,
            **{key: record.get(key) for key in ("status", "stop_reason", *FIGURES, "message")},
            "file": trial.file_name,
        }
        for trial, record in runs
    ).astype(dict.fromkeys(FIGURES, float))
    solved = table.status.isin(SOLVED)
    best = table.objective.where(solved).groupby(problems(runs)).transform("max")
    # Under a model the best objective may be negative. Twice the loss is then half the quality.
    quality = (
        (table.objective / best).where(best > 0, best / table.objective).mask(table.objective == best, 1.0)
    )
    gaps = pd.Series(map(relative_gap, table.objective, table.upper_bound))
    has_truth = table.truth_weight.notna().groupby(table.instance).transform("any")
    table.loc[has_truth & ~solved, ["recovery", "cell_recovery"]] = 0.0
    compared = {
        "gap": gaps.where(table.upper_bound.notna()),
        "best": best.fillna(0),
        "quality": quality.where(solved, 0.0),
        "bound_beaten": table.upper_bound < best - GAP_FLOOR * best.abs(),
    }
    for place, (name, column) in enumerate(compared.items(), list(table).index("upper_bound") + 1):
        table.insert(place, name, column)
    return table


def _with_total(table: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([table, table.assign(group=EVERYTHING)]) if table.group.nunique() > 1 else table


def profile(runs: Runs, table: pd.DataFrame) -> pd.DataFrame:
    """Equation (10) for each group and configuration, at 0 and at every time at which it rises."""
    curves = []
    for (group, configuration), lines in _with_total(table).groupby(["group", "configuration"], sort=False):
        rises = [(0.0, 0.0)]
        for index, best in lines.best[lines.status.isin(SOLVED)].items():
            if best > 0:
                trace = runs[index][1]["trace"]
                shares = np.diff([0, *(max(point["objective"], 0) / best for point in trace)])
                rises += zip((point["time"] for point in trace), shares, strict=True)
            else:
                rises.append((0.0, lines.quality[index]))
        steps = pd.DataFrame(rises, columns=["time", "quality"]).groupby("time").quality.sum()
        quality = steps[(steps > 0) | (steps.index == 0)].cumsum() / len(lines)
        curves.append(quality.reset_index().assign(group=group, configuration=configuration))
    return pd.concat(curves)[["group", "configuration", "time", "quality"]]


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """One line for each group and configuration."""
    counts = {status: table.status == status for status in ("optimal", *UNANSWERED)}
    groups = _with_total(table.assign(**counts)).groupby(["group", "configuration"], sort=False)
    return groups.agg(
        runs=("status", "size"),
        **{status: (status, "sum") for status in counts},
        mean_quality=("quality", "mean"),
        worst_quality=("quality", "min"),
        median_gap=("gap", "median"),
        mean_recovery=("recovery", "mean"),
        mean_cell_recovery=("cell_recovery", "mean"),
        mean_seconds=("seconds", "mean"),
        peak_memory_mb=("peak_memory_mb", "max"),
    ).reset_index()
