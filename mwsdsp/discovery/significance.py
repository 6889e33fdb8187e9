"""How surprising a module is if genes are independent and samples interchangeable.

Under that null a gene's ranks in any fixed set of samples are a random draw, so its rank sum has Wilcoxon's
distribution, and the number of genes that are extreme in the set is binomial. A union bound over all sets of
samples then covers whatever a search could have found.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from mwsdsp.blocks import Floats, Indices
from mwsdsp.support.storage import dense
from mwsdsp.weighing.weights import Weighed

#: Up to this many samples the rank sum's distribution is counted. Beyond, a Chernoff bound stands in.
MOST_COUNTED = 60

#: The levels at which a gene counts as extreme are exp(-FIRST_LEVEL * LEVEL_GROWTH ** i).
FIRST_LEVEL, LEVEL_GROWTH = 2.25, 1.35


@cache
def _counted_tail(samples: int, size: int) -> Floats:
    """For each u, the chance that ``size`` random ranks sum to at most u more than the least they can."""
    ways = np.zeros((size + 1, size * (samples - size) + 1))
    ways[0, 0] = 1
    for rank in range(samples):
        for taken in range(min(rank, size - 1), max(-1, rank - (samples - size) - 1), -1):
            skipped = rank - taken
            ways[taken + 1, skipped:] += ways[taken, : ways.shape[1] - skipped]
    return np.cumsum(ways[size]) / math.comb(samples, size)


def log_tail(excess: Floats, samples: int, size: int) -> Floats:
    """The logarithm of the chance, or of a bound on it, that a rank sum is within ``excess`` of its least."""
    if samples <= MOST_COUNTED:
        return np.log(_counted_tail(samples, size)[excess.astype(int)])
    # The generating function of the excess is the Gaussian binomial coefficient.
    rates, steps = np.geomspace(0.02 / samples**1.5, 20, 300)[:, None], np.arange(1, size + 1)
    factors = np.log(np.expm1(-rates * (samples - size + steps)) / np.expm1(-rates * steps)).sum(axis=1)
    return np.minimum((factors[:, None] + rates * excess).min(axis=0) - _log_choose(samples, size), 0)


def _log_choose(count: int, size: int) -> float:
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
        _log_choose(trials, hits)
        + hits * log_chance
        + (trials - hits) * math.log1p(-chance)
        - math.log1p(-ratio)
    )


class RankTest:
    """The test for one table. Ties are broken at random, so that ranks are exactly a random draw."""

    def __init__(self, weighed: Weighed, seed: int) -> None:
        self._weighed, self._seed = weighed, seed
        self._sizes = weighed.scorer.sizes(weighed.values) if weighed.recipe.values == "counts" else None
        self._ranks: dict[int, Indices] = {}

    def _gene_ranks(self, gene: int) -> Indices:
        """Missing cells get random ranks. Counts are ranked by their quantile at their library's size."""
        if gene not in self._ranks:
            rng, values = np.random.default_rng([self._seed, gene]), dense(self._weighed.values[[gene]])[0]
            present = np.isfinite(values)
            values = np.where(present, values, 0)
            keys = [rng.random(len(values)), values]
            if self._sizes is not None:
                means = self._sizes * (values.sum() / self._sizes[present].sum())
                below = np.where(values >= 1, special.pdtr(np.maximum(values - 1, 0), means), 0)
                quantiles = below + keys[0] * (special.pdtr(values, means) - below)
                keys = [keys[0], values / (means + 1e-300), quantiles]
            order = np.lexsort(keys)
            ranks = rng.permutation(len(values))
            ranks[order[present[order]]] = np.sort(ranks[present])
            self._ranks[gene] = ranks
        return self._ranks[gene]

    def log10_p(self, genes: Indices, samples: Indices) -> float:
        """The corrected p-value of the ``genes`` that stand out in ``samples``, as its logarithm."""
        count, size = self._weighed.values.shape[1], len(samples)
        if not len(genes) or size in (0, count):
            return 0.0
        sums = np.array([self._gene_ranks(gene)[samples].sum() for gene in genes.tolist()], float)
        excess = sums - size * (size - 1) / 2
        smaller, sets = min(size, count - size), _log_choose(count, size)
        chances = math.log(2) + log_tail(np.minimum(excess, size * (count - size) - excess), count, smaller)
        # A gene cannot be more extreme than to rank the set first or last.
        deepest = sets - math.log(2)
        steps = math.ceil(math.log(max(deepest / FIRST_LEVEL, 1)) / math.log(LEVEL_GROWTH))
        levels = [*(FIRST_LEVEL * LEVEL_GROWTH**step for step in range(steps)), deepest]
        trials = len(self._weighed.scores)
        best = min(
            _log_binomial_tail(int((chances <= 1e-9 - level).sum()), trials, -level) for level in levels
        )
        return min(0.0, best + sets + math.log(len(levels) * (count - 1))) / math.log(10)
