"""How surprising a module is if genes are independent and samples interchangeable.

Under that null a gene's ranks in any fixed set of samples are a random draw, so its rank sum has Wilcoxon's
distribution, and the number of genes that are extreme in the set is binomial. A union bound over all sets of
samples then covers whatever a search could have found.
"""

import copy
import math

import numpy as np
from scipy import special, stats

from mwsdsp.blocks import Floats, Indices, Mask, row_runs
from mwsdsp.weighing.designs import basis
from mwsdsp.weighing.weights import Weighed

#: Up to this many samples the rank sum's distribution is exact. Beyond, a Chernoff bound stands in.
MOST_COUNTED = 60

#: The levels at which a gene counts as extreme are exp(-FIRST_LEVEL * LEVEL_GROWTH ** i).
FIRST_LEVEL, LEVEL_GROWTH = 2.25, 1.35


def log_chances(ranks: Indices, inside: Mask) -> Floats:
    """For each row of ``ranks``, the logarithm of the chance of a sum ``inside`` that far from the middle.

    With many samples it is a bound on that.
    """
    samples, size = len(inside), int(inside.sum())
    if samples <= MOST_COUNTED:
        return np.log(stats.mannwhitneyu(ranks[:, inside], ranks[:, ~inside], axis=1, method="exact").pvalue)
    excess = ranks[:, inside].sum(axis=1, dtype=float) - size * (size - 1) / 2
    excess, size = np.minimum(excess, size * (samples - size) - excess), min(size, samples - size)
    # The generating function of the excess is the Gaussian binomial coefficient.
    rates, steps = np.geomspace(0.02 / samples**1.5, 20, 300)[:, None], np.arange(1, size + 1)
    factors = np.log(np.expm1(-rates * (samples - size + steps)) / np.expm1(-rates * steps)).sum(axis=1)
    return math.log(2) + np.minimum(
        (factors[:, None] + rates * excess).min(axis=0) - log_choose(samples, size), 0
    )


def log_choose(count: int, size: int) -> float:
    """The logarithm of the number of sets of this size."""
    return math.lgamma(count + 1) - math.lgamma(size + 1) - math.lgamma(count - size + 1)


def _log_binomial_tail(hits: int, trials: int, log_chance: float) -> float:
    """The logarithm of the chance of ``hits`` or more, or of a bound on it where that underflows."""
    chance = math.exp(log_chance)
    if hits <= trials * chance:
        return 0.0
    if chance > 0 and (tail := float(special.bdtrc(hits - 1, trials, chance))) > 1e-300:
        return math.log(tail)
    # The terms fall at least as fast as a geometric series.
    ratio = (trials - hits) * chance / ((hits + 1) * (1 - chance))
    return (
        log_choose(trials, hits)
        + hits * log_chance
        + (trials - hits) * math.log1p(-chance)
        - math.log1p(-ratio)
    )


def _ranks(values: Floats, sizes: Floats | None, rng: np.random.Generator) -> Indices:
    """Missing cells get random ranks. Counts are ranked by their quantile at their library's size."""
    present = np.isfinite(values)
    values = np.where(present, values, 0)
    keys = [rng.random(len(values)), values]
    if sizes is not None:
        means = sizes * (values.sum() / max(sizes[present].sum(), 1e-300))
        # The negative binomial with the gene's own dispersion, which in the limit is Poisson's.
        excess = (np.square(values - means) - means)[present].sum() / max(
            np.square(means[present]).sum(), 1e-300
        )
        shape = 1 / max(excess, 1e-6)
        chances, counted = shape / (shape + means), np.flatnonzero(values > 0)
        own, reads = chances[counted], values[counted]
        none = shape * np.log(chances)
        quantiles = keys[0] * np.exp(none)
        with np.errstate(divide="ignore"):
            exactly = np.exp(none[counted] + reads * np.log1p(-own) - special.betaln(shape, reads)) / reads
        quantiles[counted] = special.betainc(shape, reads, own) + exactly * keys[0][counted]
        keys = [keys[0], values / (means + 1e-300), quantiles]
    order = np.argsort(keys[-1])
    if not np.diff(keys[-1][order]).all():
        order = np.lexsort(keys)
    ranks = rng.permutation(len(values))
    ranks[order[present[order]]] = np.sort(ranks[present])
    return ranks


def _refilled(levels: Floats, known: Floats, rng: np.random.Generator) -> Floats:
    """Levels with noise in the place of what ``known`` explains, which makes samples interchangeable."""
    filled = np.where(np.isnan(levels), np.nanmean(levels, axis=1, keepdims=True), levels)
    noise = rng.normal(size=levels.shape)
    left, own = filled - filled @ known @ known.T, noise @ known @ known.T
    sizes = np.linalg.norm(left, axis=1) / np.maximum(np.linalg.norm(noise - own, axis=1), 1e-300)
    return np.where(np.isnan(levels), np.nan, left + own * sizes[:, None])


class RankTest:
    """The test for the searched genes in the ``seen`` samples. Ties are broken at random."""

    def __init__(self, weighed: Weighed, seen: Indices, seed: int) -> None:
        table, places, rng = weighed.levels, weighed.scorer.searched_places, np.random.default_rng(seed)
        is_counts = weighed.recipe.values == "counts" and not weighed.adjusted
        known, sizes = basis(len(seen), [weighed.known[seen]]), table.sizes[seen] if is_counts else None
        self._ranks = np.empty((len(places), len(seen)), np.intp)
        for part in row_runs(len(places), weighed.samples):
            if weighed.adjusted:
                values = _refilled(table.logged(places[part])[:, seen], known, rng)
            else:
                values = table.raw(places[part])[:, seen]
            self._ranks[part] = [_ranks(each, sizes, rng) for each in values]

    def apart_from(self, trait: Floats, seed: int) -> "RankTest":
        """The test of what the ranks show beside a straight trend in a ``trait`` of the samples."""
        test, known = copy.copy(self), basis(len(trait), [trait[:, None]])
        refilled = _refilled(self._ranks.astype(float), known, np.random.default_rng([seed, 1]))
        test._ranks = refilled.argsort(axis=1).argsort(axis=1)
        return test

    def log10_p(self, samples: Mask, genes: Indices | None = None, among: Mask | None = None) -> float:
        """The logarithm of the corrected p-value of the genes that stand out in ``samples``.

        Only the ``genes`` at these places count, and only the samples ``among`` these, if they are given.
        """
        ranks, inside = self._ranks if genes is None else self._ranks[genes], samples
        if among is not None:
            ranks, inside = (
                ranks[:, among].argsort(axis=1).argsort(axis=1),
                inside[among],
            )
        count, size = len(inside), int(inside.sum())
        if not len(ranks) or size in (0, count):
            return 0.0
        chances, sets = log_chances(ranks, inside), log_choose(count, size)
        # A gene cannot be more extreme than to rank the set first or last.
        deepest = sets - math.log(2)
        steps = math.ceil(math.log(max(deepest / FIRST_LEVEL, 1)) / math.log(LEVEL_GROWTH))
        levels = [*(FIRST_LEVEL * LEVEL_GROWTH**step for step in range(steps)), deepest]
        trials = len(self._ranks)
        best = min(
            _log_binomial_tail(int((chances <= 1e-9 - level).sum()), trials, -level) for level in levels
        )
        return min(0.0, best + sets + math.log(len(levels) * (count - 1))) / math.log(10)
