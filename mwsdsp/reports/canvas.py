"""Matplotlib figures that need no pyplot, and their bytes."""

import io
import logging
import warnings

import matplotlib
from matplotlib.figure import Figure

from mwsdsp.reports.suffixes import check_output_format
from mwsdsp.support.files import PathLike, atomic_path

DOTS_PER_INCH = 150

#: The width of every figure of a result, in inches.
FIGURE_WIDTH = 10.5

#: Without a date, the same result gives the same file.
_UNDATED_METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def render(figure: Figure, file_format: str) -> bytes:
    """Return the content of a PNG, SVG or PDF file. In SVG, text stays text, drawn in the viewer's fonts."""
    content = io.BytesIO()
    metadata = _UNDATED_METADATA.get(file_format)
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mwsdsp"}),
        warnings.catch_warnings(record=True) as caught_warnings,
    ):
        warnings.filterwarnings("always", "Glyph|Matplotlib currently does not support")
        figure.savefig(content, format=file_format, dpi=DOTS_PER_INCH, metadata=metadata)

    lacks_glyphs = any("Glyph" in str(warning.message) for warning in caught_warnings)
    if lacks_glyphs and file_format != "svg":
        logging.getLogger("mwsdsp").warning(
            "the plot's font lacks characters of some labels; an SVG plot or the report shows them"
        )
    return content.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write the figure atomically, in the format that the suffix names."""
    content = render(figure, check_output_format("plot", path))
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
