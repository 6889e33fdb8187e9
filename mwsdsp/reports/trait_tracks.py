"""The colours of the samples' traits beside a heatmap, and their legends."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, to_rgba_array
from matplotlib.figure import Figure

from mwsdsp.blocks import Floats, Indices
from mwsdsp.reports import colours
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import shorten_label

#: The heatmap has a track for at most this many traits.
MAX_TRAITS = 6

#: Each level of a categorical trait takes the next of these colours. None is a module's colour.
LEVEL_COLOURS = (
    "#f2b134", "#56b4e9", "#f08aa8", "#7fd1a0", "#222222", "#f0e442", "#b59cf0", "#e4002b",
    "#0033cc", "#b5d334", "#ffb88c", "#00e0d6", "#ff4df0", "#d9c9a3", "#00b300", "#c7e9ff",
    "#ff7300", "#8000ff", "#ffd6e8", "#004d40", "#800000", "#d8ffb0", "#8c9eff", "#5c4300",
)  # fmt: skip
RARE_LEVEL_COLOUR = "#b8bec5"
MISSING_COLOUR = "#ffffff"

#: A categorical trait leaves this many colours for each one that comes after it.
MIN_COLOURS_PER_TRAIT = 2

#: The colour map that each of the `MAX_TRAITS` traits gets if it is numeric.
NUMERIC_COLOUR_MAPS = ("Greens", "Purples", "Oranges", "Greys", "YlGnBu", "RdPu")

#: A numeric trait's colours span these quantiles, so that outliers do not bleach the rest.
RANGE_QUANTILES = (0.02, 0.98)

#: The lowest value of a numeric trait takes this position in its colour map, to differ from a missing one.
LIGHTEST_SHADE = 0.1

#: A legend has this many levels on one line, and draws a colour bar in this many steps.
LEVELS_PER_LINE = 4
COLOUR_BAR_STEPS = 64

#: The longest name of a trait and of a level in a legend, in characters.
TRAIT_NAME_LENGTH = 18
LEVEL_NAME_LENGTH = 30

# All lengths below are in inches. Horizontal places are measured from the heatmap's left edge.
LINE_HEIGHT = 0.21
GAP_BETWEEN_LEGENDS = 0.05
TITLE_X = -0.05
LOW_LABEL_X = 0.55
COLOUR_BAR_LEFT = 0.6
COLOUR_BAR_RIGHT = 2.2
HIGH_LABEL_X = 2.25
COLOUR_BAR_HALF_HEIGHT = 0.06

#: The places of a level's swatch and of its name, from the start of the level's column.
SWATCH_OFFSET = 0.06
LEVEL_NAME_OFFSET = 0.18


@dataclass(frozen=True)
class NumericTrait:
    """A trait that is a number. ``values`` has that of each sample, or None if it is missing."""

    name: str
    values: Sequence[float | None]
    colour_map: Colormap


@dataclass(frozen=True)
class CategoricalTrait:
    """A trait that is one of some levels.

    ``codes`` has each sample's index into ``levels``, or None if it is missing. ``palette`` has the colours
    of the commonest codes.
    """

    name: str
    codes: Sequence[int | None]
    levels: Sequence[str]
    palette: Mapping[int, str]


ColouredTrait = NumericTrait | CategoricalTrait


def select_traits(result: Answer) -> list[ColouredTrait]:
    """Return the traits to draw, categorical ones first. No two of them share a colour."""
    records = _select_most_associated(result)
    n_later_categorical = sum(1 for record in records if record["levels"] is not None)
    free_colours = list(LEVEL_COLOURS)
    categorical: list[ColouredTrait] = []
    numeric: list[ColouredTrait] = []
    for record, colour_map_name in zip(records, NUMERIC_COLOUR_MAPS, strict=False):
        if record["levels"] is None:
            colour_map = colormaps[colour_map_name].with_extremes(bad=MISSING_COLOUR)
            numeric.append(NumericTrait(record["name"], record["values"], colour_map))
            continue
        n_later_categorical -= 1
        n_colours = len(free_colours) - MIN_COLOURS_PER_TRAIT * n_later_categorical
        counts = Counter(code for code in record["values"] if code is not None)
        commonest_codes = sorted(code for code, _ in counts.most_common(n_colours))
        palette = {code: free_colours.pop(0) for code in commonest_codes}
        categorical.append(CategoricalTrait(record["name"], record["values"], record["levels"], palette))
    return categorical + numeric


def _select_most_associated(result: Answer) -> list[Mapping[str, Any]]:
    """Return the records of the traits that have the smallest p-values with any module."""
    assert result.discovery
    annotations = result.discovery.get("annotations")
    if not annotations:
        return []
    min_p_values: dict[str, float] = {}
    for module in result.discovery["modules"]:
        for test in module.get("associations", ()):
            name = test["trait"]
            min_p_values[name] = min(test["p"], min_p_values.get(name, 1))
    ranked = sorted(annotations.get("traits", ()), key=lambda record: min_p_values.get(record["name"], 1))
    return ranked[:MAX_TRAITS]


def colour_samples(trait: ColouredTrait, samples: Indices) -> Floats:
    """Return the RGBA colour of each of these samples."""
    if isinstance(trait, NumericTrait):
        values = np.array([trait.values[sample] for sample in samples], float)
        shades = np.interp(values, _find_value_range(trait), (LIGHTEST_SHADE, 1))
        return np.asarray(trait.colour_map(shades))
    return to_rgba_array([_get_level_colour(trait, trait.codes[sample]) for sample in samples])


def _get_level_colour(trait: CategoricalTrait, code: int | None) -> str:
    if code is None:
        return MISSING_COLOUR
    return trait.palette.get(code, RARE_LEVEL_COLOUR)


def _find_value_range(trait: NumericTrait) -> tuple[float, float]:
    """Return the values that get the lightest and the deepest colour."""
    values = np.array(trait.values, float)
    low, high = np.nanquantile(values, RANGE_QUANTILES, method="nearest")
    if low < high:
        return low, high
    return np.nanmin(values), np.nanmax(values)


def _list_legend_entries(trait: CategoricalTrait) -> list[tuple[str, str]]:
    """Return the name and the colour of each level in the legend."""
    entries = [
        (shorten_label(trait.levels[code], LEVEL_NAME_LENGTH), colour)
        for code, colour in trait.palette.items()
    ]
    if len(entries) < len(trait.levels):
        entries.append(("other", RARE_LEVEL_COLOUR))
    if None in trait.codes:
        entries.append(("missing", MISSING_COLOUR))
    return entries


def _count_extra_lines(trait: ColouredTrait) -> int:
    """Return the number of lines that a trait's legend takes after its first."""
    if isinstance(trait, NumericTrait):
        return 0
    return math.ceil(len(_list_legend_entries(trait)) / LEVELS_PER_LINE) - 1


def compute_legend_height(traits: Sequence[ColouredTrait]) -> float:
    """Return the height in inches of the legends of these traits and that of the scores."""
    n_legends = len(traits) + 1
    n_extra_lines = sum(_count_extra_lines(trait) for trait in traits)
    return (LINE_HEIGHT + GAP_BETWEEN_LEGENDS) * n_legends + LINE_HEIGHT * n_extra_lines + GAP_BETWEEN_LEGENDS


def draw_legends(figure: Figure, traits: Sequence[ColouredTrait], left: float, score_limit: float) -> None:
    """Fill the foot of the figure with the scale of the scores and a legend for each trait.

    ``left`` is the heatmap's left edge in inches, and ``score_limit`` the score of the deepest colour.
    """
    width = figure.get_figwidth()
    height = compute_legend_height(traits)
    axes = figure.add_axes((0, 0, 1, height / figure.get_figheight()))
    axes.set_axis_off()

    y = LINE_HEIGHT / 2
    _write(axes, left + TITLE_X, y, "score", ha="right", fontweight="bold")
    high_label = f"+{score_limit:g} standard deviations from the gene's usual level"
    _draw_colour_bar(axes, left, y, colours.WEIGHT_COLOUR_MAP, 0, f"{-score_limit:g}", high_label)

    for trait in traits:
        y += LINE_HEIGHT + GAP_BETWEEN_LEGENDS
        title = shorten_label(trait.name, TRAIT_NAME_LENGTH)
        _write(axes, left + TITLE_X, y, title, ha="right", fontweight="bold")
        if isinstance(trait, NumericTrait):
            low, high = _find_value_range(trait)
            _draw_colour_bar(axes, left, y, trait.colour_map, LIGHTEST_SHADE, f"{low:.4g}", f"{high:.4g}")
        else:
            _draw_levels(axes, trait, left, width, y)
            y += LINE_HEIGHT * _count_extra_lines(trait)
    # The coordinates are inches from the top left corner.
    axes.set(xlim=(0, width), ylim=(height, 0))


def _draw_colour_bar(
    axes: Axes,
    left: float,
    y: float,
    colour_map: Colormap,
    first_shade: float,
    low_label: str,
    high_label: str,
) -> None:
    image = colour_map(np.linspace(first_shade, 1, COLOUR_BAR_STEPS))[np.newaxis]
    bottom = y + COLOUR_BAR_HALF_HEIGHT
    top = y - COLOUR_BAR_HALF_HEIGHT
    axes.imshow(image, aspect="auto", extent=(left + COLOUR_BAR_LEFT, left + COLOUR_BAR_RIGHT, bottom, top))
    _write(axes, left + LOW_LABEL_X, y, low_label, ha="right")
    _write(axes, left + HIGH_LABEL_X, y, high_label)


def _draw_levels(axes: Axes, trait: CategoricalTrait, left: float, right: float, first_y: float) -> None:
    column_width = (right - left) / LEVELS_PER_LINE
    for index, (level, colour) in enumerate(_list_legend_entries(trait)):
        line, column = divmod(index, LEVELS_PER_LINE)
        x = left + column_width * column
        y = first_y + LINE_HEIGHT * line
        axes.plot(
            x + SWATCH_OFFSET,
            y,
            marker="s",
            linestyle="none",
            markersize=8,
            color=colour,
            markeredgecolor=colours.MUTED,
            markeredgewidth=0.4,
        )
        _write(axes, x + LEVEL_NAME_OFFSET, y, level)


def _write(axes: Axes, x: float, y: float, text: str, **style: Any) -> None:
    axes.text(x, y, text, va="center", fontsize=8, parse_math=False, **style)
