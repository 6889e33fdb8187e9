"""A study's figures as Markdown tables."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd
from tabulate import tabulate

from mwsdsp.bench.store import SOLVED

#: The format of each column of the summary that is neither a name nor a count.
NUMBER_FORMATS = {
    "mean_quality": ".4f",
    "worst_quality": ".4f",
    "median_gap": ".2%",
    "mean_recovery": ".3f",
    "mean_cell_recovery": ".3f",
    "mean_seconds": ".1f",
    "peak_memory_mb": ".0f",
}


def format_by_configuration(summary: pd.DataFrame) -> str:
    """Return the summary, without the columns that no run has a figure for."""
    shown = summary.dropna(axis="columns", how="all")
    header = [column.replace("_mb", " (MB)").replace("_", " ") for column in shown]
    rows = []
    for record in shown.to_dict("records"):
        rows.append([_format_value(column, value) for column, value in record.items()])
    return _format_table(header, rows, n_name_columns=2)


def format_by_instance(table: pd.DataFrame) -> str:
    """Return each configuration's objective on each instance, with the time to the proof or else the gap."""
    header = ["instance", *table.configuration.unique()]
    rows = []
    for instance, instance_runs in table.groupby("instance", sort=False):
        cells = [_describe_runs(runs) for _, runs in instance_runs.groupby("configuration", sort=False)]
        rows.append([instance, *cells])
    return _format_table(header, rows, n_name_columns=1)


def _format_value(column: str, value: Any) -> str:
    if pd.isna(value):
        return ""
    return format(value, NUMBER_FORMATS.get(column, ""))


def _describe_runs(runs: pd.DataFrame) -> str:
    """Return the mean outcome of one configuration on one instance, over the seeds."""
    if not runs.status.isin(SOLVED).all():
        counts = runs.status.value_counts(sort=False)
        if len(counts) == 1:
            return str(runs.status.iloc[0])
        return ", ".join(f"{count} {status}" for status, count in counts.items())

    objective = f"{runs.objective.mean():.6g}"
    if (runs.status == "optimal").all():
        return f"{objective}, proved in {runs.seconds.mean():.1f} s"
    if runs.gap.notna().all():
        return f"{objective}, gap {runs.gap.mean():.1%}"
    return objective


def _format_table(header: Sequence[str], rows: Sequence[Sequence[str]], n_name_columns: int) -> str:
    """Return a table whose leading columns of names are aligned left, and the others right."""
    alignments = ["left"] * n_name_columns + ["right"] * (len(header) - n_name_columns)
    cells = [[_escape_markdown(text) for text in row] for row in (header, *rows)]
    table = tabulate(cells, headers="firstrow", tablefmt="pipe", colalign=alignments, disable_numparse=True)
    return table + "\n"


def _escape_markdown(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]])", r"\\\1", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace("|", "&#124;")
