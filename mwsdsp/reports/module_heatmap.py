"""The heatmap of a discovery: scores with genes as rows, under the samples' modules and traits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from mwsdsp.blocks import Floats, Indices, Mask
from mwsdsp.reports import colours
from mwsdsp.reports.arrangement import sample_evenly
from mwsdsp.reports.canvas import FIGURE_WIDTH, Picture
from mwsdsp.reports.heatmap import (
    CHARACTER_WIDTH,
    MAX_BOLD_RECTANGLES,
    MAX_LABELS,
    draw_outline,
    find_intervals,
)
from mwsdsp.reports.members import Module
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.trait_tracks import colour_samples, compute_legend_height, draw_legends, select_traits
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import shorten_label
from mwsdsp.support.phrases import format_count

#: The picture shows about this many genes and samples at most.
MAX_GENES = 84
MAX_SAMPLES = 1200

#: However many modules there are, each keeps this many genes of each direction, and this many samples.
MIN_GENES_PER_BAND = 2
MIN_SAMPLES_PER_MODULE = 5

#: The score that gets the deepest colour.
SCORE_LIMIT = 3.0

#: The longest labels, in characters.
GENE_LABEL_LENGTH = 20
SAMPLE_LABEL_LENGTH = 22
TRACK_LABEL_LENGTH = 20

# All lengths below are in inches.
LEFT_MARGIN = 1.5
RIGHT_MARGIN = 0.2
TOP_MARGIN = 0.15
TOP_MARGIN_WITH_TITLE = 0.5
TITLE_OFFSET = 0.12
CAPTION_HEIGHT = 0.45
SAMPLE_CHARACTER_WIDTH = 0.8 * CHARACTER_WIDTH

#: The height of a track, which includes the gap below it, and the further gap below the last track.
TRACK_HEIGHT = 0.17
GAP_BETWEEN_TRACKS = 0.03
GAP_BELOW_TRACKS = 0.08

#: The height of a gene's row. A few genes are stretched up to twice that, to fill the preferred height.
GENE_HEIGHT = 0.115
PREFERRED_HEATMAP_HEIGHT = 4
MIN_HEATMAP_HEIGHT = 1.6

#: The places of a band's coloured bar and of its name, as fractions of the heatmap's width.
BAND_BAR_X = -0.008
BAND_NAME_X = -0.02


class _Band(NamedTuple):
    """The rows of the heatmap that show the best genes of one module in one direction."""

    module_index: int
    direction: str
    genes: Indices


class _Track(NamedTuple):
    """A strip above the heatmap, with the colour of each sample that is drawn."""

    name: str
    sample_colours: Floats


def colour_scores(scores: Floats) -> Any:
    """Return RGBA bytes that are red above a gene's usual level, blue below, and grey if missing."""
    return colours.WEIGHT_COLOUR_MAP(colours.compute_shades(scores, SCORE_LIMIT), bytes=True)


def draw_module_heatmap(result: Answer, modules: Sequence[Module], scores: Scores, title: str = "") -> Figure:
    """Draw one band of genes for each module and direction; with no module, the genes that vary most."""
    bands = _select_bands(modules)
    if bands:
        genes = np.concatenate([band.genes for band in bands])
    else:
        genes = scores.select_most_varying_genes(MAX_GENES // 2)
    samples, members = _select_samples(modules, len(scores.samples))

    gene_labels = [shorten_label(scores.genes[gene], GENE_LABEL_LENGTH) for gene in genes]
    sample_labels = []
    if len(samples) <= MAX_LABELS:
        sample_labels = [shorten_label(scores.samples[sample], SAMPLE_LABEL_LENGTH) for sample in samples]

    traits = select_traits(result)
    tracks = [
        _Track(shorten_label(trait.name, TRACK_LABEL_LENGTH), colour_samples(trait, samples))
        for trait in traits
    ]
    tracks += _build_factor_tracks(modules, members)

    image = colour_scores(scores.compute_scores(genes)[:, samples])
    legend_height = compute_legend_height(traits)
    figure, axes = _draw_panels(title, tracks, image, gene_labels, sample_labels, legend_height)
    _mark_bands(axes, bands, members)
    axes.yaxis.tick_right()
    axes.set_yticks(range(len(gene_labels)), gene_labels, parse_math=False, fontsize=7)
    axes.set_xticks(range(len(sample_labels)), sample_labels, parse_math=False, fontsize=7, rotation=90)
    caption = _format_caption(modules, len(genes), len(samples), len(scores.samples))
    axes.set_xlabel(caption, fontsize=9, color=colours.MUTED)
    draw_legends(figure, traits, LEFT_MARGIN, SCORE_LIMIT)
    return figure


def _select_bands(modules: Sequence[Module]) -> list[_Band]:
    """Return a band for each direction of each finding. All bands may have equally many genes."""
    full_bands = []
    for index, module in enumerate(modules):
        if not module.is_finding:
            continue
        for direction, genes in (("up", module.up), ("down", module.down)):
            if genes:
                full_bands.append(_Band(index, direction, np.array([gene.position for gene in genes])))
    if not full_bands:
        return []
    genes_per_band = max(MIN_GENES_PER_BAND, MAX_GENES // len(full_bands))
    return [band._replace(genes=band.genes[:genes_per_band]) for band in full_bands]


def _select_samples(modules: Sequence[Module], n_samples: int) -> tuple[Indices, Mask]:
    """Return the samples to draw in their order, and which of them each module holds."""
    members = np.zeros((len(modules), n_samples), bool)
    total_scores = np.zeros(n_samples)
    for index, module in enumerate(modules):
        positions = [sample.position for sample in module.samples]
        members[index, positions] = True
        total_scores[positions] += [sample.score or 0 for sample in module.samples]

    # A last module that holds every sample puts those of no module at the end.
    first_module = np.vstack([members, np.ones(n_samples, bool)]).argmax(axis=0)
    sort_keys = [first_module, *np.logical_not(members), -total_scores]
    order = np.lexsort(sort_keys[::-1])  # NumPy sorts by the last key first.

    kept = [sample_evenly(order, MAX_SAMPLES)]
    for is_member in members:
        kept.append(sample_evenly(np.flatnonzero(is_member), MIN_SAMPLES_PER_MODULE))
    order = order[np.isin(order, np.concatenate(kept))]
    return order, members[:, order]


def _build_factor_tracks(modules: Sequence[Module], members: Mask) -> list[_Track]:
    """Return a track for each factor, which gives each sample the colour of its module."""
    tracks: dict[int, _Track] = {}
    for index, (module, is_member) in enumerate(zip(modules, members, strict=True)):
        if not module.factor:
            continue
        if module.factor not in tracks:
            all_white = np.tile(to_rgba("white"), (len(is_member), 1))
            tracks[module.factor] = _Track(f"factor {module.factor}", all_white)
        tracks[module.factor].sample_colours[is_member] = to_rgba(colours.get_submatrix_colour(index))
    return list(tracks.values())


def _draw_panels(
    title: str,
    tracks: Sequence[_Track],
    image: Any,
    gene_labels: Sequence[str],
    sample_labels: Sequence[str],
    legend_height: float,
) -> tuple[Figure, Axes]:
    """Stack the title, the tracks and the heatmap, with space for the labels and the legends.

    Return the figure and the axes of the heatmap.
    """
    width = FIGURE_WIDTH - LEFT_MARGIN - RIGHT_MARGIN - CHARACTER_WIDTH * _measure_longest(gene_labels)
    natural_height = GENE_HEIGHT * len(gene_labels)
    stretched_height = min(2 * natural_height, PREFERRED_HEATMAP_HEIGHT)
    heatmap_height = max(natural_height, stretched_height, MIN_HEATMAP_HEIGHT)
    top_margin = TOP_MARGIN_WITH_TITLE if title else TOP_MARGIN
    header_height = top_margin + TRACK_HEIGHT * len(tracks) + GAP_BELOW_TRACKS
    footer_height = CAPTION_HEIGHT + SAMPLE_CHARACTER_WIDTH * _measure_longest(sample_labels)
    figure_height = header_height + heatmap_height + footer_height + legend_height

    figure = Picture(figsize=(FIGURE_WIDTH, figure_height))
    if title:
        figure.suptitle(title, y=1 - TITLE_OFFSET / figure_height, fontsize=12, parse_math=False)
    top = figure_height - top_margin
    for track in tracks:
        strip = track.sample_colours[np.newaxis]
        track_axes = _add_panel(figure, strip, top, width, TRACK_HEIGHT - GAP_BETWEEN_TRACKS)
        track_axes.set_yticks([0], [track.name], parse_math=False)
        top -= TRACK_HEIGHT
    return figure, _add_panel(figure, image, top - GAP_BELOW_TRACKS, width, heatmap_height)


def _measure_longest(labels: Sequence[str]) -> int:
    return max((len(label) for label in labels), default=0)


def _add_panel(figure: Figure, image: Any, top: float, width: float, height: float) -> Axes:
    """Show the image in bare axes, whose ``top`` is given in inches above the bottom of the figure."""
    figure_height = figure.get_figheight()
    left = LEFT_MARGIN / FIGURE_WIDTH
    bottom = (top - height) / figure_height
    axes = figure.add_axes((left, bottom, width / FIGURE_WIDTH, height / figure_height))
    axes.imshow(image, aspect="auto", interpolation="none")
    axes.set(xticks=[], yticks=[])
    axes.tick_params(length=0, labelsize=8)
    axes.spines[:].set_visible(False)
    return axes


def _mark_bands(axes: Axes, bands: Sequence[_Band], members: Mask) -> None:
    """Name each band in its module's colour, and outline the module's samples in it."""
    transform = axes.get_yaxis_transform()
    top = -0.5  # The upper edge of the image's first row.
    for band in bands:
        colour = colours.get_submatrix_colour(band.module_index)
        bottom = top + len(band.genes)
        axes.plot(
            [BAND_BAR_X, BAND_BAR_X],
            [top, bottom],
            color=colour,
            linewidth=6,
            solid_capstyle="butt",
            transform=transform,
            clip_on=False,
            scalex=False,
            scaley=False,
        )
        name = f"module {band.module_index + 1} {band.direction}"
        text = axes.text(BAND_NAME_X, (top + bottom) / 2, name, transform=transform)
        text.set(color=colour, fontsize=8, fontweight="bold", ha="right", va="center")

        sample_intervals = find_intervals(members[band.module_index])
        line_width = 1.0 if len(sample_intervals) <= MAX_BOLD_RECTANGLES else 0.4
        draw_outline(axes, sample_intervals, np.array([(top, bottom)]), line_width)
        top = bottom


def _format_caption(
    modules: Sequence[Module], n_shown_genes: int, n_shown_samples: int, n_samples: int
) -> str:
    caption = format_count(n_samples, "sample")
    if n_shown_samples < n_samples:
        caption = f"{n_shown_samples:,} of {caption}"
    n_module_genes = sum(len(module.up) + len(module.down) for module in modules if module.is_finding)
    if n_module_genes == 0:
        caption += "; the genes that vary most"
    elif n_shown_genes < n_module_genes:
        caption += "; the genes that shift most in each module"
    return caption
