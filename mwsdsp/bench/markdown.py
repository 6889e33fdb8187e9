"""A study's figures as Markdown tables."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd
from tabulate import tabulate

from mwsdsp.bench.store import SOLVED

FORMATS = {
    "mean_quality": ".4f",
    "worst_quality": ".4f",
    "median_gap": ".2%",
    "mean_recovery": ".3f",
    "mean_cell_recovery": ".3f",
    "mean_seconds": ".1f",
    "peak_memory_mb": ".0f",
}


def _escaped(name: str) -> str:
    text = re.sub(r"([\\`*_\[\]])", r"\\\1", name)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace("|", "&#124;")


def _table(header: Sequence[str], lines: Iterable[Sequence[str]], names: int) -> str:
    """A table whose first ``names`` columns are aligned left, and the others right."""
    sides = ["left"] * names + ["right"] * (len(header) - names)
    cells = [list(map(_escaped, line)) for line in (header, *lines)]
    return tabulate(cells, "firstrow", "pipe", colalign=sides, disable_numparse=True) + "\n"


def by_configuration(summary: pd.DataFrame) -> str:
    """The summary, without the columns that no run has a figure for."""
    shown = summary.dropna(axis="columns", how="all")
    lines = (
        ["" if pd.isna(value) else format(value, FORMATS.get(key, "")) for key, value in line.items()]
        for line in shown.to_dict("records")
    )
    return _table([key.replace("_mb", " (MB)").replace("_", " ") for key in shown], lines, 2)


def _cell(runs: pd.DataFrame) -> str:
    if not runs.status.isin(SOLVED).all():
        statuses = runs.status.value_counts(sort=False)
        return (
            runs.status.iloc[0] if len(statuses) == 1 else ", ".join(f"{n} {s}" for s, n in statuses.items())
        )
    if (runs.status == "optimal").all():
        return f"{runs.objective.mean():.6g}, proved in {runs.seconds.mean():.1f} s"
    return f"{runs.objective.mean():.6g}" + (f", gap {runs.gap.mean():.1%}" if runs.gap.notna().all() else "")


def by_instance(table: pd.DataFrame) -> str:
    """Each configuration's objective on each instance, with the time to the proof or else the gap."""
    lines = (
        [instance, *(_cell(runs) for _, runs in lines.groupby("configuration", sort=False))]
        for instance, lines in table.groupby("instance", sort=False)
    )
    return _table(["instance", *table.configuration.unique()], lines, 1)
