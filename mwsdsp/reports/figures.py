"""The plots that a user asks for."""

from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from mwsdsp.reports.arrangement import arrange
from mwsdsp.reports.canvas import save
from mwsdsp.reports.curves import sweep_figure
from mwsdsp.reports.heatmap import heatmap_figure
from mwsdsp.reports.views import Answer
from mwsdsp.reports.wording import headline, percent
from mwsdsp.support.files import PathLike


def plot_result(result: Answer, matrix: Any = None, path: PathLike | None = None) -> Figure:
    """The reordered heatmap; see `Result.plot`."""
    figure = heatmap_figure(arrange(result, matrix))
    proof = "proven optimal" if result.status == "optimal" else f"proven gap {percent(result.gap)}"
    figure.suptitle(f"{headline(result)}, {proof}", fontsize=12)
    if path is not None:
        save(figure, path)
    return figure


def plot_sweep(results: Sequence[Answer], path: PathLike | None = None) -> Figure:
    """Weight and bound against K; see `Sweep.plot`."""
    figure = sweep_figure(results)
    if path is not None:
        save(figure, path)
    return figure
