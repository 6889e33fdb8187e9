"""The report: one HTML file that needs no other file and no network."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imsave

from mwsdsp.reports import colours, module_wording
from mwsdsp.reports.arrangement import Arrangement, arrange, sample_evenly
from mwsdsp.reports.canvas import render
from mwsdsp.reports.curves import draw_convergence, draw_sweep
from mwsdsp.reports.heatmap import draw_heatmap
from mwsdsp.reports.members import Module, list_modules
from mwsdsp.reports.module_heatmap import colour_scores, draw_module_heatmap
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.suffixes import check_output_format
from mwsdsp.reports.templating import TEMPLATES
from mwsdsp.reports.trait_tracks import MAX_TRAITS
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import printable
from mwsdsp.rules import NO_RULES
from mwsdsp.support.files import PathLike, write_text

#: The heatmap of one submatrix has at most this many rows, and this many columns.
MAX_CLOSE_UP_LINES = 120

#: The gap in a module's heatmap is one pixel wide, and one more for each this many samples.
SAMPLES_PER_GAP_PIXEL = 40

WHITE_PIXEL = (255, 255, 255, 255)


def write_report(result: Answer | Sequence[Answer], path: PathLike, matrix: Any = None) -> None:
    """Write the report of a result, as one HTML page that needs no other file and no network.

    Parameters
    ----------
    result
        What `solve`, `discover` or `sweep` returned. For a `Sweep`, the page describes the largest K and
        adds weight and bound against K.
    path
        The file to write, whose name ends in ``.html`` or ``.htm``.
    matrix
        What was solved, in any form that `solve` takes. By default the recorded file is read again.

    Raises
    ------
    InputError
        If ``path`` cannot be written, or ``matrix`` is not what was solved.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mwsdsp
    >>> matrix = [[5, -9], [-9, 4]]
    >>> result = mwsdsp.solve(matrix, 2, method="milp")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "report.html")
    ...     mwsdsp.write_report(result, path, matrix)
    ...     page = path.read_text(encoding="utf-8")
    >>> "2 submatrices of total weight 9" in page
    True
    """
    check_output_format("report", path)
    sweep = None
    if isinstance(result, Sequence):
        sweep = result
        result = result[-1]

    settings = _collect_settings(result)
    if result.discovery:
        template = TEMPLATES.get_template("discovery.html")
        content = _build_discovery_content(result, matrix)
    else:
        template = TEMPLATES.get_template("report.html")
        content = _build_solve_content(result, matrix, sweep)
    page = template.render(content, result=result, name=_name_source(result), settings=settings)
    write_text(path, page)


def _name_source(result: Answer) -> str | None:
    """Return the name of the file that was solved, without its folder."""
    source: str | None = result.input["source"]
    if not source:
        return None
    return PurePath(source).name or source


def _build_solve_content(result: Answer, matrix: Any, sweep: Any) -> dict[str, Any]:
    """Return the variables of ``report.html``. ``sweep`` is the `Sweep` that ends in ``result``, or None."""
    layout = arrange(result, matrix)
    colour_limit = colours.choose_colour_limit(layout.cells)
    content = {
        "layout": layout,
        "overview": _embed_figure(draw_heatmap(layout)),
        "cards": [
            _build_submatrix_card(result, index, layout, colour_limit)
            for index in range(len(result.submatrices))
        ],
        "convergence": _embed_figure(draw_convergence(result)),
        "has_lp_values": any(record.lp_value is not None for record in result.rounds),
        "steps": None,
        "sweep": None,
    }
    if sweep:
        content["steps"] = sweep.steps()
        content["sweep"] = _embed_figure(draw_sweep(sweep))
    return content


def _build_submatrix_card(
    result: Answer, index: int, layout: Arrangement, colour_limit: float
) -> dict[str, Any]:
    """Return what the page shows of one submatrix."""
    submatrix = result.submatrices[index]
    rows = layout.rows.ranked[index]
    columns = layout.columns.ranked[index]
    net_weight = submatrix.weight - result.rules.cost(submatrix)

    # The heatmap is a bare image that the page labels, because 100 figures would take many seconds.
    shown_rows = sample_evenly(rows, MAX_CLOSE_UP_LINES)
    shown_columns = sample_evenly(columns, MAX_CLOSE_UP_LINES)
    shades = colours.compute_shades(layout.weights[np.ix_(shown_rows, shown_columns)], colour_limit)
    return {
        "colour": colours.get_submatrix_colour(index),
        "weight": submatrix.weight,
        "net_weight": net_weight,
        "fraction": net_weight / (result.objective or 1),
        "mean": submatrix.weight / (len(rows) * len(columns)),
        "image": _embed_pixels(colours.WEIGHT_COLOUR_MAP(shades, bytes=True)),
        "is_sample": max(len(rows), len(columns)) > MAX_CLOSE_UP_LINES,
        "rows": [printable(label) for label in layout.rows.get_labels(rows)],
        "columns": [printable(label) for label in layout.columns.get_labels(columns)],
    }


def _build_discovery_content(result: Answer, matrix: Any) -> dict[str, Any]:
    """Return the variables of ``discovery.html``."""
    modules = list_modules(result)
    scores = Scores.of(result, matrix)
    return {
        "cards": [_build_module_card(result, index, module, scores) for index, module in enumerate(modules)],
        "overview": _embed_figure(draw_module_heatmap(result, modules, scores)),
        "max_traits": MAX_TRAITS,
    }


def _build_module_card(result: Answer, index: int, module: Module, scores: Scores) -> dict[str, Any]:
    """Return what the page shows of one module."""
    tests = module_wording.select_significant_tests(result, index)
    return {
        "module": module,
        "colour": colours.get_submatrix_colour(index),
        "image": _embed_pixels(_paint_module(module, scores)),
        "traits": [module_wording.name_tested_trait(test) for test in tests],
        "associations": module_wording.describe_associations(result, index),
        "enrichments": module_wording.describe_enrichments(result, index),
    }


def _paint_module(module: Module, scores: Scores) -> np.ndarray:
    """Return the pixels of a module's genes in its own samples, and after a gap in the other samples."""
    genes = np.array([gene.position for gene in module.up + module.down])
    shown_genes = sample_evenly(genes, MAX_CLOSE_UP_LINES)
    cells = scores.compute_scores(shown_genes)

    own_samples = np.array([sample.position for sample in module.samples])
    other_samples = np.setdiff1d(np.arange(len(scores.samples)), own_samples)
    shown_own = sample_evenly(own_samples, MAX_CLOSE_UP_LINES // 2)
    shown_others = sample_evenly(other_samples, MAX_CLOSE_UP_LINES // 2)

    gap_width = 1 + (len(shown_own) + len(shown_others)) // SAMPLES_PER_GAP_PIXEL
    gap = np.full((len(shown_genes), gap_width, len(WHITE_PIXEL)), WHITE_PIXEL, np.uint8)
    return np.hstack([colour_scores(cells[:, shown_own]), gap, colour_scores(cells[:, shown_others])])


def _embed_pixels(pixels: np.ndarray) -> str:
    content = io.BytesIO()
    imsave(content, pixels, format="png", origin="upper")
    return _encode_data_url(content.getvalue(), "image/png")


def _embed_figure(figure: Figure) -> str:
    return _encode_data_url(render(figure, "svg"), "image/svg+xml")


def _encode_data_url(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _collect_settings(result: Answer) -> dict[str, list[tuple[str, str]]]:
    """Return the names and values of the settings under each heading of ``settings.html``."""
    input_settings = {"source": result.input["source"], "missing cells": result.input["missing"]}
    input_settings.update(result.input["reading"])
    if result.discovery:
        input_settings.update(result.input["recipe"])
    else:
        input_settings.update(result.input["preparation"])
    return {
        "Input": _flatten_settings(input_settings),
        "Solving": _flatten_settings({"K": result.k, **_drop_inactive_settings(result.config)}),
        "Versions": _flatten_settings(result.versions),
    }


def _drop_inactive_settings(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings without the rules that restrict nothing, and without a verbosity of 0."""
    inactive = vars(NO_RULES) | {"verbose": 0}
    return {key: value for key, value in config.items() if key not in inactive or value != inactive[key]}


def _flatten_settings(settings: Mapping[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    """Return the names and values of nested settings as text, without those that were left unset."""
    pairs = []
    for key, value in settings.items():
        name = prefix + key.replace("_", " ")
        if isinstance(value, Mapping):
            pairs += _flatten_settings(value, f"{name} ")
        elif isinstance(value, bool):
            pairs.append((name, "yes" if value else "no"))
        elif value not in (None, ()):
            pairs.append((name, _format_setting(value)))
    return pairs


def _format_setting(value: Any) -> str:
    if isinstance(value, tuple):
        return ", ".join(_format_item(item) for item in value)
    return _format_item(value)


def _format_item(item: Any) -> str:
    if isinstance(item, float):
        return f"{item:.10g}"
    return str(item)
