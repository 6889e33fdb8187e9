"""The plots that a user asks for."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from mwsdsp.reports import module_wording, wording
from mwsdsp.reports.arrangement import arrange
from mwsdsp.reports.canvas import save_figure
from mwsdsp.reports.curves import draw_sweep
from mwsdsp.reports.heatmap import draw_heatmap
from mwsdsp.reports.members import list_modules
from mwsdsp.reports.module_heatmap import draw_module_heatmap
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.views import Answer
from mwsdsp.support.files import PathLike

#: One line of a title has at most this many characters.
TITLE_LINE_LENGTH = 100

#: Each line of a sweep's title shrinks the height of the axes by this factor.
SHRINKAGE_PER_TITLE_LINE = 0.92


def plot_result(result: Answer, matrix: Any = None, path: PathLike | None = None) -> Figure:
    """Draw the reordered heatmap, and save it if there is a ``path``; see `Result.plot`."""
    if result.discovery:
        modules = list_modules(result)
        scores = Scores.of(result, matrix)
        title = module_wording.format_headline(result).capitalize()
        figure = draw_module_heatmap(result, modules, scores, title)
    else:
        figure = draw_heatmap(arrange(result, matrix))
        _set_title(figure, [_format_headline_with_gap(result), *_wrap_conditions(result)])
    if path is not None:
        save_figure(figure, path)
    return figure


def plot_sweep(results: Sequence[Answer], path: PathLike | None = None) -> Figure:
    """Draw the weight and the bound against K, and save them if there is a ``path``; see `Sweep.plot`."""
    figure = draw_sweep(results)
    title_lines = _wrap_conditions(results[-1])
    if title_lines:
        _set_title(figure, title_lines)
        axes = figure.axes[0]
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left, bottom, width, height * SHRINKAGE_PER_TITLE_LINE ** len(title_lines)))
    if path is not None:
        save_figure(figure, path)
    return figure


def _format_headline_with_gap(result: Answer) -> str:
    headline = wording.format_headline(result)
    if wording.found_nothing(result):
        return headline
    if result.status == "optimal":
        return f"{headline}, proven optimal"
    return f"{headline}, proven gap {wording.format_percent(result.gap)}"


def _wrap_conditions(result: Answer) -> list[str]:
    return textwrap.wrap(wording.describe_conditions(result), TITLE_LINE_LENGTH, break_on_hyphens=False)


def _set_title(figure: Figure, lines: list[str]) -> None:
    figure.suptitle("\n".join(lines), fontsize=12, parse_math=False)
