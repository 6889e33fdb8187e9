"""The colours that all pictures share."""

import numpy as np
from matplotlib import colormaps

from mwsdsp.blocks import Floats

#: The greys of outlines, of captions, of backgrounds and grids, and of forbidden cells.
INK = "#1d2733"
MUTED = "#5d6b7a"
FAINT = "#eef1f4"
FORBIDDEN = "#9aa1a9"

#: The colours of the curves.
OBJECTIVE = "#1f6f8b"
BOUND = "#c2571a"
LP_VALUE = "#6f56b3"

#: Weights are blue below 0 and red above.
WEIGHT_COLOUR_MAP = colormaps["RdBu_r"].with_extremes(bad=FORBIDDEN)

#: The weight at this quantile gets the deepest colour, so that outliers do not bleach the rest.
SATURATION_QUANTILE = 0.98

#: The colours of the submatrices, all dark enough to carry a white number.
_SUBMATRIX_PALETTE = (
    "#12866f", "#c97a0a", "#6f56b3", "#c73e7d", "#3a7dc4", "#6b8a1e", "#8a5a3c", "#27476e",
    "#d1543a", "#5f6b76", "#0b7f9e", "#8f2d56", "#3d6b35", "#9a6fb0", "#a08400", "#404040",
)  # fmt: skip


def get_submatrix_colour(index: int) -> str:
    """Return the colour of the submatrix with this 0-based index. The palette repeats."""
    return _SUBMATRIX_PALETTE[index % len(_SUBMATRIX_PALETTE)]


def choose_colour_limit(cells: Floats) -> float:
    """Return the magnitude of weight that gets the deepest colour.

    The positive cells decide it if there are any, because the negative ones may be huge penalties.
    """
    magnitudes = cells[cells > 0]
    if not magnitudes.size:
        magnitudes = -cells[np.isfinite(cells) & (cells < 0)]
    if not magnitudes.size:
        return 1.0
    return float(np.quantile(magnitudes, SATURATION_QUANTILE, method="higher"))


def compute_shades(cells: Floats, limit: float) -> Floats:
    """Return each cell's position in `WEIGHT_COLOUR_MAP`, from 0 to 1, or NaN for a forbidden cell."""
    # Clipping comes before dividing, so that no scale of weights overflows.
    signed_shades = np.clip(cells, -limit, limit) / limit
    return np.where(np.isneginf(cells), np.nan, signed_shades / 2 + 0.5)
