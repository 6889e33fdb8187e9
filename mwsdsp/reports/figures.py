"""The plots that a user asks for."""

import textwrap
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from mwsdsp.reports.arrangement import arrange
from mwsdsp.reports.canvas import save
from mwsdsp.reports.curves import sweep_figure
from mwsdsp.reports.heatmap import heatmap_figure
from mwsdsp.reports.members import modules_of
from mwsdsp.reports.module_heatmap import module_figure
from mwsdsp.reports.module_wording import found
from mwsdsp.reports.scored_table import Scores
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import conditions, found_nothing, headline, percent
from mwsdsp.support.files import PathLike

#: The letters in one line of a title.
TITLE_LETTERS = 100


def _conditions(result: Answer) -> list[str]:
    return textwrap.wrap(conditions(result), TITLE_LETTERS, break_on_hyphens=False)


def plot_result(result: Answer, matrix: Any = None, path: PathLike | None = None) -> Figure:
    """The reordered heatmap; see `Result.plot`."""
    if result.discovery:
        figure = module_figure(
            result, modules_of(result), Scores.of(result, matrix), found(result).capitalize()
        )
    else:
        figure = heatmap_figure(arrange(result, matrix))
        proof = "proven optimal" if result.status == "optimal" else f"proven gap {percent(result.gap)}"
        lines = [
            headline(result) if found_nothing(result) else f"{headline(result)}, {proof}",
            *_conditions(result),
        ]
        figure.suptitle("\n".join(lines), fontsize=12, parse_math=False)
    if path is not None:
        save(figure, path)
    return figure


def plot_sweep(results: Sequence[Answer], path: PathLike | None = None) -> Figure:
    """Weight and bound against K; see `Sweep.plot`."""
    figure = sweep_figure(results)
    if lines := _conditions(results[-1]):
        figure.suptitle("\n".join(lines), fontsize=12, parse_math=False)
        left, bottom, width, height = figure.axes[0].get_position().bounds
        figure.axes[0].set_position((left, bottom, width, height * 0.92 ** len(lines)))
    if path is not None:
        save(figure, path)
    return figure
