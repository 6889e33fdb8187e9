"""The colours that all pictures share."""

import numpy as np
from matplotlib import colormaps

from mwsdsp.blocks import Floats

INK, MUTED, FAINT, FORBIDDEN = "#1d2733", "#5d6b7a", "#eef1f4", "#9aa1a9"
FOUND, BOUND, LP = "#1f6f8b", "#c2571a", "#6f56b3"

#: Blue below 0 and red above.
WEIGHTS = colormaps["RdBu_r"].with_extremes(bad=FORBIDDEN)

#: Dark enough to carry a white number.
_SUBMATRICES = (
    *("#12866f", "#c97a0a", "#6f56b3", "#c73e7d", "#3a7dc4"),
    *("#6b8a1e", "#8a5a3c", "#27476e", "#d1543a", "#5f6b76"),
    *("#0b7f9e", "#8f2d56", "#3d6b35", "#9a6fb0", "#a08400", "#404040"),
)


def submatrix_colour(index: int) -> str:
    """The colour of the submatrix with this 0-based index. The palette repeats."""
    return _SUBMATRICES[index % len(_SUBMATRICES)]


def colour_limit(cells: Floats) -> float:
    """The size of weight that gets the deepest colour. Outliers and huge penalties do not bleach the rest."""
    for sizes in (cells[cells > 0], -cells[np.isfinite(cells) & (cells < 0)]):
        if sizes.size:
            return float(np.quantile(sizes, 0.98, method="higher"))
    return 1.0


def shades(cells: Floats, limit: float) -> Floats:
    """Positions in `WEIGHTS`, from 0 to 1, with NaN for a forbidden cell. No scale overflows."""
    return np.where(np.isneginf(cells), np.nan, np.clip(cells, -limit, limit) / limit / 2 + 0.5)
