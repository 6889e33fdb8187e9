"""The colours of the samples' traits beside a heatmap, and their legends."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, to_rgba_array
from matplotlib.figure import Figure

from mwsdsp.blocks import Floats, Indices
from mwsdsp.reports import colours
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import shortened

Trait = Mapping[str, Any]

MOST_TRAITS = 6
#: Each level takes the next of these, and none is a module's colour.
LEVELS = (
    *("#f2b134", "#56b4e9", "#f08aa8", "#7fd1a0", "#222222", "#f0e442", "#b59cf0", "#e4002b"),
    *("#0033cc", "#b5d334", "#ffb88c", "#00e0d6", "#ff4df0", "#d9c9a3", "#00b300", "#c7e9ff"),
    *("#ff7300", "#8000ff", "#ffd6e8", "#004d40", "#800000", "#d8ffb0", "#8c9eff", "#5c4300"),
)
RARE, MISSING = "#b8bec5", "#ffffff"
AMOUNTS = ("Greens", "Purples", "Oranges", "Greys", "YlGnBu", "RdPu")

#: A legend's line in inches, and the levels on one.
LINE, ACROSS = 0.21, 4


def shown_traits(result: Answer) -> list[Trait]:
    """The traits to draw: those most associated with a module, categories first. No two share a colour."""
    assert result.discovery
    traits = (result.discovery.get("annotations") or {}).get("traits", ())
    best: dict[str, float] = {}
    for module in result.discovery["modules"]:
        for test in module.get("associations", ()):
            best[test["trait"]] = min(test["p"], best.get(test["trait"], 1))
    chosen = sorted(traits, key=lambda trait: best.get(trait["name"], 1))[:MOST_TRAITS]
    coloured, free = [], list(LEVELS)
    for trait, ramp in zip(chosen, AMOUNTS, strict=False):
        if trait["levels"] is None:
            coloured.append({**trait, "ramp": colormaps[ramp].with_extremes(bad=MISSING)})
            continue
        # The commonest levels have a colour each, and two colours are kept for each later category.
        later = sum(each["levels"] is not None for each in chosen[len(coloured) + 1 :])
        counts = Counter(code for code in trait["values"] if code is not None)
        codes = sorted(code for code, _ in counts.most_common(len(free) - 2 * later))
        coloured.append({**trait, "palette": {code: free.pop(0) for code in codes}})
    return sorted(coloured, key=lambda trait: trait["levels"] is None)


def _keys(trait: Trait) -> list[tuple[str, str]]:
    keys = [(shortened(trait["levels"][code], 30), colour) for code, colour in trait["palette"].items()]
    if len(keys) < len(trait["levels"]):
        keys.append(("other", RARE))
    if None in trait["values"]:
        keys.append(("missing", MISSING))
    return keys


def _range(trait: Trait) -> tuple[float, float]:
    values = np.array(trait["values"], float)
    low, high = np.nanquantile(values, [0.02, 0.98], method="nearest")
    return (low, high) if low < high else (np.nanmin(values), np.nanmax(values))


def track_colours(trait: Trait, samples: Indices) -> Floats:
    """The colour of each of these samples."""
    values = [trait["values"][sample] for sample in samples]
    if trait["levels"] is None:
        return np.asarray(trait["ramp"](np.interp(np.array(values, float), _range(trait), (0.1, 1))))
    palette = trait["palette"]
    return to_rgba_array([MISSING if code is None else palette.get(code, RARE) for code in values])


def _lines(trait: Trait) -> int:
    return 1 if trait["levels"] is None else -(-len(_keys(trait)) // ACROSS)


def legend_inches(traits: Sequence[Trait]) -> float:
    """The height of the legends, with that of the scores."""
    return (LINE + 0.05) * (len(traits) + 1) + LINE * sum(_lines(trait) - 1 for trait in traits) + 0.05


def draw_legends(figure: Figure, traits: Sequence[Trait], left: float, deepest: float) -> None:
    """Fill the foot of the figure with the scale of the scores and a legend for each trait."""
    width, height = figure.get_figwidth(), legend_inches(traits)
    axes = figure.add_axes((0, 0, 1, height / figure.get_figheight()))
    axes.set_axis_off()

    def write(x: float, y: float, text: str, **style: Any) -> None:
        axes.text(x, y, text, va="center", fontsize=8, parse_math=False, **style)

    def scale(y: float, shades: Colormap, start: float, low: str, high: str) -> None:
        ramp = shades(np.linspace(start, 1, 64))[None]
        axes.imshow(ramp, aspect="auto", extent=(left + 0.6, left + 2.2, y + 0.06, y - 0.06))
        write(left + 0.55, y, low, ha="right")
        write(left + 2.25, y, high)

    y = LINE / 2
    write(left - 0.05, y, "score", ha="right", fontweight="bold")
    scale(
        y,
        colours.WEIGHTS,
        0,
        f"{-deepest:g}",
        f"+{deepest:g} standard deviations from the gene's usual level",
    )
    for trait in traits:
        y += LINE + 0.05
        write(left - 0.05, y, shortened(trait["name"], 18), ha="right", fontweight="bold")
        if trait["levels"] is None:
            low, high = _range(trait)
            scale(y, trait["ramp"], 0.1, f"{low:.4g}", f"{high:.4g}")
            continue
        for place, (level, colour) in enumerate(_keys(trait)):
            x, line = left + (width - left) / ACROSS * (place % ACROSS), y + LINE * (place // ACROSS)
            axes.plot(x + 0.06, line, "s", ms=8, color=colour, mec=colours.MUTED, mew=0.4)
            write(x + 0.18, line, level)
        y += LINE * (_lines(trait) - 1)
    axes.set(xlim=(0, width), ylim=(height, 0))
