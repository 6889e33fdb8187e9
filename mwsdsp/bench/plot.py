"""Drawing the any-time profile."""

import itertools
import math
from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from mwsdsp.reports.canvas import save

PANELS_ACROSS = 3
PANEL_INCHES = 4.0
DASHES = ("-", "--", "-.", ":")

#: The time axis is logarithmic, and starts at this share of its end.
EARLIEST = 2e-3

#: It goes on a little after its end, so that the frame does not hide a last rise.
MARGIN = 1.2


def plot_profile(profile: pd.DataFrame, end: float, path: Path) -> None:
    """One panel for each group and one curve for each configuration, up to ``end`` seconds."""
    groups = profile.groupby("group", sort=False)
    down = math.ceil(len(groups) / PANELS_ACROSS)
    across = math.ceil(len(groups) / down)
    start, end = min(0.1, EARLIEST * end), MARGIN * end
    # The names are the user's, so a dollar sign starts no formula.
    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure((PANEL_INCHES * across + 2, PANEL_INCHES * down), layout="constrained")
        for number, (group, lines) in enumerate(groups, 1):
            axes = figure.add_subplot(down, across, number)
            curves = lines.groupby("configuration", sort=False)
            for (_, curve), dashes in zip(curves, itertools.cycle(DASHES)):
                times, quality = (
                    [*curve.time.clip(lower=start), end],
                    [*curve.quality, curve.quality.iloc[-1]],
                )
                axes.step(times, quality, dashes, where="post", linewidth=1.8)
            axes.set(title=group, xlabel="seconds", xscale="log", xlim=(start, end), ylim=(-0.02, 1.02))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.grid(alpha=0.3)
        figure.supylabel("mean share of the best objective", fontsize="medium")
        names = profile.configuration.unique()
        # The names go in afterwards, because a legend leaves out those that start with an underscore.
        legend = figure.legend(axes.lines, ["name"] * len(names), loc="outside right upper", frameon=False)
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set_text(name)
    save(figure, path)
