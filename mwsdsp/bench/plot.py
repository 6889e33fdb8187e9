"""The plot of a study's any-time profile."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mwsdsp.reports.canvas import save_figure

MAX_PANELS_PER_ROW = 3
PANEL_INCHES = 4.0
LEGEND_INCHES = 2
LINE_STYLES = ("-", "--", "-.", ":")

#: The time axis is logarithmic. It starts at this fraction of the longest time, and no later than this.
START_FRACTION = 2e-3
MAX_START_SECONDS = 0.1

#: It ends at this multiple of the longest time, so that the frame does not hide a last rise.
END_FACTOR = 1.2

#: The quality lies between 0 and 1, and its axis has a little margin.
QUALITY_LIMITS = (-0.02, 1.02)


def plot_profile(profile: pd.DataFrame, longest_seconds: float, path: Path) -> None:
    """Draw one panel for each group, with one curve for each configuration, and save the figure."""
    groups = profile.groupby("group", sort=False)
    n_panel_rows = math.ceil(len(groups) / MAX_PANELS_PER_ROW)
    n_panel_columns = math.ceil(len(groups) / n_panel_rows)
    figure_size = (PANEL_INCHES * n_panel_columns + LEGEND_INCHES, PANEL_INCHES * n_panel_rows)
    start = min(MAX_START_SECONDS, START_FRACTION * longest_seconds)
    end = END_FACTOR * longest_seconds

    # The names are the user's, so a dollar sign starts no formula.
    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figure_size, layout="constrained")
        for number, (group, group_profile) in enumerate(groups, 1):
            axes = figure.add_subplot(n_panel_rows, n_panel_columns, number)
            _draw_panel(axes, group, group_profile, start, end)
        figure.supylabel("mean share of the best objective", fontsize="medium")
        _add_legend(figure, profile.configuration.unique())
    save_figure(figure, path)


def _draw_panel(axes: Axes, title: str, profile: pd.DataFrame, start: float, end: float) -> None:
    line_styles = itertools.cycle(LINE_STYLES)
    for _, curve in profile.groupby("configuration", sort=False):
        # Each curve stays at its last value until the end of the axis.
        times = [*curve.time.clip(lower=start), end]
        qualities = [*curve.quality, curve.quality.iloc[-1]]
        axes.step(times, qualities, next(line_styles), where="post", linewidth=1.8)
    axes.set(title=title, xlabel="seconds", xscale="log", xlim=(start, end), ylim=QUALITY_LIMITS)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)


def _add_legend(figure: Figure, names: Sequence[str]) -> None:
    curves = figure.axes[-1].lines
    # The names go in afterwards, because a legend leaves out those that start with an underscore.
    placeholders = ["name"] * len(names)
    legend = figure.legend(curves, placeholders, loc="outside right upper", frameon=False)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)
