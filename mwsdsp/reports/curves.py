"""The weight found and the proven bound, against time or against K."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mwsdsp.reports import colours
from mwsdsp.reports.canvas import Picture
from mwsdsp.reports.views import Answer, Figures
from mwsdsp.reports.wording import measure


def convergence_figure(result: Answer) -> Figure:
    """Weight and bound against time, from the result's trace, and the LP value of each round."""
    times = [point.time for point in result.trace]
    dots = [(each.time, each.lp_value) for each in result.rounds if each.lp_value is not None]
    figure, axes = _band(times, result.trace, measure(result), "post", dots, markevery=[-1])
    axes.set_xlabel("seconds", color=colours.MUTED)
    axes.set_xlim(left=0)
    return figure


def sweep_figure(results: Sequence[Answer]) -> Figure:
    """Weight and bound against K."""
    figure, axes = _band([result.k for result in results], results, measure(results[-1]), None)
    axes.set_xlabel("K, the most submatrices allowed", color=colours.MUTED)
    axes.xaxis.set_major_locator(MaxNLocator(20, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    return figure


def _band(
    x: Sequence[float],
    states: Sequence[Figures],
    name: str,
    step: Literal["post"] | None,
    lp_values: Sequence[tuple[float, float]] = (),
    **style: Any,
) -> tuple[Figure, Axes]:
    values = np.array([(state.objective, state.upper_bound) for state in states]).T
    # Matplotlib's axes fail near the ends of the floating-point range.
    exponent = max(-307, math.floor(math.log10(np.abs(values).max() or 1)))
    exponent *= abs(exponent) > 5
    found, bound = values / 10.0**exponent

    # Fixed margins spare the layout pass, which would double the time.
    figure = Picture(figsize=(10.5, 3.6))
    axes = figure.add_axes((0.08, 0.14, 0.9, 0.75))
    style |= {"drawstyle": f"steps-{step}" if step else "default", "marker": "o", "ms": 4, "clip_on": False}
    axes.plot(x, bound, color=colours.BOUND, linestyle="--", label="proven upper bound", **style)
    axes.plot(x, found, color=colours.FOUND, linewidth=2, label=f"{name} found", **style)
    axes.fill_between(x, found, bound, step=step, color=colours.BOUND, alpha=0.1, lw=0, label="gap")
    if lp_values:
        # A shortfall's penalty can take an LP far below 0, and so out of the picture.
        times, heights = np.array(lp_values).T
        axes.plot(times, heights / 10.0**exponent, ".", color=colours.LP, ms=5, label="LP value")
    low, high = 1.05 * min(found.min(), 0), 1.05 * max(bound.max(), 0)
    axes.set_ylim(low, high if high > low else 1)
    axes.set_ylabel(f"total {name}" + (f" / 1e{exponent}" if exponent else ""), color=colours.MUTED)
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=9)
    axes.grid(axis="y", color=colours.FAINT)
    axes.set_axisbelow(True)
    axes.tick_params(length=0, labelsize=9)
    axes.spines[["top", "right", "left"]].set_visible(False)
    return figure, axes
