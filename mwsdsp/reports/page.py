"""The report: one HTML file that needs no other file and no network."""

import base64
import io
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave

from mwsdsp.reports import colours
from mwsdsp.reports.arrangement import Arrangement, arrange, spaced
from mwsdsp.reports.canvas import render
from mwsdsp.reports.curves import convergence_figure, sweep_figure
from mwsdsp.reports.heatmap import heatmap_figure
from mwsdsp.reports.members import Module, modules_of
from mwsdsp.reports.module_heatmap import module_figure, score_colours
from mwsdsp.reports.module_wording import associations, enrichments, significant_tests, trait_name
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.suffixes import checked_format
from mwsdsp.reports.templating import TEMPLATES
from mwsdsp.reports.trait_tracks import MOST_TRAITS
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import printable
from mwsdsp.rules import NO_RULES
from mwsdsp.support.files import PathLike, write_text

#: The most rows, and columns, in the heatmap of one submatrix.
CLOSE_UP_LINES = 120


def write_report(result: Answer | Sequence[Answer], path: PathLike, matrix: Any = None) -> None:
    """Write the report of a result.

    Parameters
    ----------
    result
        For a `Sweep`, the page describes the largest K and adds weight and bound against K.
    path
        A name that ends in ``.html``.
    matrix
        What was solved, in any form that `solve` takes. By default the recorded file is read again.

    Raises
    ------
    InputError
        If ``path`` cannot be written, or ``matrix`` is not what was solved.
    """
    checked_format("report", path)
    swept: Any = result if isinstance(result, Sequence) else None
    result = result[-1] if isinstance(result, Sequence) else result
    source = result.input["source"]
    steps = result.input["recipe" if result.discovery else "preparation"]
    settings = {
        "Input": _settings(
            {"source": source, "missing cells": result.input["missing"], **result.input["reading"], **steps}
        ),
        "Solving": _settings({"K": result.k, **_in_force(result.config)}),
        "Versions": _settings(result.versions),
    }
    name = PurePath(source).name or source if source else None
    template = TEMPLATES.get_template("discovery.html" if result.discovery else "report.html")
    content = _discovered(result, matrix) if result.discovery else _solved(result, matrix, swept)
    write_text(path, template.render(content, result=result, name=name, settings=settings))


def _solved(result: Answer, matrix: Any, swept: Any) -> dict[str, Any]:
    layout = arrange(result, matrix)
    return {
        "layout": layout,
        "overview": _embedded_figure(heatmap_figure(layout)),
        "cards": list(_cards(result, layout)),
        "convergence": _embedded_figure(convergence_figure(result)),
        "has_lp_values": any(each.lp_value is not None for each in result.rounds),
        "steps": swept and swept.steps(),
        "sweep": swept and _embedded_figure(sweep_figure(swept)),
    }


def _discovered(result: Answer, matrix: Any) -> dict[str, Any]:
    modules, scores = modules_of(result), Scores.of(result, matrix)
    cards = [
        {
            "module": module,
            "colour": colours.submatrix_colour(number),
            "image": _close_up(module, scores),
            "traits": list(map(trait_name, significant_tests(result, number))),
            "associations": associations(result, number),
            "enrichments": enrichments(result, number),
        }
        for number, module in enumerate(modules)
    ]
    overview = _embedded_figure(module_figure(result, modules, scores))
    return {"cards": cards, "overview": overview, "most_traits": MOST_TRAITS}


def _close_up(module: Module, scores: Scores) -> str:
    """A module's genes in its own samples, and after a gap in the others."""
    genes = spaced(np.array([gene.position for gene in (*module.up, *module.down)]), CLOSE_UP_LINES)
    inside = np.array([sample.position for sample in module.samples])
    sides = inside, np.setdiff1d(np.arange(len(scores.samples)), inside)
    cells = scores.of_genes(genes)
    own, others = (score_colours(cells[:, spaced(side, CLOSE_UP_LINES // 2)]) for side in sides)
    gap = np.full((len(genes), 1 + (own.shape[1] + others.shape[1]) // 40, 4), 255, np.uint8)
    image = io.BytesIO()
    imsave(image, np.hstack([own, gap, others]), format="png", origin="upper")
    return _embedded(image.getvalue(), "png")


def _embedded(content: bytes, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _embedded_figure(figure: Figure) -> str:
    return _embedded(render(figure, "svg"), "svg+xml")


def _cards(result: Answer, layout: Arrangement) -> Iterator[dict[str, Any]]:
    """Each submatrix's heatmap is a bare image that the page labels: 100 figures would take many seconds."""
    limit = colours.colour_limit(layout.cells)
    for index, each in enumerate(result.submatrices):
        rows, columns = layout.rows.ranked[index], layout.columns.ranked[index]
        cells = layout.weights[np.ix_(spaced(rows, CLOSE_UP_LINES), spaced(columns, CLOSE_UP_LINES))]
        image = io.BytesIO()
        imsave(image, colours.WEIGHTS(colours.shades(cells, limit), bytes=True), format="png", origin="upper")
        yield {
            "colour": colours.submatrix_colour(index),
            "weight": each.weight,
            "net": (net := each.weight - result.rules.cost(each)),
            "share": net / (result.objective or 1),
            "mean": each.weight / (len(rows) * len(columns)),
            "image": _embedded(image.getvalue(), "png"),
            "sampled": max(len(rows), len(columns)) > CLOSE_UP_LINES,
            "rows": list(map(printable, layout.rows.labels(rows))),
            "columns": list(map(printable, layout.columns.labels(columns))),
        }


def _in_force(config: Mapping[str, Any]) -> dict[str, Any]:
    """The settings without the rules that restrict nothing."""
    idle = vars(NO_RULES) | {"verbose": 0}
    return {key: value for key, value in config.items() if key not in idle or value != idle[key]}


def _settings(values: Mapping[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    """Names and values, flat, without what was left unset."""
    pairs = []
    for key, value in values.items():
        name = prefix + key.replace("_", " ")
        if isinstance(value, Mapping):
            pairs += _settings(value, f"{name} ")
        elif isinstance(value, bool):
            pairs.append((name, "yes" if value else "no"))
        elif value not in (None, ()):
            items: Sequence[Any] = value if isinstance(value, tuple) else [value]
            pairs.append((name, ", ".join(f"{x:.10g}" if isinstance(x, float) else str(x) for x in items)))
    return pairs
