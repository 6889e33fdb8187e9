"""The p-value of a module, under the null hypothesis that genes are independent and samples interchangeable.

Under that null a gene's ranks in any fixed set of samples are a random draw, so its rank sum has Wilcoxon's
distribution, and the number of genes that are extreme in the set is binomial. A union bound over all sets of
samples then covers whatever a search could have found.
"""

import copy
import math

import numpy as np
from scipy import special, stats

from mwsdsp.blocks import Floats, Indices, Mask, row_slabs
from mwsdsp.discovery.criteria import TINY
from mwsdsp.discovery.scoring.designs import build_basis
from mwsdsp.discovery.scoring.weights import WeightedTable

#: Up to this many samples the rank sum's distribution is exact. Beyond, a Chernoff bound stands in.
MAX_EXACT_SAMPLES = 60

#: The Chernoff bound is the best of this many rates, spaced geometrically.
CHERNOFF_RATE_COUNT = 300

#: For n samples the smallest rate is this over n^1.5, which is the scale of a rank sum's standard deviation.
MIN_SCALED_CHERNOFF_RATE = 0.02

#: At this rate the bound is exact for the most extreme rank sum, within rounding.
MAX_CHERNOFF_RATE = 20

#: The p-values at which a gene counts as extreme are exp(-FIRST_LEVEL * LEVEL_GROWTH ** i).
FIRST_LEVEL = 2.25
LEVEL_GROWTH = 1.35

#: The logarithm of a p-value reaches a level if it comes this close.
LEVEL_TOLERANCE = 1e-9

#: A negative binomial with this dispersion is as good as Poisson's distribution.
MIN_DISPERSION = 1e-6


def log_choose(count: int, size: int) -> float:
    """Return the logarithm of the binomial coefficient: the number of subsets of this ``size``."""
    return math.lgamma(count + 1) - math.lgamma(size + 1) - math.lgamma(count - size + 1)


def compute_rank_sum_log_ps(ranks: Indices, inside: Mask) -> Floats:
    """Return for each row of ``ranks`` the logarithm of the two-sided p-value of its sum ``inside``.

    With many samples it is an upper bound on that.
    """
    sample_count = len(inside)
    if sample_count <= MAX_EXACT_SAMPLES:
        test = stats.mannwhitneyu(ranks[:, inside], ranks[:, ~inside], axis=1, method="exact")
        return np.log(test.pvalue)

    # The distribution of Mann and Whitney's U is symmetric, so the lower tail of the smaller side is enough.
    size = int(inside.sum())
    u_statistics = ranks[:, inside].sum(axis=1, dtype=float) - size * (size - 1) / 2
    u_statistics = np.minimum(u_statistics, size * (sample_count - size) - u_statistics)
    size = min(size, sample_count - size)

    min_rate = MIN_SCALED_CHERNOFF_RATE / sample_count**1.5
    rates = np.geomspace(min_rate, MAX_CHERNOFF_RATE, CHERNOFF_RATE_COUNT)[:, None]
    # The generating function of U is the Gaussian binomial coefficient, a product of one ratio for each step.
    steps = np.arange(1, size + 1)
    ratios = np.expm1(-rates * (sample_count - size + steps)) / np.expm1(-rates * steps)
    log_generating = np.log(ratios).sum(axis=1)
    log_set_counts = (log_generating[:, None] + rates * u_statistics).min(axis=0)
    log_one_sided = np.minimum(log_set_counts - log_choose(sample_count, size), 0)
    return math.log(2) + log_one_sided


def _compute_log_binomial_tail(hits: int, trials: int, log_probability: float) -> float:
    """Return the logarithm of the probability of ``hits`` or more, or of a bound where that underflows."""
    probability = math.exp(log_probability)
    if hits <= trials * probability:
        return 0.0
    if probability > 0:
        tail = float(special.bdtrc(hits - 1, trials, probability))
        if tail > TINY:
            return math.log(tail)
    # The terms fall at least as fast as a geometric series with this ratio.
    ratio = (trials - hits) * probability / ((hits + 1) * (1 - probability))
    log_first_term = (
        log_choose(trials, hits) + hits * log_probability + (trials - hits) * math.log1p(-probability)
    )
    return log_first_term - math.log1p(-ratio)


def _compute_count_quantiles(counts: Floats, means: Floats, present: Mask, uniforms: Floats) -> Floats:
    """Return the quantile of each count in a negative binomial with its mean and the gene's own dispersion.

    The distribution function jumps at each count, and the ``uniforms`` choose a point within that jump.
    """
    excess_variance = (np.square(counts - means) - means)[present].sum()
    dispersion = excess_variance / max(np.square(means[present]).sum(), TINY)
    shape = 1 / max(dispersion, MIN_DISPERSION)
    success_probabilities = shape / (shape + means)
    log_zero_probabilities = shape * np.log(success_probabilities)
    quantiles = uniforms * np.exp(log_zero_probabilities)

    positive = np.flatnonzero(counts > 0)
    reads = counts[positive]
    successes = success_probabilities[positive]
    with np.errstate(divide="ignore"):
        log_powers = log_zero_probabilities[positive] + reads * np.log1p(-successes)
        probability_of_count = np.exp(log_powers - special.betaln(shape, reads)) / reads
    probability_of_fewer = special.betainc(shape, reads, successes)
    quantiles[positive] = probability_of_fewer + probability_of_count * uniforms[positive]
    return quantiles


def _rank_samples(values: Floats, library_sizes: Floats | None, rng: np.random.Generator) -> Indices:
    """Return the rank of each sample in one gene. Missing cells and ties get random ranks.

    With ``library_sizes`` the values are counts, and each is ranked by its quantile at its library's size.
    """
    present = np.isfinite(values)
    values = np.where(present, values, 0)
    uniforms = rng.random(len(values))
    if library_sizes is None:
        main_key = values
        tie_breakers = [uniforms]
    else:
        means = library_sizes * (values.sum() / max(library_sizes[present].sum(), TINY))
        main_key = _compute_count_quantiles(values, means, present, uniforms)
        tie_breakers = [uniforms, values / (means + TINY)]

    order = np.argsort(main_key)
    has_ties = not np.diff(main_key[order]).all()
    if has_ties:
        # The last key of a lexsort decides first.
        order = np.lexsort([*tie_breakers, main_key])
    # All samples draw a random rank, and those that are present then trade theirs into the right order.
    ranks = rng.permutation(len(values))
    ranks[order[present[order]]] = np.sort(ranks[present])
    return ranks


def _rank_rows(values: Floats | Indices) -> Indices:
    return values.argsort(axis=1).argsort(axis=1)


def _replace_effects_by_noise(levels: Floats, basis: Floats, rng: np.random.Generator) -> Floats:
    """Return the levels with noise in place of what the ``basis`` explains.

    Residuals alone are correlated between samples. The noise makes the samples interchangeable again.
    """
    filled = np.where(np.isnan(levels), np.nanmean(levels, axis=1, keepdims=True), levels)
    residuals = filled - filled @ basis @ basis.T
    noise = rng.normal(size=levels.shape)
    noise_in_basis = noise @ basis @ basis.T
    noise_residual_norms = np.maximum(np.linalg.norm(noise - noise_in_basis, axis=1), TINY)
    scales = np.linalg.norm(residuals, axis=1) / noise_residual_norms
    return np.where(np.isnan(levels), np.nan, residuals + noise_in_basis * scales[:, None])


def _list_levels(log_set_count: float) -> list[float]:
    """Return the levels at which genes are counted as extreme, each as minus the logarithm of a p-value."""
    # A gene cannot be more extreme than to rank the set first or last.
    last_level = log_set_count - math.log(2)
    step_count = math.ceil(math.log(max(last_level / FIRST_LEVEL, 1)) / math.log(LEVEL_GROWTH))
    levels = [FIRST_LEVEL * LEVEL_GROWTH**step for step in range(step_count)]
    return [*levels, last_level]


class RankTest:
    """The rank test of the searched genes of a ``table`` in some ``samples``. The ``seed`` breaks ties."""

    def __init__(self, table: WeightedTable, samples: Indices, seed: int) -> None:
        rng = np.random.default_rng(seed)
        places = table.scorer.searched_places
        trait_basis = build_basis(len(samples), [table.known[samples]])
        library_sizes = None
        if table.recipe.values == "counts" and not table.adjusted:
            library_sizes = table.levels.sizes[samples]

        self._ranks = np.empty((len(places), len(samples)), np.intp)
        for chunk in row_slabs(len(places), table.samples):
            if table.adjusted:
                logs = table.levels.logged(places[chunk])[:, samples]
                values = _replace_effects_by_noise(logs, trait_basis, rng)
            else:
                values = table.levels.raw(places[chunk])[:, samples]
            self._ranks[chunk] = [_rank_samples(gene_values, library_sizes, rng) for gene_values in values]

    def adjust_for(self, trait: Floats, seed: int) -> "RankTest":
        """Return the test of what the ranks show beside a linear trend in a ``trait`` of the samples."""
        basis = build_basis(len(trait), [trait[:, None]])
        # The 1 makes this stream independent of the one that broke the ties.
        rng = np.random.default_rng([seed, 1])
        adjusted = copy.copy(self)
        adjusted._ranks = _rank_rows(_replace_effects_by_noise(self._ranks.astype(float), basis, rng))
        return adjusted

    def compute_log10_p(
        self, samples: Mask, genes: Indices | None = None, among: Mask | None = None
    ) -> float:
        """Return the logarithm of the corrected p-value of the genes that stand out in ``samples``.

        Only the ``genes`` at these places count, and only the samples ``among`` these, if they are given.
        """
        ranks = self._ranks
        if genes is not None:
            ranks = ranks[genes]
        if among is not None:
            ranks = _rank_rows(ranks[:, among])
            samples = samples[among]
        sample_count = len(samples)
        size = int(samples.sum())
        if not len(ranks) or size in (0, sample_count):
            return 0.0

        gene_log_ps = compute_rank_sum_log_ps(ranks, samples)
        log_set_count = log_choose(sample_count, size)
        levels = _list_levels(log_set_count)
        log_tails = []
        for level in levels:
            extreme_count = int((gene_log_ps <= LEVEL_TOLERANCE - level).sum())
            log_tails.append(_compute_log_binomial_tail(extreme_count, len(self._ranks), -level))

        # The union bound pays for every set of this size, every level and every size.
        log_p = min(log_tails) + log_set_count + math.log(len(levels) * (sample_count - 1))
        return min(0.0, log_p) / math.log(10)
