"""Scores: how far each value lies from its gene's usual level. Here genes are always the rows.

A table may be sparse. Only the genes that are kept are ever made dense.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices, slabs
from mwsdsp.errors import InputError
from mwsdsp.support.limits import check_shape
from mwsdsp.support.storage import dense, entries, is_sparse, sparse_deviations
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


def _present(values: Floats) -> Floats:
    """A copy in which forbidden cells are missing too."""
    return np.where(np.isfinite(values), values, np.nan)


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
        The rows that count for no library's size, and those that are kept.
    means, centres, spreads, signs
        For each of those: its mean logarithm, what is subtracted, what that is divided by, and its direction.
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

    @classmethod
    def fit(cls, values: Any, recipe: Recipe) -> "Scorer":
        """Learn from ``values``, in which NaN and -inf are missing."""
        stored = entries(values)
        floor = _noise_floor(stored) if recipe.values == "intensities" else 0.0
        none, nothing = np.zeros(0, np.intp), np.zeros(0)
        dominant = _dominant_genes(values) if recipe.values == "counts" else none
        blank = cls(recipe, 1.0, floor, dominant, none, nothing, nothing, nothing, nothing)
        if (sizes := blank.sizes(values)).any():
            blank = replace(blank, library=float(np.median(sizes[sizes > 0])))
        means, deviations = blank._all_moments(values, sizes)
        if not np.isfinite(deviations).all():
            raise InputError("the values are too large to take their variance; rescale the matrix")
        # In counts, and in what is made from them, a gene's noise follows its mean.
        is_counted = recipe.values == "counts" or 2 * np.count_nonzero(stored) < math.prod(values.shape)
        trend = _trend(means, deviations) if is_counted else np.zeros(len(means))
        varying = _most_varying(deviations, trend)
        genes = np.sort(varying[: recipe.top_rows])
        blank = replace(blank, genes=genes, means=means[genes])
        return blank._calibrated(blank._levelled(values), deviations[varying], trend[genes])

    def sizes(self, values: Any) -> Floats:
        """Each sample's library size without the dominant genes; 1 if the values are no counts."""
        if self.recipe.values != "counts":
            return np.ones(values.shape[1])
        return np.maximum(library_sizes(values) - library_sizes(values[self.dominant]), 0)

    def _all_moments(self, values: Any, sizes: Floats) -> tuple[Floats, ...]:
        """The mean and the standard deviation of each gene's logarithms."""
        if is_sparse(values):
            zero = float(self._logged(np.zeros(1), np.ones(1))[0])
            means, deviations = sparse_deviations(
                values, lambda cells, at: self._logged(cells, sizes[at]), int(np.count_nonzero(sizes)), zero
            )
            return means, deviations * (deviations > 1e-12 * np.abs(means))
        with np.errstate(over="ignore", invalid="ignore"):
            parts = [_moments(self._logged(values[part], sizes)) for part in slabs(values)]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _calibrated(self, levels: Floats, deviations: Floats, trend: Floats) -> "Scorer":
        recipe, (centres, own, skewness) = self.recipe, np.zeros((3, len(levels)))
        for part in slabs(levels):
            centres[part], own[part] = _moments(levels[part])
            if recipe.directions == "skew":
                standard = (levels[part] - centres[part, None]) / np.where(own[part] > 0, own[part], 1)[
                    :, None
                ]
                skewness[part] = _moments(standard * standard * standard)[0]
            if recipe.centre == "median":
                medians = np.nanmedian(levels[part], axis=1)
                # The median of a gene that is mostly 0 is no level that its noise lies around.
                is_floor = (trend[part] > 0) & (medians == np.nanmin(levels[part], axis=1))
                centres[part] = np.where(is_floor, centres[part], medians)
        # The kept genes vary most, so many of them are in modules. As many again dilute those.
        pooled = float(np.median(deviations[: 2 * recipe.top_rows])) if len(deviations) else 1.0
        spreads = np.where(own > 0, own, pooled) if recipe.scale == "each" else np.maximum(trend, pooled)
        signs = np.where(skewness < -SKEW - np.sqrt(6 / levels.shape[1]), -1.0, 1.0)
        return replace(self, centres=centres, spreads=spreads, signs=signs)

    def _logged(self, values: Floats, sizes: Floats) -> Floats:
        values = _present(values)
        if self.recipe.values == "counts":
            values *= self.library / np.where(sizes > 0, sizes, np.nan)
        return values if self.recipe.values == "logs" else np.log2(1 + np.maximum(values, self.floor))

    def _levelled(self, values: Any) -> Floats:
        """The kept genes on a logarithmic scale, with any offset of the samples removed."""
        sizes = self.sizes(values)
        check_shape((len(self.genes) or 1, len(sizes)), "keep fewer genes with --top-rows")
        levels, (offsets, counts) = np.empty((len(self.genes), len(sizes))), np.zeros((2, len(sizes)))
        for part in slabs(levels):
            levels[part] = self._logged(dense(values[self.genes[part]]), sizes)
            present = ~np.isnan(levels[part])
            offsets += (levels[part] - self.means[part, None]).sum(axis=0, where=present)
            counts += present.sum(axis=0)
        if self.recipe.centre_samples and len(levels) >= FEWEST_FOR_CENTRING:
            levels -= offsets / np.maximum(counts, 1)
        return levels

    def scores(self, values: Any) -> Floats:
        """The scores of the kept genes in the samples of ``values``, which has all genes; NaN if missing."""
        scores = self._levelled(values)
        scores -= self.centres[:, None]
        scores /= self.spreads[:, None]
        return np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE, out=scores)
