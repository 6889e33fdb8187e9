"""The reordered heatmap, beside a map of which submatrix holds each cell."""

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
from mwsdsp.reports.canvas import Picture
from mwsdsp.reports.wording import shortened
from mwsdsp.support.phrases import counted

MOST_LABELS = 50
LETTER_INCHES = 0.08

#: Only the heaviest submatrices are numbered, or the numbers would hide the cells.
MOST_NUMBERS = 20

#: With more pieces than this, so would outlines, and the map alone marks the submatrices.
MOST_PIECES = 1500


def heatmap_figure(layout: Arrangement) -> Figure:
    """The reordered weights, beside a key to the submatrices."""
    rows, columns, cells = layout.rows, layout.columns, layout.cells
    row_labels, column_labels = _labels(rows), _labels(columns)
    longest = max(map(len, column_labels), default=0)
    upright = longest * len(column_labels) > 70
    height = np.clip(1.6 + 0.2 * len(rows.shown), 2.4, 6.8) + (longest * LETTER_INCHES if upright else 0)
    figure = Picture(figsize=(10.5, height), layout="constrained")
    heat, key = figure.subplots(1, 2, width_ratios=(3, 1))
    _draw_weights(figure, heat, cells)
    _draw_submatrices(heat, key, rows, columns)
    _label(heat.yaxis, _caption(rows, "row"), row_labels, rotation=0)
    _label(heat.xaxis, _caption(columns, "column"), column_labels, rotation=90 if upright else 0)
    key.set(xticks=[], yticks=[])
    for axes, title in ((heat, "Weights"), (key, "Submatrices")):
        axes.set_title(title, loc="left", fontsize=10, color=colours.MUTED)
        axes.spines[:].set_visible(False)
    return figure


def _draw_weights(figure: Figure, axes: Axes, cells: Floats) -> None:
    limit = colours.colour_limit(cells)
    shades = colours.shades(cells, limit)
    image = axes.imshow(shades, cmap=colours.WEIGHTS, vmin=0, vmax=1, aspect="auto", interpolation="none")
    bar = figure.colorbar(image, ax=axes, fraction=0.02, pad=0.015, aspect=30, extend="both")
    bar.set_ticks([0, 0.5, 1], labels=[f"{-limit:.3g}", "0", f"{limit:.3g}"], fontsize=8)
    bar.ax.spines[:].set_visible(False)
    if np.isnan(shades).any():
        swatch = Patch(color=colours.FORBIDDEN, label="forbidden")
        axes.legend(
            handles=[swatch], loc="lower right", bbox_to_anchor=(1, 1), borderpad=0, frameon=False, fontsize=8
        )


def runs(members: Mask) -> Floats:
    """The two edges of each stretch of members, in the coordinates of an image."""
    return np.flatnonzero(np.diff(members, prepend=False, append=False)).reshape(-1, 2) - 0.5


def _draw_submatrices(heat: Axes, key: Axes, rows: ShownLines, columns: ShownLines) -> None:
    owners = np.full((len(rows.shown), len(columns.shown), 3), to_rgb(colours.FAINT))
    pieces = []
    for index, (in_rows, in_columns) in enumerate(zip(rows.members, columns.members, strict=True)):
        owners[np.ix_(in_rows, in_columns)] = to_rgb(colours.submatrix_colour(index))
        pieces.append((runs(in_columns), runs(in_rows)))
    key.imshow(owners, aspect="auto", interpolation="none")

    outlined = sum(len(across) * len(down) for across, down in pieces) <= MOST_PIECES
    for index, (across, down) in enumerate(pieces):
        if outlined:
            outline(heat, across, down, 1.2 if len(across) * len(down) <= 12 else 0.5)
        if index < MOST_NUMBERS:
            x, y = (float(edges[np.diff(edges).argmax()].mean()) for edges in (across, down))
            badge = {"boxstyle": "circle,pad=0.25", "fc": colours.submatrix_colour(index), "ec": "white"}
            for axes in (heat, key):
                text = axes.text(x, y, str(index + 1), ha="center", va="center_baseline", bbox=badge)
                text.set(color="white", fontsize=8, fontweight="bold", in_layout=False)


def outline(axes: Axes, across: Floats, down: Floats, width: float) -> None:
    """Frame each piece that these stretches of columns and of rows make."""
    corners = [[(x0, y0), (x1, y0), (x1, y1), (x0, y1)] for x0, x1 in across for y0, y1 in down]
    path = Path.make_compound_path_from_polys(np.array(corners))
    axes.add_artist(PathPatch(path, fill=False, ec=colours.INK, lw=width, clip_on=False, in_layout=False))


def _labels(side: ShownLines) -> list[str]:
    return list(map(shortened, side.labels(side.shown))) if len(side.shown) <= MOST_LABELS else []


def _caption(side: ShownLines, noun: str) -> str:
    sample = f"a sample of {len(side.shown):,} of the " if len(side.shown) < side.total else ""
    return sample + counted(side.total, noun)


def _label(axis: Axis, caption: str, labels: list[str], rotation: int) -> None:
    axis.set_label_text(caption, fontsize=9, color=colours.MUTED)
    axis.set_tick_params(length=0, labelsize=8 if len(labels) <= 35 else 7, labelrotation=rotation)
    axis.set_ticks(range(len(labels)), labels, parse_math=False, usetex=False)
