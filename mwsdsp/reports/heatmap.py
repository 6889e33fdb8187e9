"""The reordered heatmap, beside a map of which submatrix holds each cell."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from mwsdsp.blocks import Floats, Mask
from mwsdsp.reports import colours
from mwsdsp.reports.arrangement import Arrangement, ShownLines
from mwsdsp.reports.canvas import FIGURE_WIDTH, Picture
from mwsdsp.reports.wording import shorten_label
from mwsdsp.support.phrases import format_count

#: An axis with more lines than this has no labels.
MAX_LABELS = 50

#: An axis with more labels than this has them in a smaller font.
MAX_LARGE_LABELS = 35

#: Column labels that need more characters than this side by side are turned upright.
MAX_HORIZONTAL_CHARACTERS = 70

#: The width of one character of a label, in inches.
CHARACTER_WIDTH = 0.08

#: The figure's height in inches is a base plus an amount for each row, kept between two limits.
BASE_HEIGHT = 1.6
ROW_HEIGHT = 0.2
MIN_HEIGHT = 2.4
MAX_HEIGHT = 6.8

#: Only the heaviest submatrices are numbered, or the numbers would hide the cells.
MAX_NUMBERED_SUBMATRICES = 20

#: With more rectangles than this in all, so would outlines, and the map alone marks the submatrices.
MAX_OUTLINED_RECTANGLES = 1500

#: A submatrix that is drawn as more rectangles than this gets a thinner outline.
MAX_BOLD_RECTANGLES = 12


class _Footprint(NamedTuple):
    """The place of a submatrix in the picture. Each pair of a column and a row interval is a rectangle."""

    column_intervals: Floats
    row_intervals: Floats

    @property
    def n_rectangles(self) -> int:
        return len(self.column_intervals) * len(self.row_intervals)


def draw_heatmap(layout: Arrangement) -> Figure:
    """Draw the reordered weights, beside a map of the submatrices."""
    row_labels = _choose_labels(layout.rows)
    column_labels = _choose_labels(layout.columns)
    height = np.clip(BASE_HEIGHT + ROW_HEIGHT * len(layout.rows.shown), MIN_HEIGHT, MAX_HEIGHT)
    column_label_rotation = 0
    longest_label = max((len(label) for label in column_labels), default=0)
    if longest_label * len(column_labels) > MAX_HORIZONTAL_CHARACTERS:
        column_label_rotation = 90
        height += longest_label * CHARACTER_WIDTH

    figure = Picture(figsize=(FIGURE_WIDTH, height), layout="constrained")
    weight_axes, map_axes = figure.subplots(1, 2, width_ratios=(3, 1))
    _draw_weights(figure, weight_axes, layout.cells)
    _draw_map(map_axes, layout)
    _mark_submatrices(weight_axes, map_axes, layout)

    row_caption = _format_caption(layout.rows, "row")
    column_caption = _format_caption(layout.columns, "column")
    _label_axis(weight_axes.yaxis, row_caption, row_labels, rotation=0)
    _label_axis(weight_axes.xaxis, column_caption, column_labels, rotation=column_label_rotation)
    map_axes.set(xticks=[], yticks=[])
    for axes, title in ((weight_axes, "Weights"), (map_axes, "Submatrices")):
        axes.set_title(title, loc="left", fontsize=10, color=colours.MUTED)
        axes.spines[:].set_visible(False)
    return figure


def find_intervals(is_member: Mask) -> Floats:
    """Return the two edges of each run of consecutive members, in the coordinates of an image."""
    changes = np.flatnonzero(np.diff(is_member, prepend=False, append=False))
    # A pixel's centre lies on an integer, so its edges lie halfway between integers.
    return changes.reshape(-1, 2) - 0.5


def draw_outline(axes: Axes, column_intervals: Floats, row_intervals: Floats, line_width: float) -> None:
    """Frame the rectangle of each pair of a column interval and a row interval."""
    rectangles = []
    for left, right in column_intervals:
        for top, bottom in row_intervals:
            rectangles.append([(left, top), (right, top), (right, bottom), (left, bottom)])
    path = Path.make_compound_path_from_polys(np.array(rectangles))
    axes.add_artist(
        PathPatch(
            path, fill=False, edgecolor=colours.INK, linewidth=line_width, clip_on=False, in_layout=False
        )
    )


def _draw_weights(figure: Figure, axes: Axes, cells: Floats) -> None:
    limit = colours.choose_colour_limit(cells)
    shades = colours.compute_shades(cells, limit)
    image = axes.imshow(
        shades, cmap=colours.WEIGHT_COLOUR_MAP, vmin=0, vmax=1, aspect="auto", interpolation="none"
    )
    colour_bar = figure.colorbar(image, ax=axes, fraction=0.02, pad=0.015, aspect=30, extend="both")
    colour_bar.set_ticks([0, 0.5, 1], labels=[f"{-limit:.3g}", "0", f"{limit:.3g}"], fontsize=8)
    colour_bar.ax.spines[:].set_visible(False)
    if np.isnan(shades).any():
        swatch = Patch(color=colours.FORBIDDEN, label="forbidden")
        axes.legend(
            handles=[swatch], loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, frameon=False, fontsize=8
        )


def _draw_map(axes: Axes, layout: Arrangement) -> None:
    """Paint each cell in the colour of the submatrix that holds it."""
    background = to_rgb(colours.FAINT)
    image = np.full((len(layout.rows.shown), len(layout.columns.shown), len(background)), background)
    for index, (rows, columns) in enumerate(zip(layout.rows.members, layout.columns.members, strict=True)):
        image[np.ix_(rows, columns)] = to_rgb(colours.get_submatrix_colour(index))
    axes.imshow(image, aspect="auto", interpolation="none")


def _mark_submatrices(weight_axes: Axes, map_axes: Axes, layout: Arrangement) -> None:
    """Outline the submatrices among the weights, and number them in both pictures."""
    footprints = [
        _Footprint(find_intervals(columns), find_intervals(rows))
        for rows, columns in zip(layout.rows.members, layout.columns.members, strict=True)
    ]
    has_outlines = sum(footprint.n_rectangles for footprint in footprints) <= MAX_OUTLINED_RECTANGLES
    for index, footprint in enumerate(footprints):
        if has_outlines:
            line_width = 1.2 if footprint.n_rectangles <= MAX_BOLD_RECTANGLES else 0.5
            draw_outline(weight_axes, footprint.column_intervals, footprint.row_intervals, line_width)
        if index < MAX_NUMBERED_SUBMATRICES:
            _draw_number(weight_axes, index, footprint)
            _draw_number(map_axes, index, footprint)


def _draw_number(axes: Axes, index: int, footprint: _Footprint) -> None:
    """Write the number of a submatrix in the middle of its largest rectangle."""
    x = _find_middle_of_longest(footprint.column_intervals)
    y = _find_middle_of_longest(footprint.row_intervals)
    badge = {
        "boxstyle": "circle,pad=0.25",
        "facecolor": colours.get_submatrix_colour(index),
        "edgecolor": "white",
    }
    text = axes.text(x, y, str(index + 1), ha="center", va="center_baseline", bbox=badge)
    text.set(color="white", fontsize=8, fontweight="bold", in_layout=False)


def _find_middle_of_longest(intervals: Floats) -> float:
    longest = intervals[np.diff(intervals).argmax()]
    return float(longest.mean())


def _choose_labels(lines: ShownLines) -> list[str]:
    if len(lines.shown) > MAX_LABELS:
        return []
    return [shorten_label(label) for label in lines.get_labels(lines.shown)]


def _format_caption(lines: ShownLines, noun: str) -> str:
    all_lines = format_count(lines.total, noun)
    if lines.is_sample:
        return f"a sample of {len(lines.shown):,} of the {all_lines}"
    return all_lines


def _label_axis(axis: Axis, caption: str, labels: list[str], rotation: int) -> None:
    axis.set_label_text(caption, fontsize=9, color=colours.MUTED)
    font_size = 8 if len(labels) <= MAX_LARGE_LABELS else 7
    axis.set_tick_params(length=0, labelsize=font_size, labelrotation=rotation)
    axis.set_ticks(range(len(labels)), labels, parse_math=False, usetex=False)
