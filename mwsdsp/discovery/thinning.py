"""A logarithm of counts whose mean does not depend on how deeply a sample was sequenced.

The logarithm of scaled counts is lower on average in a shallow library, since that has more zeros. Keeping
each read by a chance p makes a deep library just like a shallow one. With H the harmonic numbers, which grow
like the logarithm, the mean of H over all such draws from y reads is the sum of (1 - (1 - p)^k) / k up to y.
"""

import math

import numpy as np
from scipy import special

from mwsdsp.blocks import Floats

#: The sum also works for a p above 1, but beyond this it gets noisy.
LARGEST_SHARE = 1.5

#: This share of the libraries may be too shallow for that. Their counts are scaled up first.
OUTLIERS = 0.02

#: Sums of so many terms are looked up. An integral gives the rest of a longer one.
TERMS = 32


class Thinning:
    """Brings libraries of these positive ``sizes`` to one depth. ``shares`` has the p of each."""

    def __init__(self, sizes: Floats) -> None:
        self._depth = min(np.median(sizes), LARGEST_SHARE * np.quantile(sizes, OUTLIERS))
        self.shares: Floats = self._depth / sizes
        self._kept = np.minimum(self.shares, LARGEST_SHARE)
        steps = np.arange(1, TERMS + 1)
        sums = np.cumsum((1 - (1 - self._kept[:, None]) ** steps) / steps, axis=1)
        self._sums = np.pad(sums, ((0, 0), (1, 0)))
        self._rates = -np.log(np.maximum(1 - self._kept, 1e-3))
        self._constants = sums[:, -1] - self._integral(np.full(len(sizes), float(TERMS)), self._rates)

    @staticmethod
    def _integral(reads: Floats, rates: Floats) -> Floats:
        found, exponents = special.digamma(reads + 1), rates * (reads + 0.5)
        matters = exponents < 12
        found[matters] += special.exp1(exponents[matters])
        return np.asarray(found)

    def logs(self, counts: Floats) -> Floats:
        """The levels, in base 2, of genes by samples. NaN stays NaN."""
        levels = counts * 0.0
        genes, samples = np.nonzero(counts > 0)
        reads = counts[genes, samples] * (self.shares / self._kept)[samples]
        whole = np.minimum(reads, TERMS - 1).astype(np.intp)
        below = self._sums[samples, whole]
        found = below + (reads - whole) * (self._sums[samples, whole + 1] - below)
        own = samples[many := reads > TERMS]
        found[many] = self._constants[own] + self._integral(reads[many], self._rates[own])
        levels[genes, samples] = found / math.log(2)
        return levels

    def slopes_and_noise(self, parts: Floats) -> tuple[Floats, Floats]:
        """For genes with these parts of a library: how far a level follows a fold change, and its noise.

        The noise is the variance that counting adds where p is 1. It grows in proportion to p.
        """
        means = np.maximum(parts * self._depth, 1e-9)
        slopes = -np.expm1(-means)
        return slopes, slopes**2 / means / math.log(2) ** 2
