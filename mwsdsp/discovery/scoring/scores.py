"""A score says how far a value lies from its gene's usual level. Here genes are always the rows.

A table may be sparse. Only the genes that are searched are ever dense at the same time.
The *place* of a gene is its index among the genes that get scores.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mwsdsp.blocks import Floats, Indices, row_slabs
from mwsdsp.discovery.scoring.designs import compute_residuals
from mwsdsp.discovery.scoring.libraries import compute_library_sizes, find_dominant_genes
from mwsdsp.discovery.scoring.recipe import Recipe
from mwsdsp.discovery.scoring.variation import (
    choose_directions,
    compute_moments,
    estimate_trend,
    rank_varying_genes,
)
from mwsdsp.errors import InputError
from mwsdsp.support.limits import check_shape
from mwsdsp.support.sparse_storage import is_sparse, sparse_deviations, stored_entries, to_dense

#: Scores are clipped here, so that no single value makes a module.
MAX_SCORE = 4.0

#: Centring the samples takes at least this many genes, or it would remove the modules themselves.
MIN_GENES_FOR_CENTRING = 50

#: An expressed gene has at least this mean count.
DEFAULT_MIN_COUNT = 5.0

#: In libraries with fewer reads than this, that count falls in proportion.
FULL_LIBRARY_SIZE = 1e6

#: A standard deviation of at most this fraction of the mean is rounding error.
DEVIATION_TOLERANCE = 1e-12

#: A transform takes some cells, and the library size that goes with each.
Transform = Callable[[Floats, Floats], Floats]


def _estimate_noise_floor(intensities: Floats) -> float:
    """Return the median size of the negative intensities. Positive ones up to that size are noise too."""
    negative = intensities[np.isfinite(intensities) & (intensities < 0)]
    if not len(negative):
        return 0.0
    return float(-np.median(negative))


@dataclass(frozen=True, eq=False)
class Scorer:
    """A scorer holds what a recipe has learnt from one table, so that it can score other samples too.

    Attributes
    ----------
    recipe
        The steps from values to scores.
    library
        The median library size of counts.
    floor
        The level below which intensities are noise.
    dominant
        The rows that count for no library's size.
    genes
        The rows that get scores. The next four attributes have an entry for each.
    means
        The mean logarithm of each gene.
    centres
        What is subtracted from each gene's logarithms.
    spreads
        What that difference is divided by.
    signs
        The usual direction of each gene, 1 or -1.
    searched
        The places of the genes that vary most, or None for all.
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
        scorer = cls._create_without_genes(values, recipe)
        sizes = scorer.sizes(values)
        if sizes.any():
            scorer = replace(scorer, library=float(np.median(sizes[sizes > 0])))

        means, deviations = scorer._measure_expressed_genes(values, sizes, known)
        trend: Floats = np.zeros(len(means))
        if scorer.is_counted:
            trend = estimate_trend(means, deviations)

        varying = rank_varying_genes(deviations, trend)
        searched = np.sort(varying[: recipe.top_rows])
        genes = searched
        if recipe.scored == "expressed":
            genes = np.sort(varying)
        scorer = replace(scorer, genes=genes, means=means[genes], searched=genes.searchsorted(searched))

        pooled_deviation = 1.0
        if len(varying):
            # The searched genes vary most, so many of them are in modules. As many again dilute those.
            pooled_deviation = float(np.median(deviations[varying[: 2 * recipe.top_rows]]))
        return scorer._calibrate(Levels(scorer, values, known), pooled_deviation, trend[genes])

    @classmethod
    def _create_without_genes(cls, values: Any, recipe: Recipe) -> "Scorer":
        """Return a scorer that can compute library sizes and logarithms, but scores no gene yet."""
        stored = stored_entries(values)
        is_counts = recipe.values == "counts"
        floor = 0.0
        if recipe.values == "intensities":
            floor = _estimate_noise_floor(stored)
        dominant = np.zeros(0, np.intp)
        if is_counts:
            dominant = find_dominant_genes(values)
        is_mostly_zero = recipe.zeros == "values" and 2 * np.count_nonzero(stored) < math.prod(values.shape)
        return cls(
            recipe,
            library=1.0,
            floor=floor,
            dominant=dominant,
            genes=np.zeros(0, np.intp),
            means=np.zeros(0),
            centres=np.zeros(0),
            spreads=np.zeros(0),
            signs=np.zeros(0),
            is_counted=bool(is_counts or is_mostly_zero),
        )

    @property
    def least_count(self) -> float:
        """The mean count, at the median library size, that makes a gene expressed."""
        if self.recipe.min_count is not None:
            return self.recipe.min_count
        return DEFAULT_MIN_COUNT * min(1, self.library / FULL_LIBRARY_SIZE)

    @property
    def searched_places(self) -> Indices:
        """The places of the searched genes among ``genes``."""
        if self.searched is None:
            return np.arange(len(self.genes))
        return self.searched

    @property
    def centres_samples(self) -> bool:
        """Whether each sample's offset is removed."""
        return self.recipe.centre_samples and len(self.searched_places) >= MIN_GENES_FOR_CENTRING

    def sizes(self, values: Any) -> Floats:
        """Return each sample's library size without the dominant genes, or 1 if the values are not counts."""
        if self.recipe.values != "counts":
            return np.ones(values.shape[1])
        return np.maximum(compute_library_sizes(values) - compute_library_sizes(values[self.dominant]), 0)

    def normalised(self, cells: Floats, sizes: Floats) -> Floats:
        """Return a copy with counts at the median library size, and NaN for missing and forbidden cells."""
        present = np.isfinite(cells)
        if self.recipe.zeros == "missing":
            present &= cells != 0
        cells = np.where(present, cells, np.nan)
        if self.recipe.values == "counts":
            cells *= self.library / np.where(sizes > 0, sizes, np.nan)
        return cells

    def logged(self, cells: Floats, sizes: Floats) -> Floats:
        """Normalise the cells, and return them on a logarithmic scale."""
        return self.logs_of(self.normalised(cells, sizes))

    def logs_of(self, cells: Floats) -> Floats:
        """Return cells that are normalised already on a logarithmic scale."""
        if self.recipe.values == "logs":
            return cells
        return np.log2(1 + np.maximum(cells, self.floor))

    def scores(self, values: Any, places: Indices | None = None) -> Floats:
        """Return the scores of the genes at these places, by default all. ``values`` has every gene."""
        if places is None:
            places = np.arange(len(self.genes))
        return Levels(self, values).scores(places)

    def _measure_expressed_genes(
        self, values: Any, sizes: Floats, known: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the mean and the deviation of each gene's logarithms. An unexpressed gene deviates by 0."""
        means, deviations = self._measure_genes(values, sizes, self.logged, known)
        if not np.isfinite(deviations).all():
            raise InputError("the values are too large to take their variance; rescale the matrix")
        if self.recipe.values == "counts" and self.recipe.scored == "expressed":
            mean_counts, _ = self._measure_genes(values, sizes, self.normalised)
            deviations[mean_counts < self.least_count] = 0
        return means, deviations

    def _measure_genes(
        self, values: Any, sizes: Floats, transform: Transform, known: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return the mean and the standard deviation of each gene's transformed values."""
        if is_sparse(values) and known is None and self.recipe.zeros == "values":
            means, deviations = _measure_sparse_rows(values, sizes, transform)
        else:
            means, deviations = _measure_dense_rows(values, sizes, transform, known)
        is_constant = deviations <= DEVIATION_TOLERANCE * np.abs(means)
        return means, np.where(is_constant, 0, deviations)

    def _calibrate(self, levels: "Levels", pooled_deviation: float, trend: Floats) -> "Scorer":
        """Return this scorer with the centre, the spread and the direction of each gene."""
        sample_count = len(levels.sizes)
        centres = np.zeros(len(self.genes))
        deviations = np.zeros(len(self.genes))
        skewness = np.zeros(len(self.genes))
        for chunk in row_slabs(len(self.genes), sample_count):
            logs = levels.of(chunk)
            centres[chunk], deviations[chunk] = compute_moments(logs)
            if self.recipe.directions == "skew":
                divisors = np.where(deviations[chunk] > 0, deviations[chunk], 1)
                standardised = (logs - centres[chunk, None]) / divisors[:, None]
                skewness[chunk], _ = compute_moments(standardised * standardised * standardised)
            if self.recipe.centre == "median":
                medians = np.nanmedian(logs, axis=1)
                # The median of a gene that is mostly 0 is no level that its noise lies around.
                is_at_floor = (trend[chunk] > 0) & (medians == np.nanmin(logs, axis=1))
                centres[chunk] = np.where(is_at_floor, centres[chunk], medians)

        if self.recipe.scale == "each":
            spreads = np.where(deviations > 0, deviations, pooled_deviation)
        else:
            spreads = np.maximum(trend, pooled_deviation)
        return replace(
            self, centres=centres, spreads=spreads, signs=choose_directions(skewness, sample_count)
        )


def _measure_sparse_rows(values: Any, sizes: Floats, transform: Transform) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each transformed row, from its stored entries alone."""

    def transform_entries(cells: Floats, samples: Indices) -> Floats:
        return transform(cells, sizes[samples])

    transformed_zero = float(transform(np.zeros(1), np.ones(1))[0])
    sample_count = int(np.count_nonzero(sizes))
    return sparse_deviations(values, transform_entries, sample_count, transformed_zero)


def _measure_dense_rows(
    values: Any, sizes: Floats, transform: Transform, known: Floats | None
) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each transformed row, less what ``known`` explains."""
    means = np.empty(values.shape[0])
    deviations = np.empty(values.shape[0])
    with np.errstate(over="ignore", invalid="ignore"):
        for chunk in row_slabs(*values.shape):
            residuals = compute_residuals(transform(to_dense(values[chunk]), sizes), known)
            means[chunk], deviations[chunk] = compute_moments(residuals)
    return means, deviations


class Levels:
    """The logarithms and scores of one table under a scorer, computed for some genes at a time.

    Genes are given by their places among the scorer's ``genes``. A missing value is NaN.

    Attributes
    ----------
    scorer, values
        The scorer, and the table with all genes as rows.
    known
        A basis for the effects that are taken out, or None.
    sizes
        The library size of each sample.
    offsets
        Each sample's mean deviation in the searched genes, or 0 if samples are not centred.
    """

    def __init__(self, scorer: Scorer, values: Any, known: Floats | None = None) -> None:
        self.scorer = scorer
        self.values = values
        self.known = known
        self.sizes = scorer.sizes(values)
        self.offsets = self._compute_offsets()

    def _compute_offsets(self) -> Floats:
        sample_count = len(self.sizes)
        if not self.scorer.centres_samples:
            return np.zeros(sample_count)
        searched = self.scorer.searched_places
        totals = np.zeros(sample_count)
        present_counts = np.zeros(sample_count)
        for chunk in row_slabs(len(searched), sample_count):
            deviations = self.logged(searched[chunk]) - self.scorer.means[searched[chunk], None]
            present = ~np.isnan(deviations)
            totals += deviations.sum(axis=0, where=present)
            present_counts += present.sum(axis=0)
        return totals / np.maximum(present_counts, 1)

    def raw(self, places: Indices | slice) -> Floats:
        """Return the values as they were read."""
        return to_dense(self.values[self.scorer.genes[places]])

    def logged(self, places: Indices | slice) -> Floats:
        """Return the values on a logarithmic scale."""
        return self.scorer.logged(self.raw(places), self.sizes)

    def of(self, places: Indices | slice) -> Floats:
        """Return the levels: the logarithms less the samples' offsets and the known effects."""
        return compute_residuals(self.logged(places) - self.offsets, self.known)

    def scores(self, places: Indices) -> Floats:
        """Return how far each level lies from its gene's centre, in units of the gene's spread."""
        check_shape((max(len(places), 1), len(self.sizes)), "keep fewer genes with --top-rows")
        scores = np.empty((len(places), len(self.sizes)))
        for chunk in row_slabs(*scores.shape):
            centres = self.scorer.centres[places[chunk], None]
            spreads = self.scorer.spreads[places[chunk], None]
            scores[chunk] = (self.of(places[chunk]) - centres) / spreads
        return np.clip(scores, -MAX_SCORE, MAX_SCORE, out=scores)
