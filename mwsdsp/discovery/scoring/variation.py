"""How genes vary over the samples: their moments, their skewness, and the trend of variance with the mean."""

import numpy as np

from mwsdsp.blocks import Floats, Indices

#: A gene goes down if its skewness lies this far below 0, and one standard error more.
MIN_SKEWNESS = 0.2

#: A trend over the genes' means is estimated in bins of about this many genes.
GENES_PER_BIN = 200


def compute_moments(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each row's present values, or 0 if it has none."""
    present = ~np.isnan(values)
    present_counts = np.maximum(present.sum(axis=1), 1)
    means = values.sum(axis=1, where=present) / present_counts
    variances = np.square(values - means[:, None]).sum(axis=1, where=present) / present_counts

    # Rounding can leave a constant row with a tiny variance.
    highest = values.max(axis=1, where=present, initial=-np.inf)
    lowest = values.min(axis=1, where=present, initial=np.inf)
    is_varying = highest > lowest
    return means, np.sqrt(variances) * is_varying


def choose_directions(skewness: Floats, sample_count: int) -> Floats:
    """Return -1 for each gene whose values have a long lower tail, and 1 for any other."""
    standard_error = np.sqrt(6 / sample_count)
    return np.where(skewness < -MIN_SKEWNESS - standard_error, -1.0, 1.0)


def estimate_trend(means: Floats, deviations: Floats) -> Floats:
    """Return for each gene the usual standard deviation at its mean, or 0 if the genes are too few."""
    varying = np.flatnonzero(deviations)
    if len(varying) < 2 * GENES_PER_BIN:
        return np.zeros(len(means))
    by_mean = varying[np.argsort(means[varying], kind="stable")]
    bins = np.array_split(by_mean, len(varying) // GENES_PER_BIN)
    bin_means = np.array([np.median(means[genes]) for genes in bins])
    bin_deviations = np.array([np.median(deviations[genes]) for genes in bins])
    return np.interp(means, bin_means, bin_deviations)


def rank_varying_genes(deviations: Floats, trend: Floats) -> Indices:
    """Return the genes that vary, taking in turn those of largest variance and furthest above the trend."""
    by_variance = np.argsort(-deviations, kind="stable")[: np.count_nonzero(deviations)]
    variance_ranks = np.arange(len(by_variance))
    below_trend = np.square(trend) - np.square(deviations)
    trend_ranks = np.argsort(np.argsort(below_trend[by_variance], kind="stable"))
    best_ranks = np.minimum(trend_ranks, variance_ranks)
    return by_variance[np.argsort(best_ranks, kind="stable")]
