"""Scores: how far each value lies from its gene's usual level. Here genes are always the rows.

A table may be sparse. Only the genes that are searched are ever dense at the same time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices, row_runs
from mwsdsp.errors import InputError
from mwsdsp.support.limits import check_shape
from mwsdsp.support.sparse_storage import dense, entries, is_sparse, sparse_deviations
from mwsdsp.weighing.designs import residuals
from mwsdsp.weighing.recipe import Recipe

#: Scores are clipped here, so that no single value makes a module.
LARGEST_SCORE = 4.0

#: A gene goes down if its skewness lies this far below 0, and one standard error more.
SKEW = 0.2

#: The genes of about one mean whose median deviation is the trend there.
TREND_GENES = 200

#: Among so many genes, one with this share of a library of at least this size counts for no library's size.
FEWEST_FOR_DOMINANCE, DOMINANT_SHARE, LEAST_LIBRARY = 200, 0.05, 1000

#: Centring the samples takes at least this many genes, or it would remove the modules themselves.
FEWEST_FOR_CENTRING = 50

#: An expressed gene has this mean count, or in libraries of under a million reads this many per million.
LEAST_COUNT = 5.0

#: A function of some cells and of the library size that goes with each.
Change = Callable[[Floats, Floats], Floats]


def library_sizes(counts: Any) -> Floats:
    """The total count of each sample."""
    if (stored := entries(counts)).min(where=np.isfinite(stored), initial=0) < 0:
        raise InputError("counts cannot be negative; give --values intensities or logs")
    if is_sparse(counts):
        present = np.nan_to_num(counts.data, neginf=0)
        return np.bincount(counts.indices, present, counts.shape[1]).astype(float)
    return np.sum(counts, axis=0, where=np.isfinite(counts))


def _dominant_genes(counts: Any) -> Indices:
    """The genes that take so much of some library that their change would seem one of all the others."""
    if counts.shape[0] < FEWEST_FOR_DOMINANCE:
        return np.zeros(0, np.intp)
    sizes = library_sizes(counts)
    most = np.where(sizes >= LEAST_LIBRARY, DOMINANT_SHARE * sizes, np.inf)
    if not is_sparse(counts):
        return np.flatnonzero((counts > most).any(axis=1))
    large = np.flatnonzero(counts.data > most.min())
    large = large[counts.data[large] > most[counts.indices[large]]]
    return np.unique(counts.indptr.searchsorted(large, "right") - 1)


def _noise_floor(values: Floats) -> float:
    """Negative intensities are noise, and so are positive ones of their usual size."""
    negative = values[np.isfinite(values) & (values < 0)]
    return float(-np.median(negative)) if len(negative) else 0.0


def _moments(values: Floats) -> tuple[Floats, Floats]:
    """The mean and the standard deviation of each row's present values; 0 for one with none."""
    present = ~np.isnan(values)
    count = np.maximum(present.sum(axis=1), 1)
    highest, lowest = (
        values.max(1, where=present, initial=-np.inf),
        values.min(1, where=present, initial=np.inf),
    )
    means = values.sum(axis=1, where=present) / count
    variances = np.square(values - means[:, None]).sum(axis=1, where=present) / count
    return means, np.sqrt(variances) * (highest > lowest)


def skew_signs(skewness: Floats, samples: int) -> Floats:
    """For each gene, -1 if its values have a long lower tail, and else 1."""
    return np.where(skewness < -SKEW - np.sqrt(6 / samples), -1.0, 1.0)


def _trend(means: Floats, deviations: Floats) -> Floats:
    """For each gene, the usual standard deviation at its mean; 0 if the genes are too few to tell."""
    varying = np.flatnonzero(deviations)
    if len(varying) < 2 * TREND_GENES:
        return np.zeros(len(means))
    groups = np.array_split(varying[np.argsort(means[varying], kind="stable")], len(varying) // TREND_GENES)
    levels, usual = (np.array([np.median(each[group]) for group in groups]) for each in (means, deviations))
    return np.interp(means, levels, usual)


def _most_varying(deviations: Floats, trend: Floats) -> Indices:
    """The genes that vary: by turns those of largest variance, and those furthest above the ``trend``."""
    order = np.argsort(-deviations, kind="stable")[: np.count_nonzero(deviations)]
    ranks = np.argsort(np.argsort((np.square(trend) - np.square(deviations))[order], kind="stable"))
    return order[np.argsort(np.minimum(ranks, np.arange(len(order))), kind="stable")]


@dataclass(frozen=True, eq=False)
class Scorer:
    """What a recipe has learnt from one table, so that it can score other samples too.

    Attributes
    ----------
    library, floor
        The median library size of counts, and the level below which intensities are noise.
    dominant, genes
        The rows that count for no library's size, and those that get scores.
    means, centres, spreads, signs
        For each of those: its mean logarithm, what is subtracted, what that is divided by, and its direction.
    searched
        The places among those of the genes that vary most; None for all.
    is_counted
        Whether the values are counts or mostly 0, so that a gene's noise follows its mean.
    """

    recipe: Recipe
    library: float
    floor: float
    dominant: Indices
    genes: Indices
    means: Floats
    centres: Floats
    spreads: Floats
    signs: Floats
    searched: Indices | None = None
    is_counted: bool = False

    @classmethod
    def fit(cls, values: Any, recipe: Recipe, known: Floats | None = None) -> "Scorer":
        """Learn from ``values``, less what the basis ``known`` explains. NaN and -inf are missing."""
        stored, is_counts = entries(values), recipe.values == "counts"
        floor = _noise_floor(stored) if recipe.values == "intensities" else 0.0
        none, nothing = np.zeros(0, np.intp), np.zeros(0)
        dominant = _dominant_genes(values) if is_counts else none
        is_mostly_zero = recipe.zeros == "values" and 2 * np.count_nonzero(stored) < math.prod(values.shape)
        blank = cls(recipe, 1.0, floor, dominant, none, nothing, nothing, nothing, nothing)
        blank = replace(blank, is_counted=bool(is_counts or is_mostly_zero))
        if (sizes := blank.sizes(values)).any():
            blank = replace(blank, library=float(np.median(sizes[sizes > 0])))
        means, deviations = blank._all_moments(values, sizes, blank.logged, known)
        if not np.isfinite(deviations).all():
            raise InputError("the values are too large to take their variance; rescale the matrix")
        if is_counts and recipe.scored == "expressed":
            deviations[blank._all_moments(values, sizes, blank.normalised)[0] < blank.least_count] = 0
        trend = _trend(means, deviations) if blank.is_counted else np.zeros(len(means))
        varying = _most_varying(deviations, trend)
        searched = np.sort(varying[: recipe.top_rows])
        genes = np.sort(varying) if recipe.scored == "expressed" else searched
        blank = replace(blank, genes=genes, means=means[genes], searched=genes.searchsorted(searched))
        # The searched genes vary most, so many of them are in modules. As many again dilute those.
        pooled = float(np.median(deviations[varying[: 2 * recipe.top_rows]])) if len(varying) else 1.0
        return blank._calibrated(Levels(blank, values, known), pooled, trend[genes])

    @property
    def least_count(self) -> float:
        """The mean count, at the median library size, that makes a gene expressed."""
        given = self.recipe.min_count
        return LEAST_COUNT * min(1, self.library / 1e6) if given is None else given

    @property
    def searched_places(self) -> Indices:
        """The places of the searched genes among ``genes``."""
        return np.arange(len(self.genes)) if self.searched is None else self.searched

    @property
    def centres_samples(self) -> bool:
        """Whether each sample's offset is removed."""
        return self.recipe.centre_samples and len(self.searched_places) >= FEWEST_FOR_CENTRING

    def sizes(self, values: Any) -> Floats:
        """Each sample's library size without the dominant genes; 1 if the values are no counts."""
        if self.recipe.values != "counts":
            return np.ones(values.shape[1])
        return np.maximum(library_sizes(values) - library_sizes(values[self.dominant]), 0)

    def normalised(self, cells: Floats, sizes: Floats) -> Floats:
        """A copy with counts at the median library size, and NaN for all that is missing or forbidden."""
        present = np.isfinite(cells)
        if self.recipe.zeros == "missing":
            present &= cells != 0
        cells = np.where(present, cells, np.nan)
        if self.recipe.values == "counts":
            cells *= self.library / np.where(sizes > 0, sizes, np.nan)
        return cells

    def logged(self, cells: Floats, sizes: Floats) -> Floats:
        """The `normalised` cells on a logarithmic scale."""
        return self.logs_of(self.normalised(cells, sizes))

    def logs_of(self, cells: Floats) -> Floats:
        """The same of cells that are `normalised` already."""
        return cells if self.recipe.values == "logs" else np.log2(1 + np.maximum(cells, self.floor))

    def _all_moments(
        self, values: Any, sizes: Floats, change: Change, known: Floats | None = None
    ) -> tuple[Floats, ...]:
        """The mean and the standard deviation of each gene after a ``change`` of its values."""
        if is_sparse(values) and known is None and self.recipe.zeros == "values":
            zero = float(change(np.zeros(1), np.ones(1))[0])
            means, deviations = sparse_deviations(
                values, lambda cells, at: change(cells, sizes[at]), int(np.count_nonzero(sizes)), zero
            )
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                parts = [
                    _moments(residuals(change(dense(values[part]), sizes), known))
                    for part in row_runs(*values.shape)
                ]
            means, deviations = map(np.concatenate, zip(*parts, strict=True))
        return means, np.where(deviations <= 1e-12 * np.abs(means), 0, deviations)

    def _calibrated(self, table: "Levels", pooled: float, trend: Floats) -> "Scorer":
        recipe, (centres, own, skewness) = self.recipe, np.zeros((3, len(self.genes)))
        for part in row_runs(len(self.genes), len(table.sizes)):
            levels = table.of(part)
            centres[part], own[part] = _moments(levels)
            if recipe.directions == "skew":
                standard = (levels - centres[part, None]) / np.where(own[part] > 0, own[part], 1)[:, None]
                skewness[part] = _moments(standard * standard * standard)[0]
            if recipe.centre == "median":
                medians = np.nanmedian(levels, axis=1)
                # The median of a gene that is mostly 0 is no level that its noise lies around.
                is_floor = (trend[part] > 0) & (medians == np.nanmin(levels, axis=1))
                centres[part] = np.where(is_floor, centres[part], medians)
        spreads = np.where(own > 0, own, pooled) if recipe.scale == "each" else np.maximum(trend, pooled)
        return replace(self, centres=centres, spreads=spreads, signs=skew_signs(skewness, len(table.sizes)))

    def scores(self, values: Any, places: Indices | None = None) -> Floats:
        """The scores in the samples of ``values``, which has all genes, of the ``genes`` at these places."""
        return Levels(self, values).scores(np.arange(len(self.genes)) if places is None else places)


class Levels:
    """The logarithms and scores of one table under a scorer, worked out for some genes at a time.

    Genes are given by their places among the scorer's ``genes``. What is missing is NaN.
    """

    def __init__(self, scorer: Scorer, values: Any, known: Floats | None = None) -> None:
        self.scorer, self.values, self.known, self.sizes = scorer, values, known, scorer.sizes(values)
        self.offsets, counts = np.zeros((2, len(self.sizes)))
        if scorer.centres_samples:
            searched = scorer.searched_places
            for part in row_runs(len(searched), len(self.sizes)):
                deviations = self.logged(searched[part]) - scorer.means[searched[part], None]
                self.offsets += deviations.sum(axis=0, where=(present := ~np.isnan(deviations)))
                counts += present.sum(axis=0)
            self.offsets /= np.maximum(counts, 1)

    def raw(self, places: Indices | slice) -> Floats:
        """The values as they were read."""
        return dense(self.values[self.scorer.genes[places]])

    def logged(self, places: Indices | slice) -> Floats:
        """The values on a logarithmic scale."""
        return self.scorer.logged(self.raw(places), self.sizes)

    def of(self, places: Indices | slice) -> Floats:
        """The logarithms less the samples' offsets, and less what is known to shift them."""
        return residuals(self.logged(places) - self.offsets, self.known)

    def scores(self, places: Indices) -> Floats:
        """How far each of those levels lies from its gene's centre, in units of its spread."""
        check_shape((len(places) or 1, len(self.sizes)), "keep fewer genes with --top-rows")
        scores = np.empty((len(places), len(self.sizes)))
        for part in row_runs(*scores.shape):
            own = places[part]
            scores[part] = (self.of(own) - self.scorer.centres[own, None]) / self.scorer.spreads[own, None]
        return np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE, out=scores)
