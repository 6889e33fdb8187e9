"""The files that summarise a study: its tables and its plot."""

from pathlib import Path

import pandas as pd

from mwsdsp.bench import markdown, ranking
from mwsdsp.bench.plot import plot_profile
from mwsdsp.reports.tables import escape_formula
from mwsdsp.support.files import write_text


def write_summaries(runs: ranking.Runs, folder: Path) -> tuple[str, list[str]]:
    """Write all the files, and return the summary as Markdown and a message for each bound that is beaten."""
    table = ranking.build_run_table(runs)
    profile = ranking.compute_profile(runs, table)
    summary = ranking.summarise_runs(table)
    _write_csv(table, folder / "runs.csv")
    _write_csv(profile, folder / "profile.csv")
    _write_csv(summary, folder / "summary.csv")

    overview = markdown.format_by_configuration(summary)
    write_text(folder / "summary.md", f"{overview}\n{markdown.format_by_instance(table)}")

    longest_seconds = max(table.time_limit.max(), profile.time.max())
    plot_profile(profile, longest_seconds, folder / "profile.png")
    return overview, _describe_beaten_bounds(runs, table)


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    write_text(path, frame.map(escape_formula).to_csv(index=False, lineterminator="\n"))


def _describe_beaten_bounds(runs: ranking.Runs, table: pd.DataFrame) -> list[str]:
    """Return a message for each run whose bound lies below the objective of another run."""
    problems = ranking.identify_problems(runs)
    winners = table.configuration.where(table.objective == table.best).groupby(problems).first()
    messages = []
    for row in table[table.bound_beaten].itertuples():
        trial, _ = runs[row.Index]
        winner = winners[problems[row.Index]]
        messages.append(
            f"{trial} claims the bound {row.upper_bound:.10g}, but {winner} found {row.best:.10g}"
        )
    return messages
