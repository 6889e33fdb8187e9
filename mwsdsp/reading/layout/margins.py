"""Finding the rows of a table that are totals, means or deviations of the others, by their arithmetic.

Each summary spoils the sums for the next, so all subsets of a few candidates are tried, on a few columns.
"""

from collections.abc import Sequence

import numpy as np

from mwsdsp.blocks import Floats, Indices, Mask, slabs
from mwsdsp.reading.layout.clues import names_summary

KINDS = ("total", "mean", "standard deviation", "standard deviation", "variance", "standard error")

#: The rows that may be summaries, and the columns on which all their subsets are tried.
MOST_CANDIDATES, PROBES = 9, 16

#: The candidates of a tall table are chosen on fewer columns, which have about this many cells.
PROBED_CELLS = 1_000_000

#: How far a summary may be off beyond its rounding, and one that is named as such.
TOLERANCE, NAMED_TOLERANCE = 1e-5, 1e-3

#: A row with any other name must agree in so many digits that chance does it in one table of 10 ** this.
DIGITS = 3


def summary_rows(values: Floats, labels: Sequence[str] | None) -> dict[int, str]:
    """The position and the kind of each row that sums up the others."""
    if len(values) < 3:
        return {}
    with np.errstate(all="ignore"):
        varied = np.flatnonzero(np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0))
        if not len(varied):
            return {}
        probe = values[:, varied[np.unique(np.linspace(0, len(varied) - 1, PROBES).astype(int))]]
        named = [row for row, label in enumerate(labels or ()) if names_summary(label)]
        rows = _candidates(probe, named)
        is_named = np.isin(rows, named)
        subsets = (np.arange(1, 2 ** len(rows))[:, None] >> np.arange(len(rows)) & 1).astype(bool)
        subsets = subsets[subsets.sum(axis=1) <= len(values) - 2]
        agrees, digits = _compare(probe, rows, subsets, is_named)
        names = [labels[row] if labels else "" for row in rows]
        # A name vouches only for its own kind. A short one may be a gene or an element, as AVE and Se are.
        is_said = np.array([[[names_summary(name, kind) for name in names]] for kind in KINDS])
        is_said = is_said & ((digits > 0) | np.array([len(name) > 3 for name in names]))
        is_proven = agrees & ~is_said & (digits >= DIGITS + np.log10(len(values) * len(KINDS)))
        agrees &= is_said | (is_proven & (is_proven.any() and not _is_patterned(probe)))
        shown = agrees.any(axis=0) & subsets
        # A median, say, is known by its name, and by the arithmetic of the others holding without it.
        fitting = np.flatnonzero(shown.any(axis=1) & (shown | is_named | ~subsets).all(axis=1))
        for best in sorted(fitting, key=lambda at: (-shown[at].sum(), subsets[at].sum()))[:3]:
            kinds = agrees[:, best] & _compare(values, rows, subsets[[best]], is_named)[0][:, 0]
            if (kinds.any(axis=0) | ~shown[best]).all():
                return {
                    int(rows[at]): KINDS[kinds[:, at].argmax()] if shown[best, at] else "summary"
                    for at in np.flatnonzero(subsets[best])
                }
    return {}


def _is_patterned(probe: Floats) -> bool:
    """Whether the rows are an even series or multiples of one row, where one coincidence makes them all."""
    cells = np.nan_to_num(probe / np.nanmax(np.abs(probe)), posinf=0, neginf=0)
    return np.allclose(np.diff(cells, 2, axis=0), 0) or np.linalg.matrix_rank(cells) < min(2, cells.shape[1])


def _candidates(probe: Floats, named: list[int]) -> Indices:
    """The rows with a telling name, those nearest to the statistics, and those at the edges."""
    filled = np.flatnonzero(np.isfinite(probe).any(axis=1))
    cells = probe[filled, : max(2, PROBED_CELLS // len(probe))]
    cells[~np.isfinite(cells)] = 0
    largest = int(np.abs(cells).sum(axis=1).argmax())
    rest = np.delete(cells, largest, axis=0) if len(cells) > 1 else cells
    aims = (cells.sum(axis=0) / 2, rest.mean(axis=0), rest.std(axis=0))
    nearest = [filled[np.abs(cells - aim).sum(axis=1).argmin()] for aim in aims]
    edges = [*filled[:-4:-1], *filled[:2], filled[largest], *filled[: -MOST_CANDIDATES - 1 : -1]]
    rows = dict.fromkeys([*np.intersect1d(named, filled)[: MOST_CANDIDATES - 1], *nearest, *edges])
    return np.array([*rows][:MOST_CANDIDATES], np.intp)


def _rounding(cells: Floats) -> float:
    """Half the last decimal that the cells use."""
    cells = cells[np.isfinite(cells)][:2000]
    return next((10.0**-digits / 2 for digits in range(9) if np.array_equal(cells.round(digits), cells)), 0.0)


def _powers(cells: Floats) -> Floats:
    present = np.isfinite(cells)
    cells = np.where(present, cells, 0)
    return np.array([present, cells, cells * cells])


def _compare(values: Floats, rows: Indices, subsets: Mask, is_named: Mask) -> tuple[Mask, Floats]:
    """By kind, subset and candidate: whether that sums up the rows outside the subset, and in what digits."""
    own, is_other = values[rows], ~np.isin(np.arange(len(values)), rows)
    base = sum(_powers(values[part][is_other[part]]).sum(axis=1) for part in slabs(values))
    count, total, squares = ((~subsets @ _powers(own)) + np.asarray(base)[:, None])[:, :, None]
    variance = np.maximum(squares - total * total / count, 0) / (count - 1)
    deviation = np.sqrt(variance)
    statistics = (total, total / count, deviation, np.sqrt(variance * (count - 1) / count), variance)
    # A summary is often computed before its terms are rounded. Whole numbers are seldom rounded ones.
    terms = _rounding(values[is_other][:200] if is_other.any() else own[np.argsort(is_named)[:1]])
    terms = terms if terms < 0.5 else 0.0
    slack = np.array([*map(_rounding, own)])[:, None]
    slack = slack + np.abs(own) * np.where(is_named, NAMED_TOLERANCE, TOLERANCE)[:, None]
    # A constant row can equal a mean by the way the table was scaled, and a twin a total of one term.
    spread = np.minimum(deviation, np.nan_to_num(np.nanstd(own, axis=1, keepdims=True)))
    reach = np.minimum(deviation * np.sqrt(count), np.abs(total)) * ~np.isclose(
        total * total, squares, atol=0
    )
    is_new = np.array([np.isin(np.arange(len(row)), np.unique(row, return_index=True)[1]) for row in own])
    agrees, digits = [], []
    for kind, statistic in zip(KINDS, (*statistics, deviation / np.sqrt(count)), strict=True):
        factor = {"total": 2 * np.sqrt(count), "variance": 2 * deviation}.get(kind, 1)
        tolerance = 1.01 * slack + factor * terms
        is_close = np.abs(own - statistic) <= tolerance
        agrees.append((is_close | np.isnan(own) | (count < 2)).all(axis=2) & is_close.any(axis=2))
        odds = np.fmax((reach if kind == "total" else spread) / (2 * tolerance), 1)
        digits.append(np.log10(odds, where=is_close & is_new, out=np.zeros(is_close.shape)).sum(axis=2))
    return np.array(agrees), np.array(digits)
