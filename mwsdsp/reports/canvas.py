"""Matplotlib figures that need no pyplot, and their bytes."""

import io
import logging
import warnings

import matplotlib
from matplotlib.figure import Figure

from mwsdsp.reports.suffixes import checked_format
from mwsdsp.support.files import PathLike, atomic_path

DOTS_PER_INCH = 150

#: Without a date, the same result gives the same file.
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def render(figure: Figure, file_format: str) -> bytes:
    """The content of a PNG, SVG or PDF file. In SVG, text stays text and the viewer's fonts draw it."""
    content = io.BytesIO()
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "mwsdsp"}),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filterwarnings("always", "Glyph|Matplotlib currently does not support")
        figure.savefig(content, format=file_format, dpi=DOTS_PER_INCH, metadata=_UNDATED.get(file_format))
    if file_format != "svg" and any("Glyph" in str(each.message) for each in caught):
        logging.getLogger("mwsdsp").warning(
            "the plot's font lacks characters of some labels; an SVG plot or the report shows them"
        )
    return content.getvalue()


def save(figure: Figure, path: PathLike) -> None:
    """Write atomically, in the format that the suffix names."""
    content = render(figure, checked_format("plot", path))
    with atomic_path(path) as scratch:
        scratch.write_bytes(content)
