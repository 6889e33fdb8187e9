"""The heatmap of a discovery: scores with genes as rows, under the samples' modules and traits."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure

from mwsdsp.blocks import Floats, Indices
from mwsdsp.reports import colours
from mwsdsp.reports.arrangement import spaced
from mwsdsp.reports.canvas import Picture
from mwsdsp.reports.heatmap import LETTER_INCHES, MOST_LABELS, outline, runs
from mwsdsp.reports.members import Module
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.trait_tracks import draw_legends, legend_inches, shown_traits, track_colours
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import shortened
from mwsdsp.support.phrases import counted

#: The genes and samples that are drawn if there is room, and the genes that each direction of a module keeps.
MOST_GENES, MOST_SAMPLES, FEWEST_GENES = 84, 1200, 2

#: The score that gets the deepest colour.
DEEPEST = 3.0

#: The layout, in inches.
WIDTH, LEFT, TRACK, SPACE, GENE = 10.5, 1.5, 0.17, 0.08, 0.115


def score_colours(scores: Floats) -> Any:
    """Red above a gene's usual level, blue below, and grey if missing."""
    return colours.WEIGHTS(colours.shades(scores, DEEPEST), bytes=True)


def _bands(modules: Sequence[Module]) -> list[tuple[int, str, Indices]]:
    """For each module that is no mirror image and each direction, its best genes. All get equal room."""
    sides = [
        (number, way, [gene.position for gene in genes])
        for number, module in enumerate(modules)
        for way, genes in (("up", module.up), ("down", module.down))
        if genes and module.is_finding
    ]
    room = max(FEWEST_GENES, MOST_GENES // max(1, len(sides)))
    return [(number, way, np.array(genes[:room])) for number, way, genes in sides]


def _sample_order(modules: Sequence[Module], count: int) -> tuple[Indices, Any]:
    """The samples to draw, and which of them each module holds."""
    members, strength = np.zeros((len(modules), count), bool), np.zeros(count)
    for held, module in zip(members, modules, strict=True):
        places = [sample.position for sample in module.samples]
        held[places] = True
        strength[places] += [sample.score or 0 for sample in module.samples]
    first = np.vstack([members, np.ones(count, bool)]).argmax(axis=0)
    order = np.lexsort([-strength, *~members[::-1], first])
    kept = [spaced(order, MOST_SAMPLES), *(spaced(np.flatnonzero(held), 5) for held in members)]
    order = order[np.isin(order, np.concatenate(kept))]
    return order, members[:, order]


def _factor_tracks(modules: Sequence[Module], members: Any) -> list[tuple[str, Floats]]:
    """For each factor, the colour of each sample's module."""
    tracks: dict[str, Floats] = {}
    for number, (module, held) in enumerate(zip(modules, members, strict=True)):
        if module.factor:
            track = tracks.setdefault(f"factor {module.factor}", np.ones((len(held), 4)))
            track[held] = to_rgba(colours.submatrix_colour(number))
    return list(tracks.items())


def module_figure(result: Answer, modules: Sequence[Module], scores: Scores, title: str = "") -> Figure:
    """One band of genes for each module and direction; with no module, the genes that vary most."""
    bands, (samples, members) = _bands(modules), _sample_order(modules, len(scores.samples))
    genes = np.concatenate([band for *_, band in bands]) if bands else scores.most_varying(MOST_GENES // 2)
    traits = shown_traits(result)
    gene_labels = [shortened(scores.genes[i], 20) for i in genes]
    sample_labels = [shortened(scores.samples[j], 22) for j in samples] if len(samples) <= MOST_LABELS else []
    width = WIDTH - LEFT - 0.2 - LETTER_INCHES * max(map(len, gene_labels), default=0)
    heat_height = max(GENE * len(genes), min(2 * GENE * len(genes), 4), 1.6)
    head = 0.5 if title else 0.15
    foot = 0.45 + 0.8 * LETTER_INCHES * max(map(len, sample_labels), default=0)
    tracks = [(shortened(trait["name"], 20), track_colours(trait, samples)) for trait in traits]
    tracks += _factor_tracks(modules, members)
    height = head + TRACK * len(tracks) + SPACE + heat_height + foot + legend_inches(traits)
    figure, top = Picture(figsize=(WIDTH, height)), height - head
    if title:
        figure.suptitle(title, y=1 - 0.12 / height, fontsize=12, parse_math=False)

    def panel(image: Any, top: float, inches: float) -> Axes:
        axes = figure.add_axes((LEFT / WIDTH, (top - inches) / height, width / WIDTH, inches / height))
        axes.imshow(image, aspect="auto", interpolation="none")
        axes.set(xticks=[], yticks=[])
        axes.tick_params(length=0, labelsize=8)
        axes.spines[:].set_visible(False)
        return axes

    for name, track in tracks:
        panel(track[None], top, TRACK - 0.03).set_yticks([0], [name], parse_math=False)
        top -= TRACK
    heat = panel(score_colours(scores.of_genes(genes)[:, samples]), top - SPACE, heat_height)
    _mark(heat, bands, members)
    heat.yaxis.tick_right()
    heat.set_yticks(range(len(gene_labels)), gene_labels, parse_math=False, fontsize=7)
    heat.set_xticks(range(len(sample_labels)), sample_labels, parse_math=False, fontsize=7, rotation=90)
    caption = counted(len(scores.samples), "sample")
    if len(samples) < len(scores.samples):
        caption = f"{len(samples):,} of {caption}"
    if len(genes) < sum(len(each.up) + len(each.down) for each in modules if each.is_finding):
        caption += "; the genes that shift most in each module"
    heat.set_xlabel(
        caption if bands else f"{caption}; the genes that vary most", fontsize=9, color=colours.MUTED
    )
    draw_legends(figure, traits, LEFT, DEEPEST)
    return figure


def _mark(axes: Axes, bands: Sequence[tuple[int, str, Indices]], members: Any) -> None:
    """Name each band in its module's colour, and outline the module's samples in it."""
    edge, beside = -0.5, axes.get_yaxis_transform()
    for number, way, genes in bands:
        colour, span = colours.submatrix_colour(number), (edge, edge + len(genes))
        axes.plot(
            [-0.008] * 2,
            span,
            color=colour,
            lw=6,
            solid_capstyle="butt",
            transform=beside,
            clip_on=False,
            scalex=False,
            scaley=False,
        )
        label = axes.text(-0.02, sum(span) / 2, f"module {number + 1} {way}", transform=beside)
        label.set(color=colour, fontsize=8, fontweight="bold", ha="right", va="center")
        across = runs(members[number])
        outline(axes, across, np.array([span]), 1.0 if len(across) <= 12 else 0.4)
        edge = span[1]
