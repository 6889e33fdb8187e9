"""Writing a study's tables and plot."""

from pathlib import Path

import pandas as pd

from mwsdsp.bench import markdown, ranking
from mwsdsp.bench.plot import plot_profile
from mwsdsp.reports.tables import FORMULA
from mwsdsp.support.files import write_text


def _write_csv(frame: pd.DataFrame, path: Path) -> None:
    inert = frame.map(lambda cell: f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell)
    write_text(path, inert.to_csv(index=False, lineterminator="\n"))


def write_outputs(runs: ranking.Runs, folder: Path) -> tuple[str, list[str]]:
    """Write everything, and return the summary as Markdown and a line for each bound that is beaten."""
    table = ranking.run_table(runs)
    profile, summary = ranking.profile(runs, table), ranking.summary(table)
    for name, frame in (("runs", table), ("profile", profile), ("summary", summary)):
        _write_csv(frame, folder / f"{name}.csv")
    overview = markdown.by_configuration(summary)
    write_text(folder / "summary.md", f"{overview}\n{markdown.by_instance(table)}")
    plot_profile(profile, max(table.time_limit.max(), profile.time.max()), folder / "profile.png")
    problems = ranking.problems(runs)
    winners = table.configuration.where(table.objective == table.best).groupby(problems).first()
    beaten = [
        f"{runs[line.Index][0]} claims the bound {line.upper_bound:.10g}, "
        f"but {winners[problems[line.Index]]} found {line.best:.10g}"
        for line in table[table.bound_beaten].itertuples()
    ]
    return overview, beaten
