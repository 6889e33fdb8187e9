"""The curves of the weight found and the proven bound, against time or against K."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mwsdsp.blocks import Floats
from mwsdsp.reports import colours
from mwsdsp.reports.canvas import FIGURE_WIDTH, Picture
from mwsdsp.reports.views import Answer, ObjectiveAndBound
from mwsdsp.reports.wording import name_objective

FIGURE_HEIGHT = 3.6

#: The left edge, bottom edge, width and height of the axes, as fractions of the figure. Fixed margins
#: spare the layout pass, which would double the time.
AXES_RECTANGLE = (0.08, 0.14, 0.9, 0.75)

#: The vertical axis extends beyond the curves by this factor.
HEADROOM = 1.05

#: The axis of K has at most this many intervals between its ticks.
MAX_K_INTERVALS = 20

#: Values are drawn in units of a power of ten if its exponent exceeds this in magnitude.
MAX_UNSCALED_EXPONENT = 5

#: The exponent of the smallest power of ten that is a normal floating-point number.
MIN_EXPONENT = -307


def draw_convergence(result: Answer) -> Figure:
    """Draw the weight and the bound against time, from the result's trace, and the LP value of each round."""
    times = [point.time for point in result.trace]
    lp_values = [(record.time, record.lp_value) for record in result.rounds if record.lp_value is not None]
    figure, axes = _draw_gap(
        times, result.trace, name_objective(result), step="post", lp_values=lp_values, markevery=[-1]
    )
    axes.set_xlabel("seconds", color=colours.MUTED)
    axes.set_xlim(left=0)
    return figure


def draw_sweep(results: Sequence[Answer]) -> Figure:
    """Draw the weight and the bound against K."""
    ks = [result.k for result in results]
    figure, axes = _draw_gap(ks, results, name_objective(results[-1]), step=None)
    axes.set_xlabel("K, the most submatrices allowed", color=colours.MUTED)
    axes.xaxis.set_major_locator(
        MaxNLocator(MAX_K_INTERVALS, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    return figure


def _draw_gap(
    x: Sequence[float],
    points: Sequence[ObjectiveAndBound],
    objective_name: str,
    step: Literal["post"] | None,
    lp_values: Sequence[tuple[float, float]] = (),
    **style: Any,
) -> tuple[Figure, Axes]:
    """Draw the objective and the bound of ``points`` against ``x``, and shade the gap between them."""
    values = np.array([(point.objective, point.upper_bound) for point in points]).T
    exponent = _choose_exponent(values)
    unit = 10.0**exponent
    objectives, bounds = values / unit

    figure = Picture(figsize=(FIGURE_WIDTH, FIGURE_HEIGHT))
    axes = figure.add_axes(AXES_RECTANGLE)
    style |= {"drawstyle": "default", "marker": "o", "markersize": 4, "clip_on": False}
    if step:
        style["drawstyle"] = f"steps-{step}"
    axes.plot(x, bounds, color=colours.BOUND, linestyle="--", label="proven upper bound", **style)
    axes.plot(x, objectives, color=colours.OBJECTIVE, linewidth=2, label=f"{objective_name} found", **style)
    axes.fill_between(
        x, objectives, bounds, step=step, color=colours.BOUND, alpha=0.1, linewidth=0, label="gap"
    )
    if lp_values:
        times, heights = np.array(lp_values).T
        axes.plot(times, heights / unit, ".", color=colours.LP_VALUE, markersize=5, label="LP value")

    # The LP values do not set the range, since a shortfall's penalty can take them far below 0.
    bottom = HEADROOM * min(objectives.min(), 0)
    top = HEADROOM * max(bounds.max(), 0)
    if top <= bottom:
        top = 1
    axes.set_ylim(bottom, top)

    label = f"total {objective_name}"
    if exponent:
        label += f" / 1e{exponent}"
    axes.set_ylabel(label, color=colours.MUTED)
    _style_axes(axes)
    return figure, axes


def _choose_exponent(values: Floats) -> int:
    """Return the power of ten in whose units the values are drawn, which is 0 for everyday sizes.

    Matplotlib's axes fail near the ends of the floating-point range.
    """
    largest = np.abs(values).max()
    if largest == 0:
        return 0
    exponent = max(MIN_EXPONENT, math.floor(math.log10(largest)))
    if abs(exponent) <= MAX_UNSCALED_EXPONENT:
        return 0
    return exponent


def _style_axes(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize=9)
    axes.grid(axis="y", color=colours.FAINT)
    axes.set_axisbelow(True)
    axes.tick_params(length=0, labelsize=9)
    axes.spines[["top", "right", "left"]].set_visible(False)
